"""Intervals at 95 %, widened if replicates scatter, and what the data cannot tell apart.

A narrow interval is Wald's, from the curvature. A wide one is found on the profile likelihood,
which also tells if it has no end. Both are widened for other errors than the cells' own.
"""

from collections.abc import Sequence
from itertools import chain, groupby, product
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri, ndtri, stdtrit

from .._errors import SolveError
from .._log import survived
from .._results import Estimate
from .._results.estimates import Z
from .comparison import compared
from .descent import Report
from .objective import Iterate, Objective
from .profile import OPEN, Profile
from .residuals import Residuals, deviate_together, residuals_at
from .spread import spread

_NARROW = 0.25  # the half-width in θ up to which the likelihood counts as Gaussian
_UNKNOWN = 100  # the error in θ along a direction in which the likelihood is flat
_FALSE_ALARM = 0.01


class Intervals:
    """Collective. `point` has exact tangents, and `shift` is θ's between the last two meshes."""

    def __init__(
        self,
        objective: Objective,
        point: Iterate,
        shift: np.ndarray | None,
        report: Report,
    ) -> None:
        self._objective, self._point, self._report = objective, point, report
        self._spread = spread(point.misfit.curvature)
        self.residuals = residuals_at(objective, point)
        self.sampling, covariance = self._spread.errors, self._spread.covariance
        self.samples = compared(objective, point, self.residuals)
        self.by_replicates = widening(self.residuals, covariance)
        self.is_misfit = any(sample.missed for sample in self.samples) or deviate_together(
            [*chain.from_iterable(self.residuals)]
        )
        # As in quasi-likelihood. Replicates that differ raise the deviance too, so the two overlap.
        self.by_misfit = np.sqrt(objective.dispersion(point)) if self.is_misfit else 1.0
        factors = np.maximum(self.by_replicates, self.by_misfit)
        pulls = sum(one.background @ one.slopes for samples in self.residuals for one in samples)
        background = ((pulls @ covariance) ** 2).sum(axis=0)
        self.of_meshes = np.abs(np.zeros(len(point.theta)) if shift is None else shift)
        variances = (factors * self.sampling) ** 2 + background + (self.of_meshes / Z) ** 2
        self.errors = np.sqrt(variances)
        with np.errstate(invalid="ignore"):
            self._widening = np.where(self.sampling < np.inf, self.errors / self.sampling, factors)
        self.ends = point.theta[:, None] + Z * np.outer(self.errors, [-1, 1])
        self.ends[Z * self.errors > OPEN] = -np.inf, np.inf  # unless a profile finds their ends
        self.unsolved: list[str] = []  # whose profile ended at a failed solve

    def profiled(self, may_improve: bool) -> Self:
        """If it `may_improve`, a profile that finds a better optimum raises `Better`."""
        wide = np.flatnonzero(Z * self.sampling > _NARROW).tolist()
        for index, (side, sign) in product(wide, enumerate((-1, 1))):
            profile = Profile(self._objective, self._point, index, sign, self._report)
            try:
                offset = profile.end(Z * self._widening[index], may_improve)
            except SolveError as error:  # then nothing is known to rule the rest out
                survived(error, "the interval is left open")
                offset = np.inf
                self.unsolved.append(self._objective.parameters.free[index].name)
            self.ends[index, side] = self._point.theta[index] + sign * offset
        return self

    def estimates(self) -> dict[str, Estimate]:
        estimates = {}
        free = self._objective.parameters.free
        for one, theta, (low, high) in zip(free, self._point.theta, self.ends, strict=True):
            bounded = high < np.inf and (low > -np.inf or one.may_vanish)
            a, b = sorted((one.value(low), one.value(high)))
            estimates[one.name] = Estimate(one.value(theta), (a, b), bool(bounded))
        return estimates

    def covariance(self) -> dict[str, dict[str, float]]:
        """Of the values, with all that widens their errors. Huge where the data say nothing."""
        free, theta = self._objective.parameters.free, self._point.theta
        slopes = [one.slope(x) for one, x in zip(free, theta, strict=True)]
        covariance = np.linalg.inv(self._point.misfit.curvature + np.eye(len(theta)) / _UNKNOWN**2)
        covariance *= np.outer(self._widening * slopes, self._widening * slopes)
        names = [one.name for one in free]
        rows = zip(names, covariance.tolist(), strict=True)
        return {name: dict(zip(names, row, strict=True)) for name, row in rows}

    def confounded(self) -> list[list[str]]:
        """The parameters that are not identifiable, in the sets that make up for each other."""
        estimates = self.estimates()
        names = np.array(list(estimates))
        open_ = np.array([not one.identifiable for one in estimates.values()])
        count, labels = connected_components(self._spread.links()[open_][:, open_], directed=False)
        return [names[open_][labels == label].tolist() for label in range(count)]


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
