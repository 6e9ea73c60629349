"""Finding a point of a curve again, on another mesh."""

from dataclasses import replace

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.interface import Meshing
from .._population.eigenvalues import carried_spectrum
from .arclength import branch_points, special_points
from .arclength.corrector import correct, step_along
from .arclength.points import Point
from .arclength.predictor import point_at
from .arclength.step_limits import EXACT, KNOWN, Precision
from .boundaries import Folds
from .spectra import Spectra

_SPAN = 0.1  # on either side of a branch point, within which another mesh must have it


def carried(meshing: Meshing, point: Point, solution: Solution) -> Point:
    """The point on the solution's mesh, with its old spectrum."""
    moved = point.equations.point(solution, point.direction)
    return replace(
        moved, spectrum=carried_spectrum(meshing, point.spectrum, point.solution, solution)
    )


def across(point: Point, guess: Solution, precision: Precision = EXACT) -> Solution:
    """The point again on the guess's mesh, moved only across the curve."""
    equations = point.equations.on(guess.system)
    u = correct(equations, equations.unknowns(guess), point.direction, precision)
    return equations.solution(u)


def pinned(point: Point, guess: Solution, index: int = -1) -> Solution:
    """The point again on the guess's mesh, at the same value of a parameter."""
    equations = point.equations.on(guess.system)
    u = correct(equations, equations.unknowns(guess), equations.along(index), KNOWN)
    return equations.solution(u)


def turning(point: Point, guess: Solution) -> Solution:
    """The fold again on the guess's mesh."""
    near = point.equations.point(across(point, guess), point.direction)
    return special_points.turn_near(near).solution


def oscillating(spectra: Spectra, point: Point, guess: Solution) -> Solution:
    """The Hopf point again on the guess's mesh."""
    near = carried(spectra.population.meshing, point, across(point, guess))
    return special_points.hopf_near(near, spectra.precise).solution


def crossing(meshing: Meshing, point: Point, guess: Solution) -> Solution:
    """The branch point again on the guess's mesh."""
    equations = point.equations.on(guess.system)
    (tangent,) = meshing.carried([point.tangent], point.solution, guess)
    u = equations.unknowns(guess)
    return branch_points.near(Point(equations, u, tangent), _SPAN, 1e-7).point.solution


def fold_beside(point: Point[Folds], guess: Solution) -> Solution:
    """A fold that faces the same way as the point's, at the guess's second parameter and mesh."""
    folds = point.equations
    forward = np.r_[folds.null(), 0]
    here = point_at(folds.held(point.u), point.u[:-1], forward)
    facing = -step_along(here, 0.02).slope
    equations = folds.on(guess.system).held(folds.unknowns(guess))
    u = correct(equations, equations.unknowns(guess), forward)
    return special_points.extreme(point_at(equations, u, forward), facing).solution
