"""How far a model's readings are from a sample's, as a sum of squares."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from .detector import Channel, Detector, Readout, Shares
from .measured import FAINT, Measured
from .thinning import Molecules

_FLOOR = 5e-3  # of its measured share, to which a bin that the model leaves empty is raised
_UNIT = np.array([0.1, 0.4])  # of the residuals in the logarithms of a mean and a squared cv
_DARK = 1e-9  # of the measured mean: what stands for a species that no cell holds
_LEAST_CV = 0.03


class Misfit(Protocol):
    size: int  # of what is read out

    def readout(self, channels: Sequence[Channel]) -> Readout: ...

    def residuals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of what was read out; and their derivatives by it."""


class Deviance:
    """Half its sum of squares is the multinomial log-likelihood's shortfall from the highest."""

    def __init__(self, sample: Measured) -> None:
        self._detector = Detector(sample.binned.bins, sample.background)
        self.size = len(sample.binned.bins)
        self._counts, self._cells = sample.binned.counts.clip(1e-12), sample.cells

    def readout(self, channels: Sequence[Channel]) -> Shares:
        return self._detector.readout(channels)

    def residuals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts = self._counts
        root = np.hypot(values, _FLOOR * counts.clip(1) / self._cells)
        shares = (values + root) / 2
        log = np.log(self._cells * shares / counts)
        # √(2(eˡ − 1 − l))/l, whose series takes over where that cancels.
        near = np.abs(log) < 1e-4
        safe = np.where(near, 1, log)
        ratio = np.where(near, 1 + log / 6, np.sqrt(2 * (np.expm1(safe) - safe)) / np.abs(safe))
        by_log = np.where(near, 1 + log / 2, np.expm1(safe) / safe) / ratio
        return np.sqrt(counts) * log * ratio, np.diag(np.sqrt(counts) * by_log / root)


class MomentMisfit:
    """The signal's mean and cv in logarithms, which lead to the data from any distance.

    The likelihood is flat where the two distributions do not overlap.
    """

    def __init__(self, sample: Measured) -> None:
        mean, self.size = sample.signal, 2 * len(sample.signal)
        added = sample.background.variance + sample.background.is_count * mean
        variance = np.maximum(sample.variance - added, (_LEAST_CV * mean) ** 2)
        self._wanted = np.log([mean, variance / mean**2 + _LEAST_CV**2]).T
        self._least = (_DARK * mean[:, None]) ** [1, 2]
        seen = np.array([mean**2, variance]).T
        self._weights = seen / (seen + FAINT * added[:, None]) / _UNIT

    def readout(self, channels: Sequence[Channel]) -> "_Powers":
        return _Powers(channels)

    def residuals(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.maximum(values.reshape(-1, 2), self._least).T
        ratio = np.maximum(second / first**2, 1)
        spread = ratio - 1 + _LEAST_CV**2
        slopes, i = np.zeros((len(first), 2, len(first), 2)), np.arange(len(first))
        slopes[i, 0, i, 0] = 1 / first
        slopes[i, 1, i] = (np.array([-2 / first, 1 / second]) * ratio / spread).T
        residuals = (np.log([first, spread]).T - self._wanted) * self._weights
        return residuals.ravel(), self._weights.reshape(-1, 1) * slopes.reshape(len(values), -1)


class _Powers:
    """The first two moments of each channel's signal."""

    def __init__(self, channels: Sequence[Channel]) -> None:
        self._rows = []
        for cumulative, gain, noise, *_ in channels:
            if isinstance(cumulative, Molecules):  # without the variance of a Poisson count
                n, share = np.arange(cumulative.size), gain / cumulative.size
                self._rows.append(np.array([share * n, share**2 * n * (n - 1)]))
                continue
            signals = gain * (cumulative.edges[1:] + cumulative.edges[:-1]) / 2
            self._rows.append(np.array([signals**k * np.exp((k * noise) ** 2 / 2) for k in (1, 2)]))

    def __call__(self, mass: np.ndarray) -> np.ndarray:
        return np.concatenate([rows @ mass.sum(axis=1 - i) for i, rows in enumerate(self._rows)])

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        first, *second = map(np.matmul, weights.reshape(-1, 2), self._rows)
        return first[:, None] + sum(second)
