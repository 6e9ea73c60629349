"""An axis of whole numbers of molecules. Three counts take the place of an element's points."""

from functools import cached_property, lru_cache
from math import ceil
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlog1py, xlogy

from ..._measures import Counts
from .axis import Axis
from .lines import OFFSETS, Lines

_REACH = 7  # standard deviations of a binomial, beyond which lies 1e-12


class CountAxis(Axis):
    is_counted, least = True, 1e-4

    def __init__(self, end: float) -> None:
        """It holds the counts below that."""
        self.size, self.is_empty = 3 * max(1, ceil(end / 3 - 1e-9)), False
        self.edges = np.arange(0.0, self.size + 1, 3)
        self.widths, self.weights = np.diff(self.edges), np.ones(self.size)
        self.points = self.contents = np.arange(float(self.size))
        self.shrunk = lru_cache(32)(lambda share: binomial(self.size, share))

    def projection(self, other: Axis, share: float = 1) -> sparse.csr_array:
        return sparse.eye_array(other.size, self.size, format="csr")

    def bins(self, parts: int, stride: int = 1) -> tuple[np.ndarray, sparse.csr_array]:
        places = np.arange(self.size) // stride, np.arange(self.size)
        return np.r_[self.cuts[:-1:stride], self.cuts[-1]], sparse.csr_array((self.weights, places))

    @cached_property
    def cuts(self) -> np.ndarray:
        return Counts.edges_for(self.size)


def binomial(size: int, share: float) -> sparse.csr_array:
    """[k, n]: the chance that k of n molecules are chosen, each with the chance `share`."""
    n = np.arange(size)
    reach = _REACH * (np.sqrt(n * share * (1 - share)) + 1)
    first = np.maximum(n * share - reach, 0).astype(int)
    counts = np.minimum(n * share + reach, n).astype(int) - first + 1
    starts, n = np.r_[0, counts.cumsum()], n.repeat(counts)
    k, logs = np.arange(len(n)) + (first - starts[:-1])[n], gammaln(np.arange(size) + 1)
    chances = np.exp(logs[n] - logs[k] - logs[n - k] + xlogy(k, share) + xlog1py(n - k, -share))
    chances /= np.add.reduceat(chances, starts[:-1])[n]
    return sparse.csc_array((chances, k, starts), (size, size)).tocsr()


class CountLines(Lines):
    """Steps of one molecule upwards, at one rate everywhere. Bursts are made of those."""

    def action(self, speeds: np.ndarray, masses: np.ndarray) -> np.ndarray:
        return self.matrix(speeds) @ masses

    def matrix(self, speeds: Any) -> sparse.dia_array:
        count, states = self._shape[0], self._shape[-1]
        bands = np.zeros((len(OFFSETS), count, self._axis.size, states))
        bands[OFFSETS == 0], bands[OFFSETS == -1, :, :-1] = -speeds, speeds
        data = bands.reshape(len(OFFSETS), self.size)
        return sparse.dia_array((data, OFFSETS * states), (self.size, self.size))

    def outflow(self, speeds: Any, masses: np.ndarray) -> np.ndarray:
        return speeds * masses.reshape(self._shape[0], self._axis.size, self._shape[-1])[:, -1]
