"""Read a table of numbers and formulas as people save it: CSV, TSV, text, xlsx or ods."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.text import decode, read_bytes
from tendon_control.reference.cells import SEPARATORS, WHITE_SPACE, NumberReader, Row, text_rows
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import parse_formula
from tendon_control.reference.header import (
    NO_SEPARATOR,
    SEARCHED_ROWS,
    Header,
    TableColumn,
    TableReading,
    find_header,
)
from tendon_control.reference.headings import Vocabulary
from tendon_control.reference.program import Program, scaled, uses_time
from tendon_control.reference.workbook import is_workbook, workbook_sheets

MAX_BYTES = 200_000_000
MAX_ROWS = 1_048_576  # a full sheet
MAX_CELLS = 20_000_000
MAX_FORMULAS = 10_000  # different ones
_MAX_LINES = 2 * MAX_ROWS + SEARCHED_ROWS  # some exporters double each line's end
_CHUNK_ROWS = 4096  # converted at a time, so that only the numbers stay in memory

_COMMENT_MARKS = ("#", "//")
_SPREADSHEET_ERROR_ENDINGS = ("!", "?", "/A")  # #DIV/0!, #NAME? and #N/A are no comments
_NOT_NUMBERS = ("nan", "inf", "-inf", "n/a", "na", "-")
_BRACKETED_NUMBER = re.compile(r"\(\s*[\d.,]+\s*\)")  # how accounts write a negative one


@dataclass
class Table:
    """A table in SI units.

    Attributes:
        path: The file.
        names: The channel of each column.
        values: Shape (rows, columns). NaN where a cell is empty or holds a formula of `t`.
        rows: Shape (rows,). Each row's number as an editor shows it, for messages.
        formulas: For each column, its formulas of `t` by row index.
    """

    path: Path
    names: list[str]
    values: Floats
    rows: Ints
    formulas: list[dict[int, Program]] = field(default_factory=list)

    def error(self, index: int, problem: str) -> InputError:
        """Return the error for a problem in the row at `index`."""
        return InputError(f"{self.path}, row {self.rows[index]}: {problem}")

    def numbers(self, names: Sequence[str], or_none: bool = False) -> Floats:
        """Return some columns (rows, len(names)), in SI units.

        Args:
            names: Their channels.
            or_none: Let a row leave all these cells empty, which gives NaN.

        Raises:
            InputError: If a column is missing, or a cell holds no number.
        """
        if missing := [name for name in names if name not in self.names]:
            raise InputError(f"{self.path}: there is no column '{missing[0]}'. Add it.")
        values = self.values[:, [self.names.index(name) for name in names]]
        absent = np.isnan(values)
        if or_none:
            absent &= ~absent.all(axis=1, keepdims=True)
        if absent.any():
            index, column = np.argwhere(absent)[0]
            raise self.error(index, f"'{names[column]}' has no number. Fill it in.")
        return np.ascontiguousarray(values)


def read_table(path: Path, vocabulary: Vocabulary, headless: Iterable[Sequence[str]] = ()) -> Table:
    """Read a table whose header names channels of `vocabulary`.

    Args:
        path: The file. Its kind is told from its content. Of a workbook, the first visible
            sheet with a header is read.
        vocabulary: The channels that may be named.
        headless: Column names to assume, chosen by their count, if the file has no header.

    Raises:
        InputError: Naming the file, the row and the cure.
    """
    data = read_bytes(path, MAX_BYTES)
    readings: Iterable[TableReading]
    unfinished_line = None
    if is_workbook(data):
        sheets = workbook_sheets(data, path, MAX_CELLS)
        readings = (TableReading(NO_SEPARATOR, rows) for rows in sheets)
    else:
        text = decode(data, path)
        ended_lines = text.count("\n")
        if ended_lines > _MAX_LINES:
            raise _too_large(path)
        readings = (TableReading(mark, text_rows(text, mark, path)) for mark in SEPARATORS)
        if not text.endswith("\n"):
            unfinished_line = ended_lines + 1
    del data  # to lower the peak of memory
    header, body = find_header(readings, vocabulary, list(headless), path)
    return _BodyReader(path, header, unfinished_line).read(body)


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Use fewer rows: "
        "the motion between them is interpolated."
    )


class _BodyReader:
    """Converts the rows under a header, a whole column at a time where it is plain numbers.

    Args:
        path: The file, for messages.
        header: How to read the rows.
        unfinished_line: The number of the file's last line, if that has no line end.
    """

    def __init__(self, path: Path, header: Header, unfinished_line: int | None) -> None:
        self._path = path
        self._header = header
        self._unfinished_line = unfinished_line
        self._numbers = NumberReader(path, comma_is_decimal=header.separator == ";")
        self._parsed: dict[tuple[str, float], Program | float] = {}  # by text and unit's factor
        self._formulas: dict[TableColumn, dict[int, Program]] = {
            column: {} for column in header.columns
        }
        self._row_count = 0  # of the chunks that are converted

    def read(self, body: Iterator[Row]) -> Table:
        """Return the table of these rows."""
        columns = self._header.columns
        value_blocks = []
        line_blocks = []
        rows = self._data_rows(body)
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            lines = [line for line, _ in chunk]
            block = np.empty((len(chunk), len(columns)))
            for index, column in enumerate(columns):
                place = column.place
                block[:, index] = self._column(column, [cells[place] for _, cells in chunk], lines)
            value_blocks.append(block)
            line_blocks.append(np.array(lines))
            self._row_count += len(chunk)
            if self._row_count > MAX_ROWS or self._row_count * self._header.width > MAX_CELLS:
                raise _too_large(self._path)
        if not value_blocks:
            raise InputError(f"{self._path}: there are no rows under the header. Add some.")
        self._numbers.check()
        return Table(
            self._path,
            names=[column.channel for column in columns],
            values=np.concatenate(value_blocks),
            rows=np.concatenate(line_blocks),
            formulas=list(self._formulas.values()),
        )

    def _data_rows(self, body: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows that hold data, each at least as wide as the header."""
        width = self._header.width
        for line, cells in body:
            first = cells[0] if cells else ""
            starts_with_number = not isinstance(first, str) or first[:1].isdigit()
            if not starts_with_number and (_is_comment(first) or self._is_empty(cells)):
                continue
            if len(cells) != width:
                self._check_width(line, cells)
                cells = cells + [""] * (width - len(cells))
            yield line, cells

    def _is_empty(self, cells: list[Any]) -> bool:
        """Return whether a row has nothing under any channel's heading."""
        return not any(
            str(cells[column.place]).strip()
            for column in self._header.columns
            if column.place < len(cells)
        )

    def _check_width(self, line: int, cells: list[Any]) -> None:
        """Refuse a row of text that has cells beyond the header, or that seems cut short."""
        header = self._header
        where = f"{self._path}, row {line}"
        is_text = header.separator != NO_SEPARATOR
        if is_text and any(cell.strip() for cell in cells[header.width :]):
            raise InputError(
                f"{where}: {len(cells)} cells under {header.width} headings. "
                "Name each column, and quote a cell that holds the separator."
            )
        lacks_a_channel = len(cells) <= header.columns[-1].place
        # Between white space, nothing shows which cell was left out.
        must_be_whole = header.separator == WHITE_SPACE or line == self._unfinished_line
        if lacks_a_channel and must_be_whole:
            raise InputError(
                f"{where}: only {len(cells)} cells under {header.width} headings, "
                "as if cut short. Complete the row."
            )

    def _column(self, column: TableColumn, cells: list[Any], lines: list[int]) -> Floats:
        """Return one chunk of a column in SI units. A formula of `t` gives NaN, and is kept."""
        if self._header.separator == NO_SEPARATOR:
            values = _all_floats(cells)
        else:
            values = self._all_plain_text(cells, lines)
        if values is not None:
            return values * column.factor

        values = np.full(len(cells), math.nan)
        for index, (cell, line) in enumerate(zip(cells, lines, strict=True)):
            try:
                content = self._cell(cell, line, column)
            except InputError as error:
                where = f"{self._path}, row {line}, column '{column.channel}'"
                raise InputError(f"{where}: {error}") from None
            if isinstance(content, tuple):
                self._formulas[column][self._row_count + index] = content
            else:
                values[index] = content
        return values

    def _all_plain_text(self, cells: list[str], lines: list[int]) -> Floats | None:
        """Convert cells all at once if each is a plainly written number, or else return None."""
        joined = "\n".join(cells)
        has_doubtful_comma = "," in joined and not self._numbers.comma_is_decimal
        if has_doubtful_comma or "_" in joined:  # Python would read 1_000 as a number
            return None
        try:
            values = np.array(joined.replace(",", ".").split("\n"), dtype=float)
        except ValueError:
            return None
        if len(values) != len(cells) or not np.isfinite(values).all():
            return None
        for mark in ".,":  # show the number reader the first cell with each, for its final check
            if (position := joined.find(mark)) >= 0:
                index = joined.count("\n", 0, position)
                self._numbers.read(cells[index].strip(), lines[index])
        return values

    def _cell(self, cell: Any, line: int, column: TableColumn) -> float | Program:
        """Return a cell's number in SI units, its formula of `t`, or NaN if it is empty."""
        value: float | Program
        if isinstance(cell, str):
            cell = cell.strip()
            if not cell:
                return math.nan
            number = self._numbers.read(cell, line)
            value = self._formula(cell, column.factor) if number is None else number * column.factor
        elif isinstance(cell, int | float):
            value = float(cell) * column.factor
        elif column.channel == "t" and isinstance(cell, datetime.time | datetime.timedelta):
            return _seconds(cell)
        else:
            raise InputError(f"'{cell}' is a date or a time. Format the cell as a number.")
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{shorten(cell)} is not a finite number. Correct it.")
        return value

    def _formula(self, text: str, factor: float) -> float | Program:
        """Return a text's program in SI units, or only its value if it does not depend on `t`."""
        if text.startswith("#") or text.casefold() in _NOT_NUMBERS:
            raise InputError(f"{shorten(text)} is not a number. Correct it, or empty the cell.")
        if _BRACKETED_NUMBER.fullmatch(text):
            raise InputError(f"{shorten(text)} may be negative. Write its sign, and no brackets.")
        if (text, factor) not in self._parsed:
            if len(self._parsed) >= MAX_FORMULAS:
                raise InputError(f"over the limit of {MAX_FORMULAS:,} formulas. Use numbers.")
            program = scaled(parse_formula(text, decimal_comma=True), factor)
            self._parsed[text, factor] = program if uses_time(program) else value_of(program, 0.0)
        return self._parsed[text, factor]


def _is_comment(first_cell: str) -> bool:
    is_marked = first_cell.lstrip().startswith(_COMMENT_MARKS)
    return is_marked and not first_cell.endswith(_SPREADSHEET_ERROR_ENDINGS)


def _all_floats(cells: list[Any]) -> Floats | None:
    """Convert a workbook's cells all at once if each is a finite float, or else return None."""
    if not all(type(cell) is float for cell in cells):
        return None
    values = np.array(cells)
    return values if np.isfinite(values).all() else None


def _seconds(cell: datetime.time | datetime.timedelta) -> float:
    """Return a workbook's duration, or its time of day since midnight, in seconds."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
