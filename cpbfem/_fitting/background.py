"""Autofluorescence: the readings of cells that hold none of the observed species."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

_GROUPS = 25
_FEWEST_VALUES = 20
_DRAWS = 160  # that stand for a group in one channel


class Draws(NamedTuple):
    """Of one channel. The weights of each group sum to 1."""

    values: np.ndarray
    weights: np.ndarray
    groups: np.ndarray


class Background(NamedTuple):
    """A sample in groups of like cells, within which the channels count as independent.

    The groups keep the channels' correlation, and their scatter tells the sample's own error.
    """

    channels: tuple[Draws, ...]
    shares: np.ndarray  # of the groups
    cells: float
    widths: np.ndarray  # the interquartile ranges
    mean: np.ndarray
    variance: np.ndarray
    is_count: bool = False  # whether the signal that it joins is a Poisson count
    is_fitted: bool = False  # then its mean and variance are first guesses, and its draws its floor

    @classmethod
    def guessed(cls, samples: Sequence[np.ndarray], is_count: bool) -> Self:
        """One that is to be fitted, from the low end of the dimmest samples."""
        nothing = cls.of(None, samples[0].shape[1])._replace(is_count=is_count, is_fitted=True)
        if is_count:
            mean = np.min([readings.mean(axis=0) for readings in samples], axis=0).clip(0.1) / 3
            return nothing._replace(mean=mean, variance=mean)
        levels = np.array([np.quantile(x, [0, 0.15, 0.5, 0.99], axis=0) for x in samples])
        least, low, middle, _ = levels.min(axis=0)
        spread = np.maximum(middle - low, 1e-3 * (levels.max(axis=(0, 1)) - least)) / 2
        floors = least - spread
        channels = tuple(nothing.channels[0]._replace(values=np.array([x])) for x in floors)
        return nothing._replace(channels=channels, mean=low, variance=spread**2)

    @classmethod
    def of(cls, readings: np.ndarray | None, d: int, is_count: bool = False) -> Self:
        if readings is None:
            nothing = Draws(np.zeros(1), np.ones(1), np.zeros(1, int))
            zeros = np.zeros(d)
            return cls((nothing,) * d, np.ones(1), np.inf, zeros, zeros, zeros, is_count)
        if not is_count:
            readings = np.column_stack([_uncensored(values) for values in readings.T])
        groups = [readings]
        for axis in range(d):
            ordered = (group[group[:, axis].argsort(kind="stable")] for group in groups)
            parts = round(_GROUPS ** (1 / d))
            groups = [part for one in ordered for part in np.array_split(one, parts) if len(part)]
        channels = tuple(_draws([group[:, axis] for group in groups]) for axis in range(d))
        shares = np.array(list(map(len, groups))) / len(readings)
        widths = np.ptp(np.quantile(readings, [0.25, 0.75], axis=0), axis=0)
        return cls(channels, shares, len(readings), widths, *robust_moments(readings), is_count)

    @property
    def floors(self) -> np.ndarray:
        return np.array([channel.values.min() for channel in self.channels])

    def error(self, by_group: np.ndarray) -> np.ndarray:
        """Rows whose products sum to the covariance of a mean over the sample."""
        return (by_group - self.shares @ by_group) * np.sqrt(self.shares / self.cells)[:, None]


def robust_moments(readings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances, with the furthest readings pulled in: clumps would swamp them."""
    kept = readings.clip(*np.quantile(readings, [0.002, 0.998], axis=0))
    return kept.mean(axis=0), kept.var(axis=0)


def censored_share(values: np.ndarray) -> float:
    """Of the readings that pile up at the lowest. None do in counts, which have few values."""
    counts = np.unique(values, return_counts=True)[1]
    piles_up = len(counts) > _FEWEST_VALUES and counts[0] > 3 * counts[1:4].mean()
    return counts[0] / len(values) if piles_up else 0.0


def _uncensored(values: np.ndarray) -> np.ndarray:
    """With those at the lower limit spread below it, as the normal law of the next ones has them.

    A signal is added before the detector clips, so at face value they would lift dim cells.
    """
    if not (share := censored_share(values)):
        return values
    order, count = values.argsort(kind="stable"), round(share * len(values))
    scores = ndtri((np.arange(len(values)) + 0.5) / len(values)) - ndtri(share)
    above = slice(count, count + max(count, len(values) // 10))
    slope = scores[above] @ (values[order[above]] - values.min()) / (scores[above] @ scores[above])
    spread = values.copy()
    spread[order[:count]] += slope * scores[:count]
    return spread


def _draws(groups: list[np.ndarray]) -> Draws:
    parts = []
    for index, group in enumerate(groups):
        values, counts = np.unique(group, return_counts=True)
        if len(values) > _DRAWS:
            values = np.quantile(group, (np.arange(_DRAWS) + 0.5) / _DRAWS)
            counts = np.ones(_DRAWS, int)
        parts.append((values, counts / counts.sum(), np.full(len(values), index)))
    return Draws(*map(np.concatenate, zip(*parts, strict=True)))
