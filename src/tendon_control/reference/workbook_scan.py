"""Scan a workbook's XML for its size, and for the cells that calamine would give as empty.

The XML is searched with regular expressions, a block at a time, so that a small file that unpacks
to a huge sheet is refused before anything holds that sheet.
"""

import html
import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from tendon_control.core.errors import InputError

MAX_UNPACKED_BYTES = 500_000_000
_BLOCK_BYTES = 4_000_000
_LONGEST_BLOCK_BYTES = 4 * _BLOCK_BYTES  # no spreadsheet goes this far without a tag
_MAX_COLUMN_LETTERS = 8  # more would be far over the limit of cells anyway

# In xlsx, a row has its number and a cell has an address such as B7, both in an attribute `r`.
_XLSX_ROW = re.compile(rb"""<(?:\w+:)?row(?=[\s/>])(?:[^<>]*\sr=["'](\d{1,18}))?""")
_XLSX_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["']""")
_XLSX_UNADDRESSED = re.compile(rb"<(?:\w+:)?(c|row)(?=[\s/>])(?![^<>]*\sr=)")
_XLSX_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s>]")
_XLSX_VALUELESS_CELL = re.compile(
    rb'<c r="(?P<column>[A-Z]+)(?P<row>\d+)"(?:'
    # Either a formula with no saved value,
    rb"[^<>]*>\s*<f[^<>]*>(?P<unsaved>[^<]*)(?:</f>)?\s*(?:<v ?/>|<v></v>)?\s*</c>"
    # or a saved error, perhaps with the formula that failed.
    rb'|[^<>]* t="e"[^<>]*>\s*(?:<f[^<>]*>(?P<failed>[^<]*)(?:</f>)?)?\s*<v>(?P<error>[^<]*))'
)

# In ods, rows and cells have no addresses, and each may stand for many equal ones.
_ODS_CONTENT = "content.xml"
_ODS_TAG = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/)?>")
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")
_ODS_SPACES = re.compile(rb"""text:c=["'](\d{1,18})""")  # stands for that many spaces
_ODS_FORMULA = re.compile(rb'formula="(?:\w+:)?=?([^"]*)')

CellOverrides = dict[int, dict[int, str]]  # by row number and column index, the text to read


class WorkbookArchive:
    """A workbook's zip archive, and the limits on what it may unpack to.

    Args:
        data: The whole file.
        path: Its name, for messages.
        max_cells: The most cells that a sheet may span, empty ones included.

    Attributes:
        parts: The names of the files in it.
        is_ods: Whether it is an ods workbook. Otherwise it is taken to be xlsx.
    """

    def __init__(self, data: bytes, path: Path, max_cells: int) -> None:
        self._zip = zipfile.ZipFile(io.BytesIO(data))
        self._path = path
        self._max_cells = max_cells
        self.check_size(sum(entry.file_size for entry in self._zip.infolist()))
        self.parts = self._zip.namelist()
        self.is_ods = _ODS_CONTENT in self.parts

    def blocks(self, part: str, boundary: bytes = b"<") -> Iterator[bytes]:
        """Yield a part's XML in blocks. Each ends before a `boundary`, or else before some tag."""
        rest = b""
        with self._zip.open(part) as file:
            while block := file.read(_BLOCK_BYTES):
                block = rest + block
                if b"<!DOCTYPE" in block or len(block) > _LONGEST_BLOCK_BYTES:
                    raise ValueError("not a spreadsheet's XML")
                cut = block.rfind(boundary)
                if cut <= 0:
                    cut = max(block.rfind(b"<"), 0)
                rest = block[cut:]
                yield block[:cut]
        yield rest

    def check_size(self, unpacked_bytes: int) -> None:
        """Raise InputError if the workbook would take too much memory."""
        if unpacked_bytes > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{self._path}: unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Use fewer rows and less text, or CSV."
            )

    def check_extent(self, rows: int, columns: int, earlier_cells: int = 0) -> None:
        """Raise InputError if a sheet spans too many cells, with those of earlier sheets held."""
        allowed = self._max_cells - earlier_cells
        if rows * columns > allowed:
            raise InputError(
                f"{self._path}: cells reach row {rows:,} and column {columns:,}, over the limit of "
                f"{allowed:,} cells. Delete the rows and columns that are not part of the table."
            )


