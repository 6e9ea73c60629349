"""Tables whose rows are the bins of a histogram, and not cells."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._errors import InputError
from ..._log import tolerated
from .bin_ends import are_even, bins_of, end_columns, has_ranges
from .channels import channel_columns
from .limits import check_cells
from .numbers import Numbers, gap_error, is_gap
from .table import Table
from .titles import words

_WEIGHT = re.compile(
    r"((n|no|num|number|total) )?(of )?(cells|events)|(cell |event |bin )?counts?|cell numbers?"
    r"|ncells|(relative )?freq(uency)?|weights?|density|probability|fraction|percent(age)?"
)
_PROBED_ROWS = 1000
_FEW_BINS = 5


def as_cells(table: Table, channels: Sequence[str], gated: Sequence[str], counted: bool) -> Table:
    """The table with a row for each cell.

    A column of counts is not enough to make a histogram: the readings are also ranges, or rise in
    even steps. Readings that are `counted` molecules are exact.
    """
    if table.keywords or len(table) < 2:
        return table
    head = table.take(np.arange(min(len(table), _PROBED_ROWS)))
    counts = [column for column in range(len(table.titles)) if _is_weight(head, column)]
    pairs = [end_columns(head, channel) if counts else () for channel in channels]
    own = [pair or channel_columns(table, name) for name, pair in zip(channels, pairs, strict=True)]
    taken = {column for columns in own for column in columns} | set(map(table.find, gated))
    counts = [column for column in counts if column not in taken]
    readings = [_numbers(head, columns[0]) for columns in own]
    has_ends = any(pairs) or any(has_ranges(head, columns[0]) for columns in own)
    if has_ends or any(map(_are_bins, readings)):
        has_ratio = any(len(columns) > 1 and columns not in pairs for columns in own)
        if len(counts) == 1 and not has_ratio:
            if counted and has_ends:
                raise InputError(
                    f"{table.name} has bins, but --counts needs each count by itself. Give one row "
                    "for each number of molecules, or for each cell."
                )
            binned = table if counted else _with_bins(table, channels, pairs, counts[0])
            return _repeated(binned, counts[0])
        others = (column for column in range(len(table.titles)) if column not in taken)
        doubtful = counts or [column for column in others if _are_heights(_numbers(head, column))]
    else:
        doubtful = [column for column in counts if _is_tally(_numbers(head, column), readings)]
    if doubtful:
        raise InputError(
            f"{table.name} looks like a histogram with the heights {table.titles[doubtful[0]]}. If "
            "it is one, give each bin as a range such as 10-20, and keep one column of heights, "
            "named count. If each row is a cell, remove that column."
        )
    return table


def _with_bins(
    table: Table, channels: Sequence[str], pairs: Sequence[tuple[int, ...]], weights: int
) -> Table:
    """With each channel's column holding the middles of its bins."""
    titles, middles, bins = list(table.titles), {}, {}
    counts = _counts(table, weights)
    for channel, pair in zip(channels, pairs, strict=True):
        columns = pair or channel_columns(table, channel)[:1]
        column = table.find(channel) if table.has(channel) else columns[0]
        titles[column] = titles[column] if table.has(channel) else channel
        middles[column], bins[column] = (
            np.zeros(len(table.labels)),
            np.zeros((len(table.labels), 2)),
        )
        middles[column][table.rows], bins[column][table.rows] = bins_of(table, columns, counts)

    def whole(column: int) -> np.ndarray:
        return middles[column] if column in middles else table.whole(column)

    used = [column for pair in pairs for column in pair]
    return replace(table, titles=titles, whole=whole, bins=bins, of_histogram=used)


def _counts(table: Table, column: int) -> np.ndarray:
    for row, text in enumerate(table.texts(column)):
        if is_gap(text):
            error = gap_error(text, "Give the number of cells, or 0")
            raise InputError(f"{table.at(row, column)}: {error}")
    counts, title = np.nan_to_num(Numbers(table, column).readings()), table.titles[column]
    is_share = re.search("%|percent|relative|density|probability|fraction", title, re.I)
    if is_share or (counts % 1).any() or (counts < 0).any():
        raise InputError(
            f"{table.name} is a histogram, but {title} does not give whole numbers of cells. Give "
            "those in a column named count, or export one row for each cell."
        )
    check_cells(int(counts.clip(max=1e15).sum()))
    return counts.astype(int)


def _repeated(table: Table, column: int) -> Table:
    title = table.titles[column]
    note = f"{table.name} is read as a histogram, with the number of cells in {title}."
    cells = table.take(np.repeat(np.arange(len(table)), _counts(table, column)))
    used = [*table.of_histogram, column]
    return replace(cells, notes=table.notes | {"histogram": note}, of_histogram=used)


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


def _are_heights(values: np.ndarray) -> bool:
    """Whether they could be, unlike a running number or labels that take turns."""
    is_label = len(set(values)) < _FEW_BINS
    return _varies(values) and values.min() >= 0 and not (is_label or _are_bins(values))


def _are_bins(values: np.ndarray) -> bool:
    """Whether they rise in even steps, also where each comes once for every sample."""
    levels, repeats = np.unique(values, return_counts=True)
    is_grid = len(set(repeats[:-1])) == 1 and repeats[0] > 1
    return len(levels) >= _FEW_BINS and any(map(are_even, [values, levels][: 1 + is_grid]))


def _is_tally(counts: np.ndarray, readings: list[np.ndarray]) -> bool:
    """Whether the readings are listed in order, or once each by falling count."""
    falls = (np.diff(counts) <= 0).all() and counts[0] > counts[-1]
    return any(
        np.mean(np.diff(values) > 0) > 0.9 or (falls and len(set(values)) == len(values))
        for values in readings
        if len(values) >= _FEW_BINS
    )
