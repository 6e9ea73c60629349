"""Whether replicates pull the estimates further apart than their cells' sampling explains."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from .residuals import Residuals

_FALSE_ALARM = 0.01


def widening(conditions: Sequence[Sequence[Residuals]], covariance: np.ndarray) -> np.ndarray:
    """The factor on each sampling error: 1, or by the replicates' scatter and Student's law.

    Replicates may err each by itself, or alike in all conditions, as those of one day do.
    """
    by_time = (groupby(samples, lambda one: one.sample.time) for samples in conditions)
    replicates = [list(alike) for groups in by_time for _, alike in groups]
    replicates = [samples for samples in replicates if len(samples) > 1]
    if not replicates:
        return np.ones(len(covariance))
    scatters = [_scatter(samples, covariance) for samples in replicates]
    apart = np.sum([_squared(*scatter) for scatter in scatters], axis=0)
    factors = _factors(apart, covariance)
    names = [one.sample.replicate for samples in replicates for one in samples]
    if all(names) and 1 < len(set(names)) < len(names):
        members = np.unique(names)[:, None] == names
        pulls, variances = (members @ np.vstack(part) for part in zip(*scatters, strict=True))
        factors = np.maximum(factors, _factors(_squared(pulls, variances), covariance))
    return factors


def _scatter(samples: Sequence[Residuals], covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """[sample, j]: its pull on θ_j about the mean of all, and the square that chance gives that."""
    cells = np.array([[one.sample.cells] for one in samples])
    pulls = np.array([one.values @ one.slopes @ covariance for one in samples])
    variances = np.array([((one.slopes @ covariance) ** 2).sum(axis=0) for one in samples])
    shares = cells / cells.sum()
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
