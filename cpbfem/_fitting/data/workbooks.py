"""Tables in Excel and OpenDocument workbooks, with merged cells filled and errors as text."""

import io
import re
import zipfile
import zlib
from collections import defaultdict
from typing import Any, NamedTuple
from xml.parsers import expat
from xml.parsers.expat import ExpatError

from ..._errors import InputError
from ..._model import brief, place
from .limits import MAX_SHEET_AREA, MAX_UNPACKED_BYTES
from .numbers import ERROR, UNCOMPUTED
from .table import Table
from .table_layout import COMMENT, Row, Wanted, build, header_index

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_CORNER = re.compile(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"')
_FORMULA = rb'<c (r="\w+")[^<>]*><f\b[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v>%b</v>)?</c>'


class Fill(NamedTuple):
    """A block of cells that all hold a text, or else what the first of them holds."""

    first: tuple[int, int]  # row and column, from 0
    last: tuple[int, int]
    text: str = ""


def read_workbook(name: str, data: bytes, wanted: Wanted) -> Table:
    """The one visible sheet that has the wanted columns. If none has, the first."""
    with place(name):
        sheets, hidden = _sheets(data)
        headers = {sheet: header_index([*rows.values()], wanted) for sheet, rows in sheets.items()}
        found = [sheet for sheet, (_, has_columns) in headers.items() if has_columns]
        sheet = _only(found, hidden) if found else min(sheets, key=hidden.__contains__)
    numbered, start = list(sheets[sheet].items()), headers[sheet][0]
    name = f"{name}, sheet {brief(sheet)}" if len(sheets) > 1 else name
    above = numbered[start - 1][1] if start else ()
    return build(name, dict(numbered[start:]), wanted, above, row_word="row")


def _only(found: list[str], hidden: set[str]) -> str:
    visible = [sheet for sheet in found if sheet not in hidden]
    if not visible:
        raise InputError(
            f"only the hidden sheet {brief(found[0])} has the columns. Unhide it, or check the "
            "titles in the visible ones."
        )
    if len(visible) > 1:
        raise InputError(
            f"the sheets {brief(visible[0])} and {brief(visible[1])} both have the columns. Join "
            "them in one, or hide all but the one to read."
        )
    return visible[0]


def _sheets(data: bytes) -> tuple[dict[str, dict[int, Row]], set[str]]:
    """Of each sheet that is not empty the rows by their numbers, and the hidden sheets."""
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        parts = _unpacked(data) if data.startswith(SIGNATURES[0]) else {}
        fills = fills_in(parts["content.xml"]) if "content.xml" in parts else None
        book = CalamineWorkbook.from_filelike(_repacked(parts) if parts else io.BytesIO(data))
        sheets = {}
        for name in book.sheet_names:
            sheet = book.get_sheet_by_name(name, load_merged_cells=fills is None)
            own = [Fill(*ends) for ends in sheet.merged_cell_ranges] if fills is None else []
            rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
            sheets[name] = _filled(rows, fills[name] if fills else own)
    except (CalamineError, zipfile.BadZipFile, zlib.error, ExpatError, RuntimeError, OSError):
        raise InputError(
            "this is an archive, or a workbook that is damaged or has a password. Unpack it, or "
            "save it again as .xlsx or CSV."
        ) from None
    if not any(sheets.values()):
        raise InputError("the workbook is empty. Add a header and rows below it.")
    hidden = {one.name for one in book.sheets_metadata if one.visible != SheetVisibleEnum.Visible}
    return {name: rows for name, rows in sheets.items() if rows}, hidden


def _filled(grid: list[list[Any]], fills: list[Fill]) -> dict[int, Row]:
    """The rows that are neither empty nor comments. A # by itself is the title of a column."""
    grid = [[getattr(cell, "value", cell) for cell in row] for row in grid]  # that of an error
    kept = {i for i, row in enumerate(grid) if any(str(cell).strip() for cell in row)}
    # The blocks that pandas writes reach over later ones, which therefore come first.
    merges = [fill for fill in reversed(fills) if not fill.text]
    for (top, left), (bottom, right), text in [*(fill for fill in fills if fill.text), *merges]:
        rows = grid[top : bottom + 1]
        for row in rows:
            block = row[left : right + 1]
            row[left : right + 1] = [text or (rows[0][left] if x == "" else x) for x in block]
    return {i + 1: grid[i] for i in sorted(kept) if not COMMENT.match(str(grid[i][0]).rstrip("# "))}


def _unpacked(data: bytes) -> dict[str, bytes]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"unpacked, the workbook is over the limit of {MAX_UNPACKED_BYTES // 10**6} MB. "
            "Save the columns that are needed as CSV."
        )
    parts = {name: archive.read(name) for name in archive.namelist()}
    # Calamine allocates a sheet's whole rectangle, and ends the process if it cannot.
    for corner in filter(None, (_CORNER.search(part[:4096]) for part in parts.values())):
        column = sum((letter - ord("@")) * 26**i for i, letter in enumerate(corner[1][::-1]))
        if column * int(corner[2]) > MAX_SHEET_AREA:
            raise InputError(
                f"a sheet reaches to the cell {b''.join(corner.groups()).decode()}, which is too "
                "far. Delete the unused rows and columns, or save the table as CSV."
            )
    return parts


def _repacked(parts: dict[str, bytes]) -> io.BytesIO:
    """With formulas marked that no spreadsheet has computed. Calamine takes them for empty."""
    # A program that cannot compute may store 0, and ask for a calculation on loading.
    stored = b"0?" if b'fullCalcOnLoad="1"' in parts.get("xl/workbook.xml", b"") else b""
    marked = rb'<c \1 t="str"><v>%b</v></c>' % UNCOMPUTED.encode()
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, re.sub(_FORMULA % stored, marked, part))
    file.seek(0)
    return file


def fills_in(content: bytes) -> dict[str, list[Fill]]:
    """By sheet: the merged cells, errors and uncomputed formulas of .ods, which Calamine omits."""
    walk, parser = _Walk(), expat.ParserCreate()
    parser.StartElementHandler, parser.CharacterDataHandler = walk.enter, walk.read
    parser.buffer_text = True
    parser.Parse(content, True)
    return walk.fills


class _Walk:
    def __init__(self) -> None:
        self.fills, self._sheet = defaultdict[str, list[Fill]](list), ""
        self._rows = self._columns = range(0)  # of the present cell, which may be repeated

    def enter(self, tag: str, attributes: dict[str, str]) -> None:
        def count(what: str) -> int:
            text = attributes.get(f"table:number-{what}", "")
            return max(int(text), 1) if text.isdecimal() else 1

        if tag == "table:table":
            self._sheet, self._rows = attributes.get("table:name", ""), range(0)
        elif tag == "table:table-row":
            self._rows = range(self._rows.stop, self._rows.stop + count("rows-repeated"))
            self._columns = range(0)
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            left = self._columns.stop
            self._columns = range(left, left + count("columns-repeated"))
            if "table:formula" in attributes and "office:value-type" not in attributes:
                self._add(UNCOMPUTED)
            if (more := (count("rows-spanned") - 1, count("columns-spanned") - 1)) != (0, 0):
                self._add("", *more)

    def read(self, text: str) -> None:
        """Excel stores an error as the number 0, and shows it only in the cell's text."""
        if ERROR.fullmatch(text):
            self._add(text)

    def _add(self, text: str, down: int = 0, across: int = 0) -> None:
        last = self._rows.stop - 1 + down, self._columns.stop - 1 + across
        self.fills[self._sheet].append(Fill((self._rows.start, self._columns.start), last, text))
