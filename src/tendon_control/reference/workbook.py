"""The cells of an xlsx or ods workbook, read by calamine after a check of what it would cost.

Calamine holds a sheet as a full rectangle, and gives an error or a formula that was never
calculated as an empty cell. So the XML is first scanned for its extent, and for such cells.
"""

import html
import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tendon_control.core.errors import InputError
from tendon_control.reference.cells import Row

MAX_UNPACKED_BYTES = 500_000_000
_BLOCK = 4_000_000

_ADDRESS = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["']""")
_UNADDRESSED = re.compile(rb"<(?:\w+:)?(c|row)(?=[\s/>])(?![^<>]*\sr=)")
_ROW = re.compile(rb"""<(?:\w+:)?row(?=[\s/>])(?:[^<>]*\sr=["'](\d{1,18}))?""")
_SHARED_TEXT = re.compile(rb"<(?:\w+:)?si[\s>]")
_VALUELESS = re.compile(  # an xlsx formula with no saved value, or a saved error
    rb'<c r="([A-Z]+)(\d+)"(?:[^<>]*>\s*<f[^<>]*>([^<]*)(?:</f>)?\s*(?:<v ?/>|<v></v>)?\s*</c>'
    rb'|[^<>]* t="e"[^<>]*>\s*(?:<f[^<>]*>([^<]*)(?:</f>)?)?\s*<v>([^<]*))'
)
_ODS_ITEM = re.compile(rb"<table:(table|table-row|table-cell|covered-table-cell)(\s[^<>]*|/)?>")
_ODS_REPEAT = re.compile(rb"""number-(?:rows|columns)-repeated=["'](\d{1,18})""")
_ODS_SPACES = re.compile(rb"""text:c=["'](\d{1,18})""")

Overrides = dict[int, dict[int, str]]  # row number: {column index: the text to read instead}


def is_workbook(data: bytes) -> bool:
    """Return whether the file is a zip archive, or an old or encrypted Excel file."""
    return data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def workbook_sheets(data: bytes, path: Path, max_cells: int) -> Iterator[Iterator[Row]]:
    """Yield the rows of each visible sheet in turn."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    if not data.startswith(b"PK"):
        raise InputError(f"{path}: an xls or a password-protected workbook. Save it as plain xlsx.")
    try:
        archive = zipfile.ZipFile(io.BytesIO(data))
        _check_size(sum(entry.file_size for entry in archive.infolist()), path)
        is_ods = "content.xml" in archive.namelist()
        parts = {} if is_ods else _sheet_parts(archive)
        in_ods = _scan_ods(archive, path, max_cells) if is_ods else []
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for index, sheet in enumerate(book.sheets_metadata):
            if sheet.visible == SheetVisibleEnum.Visible:
                name = sheet.name
                found = (
                    in_ods[index] if is_ods else _scan_xlsx(archive, parts[name], path, max_cells)
                )
                yield _rows(book.get_sheet_by_name(name), found)
    except InputError:
        raise
    except (
        CalamineError, zipfile.BadZipFile, zlib.error, LookupError, OSError, EOFError, ValueError,
        RuntimeError,
    ):  # fmt: skip
        raise InputError(
            f"{path}: not a whole xlsx or ods workbook. Save it again, or as CSV."
        ) from None


def _rows(sheet: Any, overrides: Overrides) -> Iterator[Row]:
    margin = [""] * sheet.start[1] if sheet.start else []
    number = 0
    for number, cells in enumerate(sheet.iter_rows() if sheet.start else (), 1):
        yield number, _overridden(margin + cells, overrides.get(number, {}))
    for later in sorted(row for row in overrides if row > number):
        yield later, _overridden([], overrides[later])


def _overridden(cells: list[Any], texts: dict[int, str]) -> list[Any]:
    for column, text in texts.items():
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text
    return cells


def _blocks(archive: zipfile.ZipFile, part: str, boundary: bytes) -> Iterator[bytes]:
    """Yield a part's XML in pieces that end at `boundary`, where there is one."""
    rest = b""
    with archive.open(part) as file:
        while block := file.read(_BLOCK):
            block = rest + block
            if b"<!DOCTYPE" in block or len(block) > 4 * _BLOCK:
                raise ValueError("not a spreadsheet's XML")
            cut = max(block.rfind(boundary), 0) or max(block.rfind(b"<"), 0)
            rest = block[cut:]
            yield block[:cut]
    yield rest


def _attributes(archive: zipfile.ZipFile, part: str, tag: str) -> Iterator[dict[str, str]]:
    for block in _blocks(archive, part, b"<"):
        for element in re.findall(rf"<(?:\w+:)?{tag}\s([^<>]{{1,4000}})>", block.decode()):
            pairs = re.findall(r"""\b(\w+)=(["'])(.*?)\2""", element)
            yield {name: html.unescape(value) for name, _, value in pairs}