def _override_text(formula: bytes | None, error: bytes | None) -> str:
    """Return what to read in a cell that has no value: its formula, or else its error.

    A formula that the spreadsheet could not calculate may be one of `t`, which can be used here.
    """
    if formula and error in (None, b"#NAME?"):
        return "=" + html.unescape(formula.decode())
    return (error or b"#N/A").decode()


def xlsx_sheet_parts(archive: WorkbookArchive) -> dict[str, str]:
    """Return, for each sheet's name, the part of the archive that holds its cells."""
    links = _attributes(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link["Id"]: posixpath.join("/xl", link["Target"]).lstrip("/") for link in links}
    sheets = _attributes(archive, "xl/workbook.xml", "sheet")
    return {sheet["name"]: targets[sheet["id"]] for sheet in sheets}


def scan_xlsx_sheet(archive: WorkbookArchive, part: str) -> CellOverrides:
    """Return the texts for a sheet's valueless cells. Raises InputError if it is too large."""
    overrides: CellOverrides = {}
    extent = _XlsxExtent()
    longest_text = _longest_shared_text(archive)
    text_cells = 0
    for block in archive.blocks(part, boundary=b"<row"):
        extent.include(block)
        archive.check_extent(extent.rows, extent.columns)
        text_cells += block.count(b'"s"') + block.count(b"'s'")  # the type of a shared text
        archive.check_size(text_cells * longest_text)
        if b"<f" in block or b't="e"' in block:  # a quick test, which spares the slow search
            _add_xlsx_overrides(block, overrides)
    return overrides


class _XlsxExtent:
    """An upper bound on the rectangle that an xlsx sheet's cells span.

    A row or a cell without an address follows the one before, so it may add to any address.
    """

    def __init__(self) -> None:
        self._last_row = 0
        self._last_column = 0
        self._unaddressed_rows = 0
        self._unaddressed_columns = 0  # the most in any one row

    @property
    def rows(self) -> int:
        return self._last_row + self._unaddressed_rows

    @property
    def columns(self) -> int:
        return self._last_column + self._unaddressed_columns

    def include(self, block: bytes) -> None:
        """Widen the rectangle by the rows and cells in a block of XML."""
        row_numbers = [int(number) for number in _XLSX_ROW.findall(block) if number]
        self._last_row = max([self._last_row, *row_numbers])
        if addresses := _XLSX_ADDRESS.findall(block):
            letters, numbers = zip(*addresses, strict=True)
            self._last_row = max(self._last_row, *map(int, set(numbers)))
            widest = max(map(_column_index, set(letters))) + 1
            self._last_column = max(self._last_column, widest)
        if unaddressed := _XLSX_UNADDRESSED.findall(block):
            self._unaddressed_rows += unaddressed.count(b"row")
            counts = [len(_XLSX_UNADDRESSED.findall(row)) for row in _XLSX_ROW.split(block) if row]
            self._unaddressed_columns = max([self._unaddressed_columns, *counts])


def _add_xlsx_overrides(block: bytes, overrides: CellOverrides) -> None:
    for cell in _XLSX_VALUELESS_CELL.finditer(block):
        saved_value_is_empty_text = b' t="str"' in cell.group()
        if not saved_value_is_empty_text:
            text = _override_text(cell["unsaved"] or cell["failed"], cell["error"])
            row = overrides.setdefault(int(cell["row"]), {})
            row[_column_index(cell["column"])] = text


def _attributes(archive: WorkbookArchive, part: str, tag: str) -> Iterator[dict[str, str]]:
    """Yield the attributes of each element with this tag, by name and without namespaces."""
    for block in archive.blocks(part):
        for element in re.findall(rf"<(?:\w+:)?{tag}\s([^<>]{{1,4000}})>", block.decode()):
            pairs = re.findall(r"""\b(\w+)=(["'])(.*?)\2""", element)
            yield {name: html.unescape(value) for name, _quote, value in pairs}


