"""E u' = F(u, θ) by backward differences, with the tangents du/dθ of the discrete solution.

The times are given, so the solution is smooth in θ, and its tangents are exact. PETSc's TS has
none for this method, which needs only one Jacobian in a step.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._errors import SolveError
from .._log import survived
from .linear import Shifted, Solver
from .system import Action, Jacobian, System

type ErrorOf = Callable[[np.ndarray, np.ndarray], float]  # a solution, and a change in it

NUDGE = 1e-6  # in θ, of forward differences
_ORDER = 3
_MOST_GROWTH = 1.6  # from step to step, beyond which the formula is unstable
_LINEAR_TOLERANCE = 1e-4  # of solves, which only correct an extrapolation
_MOST_STEPS = 2000


class Constant(System):
    """g' = A g. Each of its models is a Jacobian without scalars, which holds an A."""

    def __init__(self, jacobian: Jacobian) -> None:
        self.comm, self.size = jacobian.comm, jacobian.size
        self._products: dict[int, Action] = {}

    def residual(self, u: np.ndarray, model: Jacobian) -> np.ndarray:
        if id(model) not in self._products:
            self._products[id(model)] = Shifted(model).multiply
        return self._products[id(model)](u)

    def jacobian(self, u: np.ndarray, model: Jacobian) -> Jacobian:
        return model


class Multistep:
    """Collective. Row 0 of `start` is u, and row j its tangent towards `models[j]`.

    Each of those models has one entry of θ raised by `NUDGE`.
    """

    def __init__(self, system: System, models: Sequence[Any], start: np.ndarray) -> None:
        self._system, self._models = system, models
        self.times, self._values = [0.0], [start]
        self._solver: Solver | None = None

    def at(self, time: float) -> np.ndarray:
        """On the polynomial through the latest steps."""
        nodes = np.array(self.times[-len(self._values) :])
        powers = np.vander((nodes - time) / (np.ptp(nodes) or 1), increasing=True)
        return np.tensordot(np.linalg.inv(powers)[0], self._values, 1)

    def accept(self, time: float, value: np.ndarray) -> None:
        self.times.append(time)
        self._values = [*self._values[-_ORDER:], value]

    @np.errstate(all="ignore")
    def step(self, time: float) -> np.ndarray:
        """The solution and its tangents at a later time."""
        system, (model, *nudged) = self._system, self._models
        shift, past = self._differences(time)
        value = self.at(time)
        u, tangents = value[0], value[1:]
        jacobian = system.jacobian(u, model)
        solve = self._solver_of(Shifted(jacobian, shift))
        for _ in range(2):  # Newton's method, from an extrapolation that is nearly right
            u += solve(jacobian.mass(shift * u + past[0]) - system.residual(u, model))
        here = system.residual(u, model) if nudged else 0
        for tangent, other, earlier in zip(tangents, nudged, past[1:], strict=True):
            slope = (system.residual(u + NUDGE * tangent, other) - here) / NUDGE
            tangent += solve(jacobian.mass(shift * tangent + earlier) - slope)
        if system.comm.allreduce(not np.isfinite(value).all()):
            raise SolveError(f"the time step to t = {time:.6g} failed")
        return value

    def _differences(self, time: float) -> tuple[float, np.ndarray]:
        """The weight of the new value in its rate of change, and the part of the earlier ones."""
        order, length = max(1, len(self._values) - 1), time - self.times[-1]
        nodes = (np.r_[self.times[-order:], time] - time) / length
        weights = np.linalg.inv(np.vander(nodes, increasing=True))[1] / length
        return weights[-1], np.tensordot(weights[:-1], self._values[-order:], 1)

    def _solver_of(self, operator: Shifted) -> Solver:
        if self._solver is None:
            self._solver = Solver(operator, _LINEAR_TOLERANCE)
        else:
            self._solver.use(lambda: operator)
        return self._solver


def on_steps(run: Multistep, steps: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
    """The solution and its tangents at increasing `times`. The `steps` must reach the last."""
    ahead = iter(steps)
    for time in times:
        while run.times[-1] < time:
            run.accept(end := next(ahead), run.step(end))
        yield run.at(time)


def adaptive(
    run: Multistep, end: float, error_of: ErrorOf, tolerance: float
) -> Iterator[tuple[float, np.ndarray]]:
    """Each time and u, with steps that keep `error_of` a correction below the tolerance."""
    length = 1e-3 * end
    for _ in range(_MOST_STEPS):
        if run.times[-1] == end:
            return
        time, order = min(run.times[-1] + length, end), min(len(run.times), _ORDER + 1)
        try:
            value = run.step(time)
            error = error_of(value[0], value[0] - run.at(time)[0])
        except SolveError as failure:
            survived(failure, "the time step is shortened")
            error = np.inf
        if order == 1:  # the first correction is the whole change
            error, order = error**2, 2
        factor = 0.9 * (tolerance / (error + 1e-300)) ** (1 / order)
        length = (time - run.times[-1]) * float(np.clip(factor, 0.2, _MOST_GROWTH))
        if error < 2 * tolerance:
            run.accept(time, value)
            yield time, value[0]
        elif length < 1e-12 * end:
            break
    raise SolveError(f"the time steps stall at t = {run.times[-1]:.6g}")
