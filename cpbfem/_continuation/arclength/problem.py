"""What continuation needs of a problem: a residual, a Jacobian and a metric."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._solvers import Jacobian, Layout, Spectrum, dot, split
from .parameter_axis import Axes
from .step_limits import EXACT, RANGE_LENGTH, Precision


class Problem(ABC):
    """F(u) = 0, where u ends with a coordinate q for each axis. It has one equation too few.

    Arclength is measured in the *position*: the q's, and the scalars times their `weights`.
    """

    is_rough = False  # whether its test functions jitter, as on a mesh

    def __init__(
        self, layout: Layout, weights: np.ndarray, axes: Axes, method: str, tolerance: float
    ) -> None:
        self.layout, self.axes, self.method, self.tolerance = layout, axes, method, tolerance
        weights = np.r_[weights, np.full(len(axes), RANGE_LENGTH)]
        self.metric = np.diag(weights)[weights > 0]
        self.indices = range(-len(axes), 0)  # of the q's, in u and in a position
        self._known: dict[str, tuple[np.ndarray, Any]] = {}

    @abstractmethod
    def residual(self, u: np.ndarray) -> np.ndarray: ...

    def _square(self, u: np.ndarray) -> Jacobian:
        """The derivative by all the unknowns but the last, unless `jacobian` is overridden."""
        raise NotImplementedError

    def _column(self, u: np.ndarray) -> np.ndarray:
        """The derivative by the last."""
        raise NotImplementedError

    def margin(self, u: np.ndarray) -> float:
        """A number that turns negative where the curve should end. By default it never does."""
        return 1

    def improved(self, u: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The predictor's guess of the point after u, with what else is known of the problem."""
        return guess

    def passing_precision(self, u: np.ndarray, spectrum: Spectrum | None) -> Precision:
        """For a long step from u, whose end nobody has asked for."""
        return EXACT

    def solution(self, u: np.ndarray) -> Any:
        """What u stands for."""
        return u

    def position(self, u: np.ndarray) -> np.ndarray:
        return self.metric @ split(u, self.layout.size)[1]

    def row(self, normal: np.ndarray) -> np.ndarray:
        """The row whose product with u is that of `normal` with u's position."""
        return self.layout.padded(normal @ self.metric)

    def along(self, index: int = -1) -> np.ndarray:
        """The direction in which only one parameter changes."""
        return np.eye(len(self.metric))[index]

    def jacobian(
        self, u: np.ndarray, last_row: np.ndarray, near: float = 0, pinned: bool = False
    ) -> Jacobian:
        """The Jacobian, made square by a last row. A `pinned` last parameter needs no column."""
        square = self._recent("square", u, near, lambda: self._square(u))
        if pinned:
            return square.bordered(np.zeros(len(u) - 1), last_row)
        return square.bordered(self._recent("column", u, near, lambda: self._column(u)), last_row)

    def shared_solution(self, u: np.ndarray) -> Any:
        """The same object for the copies of a point, so that they share what is known of it."""
        return self._recent("solution", u, 0, lambda: self.solution(u))

    def _recent[T](self, name: str, u: np.ndarray, near: float, compute: Callable[[], T]) -> T:
        known = self._known.get(name)
        if known is None or not self.dot(change := u - known[0], change) <= near**2:
            del known
            self._known.pop(name, None)  # before its successor needs the memory
            self._known[name] = u.copy(), compute()
        return self._known[name][1]

    def dot(self, a: np.ndarray, b: np.ndarray) -> float:
        return dot(self.layout.comm, self.layout.size, a, b)
