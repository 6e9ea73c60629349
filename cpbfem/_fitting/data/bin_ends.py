"""The ends of a histogram's bins: from two columns, from ranges, or from one label for each."""

import re
from collections.abc import Sequence
from itertools import product

import numpy as np

from ..._errors import InputError
from ..._model import brief, tidy
from .numbers import Numbers, parsed
from .table import Table
from .titles import matches, words

# The words of a title that tell how far along its bin a label lies.
_SIDES = {
    0.0: "low|lower|lo|left|start|from|min",
    0.5: "mid|mids|middle|midpoint|center|centre",
    1.0: "high|upper|hi|up|right|end|stop|to|max",
}
_FILLERS = "bins?|edges?|bound|boundary|limit"
_END = r"[-+]?(?:inf|(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_RANGE = re.compile(rf"[(\[\]]?({_END}) ?(?:-|to|\.\.|[,;]) ?({_END})[)\]\[]?")
_OPEN = re.compile(rf"([<>])=? ?({_END})|({_END}) ?\+")
_MOST = 0.7  # of the steps, as empty bins may be left out and each sample begins anew
_NARROW = 0.02  # of the mean: a width at which a label is off by at most 1 %, whatever it marks


def named_as_ends(titles: Sequence[str], channel: str) -> tuple[int, ...]:
    """Two columns such as `GFP low` and `GFP high`, or `bin start` and `bin end`."""
    lows, highs = ([i for i, title in enumerate(titles) if _side(title) == at] for at in (0, 1))
    for low, high in product(lows, highs):
        name = _stem(titles[low])
        if name == _stem(titles[high]) and (not name or matches(_stem(channel), [name])):
            return low, high
    return ()


def end_columns(table: Table, channel: str) -> tuple[int, ...]:
    """Those two, if one bin ends where another begins, unlike a cell's least and greatest pixel."""
    if not (pair := named_as_ends(table.titles, channel)):
        return ()
    begins, ends = (set(parsed(table, column, _number)) for column in pair)
    shared = ends & (begins | {begin - 1 for begin in begins})
    return pair if len(shared) >= _MOST * (len(ends) - 1) > 0 else ()


def has_ranges(table: Table, column: int) -> bool:
    """Whether most entries are such as `10-20`. A decimal comma makes no range."""
    texts = [tidy(text).lower() for text in table.texts(column)]
    ranges = sum(
        bool(_RANGE.fullmatch(t)) and not re.fullmatch(r"-?[\d.,]+(e.*)?", t) for t in texts
    )
    return ranges >= len(texts) / 2


def are_even(values: np.ndarray) -> bool:
    """Whether most steps are equal, on a linear or a logarithmic scale."""
    most = max(_even_steps(values), _even_steps(np.log(values[values > 0])))
    return most >= _MOST * (len(values) - 1)


def bins_of(
    table: Table, columns: Sequence[int], counts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each row a reading within its bin, and the bin's ends. They are NaN if it is a point."""
    if len(columns) == 2:
        ends = np.transpose([parsed(table, column, _number) for column in columns])
    elif has_ranges(table, columns[0]):
        ends = np.array(parsed(table, columns[0], _range))
    else:
        return _labelled(table, columns[0], counts)
    low, high = ends.T
    if (ends[np.isfinite(ends)] % 1 == 0).all() and not np.intersect1d(low, high[low < high]).size:
        ends += [-0.5, 0.5]  # 0-4 and 5-9 meet halfway
    for row in np.flatnonzero(~(low < high) | np.isinf(ends).all(axis=1))[:1]:
        raise InputError(f"{table.at(row)}: this is no bin. Give its low end and its high end.")
    widths = (high - low)[np.isfinite(high - low)]
    half = widths.min() / 2 if widths.size else 0.5
    within = np.select(
        [np.isinf(low), np.isinf(high)], [high - half, low + half], ends.mean(axis=1)
    )
    return within, ends


def _labelled(table: Table, column: int, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's bins are a run of rising or falling labels, and may have their own width."""
    labels = Numbers(table, column).readings()
    for row in np.flatnonzero(np.isnan(labels))[:1]:
        raise InputError(f"{table.at(row, column)}: the bin has no reading. Give one.")
    steps, ends = np.diff(labels), np.full((len(labels), 2), np.nan)
    for run in np.split(np.arange(len(labels)), 1 + np.flatnonzero(steps * np.median(steps) < 0)):
        if len(set(labels[run])) > 1 and counts[run].any():
            ends[run] = _run_ends(table.take(run), column, labels[run], counts[run])
    return np.where(np.isnan(ends[:, 0]), labels, ends.mean(axis=1)), ends


def _run_ends(table: Table, column: int, labels: np.ndarray, counts: np.ndarray) -> np.ndarray:
    levels, side = np.unique(labels), _side(table.titles[column])
    is_log = levels[0] > 0 and _even_steps(np.log(levels)) > _even_steps(levels)
    places = np.log(labels) if is_log else labels
    width = np.quantile(np.diff(np.unique(places)), 0.5, method="lower")
    if side is None and not is_log and np.allclose(levels / width % 1, 0.5, atol=0.01):
        side = 0.5  # as 5, 15 and 25 can only be
    if side is None:
        if width <= _NARROW * (1 if is_log else np.average(abs(labels), 0, counts)):
            return np.full((len(labels), 2), np.nan)
        title = table.titles[column]
        raise InputError(
            f"{table.at(0)}: the histogram has wide bins, and does not say whether {title} gives "
            "their low ends, middles or high ends. Give ranges such as 10-20, or name the column "
            f'"{title} low", "{title} middle" or "{title} high".'
        )
    ends = places[:, None] + width * np.array([-side, 1 - side])
    return np.exp(ends) if is_log else ends


def _stem(title: str) -> str:
    others = "|".join([*_SIDES.values(), _FILLERS])
    return re.sub(rf"(?i)(?<![a-z])({others})(?![a-z])", "", title).strip(" _-.()")


def _side(title: str) -> float | None:
    found = (side for side, names in _SIDES.items() if re.search(rf"\b({names})\b", words(title)))
    return next(found, None)


def _even_steps(values: np.ndarray) -> int:
    steps = np.diff(values)
    usual = np.median(steps) if len(steps) else 0
    return int(np.count_nonzero(abs(steps - usual) < 0.1 * abs(usual)))


def _number(text: str) -> float:
    return float(text) if re.fullmatch(_END, text, re.I) else np.nan


def _range(text: str) -> tuple[float, float]:
    plain = tidy(text).lower()
    if match := _RANGE.fullmatch(plain):
        return float(match[1]), float(match[2])
    if match := _OPEN.fullmatch(plain):
        end = float(match[2] or match[3])
        return (-np.inf, end) if match[1] == "<" else (end, np.inf)
    raise InputError(f"{brief(text)} is not a bin. Give a range such as 10-20, <10 or >20.")
