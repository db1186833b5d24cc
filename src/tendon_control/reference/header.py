"""Find a table's header among titles, remarks and empty rows, and with it the separator."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

from tendon_control.core.errors import InputError
from tendon_control.reference.cells import FULL_WIDTH, Row
from tendon_control.reference.headings import Vocabulary, is_unit

SEARCHED_ROWS = 100
MAX_COLUMNS = 1000

_NUMBER = re.compile(r"[-+\u2212]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_WORD = re.compile(r"[^\W\d][\w./ -]*([\[(][^\[\]()]*[\])])?")


@dataclass
class Header:
    """How to read the rows under a header.

    Attributes:
        separator: Between the cells; empty for a workbook.
        width: How many cells a row has.
        columns: The place in a row, the channel and the factor to SI units of each column.
    """

    separator: str
    width: int
    columns: list[tuple[int, str, float]]


def find_header(
    readings: Iterable[tuple[str, Iterator[Row]]],
    vocabulary: Vocabulary,
    headless: list[Sequence[str]],
    path: Path,
) -> tuple[Header, Iterator[Row]]:
    """Return the header, and the rows under it.

    `readings` are the ways to read the file: its rows under each separator, or its sheets. The
    header is the row that names the most channels.
    """
    best_score, best, unreadable = (0.0, 0), None, None
    for separator, rows in readings:
        try:
            filled = (row for row in rows if any(str(cell).strip() for cell in row[1]))
            top = list(islice(filled, SEARCHED_ROWS))
        except InputError as error:
            unreadable = unreadable or error
            continue
        for index, (line, cells) in enumerate(top):
            headings = _headings(cells)
            score = (_score(headings, vocabulary), index)
            numeric = all(_NUMBER.fullmatch(heading) for heading in headings)
            assumed = [names for names in headless if len(names) == len(headings)]
            if numeric and assumed and index == 0 and best_score[0] < 0.5:
                best_score, best = (0.5, 0), (separator, line, list(assumed[0]), top, rows)
            elif score[0] > best_score[0]:
                best_score, best = score, (separator, line, headings, top[index + 1 :], rows)
        if not separator and best_score[0] >= 1:
            break
    if best is None:
        raise unreadable or InputError(
            f"{path}: found no header in the first {SEARCHED_ROWS} rows. Name the columns in a row "
            "above the numbers, such as t,x,y,z."
        )
    separator, line, headings, top, rows = best
    units = _headings(top[0][1]) if top else []
    if all(is_unit(unit) for unit in units if unit) and set(units) - {"", "1"}:
        top = top[1:]
        for place, unit in enumerate(units[: len(headings)]):
            bare = unit.strip("[]() ")
            repeats = headings[place].rstrip("]) ").endswith((f"[{bare}", f"({bare}"))
            if bare not in ("", "-") and headings[place] and not repeats:
                headings[place] += f" [{bare}]"
    try:
        return Header(separator, len(headings), _columns(headings, vocabulary)), chain(top, rows)
    except InputError as error:
        raise InputError(f"{path}, row {line}: {error}") from None


def _headings(cells: list[object]) -> list[str]:
    """Return a row as text, without empty cells at its end or a comment mark at its start."""
    headings = [str(cell)[:200].translate(FULL_WIDTH).strip() for cell in cells[: MAX_COLUMNS + 1]]
    if headings[0] in ("#", "%") and len(headings) > 1:
        del headings[0]
    headings[0] = headings[0].lstrip("#% ")
    while len(headings) > 1 and not headings[-1]:
        headings.pop()
    return headings


def _score(headings: list[str], vocabulary: Vocabulary) -> float:
    """Count the known channels. Other words count a little, so that a misspelt header is found."""
    filled = [heading for heading in headings if heading]
    words = sum(bool(_WORD.fullmatch(heading)) for heading in filled)
    known = len({heading for heading in filled if vocabulary.knows(heading)})
    if known == 0:
        return 0.4 - 0.2 / words if words == len(filled) > 0 else 0.0
    return known + 0.4 * known / len(filled)


def _columns(headings: list[str], vocabulary: Vocabulary) -> list[tuple[int, str, float]]:
    if len(headings) > MAX_COLUMNS:
        raise InputError(f"over the limit of {MAX_COLUMNS} columns. Put one channel in each.")
    columns: dict[str, tuple[int, str, float]] = {}
    known = [heading for heading in headings if vocabulary.knows(heading)]
    if vocabulary.open_ended and known and all(heading[0].isupper() for heading in known):
        headings = [heading.lower() for heading in headings]  # the capitals are only a style
    for place, heading in enumerate(headings):
        channel, factor = vocabulary.read(heading) if heading else ("", 1.0)
        if channel in columns:
            raise InputError(f"'{channel}' heads two columns. Keep one.")
        if channel:
            columns[channel] = (place, channel, factor)
    if not columns:
        raise InputError("no column is a channel. Name them, such as t,x,y,z.")
    return list(columns.values())
