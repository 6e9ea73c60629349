"""Curves of bifurcations over two parameters: steady states with one more condition."""

from abc import ABC, abstractmethod
from typing import Any, Self

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Discretisation
from .._population import eigenvalues
from .._solvers import Jacobian, Shifted, Solver, Spectrum, split
from .equations import SteadyStates


class Boundary(SteadyStates, ABC):
    @abstractmethod
    def align(self, u: np.ndarray, null: np.ndarray | None = None) -> None:
        """Remember the critical mode at a solution. The first time, `null` must describe it."""

    @abstractmethod
    def null(self) -> list[float]:
        """The description of the critical mode that `align` takes, as for a checkpoint."""

    @property
    def _weight(self) -> float:
        """Of the condition. A field's Jacobian and modes are less exact than its residual."""
        return 1e-3 if self.is_rough else 1


class Folds(Boundary):
    """F = 0 and σ = 0 over two axes: Griewank and Reddien's minimally augmented system.

    σ, from [[J, b], [cᵀ, 0]] (v, σ) = (0, 1), vanishes where J is singular. The borders b and c,
    near J's left and right null vectors, touch only the levels.
    """

    borders: tuple[np.ndarray, np.ndarray]

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.append(super().residual(u), self._weight * self._null_vector(u)[-1])

    def _square(self, u: np.ndarray) -> Jacobian:
        """∂σ = −wᵀ (∂J) v, by differences of Jacobians. Second derivatives commute."""
        solution, here = self.solution(u), self.linearised(u)
        v, w = self._null_vector(u)[:-1], self._null_vector(u, transposed=True)[:-1]
        h = 1e-5 / np.sqrt(self.dot(v, v))
        moved = self.system.jacobian(solution.u + h * v, solution.model)
        by_state = (Shifted(here, 0, True).multiply(w) - Shifted(moved, 0, True).multiply(w)) / h
        column = self._column(u, -2)
        return here.bordered(column[:-1], np.append(self._weight * by_state, column[-1]))

    def _column(self, u: np.ndarray, index: int = -1) -> np.ndarray:
        v, w = self._null_vector(u)[:-1], self._null_vector(u, transposed=True)[:-1]
        h = self.axes[index].increment(u[index])
        there = self.solution(self._shifted(u, index, h)).jacobian()
        change = Shifted(self.linearised(u)).multiply(v) - Shifted(there).multiply(v)
        return np.append(self._by_parameter(u, index), self._weight * self.dot(w, change) / h)

    def _null_vector(self, u: np.ndarray, transposed: bool = False) -> np.ndarray:
        """(v, σ), or (w, σ) of the transposed system."""
        padded, (b, c), name = self.layout.padded, self.borders, f"null {transposed}"
        guess = self._known[name][1] if name in self._known else None

        def solve() -> np.ndarray:
            bordered = self.linearised(u).bordered(padded(b), padded([*c, 0]))
            solver = Solver(Shifted(bordered, 0, transposed), 1e-6 if transposed else 1e-10)
            return solver(padded([*0 * b, 1]), guess)

        return self._recent(name, u, 0, solve)

    def align(self, u: np.ndarray, null: np.ndarray | None = None) -> None:
        """Renew the borders at a fold. The first time, give the null vector's logarithms."""
        if null is not None:
            scalars = np.r_[null, np.zeros(len(self.system.differential) - len(null))]
            self.borders = scalars, scalars
        nulls = (self._null_vector(u, transposed)[:-1] for transposed in (False, True))
        v, w = (split(null, self.layout.size)[1] * self.system.unknowns.levels for null in nulls)
        self.borders = w / np.linalg.norm(w), v / np.linalg.norm(v)
        self._known.clear()

    def held(self, u: np.ndarray) -> SteadyStates:
        """The steady states along the first axis, with the second held at its value in u."""
        model = self.solution(u).model
        return SteadyStates(self.system, model, self.axes[:1], self.method, self.tolerance / 100)

    def null(self) -> list[float]:
        return self.borders[1][self.system.unknowns.levels].tolist()


