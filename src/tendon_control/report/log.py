"""Write `log.csv`: a header, then a row per tick. The file always ends with a whole row."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from tendon_control.report.folder import LOG_PART

DECIMALS = 12
_LARGEST_ROUNDED = 1e3  # a larger float has no digits to spare beyond DECIMALS places
_FORMULA_STARTS = ("=", "+", "-", "@")  # a spreadsheet evaluates a cell that begins so


class _LogPart(NamedTuple):
    """A file that holds the rows of a stretch in which the columns did not change."""

    path: Path
    shown: NDArray[np.bool_]  # (columns,) those that it has


class Log:
    """The CSV file of a run. A `_ref` or `_lag` column is left out until it has a value.

    If that first happens in mid-run, as when a force comes by topic, the rows go on in a file
    beside the log, and `close` joins the parts.

    Args:
        path: The file, which is made with the first rows.
        columns: The name of each value of a row.

    Attributes:
        row_count: How many rows have been written.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path = path
        self.row_count = 0
        self._columns = np.array(columns, object)
        self._shown = np.array([not name.endswith(("_ref", "_lag")) for name in columns])
        self._parts: list[_LogPart] = []

    def add(self, rows: np.ndarray) -> None:
        """Append rows, shape (n, columns).

        Raises:
            OSError: If they cannot be written. The file is then as it was before.
        """
        has_value = ~np.isnan(rows).all(axis=0)
        shown = self._shown | has_value
        if not self._parts or (shown != self._shown).any():
            self._start_part(shown)
        _append(self._parts[-1].path, format_rows(rows[:, shown]))
        self.row_count += len(rows)

    def close(self) -> None:
        """Leave the whole log in one file.

        Raises:
            OSError: If the parts cannot be joined. They are then all still there.
        """
        if not self._parts:
            self._start_part(self._shown)
        if len(self._parts) == 1:
            return
        draft = self.path.with_name(f".{self.path.name}.tmp")
        try:
            with draft.open("wb") as joined:
                joined.write(self._header(self._shown))
                for part in self._parts:
                    self._copy_rows(part, joined)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        for part in self._parts[1:]:
            part.path.unlink()

    def _copy_rows(self, part: _LogPart, joined: BinaryIO) -> None:
        """Copy a part's rows, with an empty cell for each column that came later."""
        cells = (b"%b" if in_part else b"" for in_part in part.shown[self._shown])
        line_format = b",".join(cells) + b"\n"
        with part.path.open("rb") as file:
            file.seek(len(self._header(part.shown)))
            joined.writelines(line_format % tuple(line[:-1].split(b",")) for line in file)

    def _start_part(self, shown: NDArray[np.bool_]) -> None:
        """Begin a file with these columns. The first one is the log itself."""
        number = len(self._parts) + 1
        path = self.path.with_name(LOG_PART.format(number)) if self._parts else self.path
        _append(path, self._header(shown))
        self._parts.append(_LogPart(path, shown))
        self._shown = shown

    def _header(self, shown: NDArray[np.bool_]) -> bytes:
        return format_header(self._columns[shown].tolist())


def format_header(names: Sequence[str]) -> bytes:
    """Return the names as a line of CSV. One that looks like a formula gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(as_text(name) for name in names)
    return line.getvalue().encode()


def as_text(cell: str) -> str:
    """Return a cell that a spreadsheet shows as it is, and never evaluates."""
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell


def format_rows(rows: np.ndarray, exact: bool = False) -> bytes:
    """Return rows as lines of CSV. NaN and infinity become empty cells.

    Args:
        rows: Shape (n, columns).
        exact: Whether to keep every digit, and not round to DECIMALS places.
    """
    with np.errstate(all="ignore"):
        if not exact:
            rows = np.where(np.abs(rows) < _LARGEST_ROUNDED, rows.round(DECIMALS), rows)
        rows = rows + 0.0  # turns -0.0 into 0.0
    # A JSON array of arrays is nearly CSV, and orjson prints floats ten times as fast as Python.
    text = orjson.dumps(np.ascontiguousarray(rows), option=orjson.OPT_SERIALIZE_NUMPY)
    without_outer_brackets = text[2:-2]
    lines = without_outer_brackets.replace(b"],[", b"\n").replace(b"null", b"") + b"\n"
    return lines.replace(b".0,", b",").replace(b".0\n", b"\n")


def write_at(path: Path, offset: int, data: bytes) -> None:
    """Make `data` the end of a file, from byte `offset` on.

    Raises:
        OSError: If not all of it can be written.
    """
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        done = 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], offset + done)
        os.ftruncate(descriptor, offset + done)
    finally:
        os.close(descriptor)


def _append(path: Path, data: bytes) -> None:
    """Append all of `data`, or none of it."""
    size = path.stat().st_size if path.exists() else 0
    try:
        write_at(path, size, data)
    except OSError:
        write_at(path, size, b"")
        raise
