"""Read a table of numbers and formulas as people save it: CSV, TSV, text, xlsx or ods."""

import datetime
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np

from tendon_control.core.compiled import Floats, Ints
from tendon_control.core.errors import InputError, shorten
from tendon_control.core.files.text import decode, read_bytes
from tendon_control.reference.cells import SEPARATORS, NumberReader, Row, text_rows
from tendon_control.reference.evaluate import value_of
from tendon_control.reference.formula import Op, Program, parse_formula, uses_time
from tendon_control.reference.header import Header, find_header
from tendon_control.reference.headings import Vocabulary
from tendon_control.reference.workbook import is_workbook, workbook_sheets

MAX_BYTES = 200_000_000
MAX_ROWS = 1_048_576  # a full sheet
MAX_CELLS = 20_000_000
MAX_FORMULAS = 10_000  # different ones
_CHUNK = 4096  # rows converted at a time, so that only the numbers stay in memory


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
        """Return these columns, shape (rows, len(names)). Each cell must hold a number.

        With `or_none`, a row may instead leave them all empty, which gives NaN.
        """
        if missing := [name for name in names if name not in self.names]:
            raise InputError(f"{self.path}: there is no column '{missing[0]}'. Add it.")
        values = self.values[:, [self.names.index(name) for name in names]]
        absent = np.isnan(values)
        if or_none:
            absent &= ~absent.all(axis=1, keepdims=True)
        for index, column in np.argwhere(absent)[:1]:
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
    readings: Iterable[tuple[str, Iterator[Row]]]
    if is_workbook(data):
        readings = (("", rows) for rows in workbook_sheets(data, path, MAX_CELLS))
        last_line = None
    else:
        text = decode(data, path)
        if text.count("\n") > 2 * MAX_ROWS + 100:  # some exporters double each line's end
            raise _too_large(path)
        readings = ((separator, text_rows(text, separator, path)) for separator in SEPARATORS)
        last_line = None if text.endswith("\n") else text.count("\n") + 1
    del data
    header, body = find_header(readings, vocabulary, list(headless), path)
    return _Body(path, header, last_line).read(body)


def in_units(program: Program, factor: float) -> Program:
    """Return the program whose value is `factor` times as large."""
    return program if factor == 1 else (*program, (Op.NUMBER, factor), (Op.MULTIPLY, 0.0))


def _too_large(path: Path) -> InputError:
    return InputError(
        f"{path}: over the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Use fewer rows: "
        "the motion between them is interpolated."
    )


