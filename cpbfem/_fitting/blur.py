"""From a signal to a reading: the background, and the chance in counting molecules.

A reading is below an edge if its signal is below some random limit. So the share below the edge is
a mean of the signal's cumulative distribution, whose weights on its levels are found here.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaincc, ndtr

from .background import Background, Draws

_FAINTEST = 1e-3  # of the background's spread: the signal below which all read alike
_FAINTEST_COUNT = 1e-4
_NEGLIGIBLE = 1e-13  # a weight


class Blur(NamedTuple):
    levels: np.ndarray  # logarithms of signals, evenly spaced
    # From a fitted background's mean and spread: the weights, with a row for each group and edge.
    # The last column is for the total.
    below: Callable[[float, float], sparse.csr_array]


def blur_of(edges: np.ndarray, background: Background, axis: int, count: int) -> Blur:
    """`edges` are increasing, and may be infinite."""
    draws = background.channels[axis]
    if background.is_count:
        return _counted(edges, draws, count)
    if background.is_fitted:
        return _normal(edges, background.floors[axis], np.sqrt(background.variance[axis]), count)
    return _drawn(edges, draws, count, _FAINTEST * background.widths[axis])


def _drawn(edges: np.ndarray, draws: Draws, count: int, faintest: float) -> Blur:
    """The limit is the edge less a draw."""
    edge, draw = np.nonzero(edges[:, None] > draws.values)
    logs = np.log(np.maximum(edges[edge] - draws.values[draw], faintest))
    finite = logs[logs < np.inf] if logs.min() < np.inf else np.zeros(1)
    levels = np.linspace(finite.min(), max(finite.max(), finite.min() + 1), count)
    place = np.interp(logs, levels, np.arange(count), right=count)
    lower = np.minimum(place.astype(int), count - 1)
    rows, upper = draws.groups[draw] * len(edges) + edge, place - lower
    entries = (np.r_[1 - upper, upper] * np.tile(draws.weights[draw], 2),)
    shape = (draws.groups[-1] + 1) * len(edges), count + 1
    below = sparse.csr_array((*entries, (np.r_[rows, rows], np.r_[lower, lower + 1])), shape)
    return Blur(levels, lambda *_: below)


def _counted(edges: np.ndarray, draws: Draws, count: int) -> Blur:
    """A Poisson count is at most k if its mean is below a gamma variable of shape k + 1."""
    edge, draw = np.nonzero(edges[:, None] >= draws.values)
    most, column = np.unique(np.floor(edges[edge] - draws.values[draw]), return_inverse=True)
    rows = draws.groups[draw] * len(edges) + edge
    size = (draws.groups[-1] + 1) * len(edges), len(most)
    by_most = sparse.csr_array((draws.weights[draw], (rows, column)), size)
    shape = most[most < np.inf, None] + 1
    highest = (np.sqrt(shape.max(initial=1)) + 4) ** 2
    levels = np.linspace(np.log(_FAINTEST_COUNT), np.log(highest), count)

    def below(false_counts: float, _: float) -> sparse.csr_array:
        means = np.exp(levels) + false_counts
        excess = shape * gammaincc(shape + 1, means) - means * gammaincc(shape, means)
        return by_most @ _weights(most, gammaincc(shape, false_counts), excess, levels)

    return Blur(levels, below)


def _normal(edges: np.ndarray, floor: float, width: float, count: int) -> Blur:
    """The limit is the edge less a normal variable, which seldom is below about `floor`."""
    finite = edges[np.isfinite(edges), None]
    highest = 2 * (finite.max(initial=floor) - floor) + 20 * width
    levels = np.linspace(np.log(_FAINTEST * width), np.log(highest), count)

    def below(mean: float, spread: float) -> sparse.csr_array:
        z = (finite - mean - np.exp(levels)) / spread
        excess = spread * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
        return _weights(edges, ndtr((finite - mean) / spread), excess, levels)

    return Blur(levels, below)


def _weights(
    edges: np.ndarray, positive: np.ndarray, excess: np.ndarray, levels: np.ndarray
) -> sparse.csr_array:
    """Of linear interpolation between the levels, at a random limit for each finite edge.

    That is `positive` with some chance, and passes each level by `excess` on average.
    """
    beyond = -np.diff(excess) / np.diff(np.exp(levels))  # the mean chance within each interval
    weights = np.zeros((len(edges), len(levels) + 1))
    weights[np.isfinite(edges), :-1] = -np.diff(beyond, prepend=positive, append=0)
    weights[edges == np.inf, -1] = 1
    return sparse.csr_array(np.where(np.abs(weights) > _NEGLIGIBLE, weights, 0))
