"""Finding the header and the body among rows that also have titles, comments and units."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import tidy
from .numbers import spellings
from .table import Table, as_cell, as_text
from .titles import bare_unit, file_column, split_unit

type Row = Sequence[Any]
type Wanted = Callable[[Sequence[str]], list[int]]  # where a header has the columns, if it does

# Neither a spreadsheet's #DIV/0! nor the label #3 begins a comment.
COMMENT = re.compile(r'\s*"?#(?!N/A|[A-Z/0]+[!?]|\d+ *(["\t,;|]|$))')
_SUMMARY = re.compile(r"(total|sum|mean|average|median|sd|std|stdev|min|max|count):?", re.I)
TITLE_BLOCK = 10  # rows in which a fuller header may follow a title


def as_titles(row: Row) -> list[str]:
    return [" ".join(tidy(as_text(as_cell(cell))).split()) for cell in row]


def header_index(rows: Sequence[Sequence[str]], wanted: Wanted) -> int | None:
    """The first row with the wanted columns, unless it is only a title above a fuller one."""
    first = next((i for i, row in enumerate(rows) if wanted(row)), None)
    if first is None:
        return None
    near = range(first, min(first + TITLE_BLOCK, len(rows)))
    return max((i for i in near if wanted(rows[i])), key=lambda i: count_names(rows[i]))


def count_names(row: Sequence[str]) -> int:
    return sum(bool(cell) and not spellings(cell) for cell in row)


def build(name: str, rows: dict[int, Row], wanted: Wanted, **details: Any) -> Table:
    """A table from rows by their numbers, of which the first is the header and none is empty."""
    header, *body = rows.values()
    titles = as_titles(header)
    repeated = [header]
    if body and (units := _units(as_titles(body[0]), wanted(titles))):
        repeated.append(body[0])
        titles = [_with_unit(title, units.get(i, "")) for i, title in enumerate(titles)]
    rows = {number: row for number, row in rows.items() if row not in repeated}
    if wanted(titles) != file_column(titles) and (summary := _summary(rows)):
        rows = {number: row for number, row in rows.items() if number not in summary}
        note = f"The totals or means at the end of {name} are left out, as they are not cells."
        details["notes"] = details.get("notes", {}) | {"summary": note}

    @cache
    def whole(column: int) -> np.ndarray:
        cells = (row[column] if column < len(row) else "" for row in rows.values())
        return np.array([c.strip() if type(c) is str else as_cell(c) for c in cells], object)

    table = Table(name, titles, whole, list(rows), **details)
    for index, row in enumerate(rows.values()):
        if len(row) > len(header) and any(as_titles(row[len(header) :])):
            raise InputError(
                f"{table.at(index)}: there are {len(row)} fields, but {len(header)} in the header. "
                'Give each column a title, and quote cells that hold the separator, as in "2,5".'
            )
    return table


def _summary(rows: dict[int, Row]) -> list[int]:
    """The last rows, where each has a label of its own such as Total or Mean."""
    labels: dict[frozenset[str], int] = {}
    for number in reversed(rows):
        label = frozenset(filter(_SUMMARY.fullmatch, as_titles(rows[number])))
        if not label:
            break
        if labels.setdefault(label, number) != number:  # it labels a sample's cells
            del labels[label]
            break
    return list(labels.values())


def _units(row: list[str], needed: list[int]) -> dict[int, str]:
    """The units by column, if the row is one of units."""
    units = {i: bare_unit(cell) for i, cell in enumerate(row) if cell}
    numbers = any(spellings(row[i]) for i, unit in units.items() if unit is None)
    if numbers or not any(units.values()) or any(units.get(i, "") is None for i in needed):
        return {}
    return {i: row[i] if unit is None else unit for i, unit in units.items()}


def _with_unit(title: str, unit: str) -> str:
    own = split_unit(title)[1].replace("μ", "u")
    return title if unit.replace("μ", "u") in ("", "-", own) else f"{title} ({unit})"
