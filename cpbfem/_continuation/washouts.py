"""Where a culture washes out: its number reaches zero, so that its logarithm has no end."""

from dataclasses import replace

import numpy as np

from .._log import tolerated
from .._model.kinetics.scales import trace
from .._model.surroundings import split
from .._population import Population
from .._solvers import Jacobian
from .arclength.corrector import correct
from .arclength.points import Point
from .arclength.predictor import point_at
from .arclength.segments import Segment, outside
from .arclength.tracer import Policy
from .boundaries import Boundary

_NEAR = 1e-3  # of the range: the most that is left to go, in proportion to the number
_LEAP = 12  # in ln N at least, which leaves the parameter 1e-8 of its range from the end
_POWER = 0.1  # of the number, from which a mean is taken to vanish with it


def number_index(point: Point) -> int:
    """That of ln N in the position."""
    return -len(point.equations.axes) - 1


class Washout(Policy):
    """Ends a curve that has come close to a washout with one leap, to a mere trace of cells."""

    def __init__(self, population: Population) -> None:
        self._population = population

    def instead(self, point: Point) -> Segment | None:
        if not remaining(point) < _NEAR:
            return None
        equations, falling = point.equations, -point.equations.along(number_index(point))
        with tolerated("the curve does not leap to a washout"):
            u = correct(equations, _limit(point), falling)
            end = replace(point_at(equations, u, falling), kind="washout")
            self._population.check(end.solution)
            marks = map(equations.axes[-1].coordinate, equations.axes[-1].marks)
            skips = outside(end) or any((q - point.q) * (q - end.q) < 0 for q in marks)
            if remaining(end) < _NEAR / 100 and abs(end.q - point.q) < 10 * _NEAR and not skips:
                return Segment([end], _LEAP, end, "edge")
        return None


def remaining(point: Point) -> float:
    """How far the parameters move for each e-fold that the number falls."""
    falling = -point.direction[number_index(point)]
    moves = np.abs(point.tangent[-len(point.equations.axes) :]).max()
    return moves / falling if falling > 1e-3 else np.inf


def _limit(point: Point) -> np.ndarray:
    """Near a washout everything is linear in the number, or else a power of it."""
    equations, here = point.equations, point.solution
    u = point.u + point.tangent / -point.direction[number_index(point)]
    log_mean, medium, log_number = split(here.model, here.coordinates)
    powers, shifts, _ = split(here.model, equations.solution(u).coordinates - here.coordinates)
    leap = max(_LEAP, log_number[0] - np.log(trace(here.model)))
    secreted = np.sinh(medium) / np.exp(leap)  # which falls as the number does
    medium = np.arcsinh(np.maximum(np.sinh(medium) + np.cosh(medium) * shifts, secreted))
    log_mean = log_mean + powers * np.where(np.abs(powers) > _POWER, leap, 1)
    u[here.system.coordinates(np.arange(len(here.u)))] = np.r_[log_mean, medium, log_number - leap]
    limit = equations.solution(u)
    return np.r_[limit.system.consistent(limit.u, limit.model), u[len(here.u) :]]


class Washouts(Boundary):
    """Steady states over two axes, with the number held at the trace at which they began."""

    _log_number: float

    def align(self, u: np.ndarray, null: np.ndarray | None = None) -> None:
        if null is not None:
            self._log_number = self.position(u)[-3]

    def null(self) -> list[float]:
        return []

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.append(super().residual(u), self.position(u)[-3] - self._log_number)

    def _square(self, u: np.ndarray) -> Jacobian:
        row = self.row(self.along(-3))[:-1]
        return self.linearised(u).bordered(self._by_parameter(u, -2), row)

    def _column(self, u: np.ndarray) -> np.ndarray:
        return np.append(self._by_parameter(u, -1), 0)
