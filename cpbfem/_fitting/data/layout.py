"""Finding the header and the body among rows that also have titles, comments and units."""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import tidy
from .numbers import is_missing, spellings
from .table import Table, as_cell, as_text
from .titles import bare_unit, file_column, fold, split_unit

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
    spelt = [[*row, *_with_objects(rows[i - 1] if i else (), row)] for i, row in enumerate(rows)]
    first = next((i for i, row in enumerate(spelt) if wanted(row)), None)
    if first is None:
        return None
    near = range(first, min(first + TITLE_BLOCK, len(rows)))
    return max((i for i in near if wanted(spelt[i])), key=lambda i: count_names(rows[i]))


def count_names(row: Sequence[str]) -> int:
    return sum(bool(cell) and not spellings(cell) for cell in row)


def build(name: str, rows: dict[int, Row], wanted: Wanted, above: Row, **details: Any) -> Table:
    """A table from rows by their numbers, of which the first is the header and none is empty."""
    header, *body = rows.values()
    titles, objects = as_titles(header), as_titles(above)
    aliases = _with_objects(objects, titles)
    needed = [column % len(titles) for column in wanted([*titles, *aliases])]
    below, units = _subheaders(body, needed)
    repeated = [header, *below, *([above] if aliases else [])]
    titles = [_with_unit(title, units.get(i, "")) for i, title in enumerate(titles)]
    if aliases:
        whole_cells = [i for i, title in enumerate(objects) if fold(title) in ("cell", "cells")]
        details |= {"aliases": aliases, "preferred": whole_cells}
    rows = {number: row for number, row in rows.items() if row not in repeated}
    if needed != file_column(titles) and (summary := _summary(rows)):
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


def _with_objects(above: Sequence[str], titles: Sequence[str]) -> list[str]:
    """Titles such as `Nuclei Area`, if the row above names their objects as CellProfiler does."""
    if len(above) != len(titles) or not len(set(above)) < len(above) == count_names(above):
        return []
    return [f"{owner} {title}" for owner, title in zip(above, titles, strict=True)]


def _subheaders(body: list[Row], needed: list[int]) -> tuple[list[Row], dict[int, str]]:
    """The rows down to one of units, and those. TrackMate has two more of titles above it."""
    for count, row in enumerate(map(as_titles, body[:3]), 1):
        if units := _units(row, needed):
            return body[:count], units
        if count_names(row) < max(len(row), 2) or any(map(is_missing, row)):
            break
    return [], {}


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