def _sheet_parts(archive: zipfile.ZipFile) -> dict[str, str]:
    links = _attributes(archive, "xl/_rels/workbook.xml.rels", "Relationship")
    targets = {link["Id"]: posixpath.join("/xl", link["Target"]).lstrip("/") for link in links}
    sheets = _attributes(archive, "xl/workbook.xml", "sheet")
    return {sheet["name"]: targets[sheet["id"]] for sheet in sheets}


def _column_index(letters: bytes) -> int:
    return sum((letter - 64) * 26**n for n, letter in enumerate(letters[:8].upper()[::-1])) - 1


def _check_size(unpacked: int, path: Path) -> None:
    if unpacked > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{path}: unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Use fewer rows and less text, or CSV."
        )


def _longest_shared_text(archive: zipfile.ZipFile) -> int:
    """Return a bound [bytes] on the texts that cells share. Calamine copies one for each cell."""
    longest = length = 0
    for part in archive.namelist():
        if part.lower().endswith("sharedstrings.xml"):
            for block in _blocks(archive, part, b"<"):
                first, *others = map(len, _SHARED_TEXT.split(block))
                longest = max([longest, length + first, *others])
                length = others[-1] if others else length + first
    return longest


def _check_extent(rows: int, columns: int, path: Path, max_cells: int) -> None:
    if rows * columns > max_cells:
        raise InputError(
            f"{path}: cells reach row {rows:,} and column {columns:,}, over the limit of "
            f"{max_cells:,} cells. Delete the rows and columns that are not part of the table."
        )


def _scan_xlsx(archive: zipfile.ZipFile, part: str, path: Path, max_cells: int) -> Overrides:
    overrides: Overrides = {}
    rows = columns = more_rows = more_columns = shared = 0
    longest = _longest_shared_text(archive)
    for block in _blocks(archive, part, b"<row"):
        rows = max([rows, *(int(number) for number in _ROW.findall(block) if number)])
        if addresses := _ADDRESS.findall(block):
            letters, numbers = zip(*addresses, strict=True)
            rows = max(rows, *map(int, set(numbers)))
            columns = max(columns, *(_column_index(name) + 1 for name in set(letters)))
        if unaddressed := _UNADDRESSED.findall(block):  # each follows the one before
            more_rows += unaddressed.count(b"row")
            in_rows = (len(_UNADDRESSED.findall(row or b"")) for row in _ROW.split(block))
            more_columns = max(more_columns, *in_rows)
        _check_extent(rows + more_rows, columns + more_columns, path, max_cells)
        shared += block.count(b'"s"') + block.count(b"'s'")
        _check_size(shared * longest, path)
        if b"<f" in block or b't="e"' in block:
            for match in _VALUELESS.finditer(block):
                if b' t="str"' not in match[0]:  # a formula whose saved value is empty text
                    text = _instead(match[3] or match[4], match[5])
                    overrides.setdefault(int(match[2]), {})[_column_index(match[1])] = text
    return overrides


def _instead(formula: bytes | None, error: bytes | None) -> str:
    """A formula that the spreadsheet could not calculate may be one of `t`, which we can."""
    if formula and error in (None, b"#NAME?"):
        return "=" + html.unescape(formula.decode())
    return (error or b"#N/A").decode()


def _scan_ods(archive: zipfile.ZipFile, path: Path, max_cells: int) -> list[Overrides]:
    sheets: list[Overrides] = []
    row = next_row = column = widest = earlier_cells = cells = 0
    copies, unpacked = 1, 0  # of the cell in hand, and the bytes that all its like come to
    for block in _blocks(archive, "content.xml", b"<"):
        first, *pieces = _ODS_ITEM.split(block)
        unpacked += copies * _ods_length(first)
        for kind, attributes, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            attributes = attributes or b""
            repeat = _ODS_REPEAT.search(attributes) if b"-repeated" in attributes else None
            count = int(repeat[1]) if repeat else 1
            if kind == b"table":
                sheets.append({})
                earlier_cells += cells
                next_row = widest = cells = 0
            elif kind == b"table-row":
                row, next_row, column = next_row + 1, next_row + count, 0
            else:
                if b"office:" in attributes or b"formula=" in attributes:
                    widest = max(widest, column + count)
                    cells, copies = next_row * widest, count * (next_row - row + 1)
                    unpacked += copies * (_ods_length(text) + len(attributes))
                    _check_extent(next_row, widest, path, max_cells - earlier_cells)
                if b'"error"' in attributes or (
                    b"formula=" in attributes and b"value-type" not in attributes
                ):
                    formula = re.search(rb'formula="(?:\w+:)?=?([^"]*)', attributes)
                    text = _instead(formula[1] if formula else None, None)
                    sheets[-1].setdefault(row, {})[column] = text
                column += count
        _check_size(unpacked, path)
    return sheets


def _ods_length(text: bytes) -> int:
    return len(text) + (sum(map(int, _ODS_SPACES.findall(text))) if b":c=" in text else 0)
