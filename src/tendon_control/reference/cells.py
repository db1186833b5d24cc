"""The cells of a text table, and the numbers in them, however a spreadsheet spelt them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from tendon_control.core.errors import InputError, shorten

# The line or row number as an editor shows it, and the cells. A plain tuple is the quickest to
# make, and there can be a million.
Row = tuple[int, list[Any]]

WHITE_SPACE = " "  # as a separator, it stands for any run of white space
SEPARATORS = ("\t", ";", ",", "|", WHITE_SPACE)
MAX_LINE = 100_000  # characters
_LONGEST_NUMBER = 400  # characters

# For `str.translate`: the full-width characters of East Asian keyboards, to those of ASCII.
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NUMBER_TYPOGRAPHY = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{ZERO WIDTH SPACE}": None,
        "\N{ZERO WIDTH NO-BREAK SPACE}": None,
    }
)

# Between white space, a cell is a quoted text, or a word with perhaps a unit in brackets after it.
_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s\[\]()]*[\])])?)')
_PLAIN_NUMBER = re.compile(  # such as -1.5e3 or ,5
    r"[-+]?(?:\d+(?P<mark>[.,])?\d*|(?P<leading_mark>[.,])\d+)(?:[eE][-+]?\d+)?", re.ASCII
)
_GROUPED_NUMBER = re.compile(  # such as 1,234.5 or 1 234 567,8
    r"[-+]?[1-9]\d{0,2}(?P<grouping>[.,' \u00a0\u202f\u2019])\d{3}(?:(?P=grouping)\d{3})*"
    r"(?:(?P<mark>[.,])\d+)?"
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")  # such as 1,250


def text_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """Yield each line's cells, split at one of the SEPARATORS. `path` is for messages."""
    if separator == WHITE_SPACE:
        for number, line in enumerate(_lines(text, path), 1):
            yield number, _split_at_white_space(line)
        return
    reader = csv.reader(_lines(text, path), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{path}, row {reader.line_num}: a quotation mark above is never closed. Close it."
        ) from None


def _split_at_white_space(line: str) -> list[str]:
    """Return a line's cells, keeping a quoted text or a heading such as `x [mm]` in one."""
    if '"' in line or "[" in line or "(" in line:
        return [quoted or word for quoted, word in _SPACED_CELL.findall(line)]
    return line.split()


def _lines(text: str, path: Path) -> Iterator[str]:
    """Yield the lines one at a time, so that a large text is never held twice."""
    for number, match in enumerate(re.finditer(r".*\n|.+", text), 1):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(
                f"{path}, row {number}: over the limit of {MAX_LINE:,} characters. "
                "Put one row on each line."
            )
        yield match[0]


class _Sighting(NamedTuple):
    """A number that was written with some decimal mark."""

    row: int
    text: str


class NumberReader:
    """Reads numbers with a decimal point or comma, and refuses a file that leaves it in doubt.

    Attributes:
        path: The file, for messages.
        comma_is_decimal: Whether a comma is known to mark decimals. It becomes True at the first
            number whose comma cannot separate thousands.
    """

    def __init__(self, path: Path, comma_is_decimal: bool) -> None:
        self.path = path
        self.comma_is_decimal = comma_is_decimal
        self._first_with_mark: dict[str, _Sighting] = {}

    def read(self, text: str, row: int) -> float | None:
        """Return the number in a cell, or None if it holds none. Its decimal mark is noted."""
        if len(text) > _LONGEST_NUMBER:
            return None
        text = text.translate(_NUMBER_TYPOGRAPHY).translate(FULL_WIDTH).removeprefix("'")
        if match := _PLAIN_NUMBER.fullmatch(text):
            mark = match["mark"] or match["leading_mark"]
        elif (match := _GROUPED_NUMBER.fullmatch(text)) and match["grouping"] != match["mark"]:
            mark = match["mark"]
            text = text.replace(match["grouping"], "")
        else:
            return None
        if mark and mark not in self._first_with_mark:
            self._first_with_mark[mark] = _Sighting(row, text)
        if mark == "," and not _MAYBE_THOUSANDS.fullmatch(text):
            self.comma_is_decimal = True
        return float(text.replace(",", "."))

    def check(self) -> None:
        """Once all cells are read, raise InputError if a comma could mean two things."""
        comma = self._first_with_mark.get(",")
        point = self._first_with_mark.get(".")
        if comma is None:
            return
        where = f"{self.path}, row {comma.row}"
        if point is not None:
            raise InputError(
                f"{where}: {shorten(comma.text)} has a comma, but {shorten(point.text)} in row "
                f"{point.row} has a point. Use one decimal mark, and no thousands separator."
            )
        if not self.comma_is_decimal:
            raise InputError(
                f"{where}: the comma in {shorten(comma.text)} could mark decimals or "
                "thousands. Use a decimal point, and no thousands separator."
            )
