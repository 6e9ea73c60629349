"""Histograms on other axes, when an axis is multiplied or divided by another.

In logarithms that is a shift. Cells are taken to fill their bin evenly there, and the shift is
averaged exactly over the other axis's bin, so that no pattern of the bins shows in the result.
"""

import numpy as np

from .histogram import Histogram

_FIRST_BIN = 4  # the bin that starts at zero is taken to span this factor
_WIDEST = 0.2  # in the logarithm, of the bins far out


def product(pair: Histogram, power: int) -> Histogram:
    """The marginal of the second axis times the first to the `power` 1 or −1."""
    logs = [power * log_edges(pair.edges[0]), log_edges(pair.edges[1])]
    sums = (np.append(0, np.abs(pair.mass).sum(axis=other).cumsum()) for other in (1, 0))
    low, median, high = np.transpose(
        [np.interp([0.1, 0.5, 0.9], s / s[-1], line) for s, line in zip(sums, logs, strict=True)]
    )
    # The bins of the axis with the wider spread, where the other is at its median.
    wide = np.abs(high - low).argmax()
    line = np.sort(logs[wide]) + median[1 - wide]
    below = np.arange(line[0], logs[0].min() + logs[1][0], -_WIDEST)[:0:-1]
    above = np.arange(line[-1], logs[0].max() + logs[1][-1] + _WIDEST, _WIDEST)[1:]
    edges = np.append(0, np.exp(np.concatenate([below, line, above])[1:]))
    pair = pair.subdivided(wide, 3 * len(line))  # or the steps between its bins would show
    return Histogram((edges,), scaled(pair, 1, 0, edges, power).mass.sum(axis=0))


def scaled(
    histogram: Histogram, axis: int, by: int, edges: np.ndarray, power: int = 1
) -> Histogram:
    """The histogram with one axis times a power of the axis `by`, and binned between `edges`."""
    mass = np.moveaxis(histogram.mass, (by, axis), (0, 1))
    shifts = power * log_edges(histogram.edges[by])[:, None]
    targets, logs = log_edges(edges), log_edges(histogram.edges[axis])
    below = _twice_summed(mass, logs, targets - shifts[:-1])
    below -= _twice_summed(mass, logs, targets - shifts[1:])
    below /= np.diff(shifts, axis=0).reshape(-1, *[1] * (mass.ndim - 1))
    below[:, 0] = 0
    lines = tuple(edges if i == axis else line for i, line in enumerate(histogram.edges))
    return Histogram(lines, np.moveaxis(np.diff(below, axis=1), (0, 1), (by, axis)))


def _twice_summed(mass: np.ndarray, edges: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The integral of each row's cumulative distribution along axis 1, up to that row's `at`."""
    others = (..., *[None] * (mass.ndim - 2))
    widths, below = np.diff(edges), np.cumsum(mass, axis=1) - mass
    areas = (below + mass / 2) * widths[others]
    integrals = np.cumsum(areas, axis=1) - areas
    bins = np.searchsorted(edges[1:-1], at)
    depth = np.maximum(at - edges[bins], 0)
    inside = np.minimum(depth, widths[bins])
    ramp, index = depth - inside + inside**2 / (2 * widths[bins]), (np.c_[: len(at)], bins)
    return integrals[index] + below[index] * depth[others] + mass[index] * ramp[others]


def log_edges(edges: np.ndarray) -> np.ndarray:
    return np.log(np.append(edges[0] or edges[1] / _FIRST_BIN, edges[1:]))
