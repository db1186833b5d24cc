"""Read rows from anywhere in a `log.csv` of any size, without loading it."""

import csv
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError

_LONGEST_LINE = 2_000_000  # bytes


class SavedLog:
    """Finds a time by bisecting the file.

    Args:
        path: The log.
        columns: Those to return, NaN where the log lacks one. By default its own.

    Raises:
        InputError: If it is no log, or has no rows.
    """

    def __init__(self, path: Path, columns: Sequence[str] | None = None) -> None:
        try:
            self._file = path.open("rb")
            header = self._file.readline(_LONGEST_LINE).decode("utf-8-sig", errors="replace")
            own = [name.removeprefix("'") for name in next(csv.reader([header]), [])]
        except (OSError, csv.Error) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot be read ({reason}). Name a run's folder.") from None
        self.columns, self._width = tuple(columns or own), len(own)
        places = {name: at for at, name in enumerate(own)}
        self._places = [places.get(name, -1) for name in self.columns]
        self._first, self._end = self._file.tell(), path.stat().st_size
        if own[:1] != ["t"] or (first := self._row_from(self._first)) is None:
            self.close()
            raise InputError(f"{path}: has no rows of a run, as that wrote them. Run it again.")
        self.start, self.end = float(first[0]), float(self._last_until(np.inf)[0])

    def row_at(self, t: float) -> Floats:
        """Return the last row that is no later than `t` [s], or else the first."""
        return self._last_until(t)[self._places]

    def samples(self, count: int) -> Floats:
        """Return about `count` rows, spread evenly through the file, shape (n, columns)."""
        offsets = np.linspace(self._first, self._end, count).astype(int).tolist()
        rows = {row[0]: row for row in map(self._row_from, offsets) if row is not None}
        return np.array([rows[t] for t in sorted(rows)])[:, self._places]

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _last_until(self, t: float) -> Floats:
        low, high, found = self._first, self._end, self._row_from(self._first)
        while high - low > self._width:  # no row has fewer bytes than cells
            middle = (low + high) // 2
            row = self._row_from(middle)
            if row is not None and row[0] <= t:
                low, found = middle, row
            else:
                high = middle
        assert found is not None
        return found

    def _row_from(self, offset: int) -> Floats | None:
        """Return the first row from `offset` on, with a NaN after it; None if it is broken."""
        self._file.seek(offset - 1)
        self._file.readline(_LONGEST_LINE)
        line = self._file.readline(_LONGEST_LINE)
        try:
            row = np.array([cell or b"nan" for cell in [*line.strip().split(b","), b""]], float)
        except ValueError:
            return None
        whole = line.endswith(b"\n") and len(row) == self._width + 1 and np.isfinite(row[0])
        return row if whole else None
