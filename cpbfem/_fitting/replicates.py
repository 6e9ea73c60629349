"""Whether replicates pull the estimates further apart than their own errors explain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

_FALSE_ALARM = 0.01


class Replicate(NamedTuple):
    """A sample of cells, or one reading of a culture."""

    labels: tuple[str, ...]  # of the groups whose members may err alike, such as its day
    weight: float
    values: np.ndarray  # its residuals
    slopes: np.ndarray  # [residual, j]: by θ_j


def widening(groups: Sequence[Sequence[Replicate]], covariance: np.ndarray) -> np.ndarray:
    """The factor on each sampling error: 1, or by the replicates' scatter and Student's law.

    Each group is of one condition and time. Replicates may err each by itself, or by their labels.
    """
    if not (replicates := [alike for alike in groups if len(alike) > 1]):
        return np.ones(len(covariance))
    scatters = [_scatter(alike, covariance) for alike in replicates]
    factors = _factors(np.sum([_squared(*scatter) for scatter in scatters], axis=0), covariance)
    for names in zip(*(one.labels for alike in replicates for one in alike), strict=True):
        if all(names) and 1 < len(set(names)) < len(names):
            members = np.unique(names)[:, None] == names
            pulls, variances = (members @ np.vstack(part) for part in zip(*scatters, strict=True))
            factors = np.maximum(factors, _factors(_squared(pulls, variances), covariance))
    return factors


def _scatter(samples: Sequence[Replicate], covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[sample, j]: its pull on θ_j about the mean of all, and the square that chance gives that."""
    weights = np.array([[one.weight] for one in samples])
    pulls = np.array([one.values @ one.slopes @ covariance for one in samples])
    variances = np.array([((one.slopes @ covariance) ** 2).sum(axis=0) for one in samples])
    shares = weights / weights.sum()
    return pulls - shares * pulls.sum(axis=0), variances * (1 - shares)


def _squared(pulls: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """The sum of the squared pulls; its expectation; and the square of that over the freedom."""
    expected = variances.sum(axis=0)
    return np.array([(pulls**2).sum(axis=0), expected, expected**2 / (len(pulls) - 1)])


def _factors(sums: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    seen, expected, squares = sums.clip(1e-100)
    freedom, ratio = (expected**2 / squares).clip(1), seen / expected  # Satterthwaite's
    # Replicates tell nothing of a parameter that other conditions determine.
    told = expected > 0.01 * covariance.diagonal()
    differ = told & (ratio * freedom > chdtri(freedom, _FALSE_ALARM / len(covariance)))
    return np.where(differ, np.sqrt(ratio) * stdtrit(freedom, 0.975) / ndtri(0.975), 1)
