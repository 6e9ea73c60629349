"""Branch points: where two curves of steady states cross, and the arms that lead away.

There the Jacobian, bordered with the tangent, has a null vector that points across the curve.
Newton's method is singular at the point itself, so it is located on the arc between two solutions.
"""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from .._errors import NoPopulation, SolveError
from .._log import survived
from .._population import Population
from .._population.invaders import check_fastest
from .._solvers import Shifted, Solver
from . import tolerances as tol
from .arclength.corrector import correct, step_along
from .arclength.points import Point, distance, interpolate, stability_change, turns
from .arclength.predictor import point_at
from .arclength.segments import outside
from .arclength.special_points import turn
from .spectra import Spectra

_BEHIND = -0.3  # of the arc: a point may pass its checks although it is just beyond a crossing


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
    column, border = _borders(a, row)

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


def leave(
    population: Population, spectra: Spectra, a: Point, crossing: Crossing, b: Point | None
) -> tuple[list[list[Point]], list[Point]]:
    """The smooth stretches that lead from a through a crossing, and points on any other arms.

    `b` is the next point straight on, unless that is no population. Where some arm is none, the
    crossing is an invasion point, and the curve has a corner there.
    """
    (point, across), rejected = crossing, b is None
    length, arms = tol.ARM if population.has_density else tol.ARM / 3, []
    for heading in across, -across, *[point.tangent] * (b is not None):
        try:
            population.check((arm := _arm(point, heading, length)).solution)
            arms.append((check_fastest(arm.solution), arm, heading is not point.tangent))
        except SolveError as error:
            survived(error, "this arm is not followed")
            rejected |= isinstance(error, NoPopulation)
    if b is not None and not rejected:
        if turns(a, b) and abs(point.slope) > tol.NEARLY_FLAT:
            raise SolveError("a fold and a branch point lie within one step")
        others = [arm for _, arm, crosses in arms if crosses and not outside(arm)]
        return [[a, replace(point, spectrum=b.spectrum), b]], others * (not outside(point))
    if not arms:
        raise SolveError("no population lies beyond a branch point")
    arm = spectra.searched(min(arms, key=lambda entry: entry[0])[1])
    corner, invasion = _leaving(point, arm), replace(point, kind="invasion", spectrum=a.spectrum)
    return [[a, invasion], [corner, *([turn(corner, arm)] if turns(corner, arm) else []), arm]], []


def near(point: Point, span: float, tolerance: float) -> Crossing:
    """The crossing within `span` of a point, which need not be a solution."""
    found = locate(step_along(point, -span), step_along(point, span), tolerance)
    if found is None:
        raise SolveError("the branch point is not there on another mesh")
    return found


def _arm(point: Point, heading: np.ndarray, length: float) -> Point:
    """The solution at a distance from a crossing, on the arm that leaves along `heading`."""
    equations, normal = point.equations, point.equations.position(heading)
    u = correct(equations, point.u + length * heading, normal)
    if np.linalg.norm(equations.position(u) - point.position) > 10 * length:
        raise SolveError("the corrector left the curve")
    return point_at(equations, u, equations.position(u) - point.position)


def _leaving(point: Point, towards: Point) -> Point:
    """The crossing with the tangent of the parabola that leads from it to a point on an arm."""
    chord = (towards.u - point.u) / distance(point, towards)
    return replace(point, tangent=_unit(point, 2 * chord - towards.tangent), kind="")


def _borders(point: Point, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Vectors near the left and right null vectors, by inverse iteration."""
    equations, size = point.equations, point.equations.layout.size
    comm = equations.system.comm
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
