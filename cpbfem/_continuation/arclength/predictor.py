"""The predictor: tangents, and the guess that they give of the next point."""

import numpy as np

from ..._solvers import Shifted, Solver
from . import step_limits as tol
from .points import Point, distance, interpolate
from .problem import Problem


def point_at(
    equations: Problem,
    u: np.ndarray,
    forward: np.ndarray,
    guess: np.ndarray | None = None,
    precision: tol.Precision = tol.EXACT,
) -> Point:
    """The point at a solution, with the tangent whose direction is on the side of `forward`."""
    operator = Shifted(equations.jacobian(u, equations.row(forward), precision.near))
    tangent = Solver(operator, precision.tangent)(np.r_[np.zeros(len(u) - 1), 1], guess)
    return Point(equations, u, tangent / np.linalg.norm(equations.position(tangent)))


def predict(before: Point | None, point: Point, step: float) -> tuple[np.ndarray, np.ndarray]:
    """u and the tangent a step on: by the last arc's cubic, or else by the tangent."""
    if before is None or step > 2 * distance(before, point):
        return point.u + step * point.tangent, point.tangent
    return interpolate(before, point, 1 + step / distance(before, point))


def next_edge(point: Point) -> tuple[float, int, float]:
    """The arclength to the edge of the range that is met first, its index in u, and its q."""
    edges = [(i, float(point.tangent[i] > 0)) for i in point.equations.indices if point.tangent[i]]
    ahead = [((edge - point.u[i]) / point.tangent[i], i, edge) for i, edge in edges]
    return min(ahead, default=(np.inf, 0, 0.0))


def to_waypoint(point: Point) -> float:
    """The arclength to the last parameter's next waypoint but one."""
    speed = point.tangent[-1] or 1e-300
    ahead = np.sort((np.array(point.equations.axes[-1].waypoints) - point.q) / speed)
    return float(np.r_[ahead[ahead > 0], np.inf, np.inf][1])


def is_leaving(point: Point) -> bool:
    return next_edge(point)[0] <= 0
