"""Finding the header and the body among rows that also have titles, units and totals."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import tidy
from .limits import MAX_TITLE_LINES, MIN_CELLS
from .numbers import is_missing, spellings
from .table import Table, as_cell, as_text
from .titles import bare_unit, file_column, split_unit

type Row = Sequence[Any]
type Wanted = Callable[[Sequence[str]], list[int]]  # where a header has the columns, if it does

# Neither a spreadsheet's #DIV/0! nor the label #3 begins a comment.
COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?]|\d+ *(["\t,;|]|$))')
_SUMMARY = re.compile(
    r"((sub|grand )?total|sum|mean|average|avg|median|sd|std|stdev|sem|min|max|count):?", re.I
)
_DECIMAL = re.compile(r"-?\d*[.,]\d+")
_LONGEST_TITLE = 200
_TITLE_BLOCK = 10  # rows in which a fuller header may follow a title


def as_titles(row: Row) -> list[str]:
    return [" ".join(tidy(as_text(as_cell(cell))).split()) for cell in row]


def header_index(rows: Sequence[Row], wanted: Wanted) -> tuple[int, bool]:
    """Where the header is, and whether it has the wanted columns.

    It is the first row with them, unless that is only a title above a fuller one. If no row has
    them, it is the fullest.
    """

    def has_them(i: int) -> bool:
        return bool(
            wanted([*_possible_titles(rows[i]), *_aliases(rows[i - 1] if i else (), rows[i])])
        )

    every = range(min(len(rows), MAX_TITLE_LINES))
    first = next(filter(has_them, every), None)
    near = every if first is None else filter(has_them, every[first : first + _TITLE_BLOCK])
    return max(near, key=lambda i: len(set(_names(rows[i])))), first is not None


def _aliases(above: Row, header: Row) -> list[str]:
    """Titles such as `Nuclei Area`, if the row above names their objects as CellProfiler does."""
    if len(above) != len(header) or not len(set(above)) < len(above) == len(_names(above)):
        return []
    return list(map(" ".join, zip(as_titles(above), as_titles(header), strict=True)))


def build(name: str, rows: dict[int, Row], wanted: Wanted, above: Row, **details: Any) -> Table:
    """A table from rows by their numbers, of which the first is the header and none is empty."""
    header, *body = rows.values()
    titles, others = as_titles(header), _aliases(above, header)
    needed = [column % len(titles) for column in wanted([*titles, *others])]
    below, units = _subheaders(body, needed)
    repeated = [tuple(row) for row in (header, *below, above)]
    rows = {n: row for n, row in list(rows.items())[1:] if tuple(row) not in repeated}
    titles = [_with_unit(title, units.get(i, "")) for i, title in enumerate(titles)]

    @cache
    def whole(column: int) -> np.ndarray:
        cells = (row[column] if column < len(row) else "" for row in rows.values())
        return np.array([c.strip() if type(c) is str else as_cell(c) for c in cells], object)

    table = Table(name, titles, whole, list(rows), aliases=others, **details)
    for index, row in enumerate(rows.values()):
        if len(row) > len(header) and any(as_titles(row[len(header) :])):
            raise InputError(
                f"{table.at(index)}: there are {len(row)} fields, but {len(header)} in the header. "
                "Give each column a title, that of the rows' names too, and quote cells that hold "
                'the separator, as in "2,5".'
            )
    return _without_summaries(table, needed if needed == file_column(titles) else None)


def _names(row: Row) -> list[str]:
    return [cell for cell in _possible_titles(row) if not spellings(cell)]


def _possible_titles(row: Row) -> list[str]:
    """With the wrong separator, a whole line is one cell."""
    texts = (text for text in map(str, row) if len(text) < _LONGEST_TITLE)
    return as_titles([text for text in texts if text.strip() and not _DECIMAL.fullmatch(text)])


def _subheaders(body: list[Row], needed: list[int]) -> tuple[list[Row], dict[int, str]]:
    """The rows down to one of units, and those. TrackMate has two more of titles above it."""
    for count, row in enumerate(map(as_titles, body[:3]), 1):
        units = {i: bare_unit(cell) for i, cell in enumerate(row) if cell}
        others = [i for i, unit in units.items() if unit is None]
        if any(units.values()) and not any(i in needed or spellings(row[i]) for i in others):
            return body[:count], {i: row[i] if unit is None else unit for i, unit in units.items()}
        if len(_names(row)) < max(len(row), 2) or any(map(is_missing, row)):
            break
    return [], {}


def _with_unit(title: str, unit: str) -> str:
    said = ("", "-", title, split_unit(title)[1])
    return title if _micro(unit) in map(_micro, said) else f"{title} ({unit})"


def _micro(text: str) -> str:
    return text.replace("μ", "u")


def _without_summaries(table: Table, files: list[int] | None) -> Table:
    """A label such as Mean marks a summary if it is rare. Otherwise it names a sample."""
    is_summary = np.zeros(len(table), bool)
    for column in files or range(len(table.titles)):
        cells = table.whole(column)
        texts = {cell for cell in cells if type(cell) is str and cell[:1].isalpha()}
        for label in filter(_SUMMARY.fullmatch, texts):
            found = cells == label
            is_rare = found.sum() <= max(1, len(table) / MIN_CELLS)
            is_summary |= found & (is_rare and not (found[1:] & found[:-1]).any())
    if not is_summary.any():
        return table
    table.notes["summary"] = f"The rows of totals or means in {table.name} are left out."
    return table.take(~is_summary)
