"""Readings of whole cultures, from a table with one row for each culture and time."""

import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._model import brief
from . import arguments, labels
from .conditions import Conditions, Design
from .limits import MAX_CULTURES, MAX_READINGS
from .numbers import Numbers, is_gap, parsed, reading, spellings
from .plates import open_cultures
from .selection import check_gaps, matching
from .table import Table
from .times import STEADY, is_time_like

_SIGN = re.compile(r"\s*(<=|>=|[<>≤≥])\s*(.*)", re.DOTALL)
_BEYOND = re.compile(r"tntc|tmtc|ov(e?r)(flo?w)?|n\.?d\.?|b?lo[dq]|bdl|\*+", re.I)
_FEW_LABELS = 24


class Series(NamedTuple):
    """The readings of the cultures that share their history."""

    parameters: dict[str, float]
    start: str
    before: dict[str, float] | None  # the values until time zero, unless they are steady
    times: np.ndarray
    channels: np.ndarray  # the index of the column that each reading is from
    values: np.ndarray
    censored: np.ndarray  # −1 if it is only known to be below its value, and 1 if above
    replicates: list[str]


class CultureData(NamedTuple):
    series: list[Series]
    blanks: list[float] | None  # for each channel, the mean of the rows without cells
    notes: tuple[str, ...]
    files: tuple[Path, ...]


def read_cultures(
    design: Design,
    data: Any,
    channels: Sequence[str],
    limits: Sequence[float | None],
    *,
    wells: Any = None,
    where: Mapping[str, Any] | None = None,
    blank: Mapping[str, Any] | None = None,
) -> CultureData:
    """Readings up to their channel's limit are censored. `blank` chooses rows as `where` does."""
    table, files = open_cultures(data, wells, channels, design.time)
    if not 0 < len(table) <= MAX_READINGS:
        raise InputError(
            f"{table.name} has {len(table):,} rows. Give from 1 to {MAX_READINGS:,}, as by "
            "keeping fewer times."
        )
    columns, wanted = list(map(table.find, channels)), arguments.selection(where, "where")
    is_blank, blanks = np.zeros(len(table), bool), None
    if blank:
        is_blank = matching(table, arguments.selection(blank, "background"))
        blanks = [_mean(table.take(is_blank), column) for column in columns]
    check_gaps(table, wanted, ~is_blank)
    table = table.take(matching(table, wanted) & ~is_blank)
    values, sides = np.transpose(
        [_column(table, *x) for x in zip(columns, limits, strict=True)], (1, 2, 0)
    )
    if (empty := np.isnan(values).all(axis=0)).any():
        raise InputError(f"{table.name}: the chosen rows have no {channels[empty.argmax()]}.")
    is_read = ~np.isnan(values).all(axis=1)
    conditions = Conditions(design, table := table.take(is_read), columns)
    series = _series(table, conditions, columns, values[is_read], sides[is_read].astype(int))
    return CultureData(series, blanks, (*(table.notes | conditions.notes).values(),), files)


def _series(
    table: Table,
    conditions: Conditions,
    taken: Collection[int],
    values: np.ndarray,
    sides: np.ndarray,
) -> list[Series]:
    times, histories = np.zeros(len(table)), dict[tuple, list[int]]()
    for one, rows in conditions.rows(table, [""] * len(table), MAX_CULTURES, MAX_READINGS).items():
        before = None if one.time == STEADY else one.before
        times[rows] = 0 if before is None else one.time
        histories.setdefault((one.values, one.start, before), []).extend(rows)
    unused = sorted(
        set(range(len(table.titles))) - {*taken, *conditions.used, conditions.replicate}
    )
    names = _replicates(table, conditions.replicate, unused, times)
    for column in labels.may_be_kinds(table, unused, of_cells=False):
        _check_one_kind(table, column, list(histories.values()), times)
    found = []
    for (parameters, start, before), own in histories.items():
        places, channels = np.nonzero(~np.isnan(values[own]))
        rows, history = np.take(own, places), (dict(parameters), start, before and dict(before))
        readings = times[rows], channels, values[rows, channels], sides[rows, channels]
        found.append(
            Series(
                *history[:2], {} if before == () else history[2], *readings, names[rows].tolist()
            )
        )
    return found


def _replicates(
    table: Table, column: int | None, unused: list[int], times: np.ndarray
) -> np.ndarray:
    """By the column that names the fewest, unless one is given. A day may also be a time."""
    counts = {
        i: len(set(table.texts(i)))
        for i in labels.may_be_replicates(table, unused, of_cells=False)
        if len(set(zip(table.texts(i), times, strict=True))) > len(set(times))
    }
    column = min(counts, key=counts.__getitem__, default=None) if column is None else column
    return (
        np.full(len(table), "", object)
        if column is None
        else labels.replicate_labels(table, column)
    )


def _check_one_kind(
    table: Table, column: int, histories: list[list[int]], times: np.ndarray
) -> None:
    """Cultures of several strains or doses must not pass for replicates."""
    title, texts = table.titles[column], np.array(table.texts(column), object)
    is_named = not all(spellings(text) or is_gap(text) for text in set(texts))
    for rows in histories:
        kinds = len(set(texts[rows]))
        differs_at_a_time = len(set(zip(texts[rows], times[rows], strict=True))) > len(
            set(times[rows])
        )
        if is_time_like(title):
            is_mixed = kinds > 1 and not times.any()
        else:
            is_label = labels.is_known_kind(title) or (is_named and kinds <= _FEW_LABELS)
            is_mixed = is_label and (differs_at_a_time or (is_named and kinds > 1))
        if is_mixed:
            raise labels.ignored(table.take(np.array(rows)), column, "cultures")


def _column(table: Table, column: int, limit: float | None) -> np.ndarray:
    """Its values with NaN for a gap, and the side to which each is censored."""
    numbers = Numbers(table, column)

    def read(text: str) -> tuple[float, int]:
        sign, rest = match.groups() if (match := _SIGN.fullmatch(text)) else ("", text)
        if _BEYOND.fullmatch(rest) or (sign and np.isnan(reading(numbers.plain(rest)))):
            raise InputError(f"{brief(text)} names no limit. Write it as in <10 or >300.")
        value, side = reading(numbers.plain(rest) if sign else rest), 0
        if sign:
            side = -1 if sign[0] in "<≤" else 1
        elif limit is not None and value <= limit:
            return limit, -1
        if value <= 0 or value == np.inf:
            raise InputError(
                f"{text} cannot be, since a reading's error is a factor. Write one below the limit "
                "of detection as in <10, or give that limit with --limit. If a blank was "
                "subtracted, use the raw readings and --background."
            )
        return value, side

    return np.reshape(parsed(table, column, read), (-1, 2)).T


def _mean(table: Table, column: int) -> float:
    values = Numbers(table, column).readings()
    if np.isnan(values).all() or np.nanmean(values) < 0:
        raise InputError(
            f"{table.name}: the background has no {table.titles[column]} above zero. Drop it."
        )
    return float(np.nanmean(values))
