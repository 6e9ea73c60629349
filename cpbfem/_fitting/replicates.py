"""Whether replicates pull the estimates further apart than their cells' sampling explains."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from .residuals import Residuals

_FALSE_ALARM = 0.01


def widening(conditions: Sequence[Sequence[Residuals]], covariance: np.ndarray) -> np.ndarray:
    """The factor on each sampling error: 1, or by the replicates' scatter and Student's law."""
    by_time = (groupby(samples, lambda one: one.sample.time) for samples in conditions)
    replicates = [list(alike) for groups in by_time for _, alike in groups]
    parts = [_scatter(samples, covariance) for samples in replicates if len(samples) > 1]
    if not parts:
        return np.ones(len(covariance))
    seen, expected, squares = np.sum(parts, axis=0).clip(1e-100)
    freedom, ratio = (expected**2 / squares).clip(1), seen / expected  # Satterthwaite's
    # Replicates tell nothing of a parameter that other conditions determine.
    told = expected > 0.01 * covariance.diagonal()
    differ = told & (ratio * freedom > chdtri(freedom, _FALSE_ALARM / len(covariance)))
    return np.where(differ, np.sqrt(ratio) * stdtrit(freedom, 0.975) / ndtri(0.975), 1)


def _scatter(samples: Sequence[Residuals], covariance: np.ndarray) -> list[np.ndarray]:
    """The squared pulls about their mean; their expectation; and its square over the freedom."""
    cells = np.array([[one.sample.cells] for one in samples])
    pulls = np.array([one.values @ one.slopes @ covariance for one in samples])
    variances = np.array([((one.slopes @ covariance) ** 2).sum(axis=0) for one in samples])
    seen = ((pulls - cells / cells.sum() * pulls.sum(axis=0)) ** 2).sum(axis=0)
    expected = (variances * (1 - cells / cells.sum())).sum(axis=0)
    return [seen, expected, expected**2 / (len(samples) - 1)]
