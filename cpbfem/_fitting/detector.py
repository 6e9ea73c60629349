"""From a histogram of contents to the shares of the readings in bins.

The signal is scale × content × lognormal noise. A reading is that, or a Poisson count with that
mean, plus a draw from the background. Counted molecules are thinned instead.
Each step acts linearly on the cumulative distribution, so the whole has a transpose for adjoints.
On levels that are evenly spaced in the logarithm, the scale is a shift and the noise a convolution.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.sparse.linalg import splu
from scipy.special import ive

from .background import Background
from .blur import blur_of
from .thinning import Molecules, thinned

_LEVELS = {1: 1024, 2: 384}  # between which the cumulative distribution is linear to about 1e-4
_REACH = 8  # of the noise, in standard deviations


class Cumulative:
    """The cubic spline through the cumulative sums of a histogram's first axis.

    It is smooth, so the likelihood has no kinks as the mesh slides past the edges of the bins. It
    is read as means over intervals, since a peak narrower than those would slip between points.
    """

    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self._knots = edges, np.r_[[edges[0]] * 5, edges[2:-2], [edges[-1]] * 5]
        self._areas = (self._knots[5:-1] - self._knots[1:-5])[:, None] / 4  # of its basis
        self._factors = splu(BSpline.design_matrix(edges, self._knots[1:-1], 3).tocsc())

    def means(self, points: np.ndarray) -> sparse.csr_array:
        """Of the coefficients: between each two points, and last the total."""
        inside = points.clip(max=self.edges[-1])
        integrals = BSpline.design_matrix(inside, self._knots, 4, extrapolate=True)
        rows = [integrals[1:] - integrals[:-1], np.diff(points - inside)[:, None]]
        means = sparse.hstack(rows).multiply(1 / np.diff(points)[:, None])
        return sparse.vstack([means, np.eye(1, means.shape[1], means.shape[1] - 1)], "csr")

    def coefficients(self, mass: np.ndarray) -> np.ndarray:
        """Of its integral, and last the total."""
        own = self._factors.solve(_summed(mass))
        return np.vstack([_summed(own * self._areas), own[-1]])

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        own = self._areas * _summed_back(weights[:-1])
        own[-1] += weights[-1]
        return _summed_back(self._factors.solve(own, "T"))


def _summed(values: np.ndarray) -> np.ndarray:
    return np.insert(values.cumsum(axis=0), 0, 0, axis=0)


def _summed_back(weights: np.ndarray) -> np.ndarray:
    """The transpose of `_summed`."""
    return weights[:0:-1].cumsum(axis=0)[::-1]


class Channel(NamedTuple):
    """How one axis of a histogram is read."""

    cumulative: Cumulative | Molecules
    gain: float  # the signal at the coordinate 1
    noise: float
    offset: float = 0  # the mean of a background that is fitted
    spread: float = 0  # and its standard deviation


class Readout(Protocol):
    """A linear function of a histogram, which has two axes even for one channel."""

    def __call__(self, mass: np.ndarray) -> np.ndarray: ...

    def transposed(self, weights: np.ndarray) -> np.ndarray: ...


class Detector:
    """What the bins and the background fix: each bin's weights on the levels of the signal."""

    def __init__(self, bins: np.ndarray, background: Background) -> None:
        count, self.shares = _LEVELS[bins.shape[1]], background.shares
        self._rows, self._blurs, self._edges, self._draws = [], [], [], background.channels
        for axis in range(bins.shape[1]):
            edges, index = np.unique(ends := bins[:, axis], return_inverse=True)
            rows = index.reshape(ends.shape) + len(edges) * np.c_[: len(self.shares)][..., None]
            self._rows.append(rows.reshape(-1, 2).T)
            self._blurs.append(blur_of(edges, background, axis, count))
            self._edges.append(edges)
        self._weights = lru_cache(4)(self._weights_of)
        self._thinned = lru_cache(4)(self._thinned_of)

    def readout(self, channels: Sequence[Channel]) -> "Shares":
        if sizes := [x.cumulative for x in channels if isinstance(x.cumulative, Molecules)]:
            pairs = enumerate(zip(channels, sizes, strict=True))
            weights = [self._thinned(i, n, one.gain / n, one.offset) for i, (one, (n,)) in pairs]
            return Shares(self.shares, weights, sizes)
        weights = [self._weights(i, one.offset, one.spread) for i, one in enumerate(channels)]
        signals = list(map(_Signal, channels, (blur.levels for blur in self._blurs)))
        return Shares(self.shares, weights, signals)

    def _weights_of(self, axis: int, offset: float, spread: float) -> sparse.csr_array:
        return self._between(axis, self._blurs[axis].below(offset, spread))

    def _thinned_of(self, axis: int, size: int, share: float, offset: float) -> sparse.csr_array:
        return self._between(
            axis, thinned(self._edges[axis], self._draws[axis], size, share, offset)
        )

    def _between(self, axis: int, below: sparse.csr_array) -> sparse.csr_array:
        low, high = self._rows[axis]
        return below[high] - below[low]


