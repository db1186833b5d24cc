"""Read rows from anywhere in a `log.csv` of any size, without loading it."""

import csv
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from tendon_control.core.compiled import Floats
from tendon_control.core.errors import InputError

_LONGEST_LINE = 2_000_000  # bytes, so that a file that is no log cannot fill the memory


class _TimedRow(NamedTuple):
    """A row as the file has it."""

    t: float  # [s]
    values: Floats  # in the file's order, and then a NaN for the columns that it lacks


class SavedLog:
    """A run's log on disk, in which a time is found by bisecting the file.

    Args:
        path: The log.
        columns: Those to return, with NaN where the log lacks one. By default its own.

    Attributes:
        columns: The name of each value of the rows that it returns.
        start: [s] the time of its first row.
        end: [s] the time of its last whole row.

    Raises:
        InputError: If it is no log, or has no rows.
    """

    def __init__(self, path: Path, columns: Sequence[str] | None = None) -> None:
        try:
            self._file = path.open("rb")
            own_columns = self._read_header()
        except (OSError, csv.Error) as error:
            reason = getattr(error, "strerror", None) or error
            raise InputError(f"{path}: cannot be read ({reason}). Name a run's folder.") from None
        self.columns = tuple(columns or own_columns)
        self._width = len(own_columns)
        column_of = {name: index for index, name in enumerate(own_columns)}
        self._selection = [column_of.get(name, -1) for name in self.columns]
        self._first_offset = self._file.tell()
        self._end_offset = path.stat().st_size

        begins_with_time = own_columns[:1] == ["t"]
        first_row = self._row_from(self._first_offset) if begins_with_time else None
        if first_row is None:
            self.close()
            raise InputError(f"{path}: has no rows of a run, as that wrote them. Run it again.")
        self._first_row = first_row
        self.start = first_row.t
        self.end = self._last_row_until(np.inf).t

    def row_at(self, t: float) -> Floats:
        """Return the last row that is no later than `t` [s], or else the first."""
        return self._last_row_until(t).values[self._selection]

    def samples(self, count: int) -> Floats:
        """Return about `count` rows, spread evenly through the file, shape (n, columns)."""
        offsets = np.linspace(self._first_offset, self._end_offset, count).astype(int).tolist()
        by_time = {row.t: row.values for row in map(self._row_from, offsets) if row is not None}
        return np.array([by_time[t] for t in sorted(by_time)])[:, self._selection]

    def close(self) -> None:
        """Release the file."""
        self._file.close()

    def _read_header(self) -> list[str]:
        """Return the columns' names, without the apostrophe that guards one from a spreadsheet."""
        line = self._file.readline(_LONGEST_LINE).decode("utf-8-sig", errors="replace")
        return [name.removeprefix("'") for name in next(csv.reader([line]), [])]

    def _last_row_until(self, t: float) -> _TimedRow:
        low = self._first_offset
        high = self._end_offset
        found = self._first_row
        while high - low > self._width:  # no row has fewer bytes than cells
            middle = (low + high) // 2
            row = self._row_from(middle)
            if row is not None and row.t <= t:
                low = middle
                found = row
            else:
                high = middle
        return found

    def _row_from(self, offset: int) -> _TimedRow | None:
        """Return the first row that begins at byte `offset` or later, or None if it is broken."""
        self._file.seek(offset - 1)
        self._file.readline(_LONGEST_LINE)  # the rest of the line before it
        line = self._file.readline(_LONGEST_LINE)
        cells = [cell or b"nan" for cell in line.strip().split(b",")]
        if not line.endswith(b"\n") or len(cells) != self._width:
            return None
        try:
            values = np.array([*cells, b"nan"], float)
        except ValueError:
            return None
        t = float(values[0])
        return _TimedRow(t, values) if np.isfinite(t) else None
