"""Intervals at 95 %, and which parameters the data cannot tell apart.

A narrow interval is Wald's, from the curvature. A wide one is found on the profile likelihood,
which also tells if it has no end. Both are widened for other errors than the readings' own.
"""

from itertools import product
from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from .._errors import SolveError
from .._log import survived
from .._results import Estimate
from .._results.estimates import Z
from .condition import Iterate
from .descent import Report
from .linearisation import Linearisation
from .objective import Objective
from .profile import OPEN, Profile
from .spread import spread

_NARROW = 0.25  # the half-width in θ up to which the likelihood counts as Gaussian
_UNKNOWN = 100  # the error in θ along a direction in which the likelihood is flat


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
        self.sampling, covariance = self._spread.errors, self._spread.covariance

        def linear(index: int) -> Linearisation:
            return objective.linear(index, point.theta, point.stage, point.locals[index])

        self.found = found = objective.likelihood.assess(point, covariance, linear, objective.each)
        factors = np.maximum(found.by_replicates, found.by_misfit)
        if found.freedom < np.inf:  # Student's law, for a noise that is estimated
            factors = (
                factors
                * stdtrit(found.freedom, 0.975)
                / Z
                * (found.readings / found.freedom) ** 0.5
            )
        self.of_meshes = np.abs(np.zeros(len(point.theta)) if shift is None else shift)
        variances = (
            (factors * self.sampling) ** 2 + found.other_variances + (self.of_meshes / Z) ** 2
        )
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
                offset = profile.end(self._level(index), may_improve)
            except SolveError as error:  # then nothing is known to rule the rest out
                survived(error, "the interval is left open")
                offset = np.inf
                self.unsolved.append(self._objective.parameters.free[index].name)
            self.ends[index, side] = self._point.theta[index] + sign * offset
        return self

    def _level(self, index: int) -> float:
        """A noise that is fitted along a profile grows, and so flattens it."""
        level, count = Z * self._widening[index], self.found.readings
        is_noise = index in self._objective.parameters.places[1]
        return level if count == np.inf or is_noise else np.sqrt(count * np.log1p(level**2 / count))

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
