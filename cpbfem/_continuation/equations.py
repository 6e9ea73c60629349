"""Steady states with a parameter as one more unknown, so that the solutions are curves."""

from copy import copy
from typing import Self

import numpy as np

from .._errors import InputError, SolveError
from .._fem import needs_of
from .._fem.discretisation import Discretisation, Solution
from .._model import CellModel
from .._model.kinetics.jump_places import kept_on_thresholds
from .._population.sensitivity import by_parameter
from .._solvers import Jacobian, Layout, Spectrum, split
from .arclength.parameter_axis import Axes
from .arclength.points import Point
from .arclength.predictor import point_at
from .arclength.problem import Problem
from .arclength.step_limits import EXACT, PASSING, Precision


class SteadyStates(Problem):
    """F(u, p) = 0. Its position holds the coordinates of the levels, over their scales.

    So a step means the same on any mesh and in any units.
    """

    def __init__(
        self, system: Discretisation, model: CellModel, axes: Axes, method: str, tolerance: float
    ) -> None:
        weights = system.unknowns.levels / system.scales
        super().__init__(Layout.of(system, len(axes)), weights, axes, method, tolerance)
        self.system, self._model, self.is_rough = system, model, system.has_density

    def on(self, system: Discretisation) -> Self:
        """The same equations for another system, such as one on a finer mesh."""
        other = copy(self)
        other.system, other.layout = system, Layout.of(system, len(self.axes))
        other._known = {}
        return other

    def unknowns(self, solution: Solution) -> np.ndarray:
        coordinates = [axis.coordinate(solution.model.value(axis.name)) for axis in self.axes]
        return np.append(solution.u, coordinates)

    def point(self, solution: Solution, forward: np.ndarray) -> Point:
        """The point of a solution on any mesh, whose tangent is on the side of `forward`."""
        equations = self.on(solution.system)
        return point_at(equations, equations.unknowns(solution), forward)

    def solution(self, u: np.ndarray) -> Solution:
        state, coordinates = split(u, -len(self.axes))
        values = {axis.name: axis.value(q) for axis, q in zip(self.axes, coordinates, strict=True)}
        try:
            return Solution(self.system, state, self._model.set(**values))
        except InputError as error:
            raise SolveError(f"the solver left the parameter's range: {error}") from None

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self._balance(u)

    def _balance(self, u: np.ndarray) -> np.ndarray:
        """F, without any further condition."""
        return self._recent("residual", u, 0, lambda: self.solution(u).residual())

    def linearised(self, u: np.ndarray, near: float = 0) -> Jacobian:
        """∂F/∂u, at u or as last computed if that was `near` it."""
        return self._recent("state", u, near, lambda: self.solution(u).jacobian())

    def passing_precision(self, u: np.ndarray, spectrum: Spectrum | None) -> Precision:
        # Where cells switch rarely, a loose residual leaves their shares open.
        rarely = spectrum and spectrum.neutral and needs_of(self._model).crossings
        return PASSING if self.is_rough and not rarely else EXACT

    def improved(self, u: np.ndarray, guess: np.ndarray) -> np.ndarray:
        if self._model.jumps:
            guess = self._on_thresholds(u, guess)
        return self._steadied(u, guess) if self.is_rough else guess

    def _on_thresholds(self, u: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The guess, on any threshold of the rates that holds the means of u."""
        old, new = self.solution(u), self.solution(guess)
        held = kept_on_thresholds((old.model, old.parts.log_mean), new.model, new.parts.log_mean)
        return np.append(new.changed(log_mean=held).u, guess[len(new.u) :])

    def _steadied(self, u: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The guess, or if that has the smaller residual, its scalars with the density of u.

        Where a sharp peak moves over the mesh, the means can be extrapolated but not the density.
        """
        held = np.append(split(u, self.layout.size)[0], split(guess, self.layout.size)[1])
        old, new = (self.dot(r, r) for r in map(self._balance, (held, guess)))
        return held if old < new else guess

    def _square(self, u: np.ndarray) -> Jacobian:
        return self.linearised(u)

    def _column(self, u: np.ndarray) -> np.ndarray:
        return self._by_parameter(u, -1)

    def _by_parameter(self, u: np.ndarray, index: int) -> np.ndarray:
        """∂F/∂q. The error of a one-sided difference does not move a fold."""

        def model_at(shift: float) -> CellModel:
            return self.solution(self._shifted(u, index, shift)).model

        step = self.axes[index].increment(u[index])
        return by_parameter(self.solution(u), model_at, step, here=self._balance(u))

    def _shifted(self, u: np.ndarray, index: int, shift: float) -> np.ndarray:
        moved = u.copy()
        moved[index] += shift
        return moved
