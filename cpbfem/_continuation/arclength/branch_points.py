"""Branch points: where two curves cross, and the arms that lead away.

There the Jacobian, bordered with the tangent, has a null vector that points across the curve.
Newton's method is singular at the point itself, so it is located on the arc between two solutions.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._errors import SolveError
from ..._solvers import Shifted, Solver
from .corrector import correct, step_along
from .points import Point, distance, interpolate, stability_change, turns
from .predictor import point_at

_BEHIND = -0.3  # of the arc: a point may pass its checks although it is just beyond a crossing
_MIDWAY = 0.45  # of the arc: near any crossing on it, but not on one that it is centred on


class Crossing(NamedTuple):
    point: Point
    across: np.ndarray  # the null vector, of unit length in position and normal to the curve


def is_suspected(a: Point, b: Point) -> bool:
    """A real eigenvalue changes sign at every fold. Either without the other is a branch point."""
    return bool(a.spectrum and b.spectrum) and stability_change(a, b) % 2 != turns(a, b)


def locate(a: Point, b: Point, tolerance: float) -> Crossing | None:
    """The crossing on the arc from a to b, if there is one."""
    from scipy.optimize import brentq  # half a second, which most runs are spared

    equations, row = a.equations, a.equations.row(a.direction)
    column, border = _borders(Point(equations, *interpolate(a, b, _MIDWAY)), row)

    @cache
    def null_vector(fraction: float) -> np.ndarray:
        """The null vector, with the test function's value as its last entry."""
        jacobian = equations.jacobian(interpolate(a, b, fraction)[0], row)
        solve = Solver(Shifted(jacobian.bordered(column, np.append(border, 0))), 1e-8)
        return solve(np.append(np.zeros(len(column)), 1))

    def test(fraction: float) -> float:
        return float(null_vector(fraction)[-1])

    other = next((end for end in (1.0, _BEHIND) if test(0.0) * test(end) < 0), None)
    if other is None:
        return None
    fraction = brentq(test, 0.0, other, xtol=tolerance / distance(a, b))
    if abs(test(fraction)) > max(abs(test(0.0)), abs(test(other))):
        return None  # a pole
    (u, tangent), across = interpolate(a, b, fraction), null_vector(fraction)[:-1]
    tangent = _unit(a, tangent)
    across = across - tangent * (equations.position(across) @ equations.position(tangent))
    return Crossing(Point(equations, u, tangent, "branch point"), _unit(a, across))


def near(point: Point, span: float, tolerance: float) -> Crossing:
    """The crossing within `span` of a point, which need not be a solution."""
    found = locate(step_along(point, -span), step_along(point, span), tolerance)
    if found is None:
        raise SolveError("the branch point is not there on another mesh")
    return found


def arm(point: Point, heading: np.ndarray, length: float) -> Point:
    """The solution at a distance from a crossing, on the arm that leaves along `heading`."""
    equations, normal = point.equations, point.equations.position(heading)
    u = correct(equations, point.u + length * heading, normal)
    if np.linalg.norm(equations.position(u) - point.position) > 10 * length:
        raise SolveError("the corrector left the curve")
    return point_at(equations, u, equations.position(u) - point.position)


def leaving(point: Point, towards: Point) -> Point:
    """The crossing with the tangent of the parabola that leads from it to a point on an arm."""
    chord = (towards.u - point.u) / distance(point, towards)
    return replace(point, tangent=_unit(point, 2 * chord - towards.tangent), kind="")


def _borders(point: Point, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vectors near the left and right null vectors, by inverse iteration."""
    equations, size = point.equations, point.equations.layout.size
    comm = equations.layout.comm
    jacobian = equations.jacobian(point.u, row)
    # Irrational multiples favour no symmetry, and are the same on every rank.
    source = equations.layout.padded([*np.sqrt(np.arange(2, equations.layout.scalars + 1)), 0])
    source[:size] = np.random.default_rng(0).random(size) / max(1, comm.allreduce(size))
    right = equations.row(equations.position(Solver(Shifted(jacobian), 1e-4)(source)))
    right /= np.linalg.norm(right)
    left = Solver(Shifted(jacobian, transposed=True), 1e-4)(right)
    return left / np.sqrt(equations.dot(left, left)), right


def _unit(point: Point, vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(point.equations.position(vector))
