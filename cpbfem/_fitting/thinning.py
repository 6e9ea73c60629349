"""From counted molecules to counted readings: each molecule is detected with one chance."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import gammaln, xlogy

from .._fem.rest.counts import binomial
from .background import Draws

_NEGLIGIBLE = 1e-15  # a chance


class Molecules(NamedTuple):
    """A histogram's axis that has a bin for each count. It is its own signal."""

    size: int

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        return mass

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return weights


def thinned(
    edges: np.ndarray, draws: Draws, size: int, share: float, false: float
) -> sparse.csr_array:
    """[group and edge, count]: the chance that a cell reads at most an edge.

    A draw of the background adds to the detected molecules, and so does a Poisson count with the
    mean `false`.
    """
    detected = binomial(size, min(share, 1))
    extra = np.arange(int(false + 10 * np.sqrt(false)) + 10 if false else 1)
    poisson = np.exp(xlogy(extra, false) - false - gammaln(extra + 1))
    rows = []
    for group in range(draws.groups[-1] + 1):
        own = draws.groups == group
        added = np.convolve(np.bincount(draws.values[own].astype(int), draws.weights[own]), poisson)
        room = np.floor(edges[:, None] - np.arange(size)).clip(-1, len(added) - 1).astype(int)
        rows.append(np.r_[added.cumsum(), 0][room] @ detected)
    chances = np.vstack(rows)
    return sparse.csr_array(np.where(chances > _NEGLIGIBLE, chances, 0))
