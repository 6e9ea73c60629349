"""Cells of a workbook that hold an error such as #DIV/0!, which Calamine reads as empty."""

import io
import posixpath
import re
import zipfile
from collections.abc import Collection
from xml.etree import ElementTree

from ..._log import tolerated

_XLSX_ERROR = re.compile(rb"""<(?:\w+:)?c\s[^<>]*\bt=["']e["'][^<>]*>""")
_ODS_ERROR = re.compile(rb'value-type="error"')
_REFERENCE = re.compile(rb"""\br=["']([A-Z]+\d+)""")
_REMEDY = "Such cells are read as empty. Correct them if they are in the columns that are used."


def error_notes(name: str, data: bytes, sheet: str, rows: Collection[int]) -> dict[str, str]:
    """`rows` are the numbers of those that are not empty, from the header on."""
    errors = None
    failures = (zipfile.BadZipFile, ElementTree.ParseError, LookupError)
    with tolerated(f"{name} cannot be searched for errors", *failures):
        errors = _errors(zipfile.ZipFile(io.BytesIO(data)), sheet)
    if errors:
        first = _REFERENCE.search(errors[0])
        cells = "1 cell" if len(errors) == 1 else f"{len(errors):,} cells"
        where = f", first in {first[1].decode()}" if first else ""
        return {"errors": f"{name} has {cells} with an error such as #DIV/0!{where}. {_REMEDY}"}
    if errors is None and max(rows) - min(rows) >= len(rows):
        note = f"{name} has rows that are empty or hold only errors such as #DIV/0!. {_REMEDY}"
        return {"errors": note}
    return {}


def _errors(archive: zipfile.ZipFile, sheet: str) -> list[bytes]:
    if "content.xml" in archive.namelist():
        return _ODS_ERROR.findall(archive.read("content.xml"))
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    own = {entry.get("name"): entry.attrib for entry in book.iterfind(".//{*}sheet")}[sheet]
    link = [value for key, value in own.items() if key.endswith("}id")]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    part = {entry.get("Id"): entry.attrib["Target"] for entry in links}[link[0]]
    return _XLSX_ERROR.findall(archive.read(posixpath.join("/xl", part).lstrip("/")))
