"""Find a table's header among titles, remarks and empty rows, and with it the separator."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

from tendon_control.core.errors import InputError
from tendon_control.reference.cells import FULL_WIDTH, Row
from tendon_control.reference.headings import MAX_HEADING_LENGTH, Vocabulary, is_unit

SEARCHED_ROWS = 100
MAX_COLUMNS = 1000
NO_SEPARATOR = ""  # of a workbook, whose cells are apart already

# A row scores 1 for each channel that it names, and up to this much more for looking like a header.
_LIKENESS_SCORE = 0.4
_ASSUMED_SCORE = 0.5  # assumed headings beat a row of mere words, but lose to any known channel

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\d][\w./ -]*([\[(][^\[\]()]*[\])])?")  # with perhaps a unit in brackets


class TableReading(NamedTuple):
    """One way to read a file: a text under one separator, or one sheet of a workbook."""

    separator: str
    rows: Iterator[Row]


class TableColumn(NamedTuple):
    """A column that holds a channel."""

    place: int  # among the cells of a row
    channel: str
    factor: float  # to SI units


@dataclass
class Header:
    """How to read the rows under a header.

    Attributes:
        separator: Between the cells; NO_SEPARATOR for a workbook.
        width: How many cells a row has.
        columns: Those that hold channels, from left to right.
    """

    separator: str
    width: int
    columns: list[TableColumn]


@dataclass
class _HeaderCandidate:
    """A row that may be the header, and the rows that would then be under it."""

    score: float
    line: int
    headings: list[str]
    searched_rows: list[Row]  # those under it that were taken from the reading already
    reading: TableReading  # which yields the rest


def find_header(
    readings: Iterable[TableReading],
    vocabulary: Vocabulary,
    headless: list[Sequence[str]],
    path: Path,
) -> tuple[Header, Iterator[Row]]:
    """Return the header, which is the row that names the most channels, and the rows under it.

    Args:
        readings: The ways to read the file. Of sheets, the first that names a channel is taken.
        vocabulary: The channels that may be named.
        headless: Headings to assume, chosen by their count, if the first row is all numbers.
        path: The file, for messages.

    Raises:
        InputError: If there is no header, or one of its headings cannot be used.
    """
    best = _best_candidate(readings, vocabulary, headless, path)
    headings = best.headings
    rows = best.searched_rows
    if rows:
        _, cells = rows[0]
        if _is_row_of_units(units := _as_headings(cells)):
            headings = _with_units(headings, units)
            rows = rows[1:]
    try:
        columns = _columns(headings, vocabulary)
    except InputError as error:
        raise InputError(f"{path}, row {best.line}: {error}") from None
    return Header(best.reading.separator, len(headings), columns), chain(rows, best.reading.rows)


def _best_candidate(
    readings: Iterable[TableReading],
    vocabulary: Vocabulary,
    headless: list[Sequence[str]],
    path: Path,
) -> _HeaderCandidate:
    """Return the first row with the highest score, near the top of any reading."""
    best = None
    best_score = 0.0
    first_error = None
    for reading in readings:
        try:
            top_rows = list(islice(filter(_is_filled, reading.rows), SEARCHED_ROWS))
        except InputError as error:  # the file may still be sound under another separator
            first_error = first_error or error
            continue
        for candidate in _candidates(reading, top_rows, vocabulary, headless):
            if candidate.score > best_score:
                best = candidate
                best_score = candidate.score
        sheet_names_a_channel = reading.separator == NO_SEPARATOR and best_score >= 1
        if sheet_names_a_channel:
            break
    if best is None:
        raise first_error or InputError(
            f"{path}: found no header in the first {SEARCHED_ROWS} rows. Name the columns in a row "
            "above the numbers, such as t,x,y,z."
        )
    return best


def _candidates(
    reading: TableReading,
    top_rows: list[Row],
    vocabulary: Vocabulary,
    headless: list[Sequence[str]],
) -> Iterator[_HeaderCandidate]:
    """Yield each of the top rows as a header, and assumed headings above a first row of numbers."""
    for index, (line, cells) in enumerate(top_rows):
        headings = _as_headings(cells)
        if index == 0 and all(_NUMBER.fullmatch(heading) for heading in headings):
            for assumed in headless:
                if len(assumed) == len(headings):
                    yield _HeaderCandidate(_ASSUMED_SCORE, line, list(assumed), top_rows, reading)
        score = _score(headings, vocabulary)
        yield _HeaderCandidate(score, line, headings, top_rows[index + 1 :], reading)


def _is_filled(row: Row) -> bool:
    _, cells = row
    return any(str(cell).strip() for cell in cells)


def _as_headings(cells: list[object]) -> list[str]:
    """Return a row as text, without empty cells at its end or a comment mark at its start."""
    headings = [
        str(cell)[:MAX_HEADING_LENGTH].translate(FULL_WIDTH).strip()
        for cell in cells[: MAX_COLUMNS + 1]  # one more than allowed, so that too many is noticed
    ]
    if headings[0] in ("#", "%") and len(headings) > 1:
        del headings[0]
    headings[0] = headings[0].lstrip("#% ")
    while len(headings) > 1 and not headings[-1]:
        headings.pop()
    return headings


def _score(headings: list[str], vocabulary: Vocabulary) -> float:
    """Count the known channels. Other words count a little, so that a misspelt header is found."""
    filled = [heading for heading in headings if heading]
    known = len({heading for heading in filled if vocabulary.knows(heading)})
    if known:
        return known + _LIKENESS_SCORE * known / len(filled)
    if filled and all(_WORD.fullmatch(heading) for heading in filled):
        return _LIKENESS_SCORE - 0.5 * _LIKENESS_SCORE / len(filled)  # more words score higher
    return 0.0


def _is_row_of_units(cells: list[str]) -> bool:
    """Return whether a row holds only units. One of nothing but `1` is taken to be numbers."""
    filled = {cell for cell in cells if cell}
    return all(is_unit(cell) for cell in filled) and bool(filled - {"1"})


def _with_units(headings: list[str], units: list[str]) -> list[str]:
    """Return the headings, each with the unit from the row under it unless it has that already."""
    joined = list(headings)
    for place, (heading, cell) in enumerate(zip(headings, units, strict=False)):
        unit = cell.strip("[]() ")
        has_it_already = heading.rstrip("]) ").endswith((f"[{unit}", f"({unit}"))
        if heading and unit not in ("", "-") and not has_it_already:
            joined[place] = f"{heading} [{unit}]"
    return joined


def _columns(headings: list[str], vocabulary: Vocabulary) -> list[TableColumn]:
    """Return the columns that hold channels. Those without a heading, and remarks, are left out."""
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"over the limit of {MAX_COLUMNS} columns. Put one channel in each.")
    known = [heading for heading in headings if vocabulary.knows(heading)]
    capitals_are_a_style = known and all(heading[0].isupper() for heading in known)
    if vocabulary.open_ended and capitals_are_a_style:  # no robot tells how its joints are spelt
        headings = [heading.lower() for heading in headings]

    columns: dict[str, TableColumn] = {}
    for place, heading in enumerate(headings):
        if not heading:
            continue
        channel, factor = vocabulary.read(heading)
        if channel in columns:
            raise InputError(f"'{channel}' heads two columns. Keep one.")
        if channel:
            columns[channel] = TableColumn(place, channel, factor)
    if not columns:
        raise InputError("no column is a channel. Name them, such as t,x,y,z.")
    return list(columns.values())
