"""Intervals at 95 %, and which parameters the data cannot tell apart.

A narrow interval is Wald's, from the curvature. A wide one is found on the profile likelihood,
which also tells if it has no end. Both are widened for the background's and the meshes' errors.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from .._errors import SolveError
from .._records import Estimate
from .condition import EXACT, Linearisation
from .descent import Descent
from .objective import Objective, Point

Z = 1.959964  # standard errors
_FLAT = 1e-9  # an eigenvalue of the curvature at a unit diagonal. Round-off alone gives 1e-14.
_INVOLVED = 1e-6  # a parameter's squared share in a flat direction
_NARROW = 0.25  # the half-width in θ up to which the likelihood counts as Gaussian
_OPEN = np.log(1000)  # how far a profile is followed
_LINKED = 0.9  # the correlation of parameters that are told of together


class Better(Exception):
    """A profile has led to a higher likelihood than the optimum's."""

    def __init__(self, point: Point) -> None:
        self.point = point


class Spread(NamedTuple):
    covariance: np.ndarray  # of θ, across the flat directions
    flat: np.ndarray  # the projection onto those, at a unit diagonal

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.flat.diagonal() > _INVOLVED, np.inf, self.covariance.diagonal() ** 0.5)


def spread(curvature: np.ndarray) -> Spread:
    scales = np.sqrt(curvature.diagonal()).clip(1e-100)
    values, vectors = np.linalg.eigh(curvature / np.outer(scales, scales))
    flat, rest = vectors[:, values < _FLAT], vectors[:, values >= _FLAT] / scales[:, None]
    return Spread(rest / values[values >= _FLAT] @ rest.T, flat @ flat.T)


class Intervals:
    """Collective. `point` has exact tangents, and `shift` is θ's between the last two meshes."""

    def __init__(
        self,
        objective: Objective,
        point: Point,
        shift: np.ndarray | None,
        report: Callable[[Point], None],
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
            linear = Linearisation(objective.parameters, point.theta, point.locals[index], EXACT)
            total = np.zeros(1)
            for misfit in objective.conditions[index].deviances:
                readout = misfit.readout(linear.channels)
                _, slopes = misfit.residuals(readout(linear.mass))
                rows = slopes.T @ slopes @ linear.derivatives(misfit)
                total = total + readout.by_group(linear.mass) @ rows
            return total

        return objective.measurements.background.error(np.sum(objective.each(pulls), axis=0))

    def profiled(self, may_improve: bool) -> Self:
        for index in np.flatnonzero((Z * self.sampling > _NARROW) & (self.sampling < np.inf)):
            for side, sign in enumerate((-1, 1)):
                offset = self._offset(int(index), sign, may_improve)
                self.ends[index, side] = self._point.theta[index] + sign * offset
        return self

    def _offset(self, index: int, sign: int, may_improve: bool) -> float:
        """How far one parameter can go, with the others fitted, before the data object."""
        error, best = self.sampling[index], self._point
        level = Z * self.errors[index] / error
        # A large error in a logarithm is that of a value near zero, which acts linearly.
        move = sign * level * self._spread.covariance[index] / error
        move = np.sign(move) * np.log1p(np.abs(move))
        known = {0.0: best}

        @cache
        def excess(offset: float) -> float:
            near = min(known, key=lambda other: abs(other - offset))
            way = (known[near].theta - best.theta) / near if near else move / abs(move[index])
            start = self._objective.at(
                known[near].theta + (offset - near) * way, known[near], False
            )
            known[offset] = point = Descent(self._objective, start, self._report, index).run(0.05)
            self._report(point)
            rise = point.misfit.value - best.misfit.value
            if rise < -1 and may_improve:
                raise Better(point)
            gap = np.sqrt(2 * max(rise, 0)) / level - 1
            return gap if abs(gap) > 0.05 else 0.0  # which is close enough to end the search

        low, high = 0.0, abs(move[index])
        furthest = _OPEN + (high if sign > 0 else 0)
        try:
            while (gap := excess(high)) < 0:
                if high > furthest:
                    return np.inf
                low, high = high, high + min(2, high * (1.2 / max(1 + gap, 0.1) - 1))
            return brentq(lambda x: excess(x) if x else -1, low, high, xtol=0.01)
        except SolveError:  # then nothing is known to rule the rest out
            return np.inf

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
        covariance, flat = self._spread
        deviations = np.sqrt(covariance.diagonal()).clip(1e-100)
        linked = np.abs(covariance / np.outer(deviations, deviations)) > _LINKED
        linked = np.where(np.isinf(self.sampling), np.abs(flat) > _INVOLVED, linked)
        estimates = self.estimates()
        names = np.array(list(estimates))
        open_ = np.array([not one.identifiable for one in estimates.values()])
        count, labels = connected_components((linked & linked.T)[open_][:, open_], directed=False)
        return [names[open_][labels == label].tolist() for label in range(count)]
