"""The predictor: tangents, and the guess that they give of the next point."""

import numpy as np

from ..._fem.discretisation import Solution
from ..._model.kinetics.thresholds import kept_on_thresholds
from ..._solvers import Shifted, Solver, split
from .. import tolerances as tol
from ..equations import SteadyStates
from .points import Point, distance, interpolate


def point_at(
    equations: SteadyStates,
    u: np.ndarray,
    forward: np.ndarray,
    guess: np.ndarray | None = None,
    precision: tol.Precision = tol.EXACT,
) -> Point:
    """The point at a solution, with the tangent whose direction is on the side of `forward`."""
    operator = Shifted(equations.jacobian(u, equations.row(forward), precision.near))
    tangent = Solver(operator, precision.tangent)(np.r_[np.zeros(len(u) - 1), 1], guess)
    return Point(equations, u, tangent / np.linalg.norm(equations.position(tangent)))


def point_for(equations: SteadyStates, solution: Solution, forward: np.ndarray) -> Point:
    equations = equations.on(solution.system)
    return point_at(equations, equations.unknowns(solution), forward)


def predict(before: Point | None, point: Point, step: float) -> tuple[np.ndarray, np.ndarray]:
    """u and the tangent a step on: by the last arc's cubic, or else by the tangent."""
    if before is None or step > 2 * distance(before, point):
        return point.u + step * point.tangent, point.tangent
    return interpolate(before, point, 1 + step / distance(before, point))


def on_thresholds(point: Point, guess: np.ndarray) -> np.ndarray:
    """The guess, on any threshold of the rates that holds the point's means."""
    old = point.solution
    if not old.model.jumps:
        return guess
    new = point.equations.solution(guess)
    log_mean = kept_on_thresholds((old.model, old.parts.log_mean), new.model, new.parts.log_mean)
    return np.append(new.changed(log_mean=log_mean).u, guess[len(new.u) :])


def steadied(point: Point, guess: np.ndarray) -> np.ndarray:
    """The guess, or if that has the smaller residual, its scalars with the point's own density.

    Where a sharp peak moves over the cells, the density cannot be extrapolated, but the means can.
    """
    equations, size = point.equations, point.equations.layout.size
    if not equations.system.has_density:
        return guess
    held = np.append(split(point.u, size)[0], split(guess, size)[1])
    residuals = (SteadyStates.residual(equations, u) for u in (held, guess))
    old, new = (equations.dot(r, r) for r in residuals)
    return held if old < new else guess


def next_edge(point: Point) -> tuple[float, int, float]:
    """The arclength to the edge of the range that is met first, its index in u, and its q."""
    edges = [(i, float(point.tangent[i] > 0)) for i in point.equations.indices if point.tangent[i]]
    ahead = [((edge - point.u[i]) / point.tangent[i], i, edge) for i, edge in edges]
    return min(ahead, default=(np.inf, 0, 0.0))


def is_leaving(point: Point) -> bool:
    return next_edge(point)[0] <= 0
