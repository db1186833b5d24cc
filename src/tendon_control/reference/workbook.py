"""The cells of an xlsx or ods workbook, read by calamine after a check of what it would cost.

Calamine holds a sheet as a full rectangle, and gives an error or a formula that was never
calculated as an empty cell. So the XML is first scanned for its extent, and for such cells.
"""

import io
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tendon_control.core.errors import InputError
from tendon_control.reference.cells import Row
from tendon_control.reference.workbook_scan import (
    CellOverrides,
    WorkbookArchive,
    scan_ods,
    scan_xlsx_sheet,
    xlsx_sheet_parts,
)

_ZIP_SIGNATURE = b"PK\x03\x04"
_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"  # of an xls file, and of any password-protected workbook

# What a damaged archive, or damaged XML in it, can raise.
_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, OSError, EOFError, ValueError, RuntimeError)


def is_workbook(data: bytes) -> bool:
    """Return whether the file is a zip archive, or an old or encrypted Excel file."""
    return data.startswith((_ZIP_SIGNATURE, _OLE_SIGNATURE))


def workbook_sheets(data: bytes, path: Path, max_cells: int) -> Iterator[Iterator[Row]]:
    """Yield the rows of each visible sheet in turn.

    Args:
        data: The whole file.
        path: Its name, for messages.
        max_cells: The most cells that a sheet may span, empty ones included.

    Raises:
        InputError: If the file is damaged, too large, or of a kind that cannot be read.
    """
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    if data.startswith(_OLE_SIGNATURE):
        raise InputError(f"{path}: an xls or a password-protected workbook. Save it as plain xlsx.")
    try:
        archive = WorkbookArchive(data, path, max_cells)
        # Calamine reads all of an ods file as it opens it, but an xlsx file sheet by sheet.
        ods_overrides = scan_ods(archive) if archive.is_ods else []
        xlsx_parts = {} if archive.is_ods else xlsx_sheet_parts(archive)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for index, sheet in enumerate(book.sheets_metadata):
            if sheet.visible != SheetVisibleEnum.Visible:
                continue
            if archive.is_ods:
                overrides = ods_overrides[index]
            else:
                overrides = scan_xlsx_sheet(archive, xlsx_parts[sheet.name])
            yield _rows(book.get_sheet_by_name(sheet.name), overrides)
    except InputError:
        raise
    except (CalamineError, *_DAMAGE):
        raise InputError(
            f"{path}: not a whole xlsx or ods workbook. Save it again, or as CSV."
        ) from None


def _rows(sheet: Any, overrides: CellOverrides) -> Iterator[Row]:
    """Yield the rows of one of calamine's sheets, with the cells that it left empty filled in."""
    number = 0
    if sheet.start:  # an empty sheet has none
        _, first_column = sheet.start
        margin = [""] * first_column
        for number, cells in enumerate(sheet.iter_rows(), 1):
            yield number, _overridden(margin + cells, overrides.get(number, {}))
    for later in sorted(row for row in overrides if row > number):
        yield later, _overridden([], overrides[later])


def _overridden(cells: list[Any], texts: dict[int, str]) -> list[Any]:
    """Put texts into a row by column, in place and widening it if need be, and return it."""
    for column, text in texts.items():
        cells += [""] * (column + 1 - len(cells))
        cells[column] = text
    return cells