class Critical(Boundary):
    """F = 0 and Re λ = level over two axes, for one eigenvalue or the mean of a pair.

    A pair gives Hopf points, which end on a fold curve where it becomes real. One eigenvalue gives
    branch points and invasions. F is singular at those, so the level is a little below zero.
    """

    _followed: np.ndarray
    _nearby: Spectrum | None = None
    _plane: np.ndarray  # two directions, in position, that span the surface of steady states

    def __init__(self, *arguments: Any, level: float) -> None:
        super().__init__(*arguments)
        self.level = level

    def on(self, system: Discretisation) -> Self:
        other = super().on(system)
        other._nearby = self._nearby if system is self.system else None
        return other

    def residual(self, u: np.ndarray) -> np.ndarray:
        return np.append(super().residual(u), self._weight * self._excess(u))

    def margin(self, u: np.ndarray) -> float:
        """The square of a pair's frequency. A Hopf curve ends where it falls to zero."""
        values = self.critical(u)
        return float(values.prod().real) if len(values) == 2 else 1

    def critical(self, u: np.ndarray) -> np.ndarray:
        def compute() -> np.ndarray:
            self._nearby = eigenvalues.precise(self.solution(u), self.linearised(u), self._nearby)
            values, followed = self._nearby.values, self._followed
            if len(values) < len(followed):
                raise SolveError("the critical eigenvalue is lost")
            gaps = np.abs(values.real + 1j * np.abs(values.imag) - followed[0])
            return values[np.sort(gaps.argsort()[: len(followed)])]

        return self._recent("critical", u, 0, compute)

    def on_axis(self, u: np.ndarray) -> np.ndarray:
        """A solution moved, to first order, to where the real part is zero."""
        tangents, slopes = self._gradient(u)
        edges = [i for i in (-2, -1) if u[i] in (0, 1)]
        way = tangents[::-1, edges[0]] * [1, -1] if edges else slopes  # along an edge, or uphill
        moved = u - self.level * (way[0] * tangents[0] + way[1] * tangents[1]) / (way @ slopes)
        moved[edges] = u[edges]
        return np.r_[moved[:-2], moved[-2:].clip(0, 1)]

    def align(self, u: np.ndarray, null: np.ndarray | None = None) -> None:
        if null is not None:
            self._followed = np.full(2 if null[1] else 1, complex(*null))
            self._plane = np.eye(len(self.metric))[-2:]
        self._followed = self.critical(u)

    def null(self) -> list[float]:
        return [self._followed[0].real, self._followed[0].imag]

    def _excess(self, u: np.ndarray) -> float:
        return float(self.critical(u).real.mean() - self.level)

    def _square(self, u: np.ndarray) -> Jacobian:
        return self.linearised(u).bordered(self._by_parameter(u, -2), self._row(u)[:-1])

    def _column(self, u: np.ndarray) -> np.ndarray:
        return np.append(self._by_parameter(u, -1), self._row(u)[-1])

    def _row(self, u: np.ndarray) -> np.ndarray:
        """Newton's steps stay near the surface of steady states, so only slopes along it count."""
        slopes = self._weight * self._gradient(u)[1]
        return self.row(slopes @ self._plane)

    def _gradient(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Two orthonormal tangents of the surface, and the slope of the real part along each."""
        step, reuse = (1e-3, 0.03) if self.is_rough else (1e-6, 0)
        known = self._known.get("gradient")
        if known is None or np.linalg.norm(self.position(u - known[0])) > reuse:
            excess = self._excess(u)
            columns = self._by_parameter(u, -2), self._by_parameter(u, -1)
            tangents = self._tangents(self.linearised(u), *columns)
            steps = np.where(tangents[:, -2:] @ (0.5 - u[-2:]) < 0, -step, step)  # into the range
            moved = [self._excess(u + h * t) for h, t in zip(steps, tangents, strict=True)]
            self._known["gradient"] = u.copy(), (tangents, (np.array(moved) - excess) / steps)
            self._plane = np.array([self.position(tangent) for tangent in tangents])
        return self._known["gradient"][1]

    def _tangents(self, jacobian: Jacobian, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        rows = np.array([self.row(normal) for normal in self._plane])
        square = jacobian.bordered(first, rows[0, :-1])
        square = square.bordered(np.append(second, rows[0, -1]), rows[1])
        solve = Solver(Shifted(square), 1e-8)
        a, b = (solve(np.r_[np.zeros(len(first)), unit]) for unit in np.eye(2))
        a = a * b[-1] - b * a[-1] if abs(b[-1]) > abs(a[-1]) else a  # often f, which costs more
        a /= np.linalg.norm(self.position(a))
        b -= a * (self.position(a) @ self.position(b))
        return np.array([a, b / np.linalg.norm(self.position(b))])


class Washouts(Critical):
    """Of the culture without cells, whose critical eigenvalue is the growth rate of the last."""

    def critical(self, u: np.ndarray) -> np.ndarray:
        return np.array([self.solution(u).growth_rate], dtype=complex)

    @property
    def _weight(self) -> float:
        return 1
