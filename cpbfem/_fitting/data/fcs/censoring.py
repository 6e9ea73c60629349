"""Compensated readings of cells that are off a detector's scale.

Raw readings pile up at a detector's limit, and a fit counts a pile as at least so far out.
Compensation moves each cell by another amount, so the pile has to be made anew.
"""

from collections.abc import Callable, Mapping

import numpy as np

from ...._errors import InputError
from .events import ceiling
from .keywords import Keywords

AT_MOST, AT_LEAST, UNKNOWN = -1, 1, 2  # codes of what a value says about the true one; 0 is exact

_PILE = 5  # the fewest cells
_FELT = 0.05  # of the median reading: the least spillover of a source that is off its scale
_STRAYS = 5e-3  # the share of cells that may stay at face value, lest one of them cut all others


def bounds(
    keywords: Mapping[str, str],
    column: int,
    weights: Mapping[int, float],
    raw: Callable[[int], np.ndarray],
    values: np.ndarray,
) -> np.ndarray:
    """The code of each of the `values`, which are the `raw` columns summed with the `weights`."""

    def is_over(source: int) -> np.ndarray:
        return _piled(raw(source), ceiling(Keywords(keywords), source + 1))

    codes = AT_LEAST * is_over(column) + AT_MOST * _piled(-raw(column), np.inf)
    usual = np.median(np.nan_to_num(abs(values)))
    for source in weights.keys() - {column}:
        codes[is_over(source) & (abs(weights[source] * raw(source)) > _FELT * usual)] = UNKNOWN
    return codes


def _piled(values: np.ndarray, limit: float) -> np.ndarray:
    """Which values are in a pile at the top: at the stated limit, or far fuller than the next."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not len(levels) or counts[-1] < _PILE:
        return np.zeros(len(values), bool)
    stands_out = len(levels) > 3 and counts[-1] > 3 * counts[-4:-1].mean()
    return (values == levels[-1]) & (stands_out or levels[-1] >= limit)


def censored(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Clipped to the range within which all are exact, so that the bounds pile up at its ends."""
    strays = int(_STRAYS * len(values))
    tops, bottoms = np.sort(values[codes == AT_LEAST]), np.sort(values[codes == AT_MOST])[::-1]
    low, high = max(bottoms[strays:], default=-np.inf), min(tops[strays:], default=np.inf)
    clipped, is_exact = values.clip(low, high), codes == 0
    if (clipped != values)[is_exact].sum() > is_exact.sum() / 2:
        raise InputError(
            f"{1 - is_exact.mean():.1%} of the cells are at a limit of the observed detector, with "
            "so much spillover that their own signal could be almost any. Narrow the range of "
            "the other dyes with a --gate, or measure again at another voltage."
        )
    return clipped
