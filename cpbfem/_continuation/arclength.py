"""Points on a curve: predictor, corrector and tangent."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from .._solvers.eigen import Spectrum
from .._solvers.linear import Shifted, Solver
from .._solvers.nonlinear import solve
from .._solvers.system import Jacobian
from .equations import SteadyStates


@dataclass(frozen=True)
class Point:
    equations: SteadyStates
    u: np.ndarray
    tangent: np.ndarray  # du/ds
    # "turn" where the last parameter turns back, "hopf", "branch point", "invasion" where only
    # two of a branch point's four arms are answers, or "missed" where stability is found to have
    # changed some steps before.
    kind: str = ""
    spectrum: Spectrum | None = None

    @property
    def position(self) -> np.ndarray:
        return self.equations.position(self.u)

    @property
    def direction(self) -> np.ndarray:
        """The unit tangent in position space."""
        return self.equations.position(self.tangent)


class Precision(NamedTuple):
    slack: float  # on the equations' tolerance
    near: float  # how far from a point its Jacobian may have been computed
    tangent: float  # the tolerance of its linear solve


EXACT = Precision(1, 1e-7, 1e-8)
PASSING = Precision(100, 1e-3, 1e-6)  # for points that nobody asked for


def correct(
    equations: SteadyStates, guess: np.ndarray, normal: np.ndarray, precision: Precision = EXACT
) -> np.ndarray:
    """The solution whose position lies in the plane through the guess's."""
    row, level = position_row(equations, normal), normal @ equations.position(guess)
    fixed = (row != 0) & (np.count_nonzero(normal) == 1)  # a pinned coordinate keeps its last digit
    iterations = count()

    def residual(u: np.ndarray) -> np.ndarray:
        last = normal @ equations.position(u) - level
        return np.append(equations.residual(np.where(fixed, guess, u)), last)

    def jacobian(u: np.ndarray) -> Jacobian:
        # One from nearby will do, unless the curve is so sharp that Newton's method then creeps.
        near = PASSING.near if next(iterations) < 4 else 0
        return equations.jacobian(np.where(fixed, guess, u), row, near, fixed[-1])

    tolerance = precision.slack * equations.tolerance
    u = solve(equations.method, equations.layout, residual, jacobian, guess, tolerance)
    return np.where(fixed, guess, u)


def point_at(
    equations: SteadyStates,
    u: np.ndarray,
    forward: np.ndarray,
    guess: np.ndarray | None = None,
    precision: Precision = EXACT,
) -> Point:
    """The point at a solution, with the tangent whose direction is on the side of `forward`."""
    operator = Shifted(equations.jacobian(u, position_row(equations, forward), precision.near))
    tangent = Solver(operator, precision.tangent)(np.r_[np.zeros(len(u) - 1), 1], guess)
    return Point(equations, u, tangent / np.linalg.norm(equations.position(tangent)))


def step_along(point: Point, length: float) -> Point:
    """The solution that far ahead, or for a negative length behind."""
    u = correct(point.equations, point.u + length * point.tangent, point.direction)
    return point_at(point.equations, u, point.direction, point.tangent)


def position_row(equations: SteadyStates, normal: np.ndarray) -> np.ndarray:
    """The row whose product with u is that of `normal` with u's position."""
    return np.r_[np.zeros(equations.layout.size), normal @ equations.metric]


def distance(a: Point, b: Point) -> float:
    return float(np.linalg.norm(b.position - a.position))


def hermite(a: np.ndarray, da: np.ndarray, b: np.ndarray, db: np.ndarray) -> np.ndarray:
    """The coefficients, highest first, of the cubic with these values and slopes at 0 and 1."""
    return np.array([2 * (a - b) + da + db, 3 * (b - a) - 2 * da - db, da, a])


def arc(a: Point, b: Point, part: int | slice = slice(None)) -> np.ndarray:
    """The cubic through two points, in the fraction of the way from a to b."""
    length = distance(a, b)
    return hermite(a.u[part], length * a.tangent[part], b.u[part], length * b.tangent[part])


def interpolate(a: Point, b: Point, fraction: float) -> tuple[np.ndarray, np.ndarray]:
    """u and the tangent on the arc, or beyond it for a fraction above 1."""
    # Entry by entry: a matrix product rounds the shared scalars differently from rank to rank.
    (c3, c2, c1, c0), t = arc(a, b), fraction
    return ((c3 * t + c2) * t + c1) * t + c0, ((3 * c3 * t + 2 * c2) * t + c1) / distance(a, b)


def roots(polynomial: np.ndarray) -> np.ndarray:
    """Those from 0 to 1, in order."""
    found = np.roots(polynomial)
    real = found.real[np.abs(found.imag) < 1e-9]
    return np.sort(real[(real > -1e-9) & (real < 1 + 1e-9)]).clip(0, 1)
