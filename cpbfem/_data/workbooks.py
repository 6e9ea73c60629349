"""Tables in Excel and OpenDocument workbooks."""

import io
import zipfile

from .._errors import InputError
from .._model import brief, place
from .layout import COMMENT, Row, Wanted, as_titles, build, count_names, header_index
from .limits import MAX_TITLE_LINES, MAX_UNPACKED_BYTES
from .table import Table

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_workbook(name: str, data: bytes, wanted: Wanted) -> Table:
    """The first sheet that has the wanted columns, or else the first."""
    with place(name):
        sheets = _sheets(data)
    heads = {
        sheet: [as_titles(row) for row in list(rows.values())[:MAX_TITLE_LINES]]
        for sheet, rows in sheets.items()
    }
    found = {s: i for s, head in heads.items() if (i := header_index(head, wanted)) is not None}
    sheet = next(iter(found or sheets))
    start = found.get(sheet, heads[sheet].index(max(heads[sheet], key=count_names)))
    note = f"Several sheets of {name} have the columns. Only the first, {brief(sheet)}, is read."
    return build(
        f"{name}, sheet {brief(sheet)}" if len(sheets) > 1 else name,
        dict(list(sheets[sheet].items())[start:]),
        wanted,
        row_word="row",
        notes={"sheets": note} if len(found) > 1 else {},
    )


def _sheets(data: bytes) -> dict[str, dict[int, Row]]:
    """Of each sheet that is not empty, the rows by their numbers."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_unpacked(data)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: _filled(book.get_sheet_by_name(name).to_python(skip_empty_area=False))
            for name in book.sheet_names
        }
    except (CalamineError, zipfile.BadZipFile, OSError):
        raise InputError(
            "this is an archive, or a workbook that is damaged or has a password. Unpack it, or "
            "save it again as .xlsx or CSV."
        ) from None
    if not any(sheets.values()):
        raise InputError("the workbook is empty. Add a header and rows below it.")
    return {name: rows for name, rows in sheets.items() if rows}


def _filled(rows: list) -> dict[int, Row]:
    firsts = (next((cell for cell in row if str(cell).strip()), None) for row in rows)
    return {
        number: row
        for number, (row, first) in enumerate(zip(rows, firsts, strict=True), 1)
        if first is not None and not COMMENT.match(str(row[0]).strip().removesuffix("#"))
    }


def _check_unpacked(data: bytes) -> None:
    if data.startswith(SIGNATURES[0]):
        parts = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(part.file_size for part in parts) > MAX_UNPACKED_BYTES:
            raise InputError(
                f"unpacked, the workbook is over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
                "Save the columns that are needed as CSV."
            )
