"""The cells of a text table, and the numbers in them, however a spreadsheet spelt them."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tendon_control.core.errors import InputError, shorten

Row = tuple[int, list[Any]]  # the line or row number as an editor shows it, and the cells

SEPARATORS = ("\t", ";", ",", "|", " ")
MAX_LINE = 100_000  # characters
FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # to ASCII

_SPACED_CELL = re.compile(r'"([^"]*)"|(\S+(?: [\[(][^\s\[\]()]*[\])])?)')
_DIGITS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u200b": None, "\ufeff": None})
_PLAIN = re.compile(r"[-+]?(?:\d+([.,])?\d*|([.,])\d+)(?:[eE][-+]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u00a0\u202f\u2019])\d{3}(?:\1\d{3})*(?:([.,])\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def text_rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    """Yield each line's cells. The separator ' ' stands for any run of white space."""
    if separator == " ":
        for number, line in enumerate(_lines(text, path), 1):
            plain = not any(mark in line for mark in '"[(')
            yield number, line.split() if plain else [a or b for a, b in _SPACED_CELL.findall(line)]
        return
    reader = csv.reader(_lines(text, path), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, cells
    except csv.Error:
        raise InputError(
            f"{path}, row {reader.line_num}: a quotation mark above is never closed. Close it."
        ) from None


def _lines(text: str, path: Path) -> Iterator[str]:
    for number, match in enumerate(re.finditer(r".*\n|.+", text), 1):
        if match.end() - match.start() > MAX_LINE:
            raise InputError(
                f"{path}, row {number}: over the limit of {MAX_LINE:,} characters. "
                "Put one row on each line."
            )
        yield match[0]


class NumberReader:
    """Reads numbers with a decimal point or comma, and refuses a file that leaves it in doubt."""

    def __init__(self, path: Path, comma_is_likely: bool) -> None:
        self.path = path
        self.comma_is_likely = comma_is_likely
        self.first_with: dict[str, tuple[int, str]] = {}  # decimal mark: the row and the text

    def read(self, text: str, row: int) -> float | None:
        """Return the number in a cell, or None if it holds something else."""
        if len(text) > 400:
            return None
        text = text.translate(_DIGITS).translate(FULL_WIDTH).removeprefix("'")
        if match := _PLAIN.fullmatch(text):
            mark = match[1] or match[2]
        elif (match := _GROUPED.fullmatch(text)) and match[1] != match[2]:
            mark, text = match[2], text.replace(match[1], "")
        else:
            return None
        if mark:
            self.first_with.setdefault(mark, (row, text))
            self.comma_is_likely |= mark == "," and not _MAYBE_THOUSANDS.fullmatch(text)
        return float(text.replace(",", "."))

    def check(self) -> None:
        """Once all cells are read, raise InputError if a comma could mean two things."""
        if "," not in self.first_with:
            return
        row, text = self.first_with[","]
        if "." in self.first_with:
            other_row, other = self.first_with["."]
            raise InputError(
                f"{self.path}, row {row}: {shorten(text)} has a comma, but {shorten(other)} in row "
                f"{other_row} has a point. Use one decimal mark, and no thousands separator."
            )
        if not self.comma_is_likely:
            raise InputError(
                f"{self.path}, row {row}: the comma in {shorten(text)} could mark decimals or "
                "thousands. Use a decimal point, and no thousands separator."
            )
