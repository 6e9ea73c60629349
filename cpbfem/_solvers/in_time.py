"""A system with a bordered Jacobian, as a problem for the driver in time."""

from collections.abc import Callable
from typing import Any

import numpy as np
from petsc4py import PETSc

from .eigen import norm
from .layout import Layout
from .linear import Shifted, Solver
from .stepping import Problem
from .system import Action, System, split

ModelAt = Callable[[float], Any]


class InTime(Problem):
    """Its stages are solved with the exact Jacobian. Explicit steps are at most `longest`."""

    def __init__(
        self,
        system: System,
        model_at: ModelAt,
        tolerance: float,
        longest: float,
        events: Callable[[float, np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._system, self._model_at, self._events = system, model_at, events
        self._tolerance, self._longest = tolerance, longest

    def events(self, time: float, u: np.ndarray) -> np.ndarray:
        return self._events(time, self.consistent(time, u)) if self._events else np.zeros(0)

    def rate(self, time: float, u: np.ndarray) -> np.ndarray:
        return self._system.residual(u, self._model_at(time))

    def solver(self, time: float, u: np.ndarray, shift: float) -> Action:
        PETSc.garbage_cleanup(self._system.comm)
        operator = Shifted(self._system.jacobian(u, self._model_at(time)), shift)
        solve = Solver(operator, min(1e-5, self._tolerance / 100), prefix="")
        return lambda right: -solve(right)

    def mass(self, u: np.ndarray) -> np.ndarray:
        field, scalars = split(u, self._system.size)
        return np.append(self._system.mass(field), self._system.differential * scalars)

    def derivative(self, time: float, u: np.ndarray) -> np.ndarray:
        system = self._system
        field, scalars = split(self.rate(time, self.consistent(time, u)), system.size)
        return np.append(system.solve_mass(field), system.differential * scalars)

    def consistent(self, time: float, u: np.ndarray) -> np.ndarray:
        return self._system.consistent(u, self._model_at(time))

    def error(self, old: np.ndarray, u: np.ndarray, estimate: np.ndarray) -> float:
        system = self._system
        field, scalars = split(estimate, system.size)
        field = field / (10 * system.sizes(u[: system.size]))
        scalars = system.differential * scalars / system.scales
        return np.sqrt(system.comm.allreduce(field @ field) + scalars @ scalars) / self._tolerance

    def stable_step(self, time: float, u: np.ndarray) -> float:
        """RK4 is stable in the left half disc of radius 2.6.

        The norm stands for the radius of the spectrum, which misleads for a triangular operator.
        """
        system, jacobian = self._system, self._system.jacobian(u, self._model_at(time))
        # The logarithms may move only a little before the step is found anew.
        speed = np.abs(system.differential * split(self.rate(time, u), system.size)[1]).max()
        fastest = np.linalg.norm(jacobian.corner, 2)
        if jacobian.field is None:
            fastest *= 40  # no mesh keeps the steps far shorter than the solution's own time scale
        else:
            forward, back = (jacobian.field.product(0, transposed) for transposed in (False, True))
            layout, solve = Layout(system.comm, system.size, 0), system.solve_mass
            fastest += norm(layout, lambda x: solve(forward(x)), lambda x: back(solve(x)))
        return min(float(2 / max(fastest, 200 * speed, 1e-300)), self._longest)