class _Body:
    """Converts the rows under a header, a whole column at a time where it is plain numbers."""

    def __init__(self, path: Path, header: Header, unfinished_line: int | None) -> None:
        self.path, self.header, self.unfinished_line = path, header, unfinished_line
        self.numbers = NumberReader(path, comma_is_likely=header.separator == ";")
        self.programs: dict[tuple[str, float], Program | float] = {}
        self.formulas: list[dict[int, Program]] = [{} for _ in header.columns]

    def read(self, body: Iterator[Row]) -> Table:
        blocks, numbers, count = [], [], 0
        rows = self._data_rows(body)
        while chunk := list(islice(rows, _CHUNK)):
            lines = [line for line, _ in chunk]
            block = np.empty((len(chunk), len(self.header.columns)))
            for column, (place, _, _) in enumerate(self.header.columns):
                cells = [row[place] for _, row in chunk]
                block[:, column] = self._column(column, cells, lines, count)
            blocks.append(block)
            numbers.append(np.array(lines))
            count += len(chunk)
            if count > MAX_ROWS or count * self.header.width > MAX_CELLS:
                raise _too_large(self.path)
        if not blocks:
            raise InputError(f"{self.path}: there are no rows under the header. Add some.")
        self.numbers.check()
        names = [name for _, name, _ in self.header.columns]
        values = np.concatenate(blocks)
        return Table(self.path, names, values, np.concatenate(numbers), self.formulas)

    def _data_rows(self, body: Iterator[Row]) -> Iterator[Row]:
        """Yield the rows that hold data, each as wide as the header."""
        width, separator = self.header.width, self.header.separator
        used = [place for place, _, _ in self.header.columns]
        for line, cells in body:
            first = cells[0] if cells else ""
            if isinstance(first, str) and not first[:1].isdigit():
                if first.lstrip().startswith(("#", "//")) and not first.endswith(("!", "?", "/A")):
                    continue
                if not any(str(cells[place]).strip() for place in used if place < len(cells)):
                    continue
            if len(cells) != width:
                if separator and any(cell.strip() for cell in cells[width:]):
                    raise InputError(
                        f"{self.path}, row {line}: {len(cells)} cells under {width} headings. "
                        "Name each column, and quote a cell that holds the separator."
                    )
                if len(cells) <= used[-1] and (separator == " " or line == self.unfinished_line):
                    raise InputError(
                        f"{self.path}, row {line}: only {len(cells)} cells under {width} headings, "
                        "as if cut short. Complete the row."
                    )
                cells = list(chain(cells, [""] * (width - len(cells))))
            yield line, cells

    def _column(self, column: int, cells: list[Any], lines: list[int], offset: int) -> Floats:
        _, name, factor = self.header.columns[column]
        if (values := self._plain_numbers(cells, lines)) is not None:
            return values * factor
        values = np.empty(len(cells))
        for index, (cell, line) in enumerate(zip(cells, lines, strict=True)):
            try:
                value = self._cell(cell, line, name, factor)
            except InputError as error:
                raise InputError(f"{self.path}, row {line}, column '{name}': {error}") from None
            if isinstance(value, tuple):
                self.formulas[column][offset + index] = value
            values[index] = math.nan if isinstance(value, tuple) else value
        return values

    def _plain_numbers(self, cells: list[Any], lines: list[int]) -> Floats | None:
        """The quick way for a column of floats, or of text with nothing but digits and a mark."""
        if not self.header.separator:
            plain = all(type(cell) is float for cell in cells)
            return np.array(cells) if plain and np.isfinite(cells).all() else None
        joined = "\n".join(cells)
        if "_" in joined or ("," in joined and not self.numbers.comma_is_likely):
            return None
        try:
            values = np.array(joined.replace(",", ".").split("\n"), dtype=float)
        except ValueError:
            return None
        if len(values) != len(cells) or not np.isfinite(values).all():
            return None
        for mark in ".,":
            if (at := joined.find(mark)) >= 0:
                index = joined.count("\n", 0, at)
                self.numbers.read(cells[index].strip(), lines[index])
        return values

    def _cell(self, cell: Any, line: int, name: str, factor: float) -> float | Program:
        if isinstance(cell, datetime.time) and name == "t":
            return cell.hour * 3600 + cell.minute * 60 + cell.second + cell.microsecond / 1e6
        if isinstance(cell, datetime.timedelta) and name == "t":
            return cell.total_seconds()
        if not isinstance(cell, str | int | float):
            raise InputError(f"'{cell}' is a date or a time. Format the cell as a number.")
        if isinstance(cell, str) and not (cell := cell.strip()):
            return math.nan
        number = self.numbers.read(cell, line) if isinstance(cell, str) else float(cell)
        value = self._formula(str(cell), factor) if number is None else number * factor
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError(f"{shorten(cell)} is not a finite number. Correct it.")
        return value

    def _formula(self, text: str, factor: float) -> float | Program:
        if text.startswith("#") or text.casefold() in ("nan", "inf", "-inf", "n/a", "na", "-"):
            raise InputError(f"{shorten(text)} is not a number. Correct it, or empty the cell.")
        if re.fullmatch(r"\(\s*[\d.,]+\s*\)", text):
            raise InputError(f"{shorten(text)} may be negative. Write its sign, and no brackets.")
        if (text, factor) not in self.programs:
            if len(self.programs) >= MAX_FORMULAS:
                raise InputError(f"over the limit of {MAX_FORMULAS:,} formulas. Use numbers.")
            program = in_units(parse_formula(text, decimal_comma=True), factor)
            self.programs[text, factor] = program if uses_time(program) else value_of(program, 0.0)
        return self.programs[text, factor]
