"""Steady states with a parameter as one more unknown, so that the solutions are curves."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from .._errors import InputError, SolveError
from .._fem.discretisation import Discretisation, Solution
from .._model import CellModel
from .._solvers import Jacobian, Layout, dot, split
from .arclength.axis import Axes
from .tolerances import RANGE_LENGTH


class SteadyStates:
    """F(u, p) = 0. The unknowns are the system's, followed by a coordinate q for each axis.

    Arclength is measured in the *position*: the system's differential scalars and the q's. So a
    step means the same on any mesh and in any units.
    """

    def __init__(
        self, system: Discretisation, model: CellModel, axes: Axes, method: str, tolerance: float
    ) -> None:
        self.system, self.axes, self._model = system, axes, model
        self.method, self.tolerance = method, tolerance
        self.layout = Layout.of(system, len(axes))
        weights = np.r_[system.differential, np.full(len(axes), RANGE_LENGTH)]
        self._known: dict[str, tuple[np.ndarray, Any]] = {}
        self.metric = np.diag(weights)[weights > 0]
        self.indices = range(-len(axes), 0)  # of the q's, in u and in a position

    def on(self, system: Discretisation) -> Self:
        """The same equations for another system, such as one on a finer mesh."""
        other = copy(self)
        other.system, other.layout = system, Layout.of(system, len(self.axes))
        other._known = {}
        return other

    def unknowns(self, solution: Solution) -> np.ndarray:
        coordinates = [axis.coordinate(solution.model.value(axis.name)) for axis in self.axes]
        return np.append(solution.u, coordinates)

    def position(self, u: np.ndarray) -> np.ndarray:
        return self.metric @ split(u, self.layout.size)[1]

    def row(self, normal: np.ndarray) -> np.ndarray:
        """The row whose product with u is that of `normal` with u's position."""
        return self.layout.padded(normal @ self.metric)

    def along(self, index: int = -1) -> np.ndarray:
        """The direction in which only one parameter changes."""
        return np.eye(len(self.metric))[index]

    def solution(self, u: np.ndarray) -> Solution:
        state, coordinates = split(u, -len(self.axes))
        values = {axis.name: axis.value(q) for axis, q in zip(self.axes, coordinates, strict=True)}
        try:
            return Solution(self.system, state, self._model.set(**values))
        except InputError as error:
            raise SolveError(f"the solver left the parameter's range: {error}") from None

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self._recent("residual", u, 0, lambda: self.solution(u).residual())

    def margin(self, u: np.ndarray) -> float:
        """A number that turns negative where the curve should end. By default it never does."""
        return 1

    def linearised(self, u: np.ndarray, near: float = 0) -> Jacobian:
        """∂F/∂u, at u or as last computed if that was `near` it."""
        return self._recent("state", u, near, lambda: self.solution(u).jacobian())

    def jacobian(
        self, u: np.ndarray, last_row: np.ndarray, near: float = 0, pinned: bool = False
    ) -> Jacobian:
        """The Jacobian, made square by a last row. A `pinned` last parameter needs no column."""
        square = self._recent("square", u, near, lambda: self._square(u))
        if pinned:
            return square.bordered(np.zeros(len(u) - 1), last_row)
        return square.bordered(self._recent("column", u, near, lambda: self._column(u)), last_row)

    def _square(self, u: np.ndarray) -> Jacobian:
        """The derivative by all the unknowns but the last."""
        return self.linearised(u)

    def _column(self, u: np.ndarray) -> np.ndarray:
        """The derivative by the last."""
        return self._by_parameter(u, -1)

    def _recent[T](self, name: str, u: np.ndarray, near: float, compute: Callable[[], T]) -> T:
        known = self._known.get(name)
        if known is None or not self.dot(change := u - known[0], change) <= near**2:
            del known
            self._known.pop(name, None)  # before its successor needs the memory
            self._known[name] = u.copy(), compute()
        return self._known[name][1]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return dot(self.layout.comm, self.layout.size, a, b)

    def _by_parameter(self, u: np.ndarray, index: int) -> np.ndarray:
        """∂F/∂q by a difference, which serves any parameter. Its error does not move a fold."""
        here, (moved, h) = SteadyStates.residual(self, u), self._neighbour(u, index)
        return (self.solution(moved).residual() - here) / h

    def _neighbour(self, u: np.ndarray, index: int) -> tuple[np.ndarray, float]:
        moved, h = u.copy(), self.axes[index].increment(u[index])
        moved[index] += h
        return moved, h
