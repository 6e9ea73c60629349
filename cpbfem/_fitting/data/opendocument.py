"""What Calamine does not tell of an .ods file: merged cells, errors and uncomputed formulas."""

from collections import defaultdict
from typing import NamedTuple
from xml.parsers import expat

from .numbers import ERROR, UNCOMPUTED


class Fill(NamedTuple):
    """A block of cells that all hold a text, or else what the first of them holds."""

    first: tuple[int, int]  # row and column, from 0
    last: tuple[int, int]
    text: str = ""


def fills_in(content: bytes) -> dict[str, list[Fill]]:
    """By the name of the sheet."""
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
