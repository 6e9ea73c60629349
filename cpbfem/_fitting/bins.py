"""Bins of readings. An array of them has the shape (bins, channels, 2): their low and high ends.

The outer bins are open, and every edge lies between two readings. So a reading at a detector's
limit counts as one that is at least so far out, which is what censoring asks for.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .background import Background

_COUNTS = {1: (5, 50), 2: (3, 10)}  # for each channel. More would add little information.
_USUAL_CELLS, _LEAST_CELLS = 20, 5  # in a bin, for its count to be nearly normal
# A bin's least width, over the background's interquartile range. Finer bins would see the sampling
# noise of the background, and a faint signal would seem to be there because it smooths that.
_FINEST = 0.4
_OPEN = -np.inf, np.inf


def between(readings: np.ndarray, cuts: np.ndarray) -> np.ndarray:
    """The cuts, moved halfway between two readings, where a detector's own steps have theirs."""
    if len(values := np.unique(readings)) < 2:
        return np.zeros(0)
    above = np.searchsorted(values, cuts, "right").clip(1, len(values) - 1)
    return np.unique((values[above - 1] + values[above]) / 2)


def nearest(ends: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """For each finite edge, the nearest of the sorted `ends`."""
    found = ends[np.searchsorted((ends[1:] + ends[:-1]) / 2, edges)]
    return np.where(np.isfinite(edges), found, edges)


def snapped(bins: np.ndarray, ends: Sequence[np.ndarray]) -> np.ndarray:
    """With their edges on a histogram's own, whose cells all read the middles of its bins."""
    bins = bins.copy()
    for axis, own in enumerate(ends):
        if len(own):
            bins[:, axis] = nearest(own, bins[:, axis])
    return bins


def quantile_edges(readings: np.ndarray, count: int) -> np.ndarray:
    """The inner edges of up to `count` equally full bins, and of a pile at either limit."""
    low, high = readings.min(), readings.max()
    inner = readings[(low < readings) & (readings < high)]
    count = min(count, len(inner) // _LEAST_CELLS)
    cuts = np.quantile(inner, np.arange(1, count) / count, method="lower") if count else []
    piles = [end for end in (low, high) if (readings == end).sum() >= _LEAST_CELLS]
    return between(readings, np.r_[cuts, piles])


def equal_bins(readings: np.ndarray, background: Background, floors: np.ndarray) -> np.ndarray:
    """Strips of the first channel, each cut along the second, so that a ridge leaves none empty.

    No edge lies below `floors`.
    """
    cells, d = readings.shape
    count = int(np.clip((cells / _USUAL_CELLS) ** (1 / d), *_COUNTS[d]))

    def cut(part: np.ndarray, axis: int) -> list[list[tuple[float, float]]]:
        if axis == d:
            return [[]]
        values = part[:, axis]
        edges = quantile_edges(values, count)
        kept = _thinned(edges[edges > floors[axis]], _FINEST * background.widths[axis])
        return [
            [(low, high), *rest]
            for low, high in pairwise([-np.inf, *kept, np.inf])
            for rest in cut(part[(low < values) & (values <= high)], axis + 1)
        ]

    return np.array(cut(readings, 0))


def _thinned(edges: np.ndarray, least: float) -> list[float]:
    """From the top, where a dim sample has its information."""
    kept = [np.inf]
    for edge in edges[::-1]:
        if edge <= kept[-1] - least:
            kept.append(edge)
    return kept[:0:-1]


def along(edges: np.ndarray, axis: int, d: int) -> np.ndarray:
    """The bins of one channel with these inner edges, whatever the other reads."""
    bins = np.tile(_OPEN, (len(edges) + 1, d, 1))
    bins[1:, axis, 0] = bins[:-1, axis, 1] = edges
    return bins


def corners(readings: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    """Bins that reach from below to a lattice of quantiles. They hold the cumulative shares."""
    lines = [
        between(values, np.quantile(values, np.arange(count + 1) / count))
        if count > 1
        else [np.inf]
        for values, count in zip(readings.T, counts, strict=True)
    ]
    high = np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, len(counts))
    return np.stack([np.full_like(high, -np.inf), high], axis=-1)


def tally(bins: np.ndarray, readings: np.ndarray) -> np.ndarray:
    """The number of readings in each bin."""
    counts = np.zeros(len(bins))
    strips, which = np.unique(bins[:, 0], axis=0, return_inverse=True)
    ordered = readings[readings[:, 0].argsort()]
    for strip, (start, stop) in enumerate(np.searchsorted(ordered[:, 0], strips, "right")):
        last = ordered[start:stop, -1]  # the second channel, or the first again
        last = np.sort(last) if readings.shape[1] > 1 else last
        ends = np.searchsorted(last, bins[which == strip, -1], "right")
        counts[which == strip] = ends[:, 1] - ends[:, 0]
    return counts
