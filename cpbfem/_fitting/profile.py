"""The profile likelihood: how far one parameter can go, with the others fitted again."""

from functools import cache

import numpy as np
from scipy.optimize import brentq

from .._errors import SolveError
from .._log import survived
from .condition import Iterate
from .descent import Descent, Report, damped
from .objective import Objective
from .spread import spread

OPEN = np.log(1000)  # how far it is followed, beyond the optimum and the first guess
_LONGEST = 1.5  # step in θ, after the first
_SHORTEST = 0.05  # to which a step is cut if it cannot be solved
_VANISHED = 10  # an error in θ so large that the value itself must be next to zero
_NEAR = 0.05  # to the level, relatively, for the search to end


class Better(Exception):
    """A profile has led to a higher likelihood than the optimum's."""

    def __init__(self, point: Iterate) -> None:
        self.point = point


class Profile:
    """Collective. Of the parameter `index`, on the side `sign` of the optimum."""

    def __init__(
        self, objective: Objective, best: Iterate, index: int, sign: int, report: Report
    ) -> None:
        self._objective, self._index, self._sign, self._report = objective, index, sign, report
        self._known = {0.0: best}

    def end(self, level: float, may_improve: bool) -> float:
        """The offset in θ that costs as much as `level` standard errors would. May be infinite."""

        @cache
        def gap(offset: float) -> float:
            if (rise := self._rise(offset) if offset else 0) < -1 and may_improve:
                raise Better(self._known[offset])
            found = np.sqrt(2 * max(rise, 0)) / level - 1
            return found if abs(found) > _NEAR else 0.0

        best = self._known[0]
        error = spread(best.misfit.curvature).errors[self._index]
        linear = np.log1p(level * error)  # the offset if the value acted linearly
        low, high = 0.0, linear if error < np.inf else _LONGEST
        # On a plateau the search may stop anywhere, far from where the data begin to object.
        guess = (self._objective.parameters.first_guess - best.theta)[self._index]
        furthest = OPEN + max(self._sign * guess, high if self._sign > 0 else 0)
        while gap(high) < 0:
            if high > furthest:
                return np.inf
            low, high = high, high + min(_LONGEST, high * (1.2 / max(1 + gap(high), 0.1) - 1))
        return brentq(gap, low, high, xtol=0.01)

    def _rise(self, offset: float) -> float:
        near = min(self._known, key=lambda other: abs(other - offset))
        try:
            start = self._step(self._known[near], self._sign * (offset - near))
        except SolveError as error:
            survived(error, "the step along the profile fails")
            if abs(offset - near) < _SHORTEST:
                raise
            self._rise((near + offset) / 2)
            return self._rise(offset)
        descent = Descent(self._objective, start, self._report, self._index)
        self._known[offset] = point = descent.run(0.05)
        self._report(point)
        return point.misfit.value - descent.left - self._known[0].misfit.value

    def _step(self, point: Iterate, length: float) -> Iterate:
        """Along the valley. Values that have vanished are raised to where they can act again."""
        curvature, others = point.misfit.curvature, np.arange(len(point.theta)) != self._index
        rest, step = curvature[others][:, others], np.full(len(others), length)
        step[others] *= -np.linalg.solve(damped(rest), curvature[others, self._index])
        errors = spread(rest).errors
        step[others] += np.log(np.where(errors < np.inf, errors / _VANISHED, 1).clip(1))
        return self._objective.refitted(self._objective.at(point.theta + step, point, point.stage))
