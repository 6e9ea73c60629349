"""The policy for curves of folds that are flat.

Wiggles below the mesh's error move such a fold far along its branch, and give its curve cusps,
although they hardly change its parameters. So it is found anew at a later value of the second.
"""

import numpy as np

from .._errors import SolveError
from .._log import tolerated
from .._population import Population
from .arclength.points import Point, turns
from .arclength.predictor import is_leaving, point_at
from .arclength.segments import Segment
from .arclength.step_limits import RANGE_LENGTH
from .arclength.tracer import Attempt, Policy
from .boundaries import Folds
from .relocation import fold_beside


class FlatFolds(Policy):
    """Leaps where a step turns back or first fails, and goes on leaping for as long as it can."""

    def __init__(self, population: Population, length: float) -> None:
        self._population, self._length = population, length
        self._last: Segment | None = None
        self._leaping = self._has_failed = False

    def instead(self, point: Point) -> Segment | None:
        return self._leap(point) if self._leaping else None

    def review(self, attempt: Attempt) -> Segment | None:
        return self._leap(attempt.a) if turns(attempt.a, attempt.b) else None

    def after(self, segment: Segment) -> Segment:
        self._leaping, self._has_failed = segment is self._last, False
        return segment

    def failed(self, point: Point, length: float, error: SolveError) -> None:
        self._leaping, self._has_failed = not self._has_failed, True

    def _leap(self, point: Point) -> Segment | None:
        if (landed := _next_fold(self._population, point, self._length)) is None:
            return None
        self._last = Segment([landed], self._length, landed, settled=True)
        if is_leaving(landed):
            self._last = self._last._replace(end="edge")
        return self._last


def _next_fold(population: Population, point: Point[Folds], length: float) -> Point | None:
    folds, (sideways, ahead) = point.equations, point.direction[-2:]
    if not abs(ahead) > 2 * abs(sideways):
        return None
    axis, q = folds.axes[-1], point.q
    stops = [0, 1, *map(axis.coordinate, axis.marks), q + np.sign(ahead) * length / RANGE_LENGTH]
    q = min((stop for stop in stops if (stop - q) * ahead > 0), key=lambda stop: abs(stop - q))
    u = np.r_[point.u[:-2], point.u[-2] + (q - point.q) * sideways / ahead, q]
    with tolerated("there is no leap to the next fold"):
        guess = folds.solution(u)
        if population.meshing.is_coarse(guess):
            guess = population.meshing.with_fineness(guess, 1) or guess
        fold = fold_beside(point, population.meshing.refitted(guess) or guess)
        population.check(fold)
        equations = folds.on(fold.system)
        equations.align(landed := equations.unknowns(fold))
        landed[-1], miss = q, RANGE_LENGTH * abs(landed[-2] - u[-2])
        if miss < 10 * population.meshing.error and 0 <= landed[-2] <= 1:
            return point_at(equations, landed, np.sign(ahead) * folds.along())
    return None
