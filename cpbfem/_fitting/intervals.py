"""Intervals at 95 %, and which parameters the data cannot tell apart.

A narrow interval is Wald's, from the curvature. A wide one is found on the profile likelihood,
which also tells if it has no end. Both are widened for the background's and the meshes' errors.
"""

from typing import Self

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._records import Estimate
from .condition import EXACT, Linearisation
from .descent import Report
from .objective import Objective, Point
from .profile import Profile
from .spread import spread

Z = 1.959964  # standard errors
_NARROW = 0.25  # the half-width in θ up to which the likelihood counts as Gaussian


class Intervals:
    """Collective. `point` has exact tangents, and `shift` is θ's between the last two meshes."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        shift: np.ndarray | None,
        report: Report,
    ) -> None:
        self._objective, self._point, self._report = objective, point, report
        self._spread = spread(point.misfit.curvature)
        self.sampling = self._spread.errors
        background = (self._background_rows() @ self._spread.covariance) ** 2
        self.of_meshes = np.abs(np.zeros(len(point.theta)) if shift is None else shift)
        self.errors = np.sqrt(self.sampling**2 + background.sum(axis=0) + (self.of_meshes / Z) ** 2)
        self.ends = point.theta[:, None] + Z * np.outer(self.errors, [-1, 1])

    def _background_rows(self) -> np.ndarray:
        """Their products sum to the covariance that the background sample gives the gradient."""
        objective, point = self._objective, self._point

        def pulls(index: int) -> np.ndarray:
            solution, local = objective.solution(point, index), point.locals[index]
            condition = objective.conditions[index]
            linear = Linearisation(condition, point.theta, point.stage, solution, local, EXACT)
            total = np.zeros(1)
            for misfit in condition.deviances:
                readout = misfit.readout(linear.channels)
                _, slopes = misfit.residuals(readout(linear.mass))
                rows = slopes.T @ slopes @ linear.derivatives(misfit)
                total = total + readout.by_group(linear.mass) @ rows
            return total

        return objective.measurements.background.error(np.sum(objective.each(pulls), axis=0))

    def profiled(self, may_improve: bool) -> Self:
        """If it `may_improve`, a profile that finds a better optimum raises `Better`."""
        for index in np.flatnonzero((Z * self.sampling > _NARROW) & (self.sampling < np.inf)):
            level = Z * self.errors[index] / self.sampling[index]
            for side, sign in enumerate((-1, 1)):
                profile = Profile(self._objective, self._point, int(index), sign, self._report)
                self.ends[index, side] = self._point.theta[index] + sign * profile.end(
                    level, may_improve
                )
        return self

    def estimates(self) -> dict[str, Estimate]:
        estimates = {}
        free = self._objective.parameters.free
        for one, theta, (low, high) in zip(free, self._point.theta, self.ends, strict=True):
            bounded = high < np.inf and (low > -np.inf or one.may_vanish)
            a, b = sorted((one.value(low), one.value(high)))
            estimates[one.name] = Estimate(one.value(theta), (a, b), bool(bounded))
        return estimates

    def confounded(self) -> list[list[str]]:
        """The parameters that are not identifiable, in the sets that make up for each other."""
        estimates = self.estimates()
        names = np.array(list(estimates))
        open_ = np.array([not one.identifiable for one in estimates.values()])
        count, labels = connected_components(self._spread.links()[open_][:, open_], directed=False)
        return [names[open_][labels == label].tolist() for label in range(count)]
