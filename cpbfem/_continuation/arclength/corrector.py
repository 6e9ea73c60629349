"""The corrector: from a guess back to the curve, within a plane that crosses it."""

from dataclasses import replace
from itertools import count

import numpy as np

from ..._errors import SolveError
from ..._log import tolerated
from ..._solvers import Jacobian, solve
from . import step_limits as tol
from .points import Point, interpolate, turns
from .predictor import next_edge, point_at, predict
from .problem import Problem


def correct(
    equations: Problem,
    guess: np.ndarray,
    normal: np.ndarray,
    precision: tol.Precision = tol.EXACT,
) -> np.ndarray:
    """Solve from a guess, whose position may move only at right angles to `normal`."""
    row, level = equations.row(normal), normal @ equations.position(guess)
    fixed = (row != 0) & (np.count_nonzero(normal) == 1)  # a pinned coordinate keeps its last digit
    calls = count()

    def residual(u: np.ndarray) -> np.ndarray:
        last = normal @ equations.position(u) - level
        return np.append(equations.residual(np.where(fixed, guess, u)), last)

    def jacobian(u: np.ndarray) -> Jacobian:
        near = 0 if next(calls) else tol.PASSING.near  # a later call asks for a fresh one
        return equations.jacobian(np.where(fixed, guess, u), row, near, fixed[-1])

    tolerance = precision.slack * equations.tolerance
    u = solve(
        equations.method, equations.layout, residual, jacobian, guess, tolerance, precision.patience
    )
    return np.where(fixed, guess, u)


def advance(before: Point | None, a: Point, step: float) -> Point:
    """One predictor and corrector step, which ends on the edge of the range if that is near."""
    equations, (reach, index, edge) = a.equations, next_edge(a)
    precision = tol.EXACT
    if step >= tol.SHORT_STEP:
        precision = equations.passing_precision(a.u, a.spectrum)
    step = reach if (to_edge := reach < tol.TO_EDGE * step) else step
    guess, tangent = predict(before, a, step)
    if to_edge:
        guess[index] = edge
    guess = equations.improved(a.u, guess)
    if to_edge:
        u = correct(equations, guess, equations.along(index))
    else:
        # A change of the parameter may cost much, as one of f does. So hold it where that is safe.
        normal = equations.along() if abs(a.slope) > tol.STEEP else a.direction
        u = correct(equations, guess, normal, precision)
    if not 0 < a.direction @ (equations.position(u) - a.position) < 2 * step:
        raise SolveError("the corrector left the curve")
    return point_at(equations, u, a.direction, tangent, precision)


def step_along(point: Point, length: float) -> Point:
    """The solution that far ahead, or for a negative length behind."""
    u = correct(point.equations, point.u + length * point.tangent, point.direction)
    return point_at(point.equations, u, point.direction, point.tangent)


def between(a: Point, b: Point, fraction: float) -> Point:
    guess, tangent = interpolate(a, b, fraction)
    normal = a.equations.position(tangent)
    return point_at(a.equations, correct(a.equations, guess, normal), normal, tangent)


def polished(point: Point) -> Point:
    """A passing point, solved as closely as short steps from it need."""
    with tolerated("the point is not polished"):
        if not point.edges:
            u = correct(point.equations, point.u, point.direction)
            exact = point_at(point.equations, u, point.direction, point.tangent)
            return point if turns(point, exact) else replace(exact, spectrum=point.spectrum)
    return point