class Shares:
    def __init__(
        self, shares: np.ndarray, weights: list[sparse.csr_array], signals: Sequence[Readout]
    ) -> None:
        self._shares, self._weights, self._signals = shares, weights, signals

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        return self._shares @ self.by_group(mass)

    def by_group(self, mass: np.ndarray) -> np.ndarray:
        """[k, b]: the share in bin b of the cells whose background is of group k."""
        first, *second = self._weights
        below = self._signals[0](mass)
        if second:
            shares = second[0].multiply(first @ self._signals[1](below.T).T).sum(axis=1)
        else:
            shares = first @ below
        return shares.reshape(len(self._shares), -1)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        (first, *second), rows = self._weights, np.outer(self._shares, weights).reshape(-1, 1)
        if second:
            levels = second[0].multiply(rows).T @ first
            return self._signals[0].transposed(self._signals[1].transposed(levels.toarray()).T)
        return self._signals[0].transposed(first.T @ rows)


class _Signal:
    """From a histogram's first axis to the shares of the signals below each level, and in all."""

    def __init__(self, channel: Channel, levels: np.ndarray) -> None:
        assert isinstance(channel.cumulative, Cumulative)
        step, self._cumulative = levels[1] - levels[0], channel.cumulative
        reach = int(_REACH * (channel.noise / step + 1)) if channel.noise else 0
        ends = np.exp(levels[0] + step * (np.arange(-reach, len(levels) + reach + 1) - 0.5))
        self._basis = self._cumulative.means(ends / channel.gain)
        # The discrete Gaussian has the right variance even if it is narrower than a step.
        self._kernel = ive(np.arange(-reach, reach + 1), (channel.noise / step) ** 2)

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        coefficients = self._cumulative.coefficients(mass)
        if mass.shape[1] > 1:
            return self._blurred_basis @ coefficients
        return self._blurred(self._basis @ coefficients, "valid")

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        if weights.shape[1] > 1:
            return self._cumulative.transposed(self._blurred_basis.T @ weights)
        return self._cumulative.transposed(self._basis.T @ self._blurred(weights, "full"))

    def _blurred(self, column: np.ndarray, mode: Literal["valid", "full"]) -> np.ndarray:
        return np.r_[np.convolve(column[:-1, 0], self._kernel, mode), column[-1]][:, None]

    @cached_property
    def _blurred_basis(self) -> np.ndarray:
        """For two channels, whose histograms have far more columns than this sparse matrix."""
        count = self._basis.shape[0] - len(self._kernel)
        windows = sliding_window_view(np.pad(self._kernel, count - 1), count)[:, ::-1]
        return np.vstack([(self._basis[:-1].T @ windows).T, self._basis[-1:].toarray()])
