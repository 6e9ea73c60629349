"""Down to the nearest optimum, by SciPy's trust-region method.

It takes a failed solve as a step that was too long. The meshes stay while it runs, so that the
misfit is smooth, and it starts again whenever the densities have outgrown them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import minimize

from .._errors import SolveError
from .._log import survived
from .condition import Iterate, Quadratic, Stage
from .objective import Objective

Report = Callable[[Iterate], None]

# What a last step may still gain: in the log-likelihood, where ½ is one standard error; and in the
# misfit of the moments, where ½ is a mean that is off by a tenth. A pinned mean moves far less.
_TOLERANCES = {Stage.MOMENTS: 0.5, Stage.PINNED: 2e-3, Stage.LIKELIHOOD: 2e-3}
_DAMPING = 1e-2  # which holds θ still in directions that the data leave open
_PRIOR = 0.5  # tolerances: the weight with which the moments' misfit pulls θ back to where it began
_FIRST_STEP, _LONGEST_STEP = 1.0, 2.0
# The change in θ after which the meshes are looked at again. MomentMisfit hold on a poor one too.
_STALE, _STALE_FOR_MOMENTS = 0.4, 2.5
_MOST_STEPS, _MOST_REJECTED = 100, 12
_STALL = 5  # steps over which the gains are judged
_FAR_GAIN = 5e-3  # of the misfit, that a step must gain far from the data


def gain(misfit: Quadratic) -> float:
    """What the step of Gauss and Newton promises."""
    return float(misfit.gradient @ np.linalg.solve(damped(misfit.curvature), misfit.gradient) / 2)


def damped(curvature: np.ndarray) -> np.ndarray:
    return curvature + _DAMPING * np.eye(len(curvature))


class Descent:
    """`held` is the index of a parameter that stays as it is, and then so do the meshes."""

    def __init__(
        self, objective: Objective, start: Iterate, report: Report, held: int | None = None
    ) -> None:
        self._objective, self._report, self._held = objective, report, held
        self._moving = np.arange(len(start.theta)) != held
        self._origin = self._meshed = start.theta
        self.best, self._steps, self._rejected = start, 0, 0
        self._gains: list[float] = []
        self._radius, self._is_rough = _FIRST_STEP, start.stage != Stage.LIKELIHOOD
        # Rejected steps pile up where a state ends at a fold. The next stage has none of those.
        hands_over = start.stage == Stage.MOMENTS and objective.pins
        self._patience = 2 if hands_over else _MOST_REJECTED
        self._leeway = _STALE_FOR_MOMENTS if self._is_rough else _STALE

    def run(self, tolerance: float | None = None) -> Iterate:
        self._tolerance = tolerance or _TOLERANCES[self.best.stage]
        while not self._is_over():
            self._minimise()
            if self._held is None:
                self.best, self._meshed = self._objective.refitted(self.best), self.best.theta
        return self.best

    def _is_over(self) -> bool:
        stuck = self._steps >= _MOST_STEPS or self._rejected >= self._patience
        # Where the model misses the data, smaller gains say nothing about its parameters.
        least = self._tolerance * self._objective.dispersion(self.best)
        is_far = self._is_rough or self._objective.rejects(self.best)
        worthwhile = _FAR_GAIN * self.best.misfit.value if is_far else least
        stalled = len(self._gains) >= _STALL and np.mean(self._gains[-_STALL:]) < worthwhile
        return bool(stuck or stalled or self.left < least)

    @property
    def left(self) -> float:
        """By how much the misfit might still fall."""
        return gain(self._misfit(self.best))

    def _misfit(self, point: Iterate) -> Quadratic:
        """Of the parameters that move."""
        misfit, moving = point.misfit, self._moving
        if self._is_rough:
            offset = point.theta - self._origin
            pull = _PRIOR * _TOLERANCES[point.stage] * np.eye(len(offset))
            misfit += Quadratic(offset @ pull @ offset / 2, pull @ offset, pull)
        return Quadratic(misfit.value, misfit.gradient[moving], misfit.curvature[moving][:, moving])

    def _minimise(self) -> None:
        start = self.best.theta[self._moving]
        known = {start.tobytes(): self._misfit(self.best)}

        def at(x: np.ndarray) -> Quadratic:
            if x.tobytes() not in known:
                known[x.tobytes()] = self._tried(x)
            return known[x.tobytes()]

        def stop(intermediate_result: Any) -> None:
            acting = len(self._objective.parameters.of_model)
            moved = np.abs(self.best.theta - self._meshed)[:acting].max(initial=0)
            if self._is_over() or (self._held is None and moved > self._leeway):
                raise StopIteration

        steps = {"initial_trust_radius": self._radius, "max_trust_radius": _LONGEST_STEP}
        self._steps += 1
        minimize(
            lambda x: at(x).value,
            start,
            method="trust-exact",
            jac=lambda x: at(x).gradient,
            hess=lambda x: damped(at(x).curvature),
            callback=stop,
            options=steps | {"eta": 0, "gtol": 0},
        )

    def _tried(self, x: np.ndarray) -> Quadratic:
        best, theta = self.best, self.best.theta.copy()
        theta[self._moving] = x
        self._steps += 1
        try:
            misfit = self._misfit(point := self._objective.at(theta, best, best.stage))
        except SolveError as error:
            survived(error, "the step counts as too long")
            misfit = Quadratic(np.inf, np.zeros(len(x)), np.eye(len(x)))
        self._gains.append(max(self._misfit(best).value - misfit.value, 0))
        if self._gains[-1] > 0:
            length = float(np.linalg.norm(theta - best.theta))
            self.best, self._radius = point, min(2 * length, 0.99 * _LONGEST_STEP)
        else:
            self._rejected += 1
        self._report(self.best)
        return misfit