def _column_index(letters: bytes) -> int:
    """Return 0 for column A, 25 for Z, 26 for AA and so on."""
    number = 0
    for letter in letters[:_MAX_COLUMN_LETTERS].upper():
        number = 26 * number + (letter - ord("A") + 1)
    return number - 1


def _longest_shared_text(archive: WorkbookArchive) -> int:
    """Return a bound [bytes] on the texts that cells share. Calamine copies one for each cell."""
    longest = 0
    unfinished = 0  # the length so far of the text in which the last block ended
    for part in archive.parts:
        if part.lower().endswith("sharedstrings.xml"):
            for block in archive.blocks(part):
                lengths = [len(text) for text in _XLSX_SHARED_TEXT.split(block)]
                lengths[0] += unfinished
                longest = max(longest, *lengths)
                unfinished = lengths[-1]
    return longest


def scan_ods(archive: WorkbookArchive) -> list[CellOverrides]:
    """Return the texts for each sheet's valueless cells. Raises InputError if it is too large."""
    scanner = _OdsScanner(archive)
    for block in archive.blocks(_ODS_CONTENT):
        scanner.read(block)
    return scanner.sheets


class _OdsScanner:
    """Walks through an ods file's sheets, rows and cells, and counts what they expand to."""

    def __init__(self, archive: WorkbookArchive) -> None:
        self.sheets: list[CellOverrides] = []
        self._archive = archive
        self._first_row = 0  # the numbers of the rows that the present row element stands for
        self._last_row = 0
        self._column = 0  # the index of the next cell
        self._width = 0  # of this sheet, up to its last filled cell
        self._sheet_cells = 0  # that this sheet spans so far
        self._earlier_cells = 0  # that the sheets before it span
        self._copies = 1  # how many cells the last filled cell element stands for
        self._unpacked_bytes = 0  # of all filled cells, with their copies

    def read(self, block: bytes) -> None:
        """Take in the next block of XML."""
        # After the text before the first tag come each tag's name, attributes and following text.
        continued_text, *pieces = _ODS_TAG.split(block)
        self._unpacked_bytes += self._copies * _expanded_length(continued_text)
        for tag, attributes, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            if tag == b"table":
                self._start_sheet()
            elif tag == b"table-row":
                self._start_row(attributes or b"")
            else:
                self._add_cell(attributes or b"", text)
        self._archive.check_size(self._unpacked_bytes)

    def _start_sheet(self) -> None:
        self.sheets.append({})
        self._earlier_cells += self._sheet_cells
        self._sheet_cells = 0
        self._last_row = 0
        self._width = 0

    def _start_row(self, attributes: bytes) -> None:
        self._first_row = self._last_row + 1
        self._last_row += _repeat_count(attributes)
        self._column = 0

    def _add_cell(self, attributes: bytes, text: bytes) -> None:
        repeats = _repeat_count(attributes)
        has_formula = b"formula=" in attributes
        is_filled = has_formula or b"office:" in attributes
        if is_filled:
            self._width = max(self._width, self._column + repeats)
            self._sheet_cells = self._last_row * self._width
            self._copies = repeats * (self._last_row - self._first_row + 1)
            self._unpacked_bytes += self._copies * (_expanded_length(text) + len(attributes))
            self._archive.check_extent(self._last_row, self._width, self._earlier_cells)

        was_never_calculated = has_formula and b"value-type" not in attributes
        if was_never_calculated or b'"error"' in attributes:
            formula = _ODS_FORMULA.search(attributes)
            row = self.sheets[-1].setdefault(self._first_row, {})
            row[self._column] = _override_text(formula[1] if formula else None, error=None)
        self._column += repeats


def _repeat_count(attributes: bytes) -> int:
    """Return how many equal rows or cells an ods element stands for."""
    repeat = _ODS_REPEAT.search(attributes) if b"-repeated" in attributes else None
    return int(repeat[1]) if repeat else 1


def _expanded_length(text: bytes) -> int:
    """Return a bound [bytes] on an ods text, once its runs of spaces are written out."""
    spaces = sum(map(int, _ODS_SPACES.findall(text))) if b":c=" in text else 0
    return len(text) + spaces
