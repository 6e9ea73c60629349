"""Tables whose rows are the bins of a histogram, and not cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..._log import tolerated
from .limits import check_cells
from .numbers import Numbers
from .table import Table
from .titles import words

_WEIGHT = re.compile(
    r"((n|no|num|number|total) )?(of )?(cells|events)|(cell |event |bin )?counts?|cell numbers?"
    r"|ncells|(relative )?freq(uency)?|weights?|density|probability|fraction|percent(age)?"
)
_PROBED_ROWS = 1000
_FEW_BINS = 5
_MOST = 0.7  # of the steps, as empty bins may be left out and each sample begins anew


def as_cells(table: Table, observed: Sequence[int]) -> Table:
    """The table with a row for each cell.

    A column of counts is not enough to make a histogram: its readings also rise in even steps.
    """
    if table.keywords or len(table) < _FEW_BINS:
        return table
    head = table.take(np.arange(min(len(table), _PROBED_ROWS)))
    readings = [_numbers(head, column) for column in observed]
    others = [column for column in range(len(table.titles)) if column not in observed]
    named = [column for column in others if _is_weight(head, column)]
    if any(map(_are_bins, readings)):
        if len(named) == 1:
            return _repeated(table, named[0])
        doubtful = named or [column for column in others if _are_uneven(_numbers(head, column))]
    else:
        doubtful = [column for column in named if _is_tally(_numbers(head, column), readings)]
    return _doubted(table, doubtful[0]) if doubtful else table


def _doubted(table: Table, column: int) -> Table:
    note = (
        f"Each row of {table.name} is read as one cell, but it looks like a histogram with the "
        f"heights {table.titles[column]}. If it is one, give it even bins and one column named "
        "count, or export the cells."
    )
    return replace(table, notes=table.notes | {"histogram": note})


def _repeated(table: Table, column: int) -> Table:
    counts, title = np.nan_to_num(Numbers(table, column).readings()), table.titles[column]
    is_share = re.search("%|percent|relative|density|probability|fraction", title, re.I)
    if is_share or (counts % 1).any() or (counts < 0).any():
        raise InputError(
            f"{table.name} is a histogram, but {title} does not give whole numbers of cells. Give "
            "those in a column named count, or export one row for each cell."
        )
    check_cells(int(counts.clip(max=1e15).sum()))
    note = (
        f"{table.name} is read as a histogram, with the number of cells in {title}. All cells of "
        "a bin get its reading, which should be its middle. Wide bins bias the fit, so export "
        "single cells if you can."
    )
    cells = table.take(np.repeat(np.arange(len(table)), counts.astype(int)))
    return replace(cells, notes=table.notes | {"histogram": note}, weights=column)


def _numbers(table: Table, column: int) -> np.ndarray:
    """None at all, if the column holds text."""
    with tolerated(f"column {column + 1} is no part of a histogram", InputError):
        values = Numbers(table, column).readings()
        return values[~np.isnan(values)]
    return np.empty(0)


def _is_weight(table: Table, column: int) -> bool:
    title = words(table.titles[column])
    if title == "n":  # which is also the name of many a parameter
        return _varies(_numbers(table, column))
    return bool(_WEIGHT.fullmatch(title) and len(_numbers(table, column)))


def _varies(values: np.ndarray) -> bool:
    """Whether they change from row to row, unlike a parameter."""
    filled = values[values != 0]
    return len(filled) > 2 and bool(np.mean(filled[1:] != filled[:-1]) > 0.25)


def _are_uneven(values: np.ndarray) -> bool:
    """Whether they could be heights, unlike a running number."""
    return _varies(values) and values.min() >= 0 and not _are_bins(values)


def _are_bins(values: np.ndarray) -> bool:
    """Whether most steps are equal, on a linear or a logarithmic scale."""
    scales = values, np.log(values[values > 0])
    return any(_even_steps(one) >= _MOST * (max(len(values), _FEW_BINS) - 1) for one in scales)


def _even_steps(values: np.ndarray) -> int:
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0
    return int(np.count_nonzero(abs(steps - usual) < 0.1 * abs(usual)))


def _is_tally(counts: np.ndarray, readings: list[np.ndarray]) -> bool:
    """Whether the readings are listed in order, or once each by falling count."""
    falls = (np.diff(counts) <= 0).all() and counts[0] > counts[-1]
    return any(
        np.mean(np.diff(values) > 0) > 0.9 or (falls and len(set(values)) == len(values))
        for values in readings
        if len(values) >= _FEW_BINS
    )
