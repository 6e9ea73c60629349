"""Systems with one unknown more than they have equations, whose solutions are curves."""

from collections.abc import Callable
from copy import copy
from typing import Any, Self

import numpy as np

from .._errors import InputError, SolveError
from .._solvers.layout import Layout
from .._solvers.linear import Shifted, Solver
from .._solvers.system import Jacobian, System, dot
from .axis import Axis

# A parameter's whole range counts in arclength as much as this many e-folds of a mean.
RANGE_LENGTH = 4.0


class SteadyStates:
    """F(u, p) = 0. The unknowns are the system's, followed by a coordinate q for each axis.

    Arclength is measured in the *position*: the system's differential scalars and the q's. So a
    step means the same on any mesh and in any units.
    """

    def __init__(
        self, system: System, model: Any, axes: tuple[Axis, ...], method: str, tolerance: float
    ) -> None:
        self.system, self.axes, self._model = system, axes, model
        self.method, self.tolerance = method, tolerance
        self.layout = Layout.of(system, len(axes))
        weights = np.r_[system.differential, np.full(len(axes), RANGE_LENGTH)]
        self._known: dict[str, tuple[np.ndarray, Any]] = {}
        self.metric = np.diag(weights)[weights > 0]

    def on(self, system: System) -> Self:
        """The same equations for another system, such as one on a finer mesh."""
        other = copy(self)
        other.system, other.layout = system, Layout.of(system, len(self.axes))
        other._known = {}
        return other

    def join(self, state: np.ndarray, model: Any) -> np.ndarray:
        return np.r_[state, [axis.coordinate(model._value(axis.name)) for axis in self.axes]]

    def position(self, u: np.ndarray) -> np.ndarray:
        return self.metric @ u[self.layout.size :]

    def split(self, u: np.ndarray) -> tuple[np.ndarray, Any]:
        """The system's unknowns, and the model at the parameter values."""
        count = len(self.axes)
        values = {axis.name: axis.value(q) for axis, q in zip(self.axes, u[-count:], strict=True)}
        try:
            return u[:-count], self._model.set(**values)
        except InputError as error:
            raise SolveError(f"the solver left the parameter's range: {error}") from None

    def residual(self, u: np.ndarray) -> np.ndarray:
        return self._recent("residual", u, 0, lambda: self.system.residual(*self.split(u)))

    def linearised(self, u: np.ndarray, near: float = 0) -> Jacobian:
        """∂F/∂u, at u or as last computed if that was `near` it."""
        return self._recent("state", u, near, lambda: self.system.jacobian(*self.split(u)))

    def jacobian(self, u: np.ndarray, last_row: np.ndarray, near: float = 0) -> Jacobian:
        """Made square by a last row."""
        jacobian, column = self._recent("all", u, near, lambda: self._derivatives(u))
        return jacobian.bordered(column, last_row)

    def _derivatives(self, u: np.ndarray) -> tuple[Jacobian, np.ndarray]:
        """By all the unknowns but the last, and by the last."""
        return self.linearised(u), self._parameter_columns(u)[0]

    def _recent[T](self, name: str, u: np.ndarray, near: float, compute: Callable[[], T]) -> T:
        known = self._known.get(name)
        if known is None or not self._dot(change := u - known[0], change) <= near**2:
            del known
            self._known.pop(name, None)  # before its successor needs the memory
            self._known[name] = u.copy(), compute()
        return self._known[name][1]

    def _dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return dot(self.layout.comm, self.layout.size, a, b)

    def _parameter_columns(self, u: np.ndarray) -> list[np.ndarray]:
        """By differences, which serve any parameter. Their error does not move a fold."""
        here = SteadyStates.residual(self, u)
        return [(self.system.residual(*self.split(v)) - here) / h for v, h in self._neighbours(u)]

    def _neighbours(self, u: np.ndarray) -> list[tuple[np.ndarray, float]]:
        neighbours = []
        for index, axis in enumerate(self.axes, len(u) - len(self.axes)):
            moved, h = u.copy(), axis.increment(u[index])
            moved[index] += h
            neighbours.append((moved, h))
        return neighbours


class Folds(SteadyStates):
    """F = 0 and σ = 0 over two axes: Griewank and Reddien's minimally augmented system.

    σ, from [[J, b], [cᵀ, 0]] (v, σ) = (0, 1), vanishes where J is singular. The borders b and c,
    near J's left and right null vectors, touch only the differential scalars.
    """

    borders: tuple[np.ndarray, np.ndarray]

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.append(super().residual(u), self._null_vector(u)[-1])

    def _derivatives(self, u: np.ndarray) -> tuple[Jacobian, np.ndarray]:
        """∂σ = −wᵀ (∂J) v, by differences of Jacobians. Second derivatives commute."""
        (state, model), here = self.split(u), self.linearised(u)
        v, w = self._null_vector(u)[:-1], self._null_vector(u, transposed=True)[:-1]
        h = 1e-5 / np.sqrt(self._dot(v, v))
        moved = self.system.jacobian(state + h * v, model)
        by_state = (Shifted(here, 0, True).multiply(w) - Shifted(moved, 0, True).multiply(w)) / h
        product = Shifted(here).multiply(v)
        by_axes = [
            self._dot(w, product - Shifted(self.system.jacobian(*self.split(x))).multiply(v)) / step
            for x, step in self._neighbours(u)
        ]
        first, second = self._parameter_columns(u)
        return here.bordered(first, np.append(by_state, by_axes[0])), np.append(second, by_axes[1])

    def _null_vector(self, u: np.ndarray, transposed: bool = False) -> np.ndarray:
        """(v, σ), or (w, σ) of the transposed system."""
        field, (b, c), name = np.zeros(self.layout.size), self.borders, f"null {transposed}"
        guess = self._known[name][1] if name in self._known else None

        def solve() -> np.ndarray:
            bordered = self.linearised(u).bordered(np.r_[field, b], np.r_[field, c, 0])
            solver = Solver(Shifted(bordered, 0, transposed), 1e-6 if transposed else 1e-10)
            return solver(np.r_[field, 0 * b, 1], guess)

        return self._recent(name, u, 0, solve)

    def align(self, u: np.ndarray, null: np.ndarray | None = None) -> None:
        """Renew the borders at a fold. The first time, give the null vector's logarithms."""
        if null is not None:
            scalars = np.r_[null, np.zeros(len(self.system.differential) - len(null))]
            self.borders = scalars, scalars
        v, w = (self._null_vector(u, side)[self.layout.size : -1] for side in (False, True))
        v, w = v * self.system.differential, w * self.system.differential
        self.borders = w / np.linalg.norm(w), v / np.linalg.norm(v)
        self._known.clear()

    def null(self) -> list[float]:
        return self.borders[1][self.system.differential > 0].tolist()
