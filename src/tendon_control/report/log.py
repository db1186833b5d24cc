"""Write `log.csv`: a header, then a row per tick. The file always ends with a whole row."""

import csv
import io
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import orjson

from tendon_control.report.folder import LOG_PART

DECIMALS = 12


class Log:
    """A `_ref` column is left out until it has a value.

    If that first happens in mid-run, as when a force comes by topic, the rows go on in a file
    beside the log, and `close` joins the parts.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        self.path, self.rows = path, 0
        self._columns = np.array(columns, object)
        self._shown = np.array([not name.endswith("_ref") for name in columns])
        self._parts: list[tuple[Path, np.ndarray]] = []  # each with the columns that it has

    def add(self, rows: np.ndarray) -> None:
        """Append rows, shape (n, columns). After OSError the file is as it was before."""
        shown = self._shown | ~np.isnan(rows).all(axis=0)
        if not self._parts or (shown != self._shown).any():
            self._start_part(shown)
        _append(self._parts[-1][0], format_rows(rows[:, shown]))
        self.rows += len(rows)

    def close(self) -> None:
        """Leave one file. After OSError the parts are still there."""
        if not self._parts:
            self._start_part(self._shown)
        if len(self._parts) == 1:
            return
        draft = self.path.with_name(f".{self.path.name}.tmp")
        try:
            with draft.open("wb") as joined:
                joined.write(self._header(self._shown))
                for path, shown in self._parts:
                    cells = b",".join(b"%b" if has else b"" for has in shown[self._shown]) + b"\n"
                    with path.open("rb") as part:
                        part.seek(len(self._header(shown)))
                        joined.writelines(cells % tuple(line[:-1].split(b",")) for line in part)
            draft.replace(self.path)
        finally:
            draft.unlink(missing_ok=True)
        for path, _ in self._parts[1:]:
            path.unlink()

    def _start_part(self, shown: np.ndarray) -> None:
        number = len(self._parts) + 1
        path = self.path.with_name(LOG_PART.format(number)) if self._parts else self.path
        _append(path, self._header(shown))
        self._parts.append((path, shown))
        self._shown = shown

    def _header(self, shown: np.ndarray) -> bytes:
        return format_header(self._columns[shown].tolist())


def format_header(names: Sequence[str]) -> bytes:
    """Return a line of CSV. A name that looks like a formula gets an apostrophe."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(as_text(name) for name in names)
    return line.getvalue().encode()


def as_text(cell: str) -> str:
    """Return a cell that a spreadsheet shows as it is, and never evaluates."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def format_rows(rows: np.ndarray, exact: bool = False) -> bytes:
    """Return lines of CSV, to DECIMALS places unless `exact`. NaN and infinity are left empty."""
    with np.errstate(all="ignore"):
        rounded = (
            np.where(np.abs(rows) < (0 if exact else 1e3), rows.round(DECIMALS), rows) + 0.0
        )  # no -0.0
    # A JSON array of arrays is nearly CSV, and orjson prints floats ten times as fast as Python.
    text = orjson.dumps(np.ascontiguousarray(rounded), option=orjson.OPT_SERIALIZE_NUMPY)
    lines = text[2:-2].replace(b"],[", b"\n").replace(b"null", b"") + b"\n"
    return lines.replace(b".0,", b",").replace(b".0\n", b"\n")


def write_at(path: Path, offset: int, data: bytes) -> None:
    """Make `data` the end of a file, from `offset` on. Raises OSError if not all of it fits."""
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        done = 0
        while done < len(data):
            done += os.pwrite(descriptor, data[done:], offset + done)
        os.ftruncate(descriptor, offset + done)
    finally:
        os.close(descriptor)


def _append(path: Path, data: bytes) -> None:
    size = path.stat().st_size if path.exists() else 0
    try:
        write_at(path, size, data)
    except OSError:
        write_at(path, size, b"")
        raise
