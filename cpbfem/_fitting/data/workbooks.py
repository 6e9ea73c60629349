"""Tables in Excel and OpenDocument workbooks."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable

from ..._errors import InputError
from ..._model import brief, place
from .formula_errors import error_notes
from .layout import COMMENT, Row, Wanted, as_titles, build, count_names, header_index
from .limits import MAX_SHEET_AREA, MAX_TITLE_LINES, MAX_UNPACKED_BYTES
from .table import Table

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CORNER = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')


def read_workbook(name: str, data: bytes, wanted: Wanted) -> Table:
    """The first sheet that has the wanted columns, or else the first. Hidden ones come last."""
    with place(name):
        sheets, hidden = _sheets(data)
    heads = {
        sheet: [as_titles(row) for row in list(sheets[sheet].values())[:MAX_TITLE_LINES]]
        for sheet in sorted(sheets, key=hidden.__contains__)
    }
    found = {s: i for s, head in heads.items() if (i := header_index(head, wanted)) is not None}
    sheet = next(iter(found or heads))
    start = found.get(sheet, heads[sheet].index(max(heads[sheet], key=count_names)))
    numbered, notes = list(sheets[sheet].items()), _choice_notes(name, sheet, found, hidden)
    name = f"{name}, sheet {brief(sheet)}" if len(sheets) > 1 else name
    rows, above = dict(numbered[start:]), numbered[start - 1][1] if start else ()
    notes |= error_notes(name, data, sheet, rows)
    return build(name, rows, wanted, above, row_word="row", notes=notes)


def _choice_notes(name: str, sheet: str, found: Iterable[str], hidden: set[str]) -> dict[str, str]:
    if sheet in hidden:
        note = f"Only a hidden sheet of {name}, {brief(sheet)}, has the columns, so that is read."
        return {"sheets": note}
    note = f"Several sheets of {name} have the columns. Only the first, {brief(sheet)}, is read."
    return {"sheets": note} if len(set(found) - hidden) > 1 else {}


def _sheets(data: bytes) -> tuple[dict[str, dict[int, Row]], set[str]]:
    """Of each sheet that is not empty the rows by their numbers, and the hidden sheets."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _check_size(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {}
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=False)
            sheets[name] = _filled(sheet.to_python(skip_empty_area=False))
    except (CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError, OSError):
        raise InputError(
            "this is an archive, or a workbook that is damaged or has a password. Unpack it, or "
            "save it again as .xlsx or CSV."
        ) from None
    if not any(sheets.values()):
        raise InputError("the workbook is empty. Add a header and rows below it.")
    hidden = {one.name for one in book.sheets_metadata if one.visible != SheetVisibleEnum.Visible}
    return {name: rows for name, rows in sheets.items() if rows}, hidden


def _filled(rows: list[list]) -> dict[int, Row]:
    """A # by itself is the title of a column of numbers."""
    return {
        number: row
        for number, row in enumerate(rows, 1)
        if any(str(cell).strip() for cell in row) and not COMMENT.match(str(row[0]).rstrip("# "))
    }


def _check_size(data: bytes) -> None:
    if not data.startswith(SIGNATURES[0]):
        return
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacked, the workbook is over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Save the columns that are needed as CSV."
        )
    # Calamine allocates a sheet's whole rectangle, and ends the process if it cannot.
    for name in archive.namelist():
        with archive.open(name) as part:
            corner = _CORNER.search(part.read(4096))
        if corner and _column_number(corner[1]) * int(corner[2]) > MAX_SHEET_AREA:
            raise InputError(
                f"a sheet reaches to the cell {b''.join(corner.groups()).decode()}, which is too "
                "far. Delete the unused rows and columns, or save the table as CSV."
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("@")) * 26**i for i, letter in enumerate(reversed(letters)))
