"""Keep enough of a run of any length to plot it, in a fixed amount of memory."""

from typing import NamedTuple

import numpy as np

from tendon_control.report.names import RunNames

MOST_SPANS = 2048  # more than a plot has pixels across
_LARGEST_PLOTTED = 1e30  # a value beyond this counts as missing, so that the axes cannot overflow


class _ErrorColumn(NamedTuple):
    """Where in a row a quantity and its reference are. Each has one component, or three."""

    actual: list[int]
    wanted: list[int]
    lags: list[int]  # what the limits took from the reference; none for a force
    approaching: int | None  # the column that says when a lag is no error

    def evaluate(self, rows: np.ndarray) -> np.ndarray:
        """Return for each row a scalar's signed error, or the norm of a vector's."""
        error = rows[:, self.actual] - rows[:, self.wanted]
        if self.lags and self.approaching is not None:
            lags_count = rows[:, [self.approaching]] != 1.0
            error -= np.nan_to_num(rows[:, self.lags]) * lags_count
        return error if len(self.actual) == 1 else np.linalg.norm(error, axis=1)


class Overview:
    """Cuts the run into equal spans of rows, and keeps each one's first, lowest and highest values.

    When there are too many spans, neighbours merge. A spike of one tick therefore always shows.

    Beside the log's own columns it has these, wherever there is a reference: `TIP/force_error` [N]
    and `TIP/position_error` [m], which are norms, and `JOINT/position_error` [rad or m]. Like the
    metrics, a joint's and a Cartesian tip's errors are measured from the file's reference.

    Attributes:
        row_count: How many rows it has taken in.
    """

    def __init__(self, run: RunNames) -> None:
        self._column_of = {name: index for index, name in enumerate(run.columns)}
        self._errors: list[_ErrorColumn] = []
        for joint in run.joints:
            self._add_error(f"{joint}/position_error", [f"{joint}/position"])
        for tip in run.tips:
            self._add_error(f"{tip}/position_error", [f"{tip}/{axis}" for axis in "xyz"])
            self._add_error(f"{tip}/force_error", [f"{tip}/f{axis}" for axis in "xyz"])
        shape = (MOST_SPANS, len(run.columns) + len(self._errors))
        self._first = np.full(shape, np.nan)
        self._low = np.full(shape, np.nan)
        self._high = np.full(shape, np.nan)
        self._rows_per_span = 1
        self.row_count = 0

    def add(self, rows: np.ndarray) -> None:
        """Take in the next rows, shape (n, columns)."""
        with np.errstate(all="ignore"):
            rows = np.column_stack([rows, *(error.evaluate(rows) for error in self._errors)])
            plottable = np.abs(rows) < _LARGEST_PLOTTED
            rows[~plottable] = np.nan
        while self.row_count + len(rows) > MOST_SPANS * self._rows_per_span:
            self._merge_neighbours()

        row_numbers = self.row_count + np.arange(len(rows))
        span_of_row = row_numbers // self._rows_per_span
        spans, starts = np.unique(span_of_row, return_index=True)
        self._low[spans] = np.fmin(self._low[spans], np.fmin.reduceat(rows, starts))
        self._high[spans] = np.fmax(self._high[spans], np.fmax.reduceat(rows, starts))
        opens_span = row_numbers % self._rows_per_span == 0
        self._first[span_of_row[opens_span]] = rows[opens_span]
        self.row_count += len(rows)

    @property
    def names(self) -> list[str]:
        """The columns that ever had a value."""
        filled = ~np.isnan(self._low).all(axis=0)
        return [name for name, column in self._column_of.items() if filled[column]]

    def samples(self, name: str) -> np.ndarray:
        """Return a column at the first row of each span. Those rows are the same for all."""
        return self._first[: self._span_count, self._column_of[name]]

    def outline(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the times [s] and values of a line that passes through each span's extremes."""
        if self._rows_per_span == 1:
            return self.samples("t"), self.samples(name)
        starts, ends = self._extremes("t")
        low, high = self._extremes(name)
        # A span that begins in its upper half is drawn as falling, and any other as rising.
        falls = self.samples(name) > 0.5 * (low + high)
        values = np.where(falls, [high, low], [low, high])
        return np.column_stack([starts, ends]).ravel(), values.T.ravel()

    def extent(self, name: str) -> tuple[float, float]:
        """Return a column's lowest and highest value over the whole run."""
        low, high = self._extremes(name)
        return float(np.fmin.reduce(low)), float(np.fmax.reduce(high))

    def _add_error(self, name: str, components: list[str]) -> None:
        """Add a column for the error in `components`, if they and their references are logged."""
        column_of = self._column_of
        references = [f"{component}_ref" for component in components]
        if name in column_of or not all(part in column_of for part in components + references):
            return
        actual = [column_of[component] for component in components]
        wanted = [column_of[reference] for reference in references]
        lag_names = [f"{component}_lag" for component in components]
        has_lags = name.endswith("/position_error") and lag_names[0] in column_of
        lags = [column_of[lag] for lag in lag_names] if has_lags else []
        self._errors.append(_ErrorColumn(actual, wanted, lags, column_of.get("approaching")))
        column_of[name] = len(column_of)

    @property
    def _span_count(self) -> int:
        """How many spans have a row. The last may not be full."""
        return (self.row_count + self._rows_per_span - 1) // self._rows_per_span

    def _extremes(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's lowest and highest value in each span."""
        column = self._column_of[name]
        return self._low[: self._span_count, column], self._high[: self._span_count, column]

    def _merge_neighbours(self) -> None:
        """Double the spans' length, which frees half of the storage."""
        half = MOST_SPANS // 2
        self._first[:half] = self._first[::2].copy()
        self._low[:half] = np.fmin(self._low[::2], self._low[1::2])
        self._high[:half] = np.fmax(self._high[::2], self._high[1::2])
        for table in (self._first, self._low, self._high):
            table[half:] = np.nan
        self._rows_per_span *= 2
