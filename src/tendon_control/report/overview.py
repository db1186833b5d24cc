"""Keep enough of a run of any length to plot it, in a fixed amount of memory."""

import numpy as np

from tendon_control.report.names import RunNames

MOST_SPANS = 2048


class Overview:
    """Cuts the run into equal spans of rows, and keeps each one's first, lowest and highest values.

    When there are too many spans, neighbours merge. So a spike of one tick always shows.
    Beside the log's columns there are `TIP/force_error`, `TIP/position_error` (both norms) and
    `JOINT/position_error`, where there is a reference.
    """

    def __init__(self, run: RunNames) -> None:
        self._at = {name: index for index, name in enumerate(run.columns)}
        compared = {f"{joint}/position_error": [f"{joint}/position"] for joint in run.joints}
        for tip in run.tips:
            compared[f"{tip}/position_error"] = [f"{tip}/{axis}" for axis in "xyz"]
            compared[f"{tip}/force_error"] = [f"{tip}/f{axis}" for axis in "xyz"]
        self._errors = []
        for error, names in compared.items():
            wanted = [f"{name}_ref" for name in names]
            if error not in self._at and all(name in self._at for name in names + wanted):
                self._errors.append([[self._at[name] for name in part] for part in (names, wanted)])
                self._at[error] = len(self._at)
        self._width = len(run.columns) + len(self._errors)
        self._first, self._low, self._high = np.full((3, MOST_SPANS, self._width), np.nan)
        self._span = 1  # rows
        self.rows = 0

    def add(self, rows: np.ndarray) -> None:
        """Take in rows, shape (n, columns)."""
        with np.errstate(all="ignore"):
            gaps = [rows[:, actual] - rows[:, wanted] for actual, wanted in self._errors]
            errors = [gap if gap.shape[1] == 1 else np.linalg.norm(gap, axis=1) for gap in gaps]
            rows = np.column_stack([rows, *errors])
            rows[~(np.abs(rows) < 1e30)] = np.nan
        while self.rows + len(rows) > MOST_SPANS * self._span:
            self._merge()
        numbers = self.rows + np.arange(len(rows))
        spans, starts = np.unique(numbers // self._span, return_index=True)
        self._low[spans] = np.fmin(self._low[spans], np.fmin.reduceat(rows, starts))
        self._high[spans] = np.fmax(self._high[spans], np.fmax.reduceat(rows, starts))
        opening = numbers % self._span == 0
        self._first[numbers[opening] // self._span] = rows[opening]
        self.rows += len(rows)

    @property
    def names(self) -> list[str]:
        """The columns that ever had a value."""
        filled = ~np.isnan(self._low).all(axis=0)
        return [name for name, index in self._at.items() if filled[index]]

    def samples(self, name: str) -> np.ndarray:
        """Return a column at evenly spaced rows, the same for every column."""
        return self._first[: self._spans, self._at[name]]

    def outline(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times [s] and values of a line that passes through each span's extremes."""
        if self._span == 1:
            return self.samples("t"), self.samples(name)
        (starts, ends), (low, high) = self._extremes("t"), self._extremes(name)
        falls = self.samples(name) > 0.5 * (low + high)
        values = np.where(falls, [high, low], [low, high])
        return np.column_stack([starts, ends]).ravel(), values.T.ravel()

    def extent(self, name: str) -> tuple[float, float]:
        """Return a column's lowest and highest value."""
        low, high = self._extremes(name)
        return float(np.fmin.reduce(low)), float(np.fmax.reduce(high))

    @property
    def _spans(self) -> int:
        return -(-self.rows // self._span)

    def _extremes(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        return self._low[: self._spans, self._at[name]], self._high[: self._spans, self._at[name]]

    def _merge(self) -> None:
        half = MOST_SPANS // 2
        self._first[:half] = self._first[::2].copy()
        self._low[:half] = np.fmin(self._low[::2], self._low[1::2])
        self._high[:half] = np.fmax(self._high[::2], self._high[1::2])
        self._first[half:] = self._low[half:] = self._high[half:] = np.nan
        self._span *= 2
