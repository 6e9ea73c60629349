"""Finding a point of a curve again, on another mesh or a little further on."""

from dataclasses import replace

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.meshes import carry_modes
from .._log import tolerated
from .._population import Population
from .._population.eigenvalues import carried_spectrum
from . import branch_points
from .arclength import special_points
from .arclength.corrector import correct, step_along
from .arclength.points import Point
from .arclength.predictor import point_at, point_for
from .boundaries import Folds
from .spectra import Spectra
from .tolerances import EXACT, KNOWN, RANGE_LENGTH, Precision

_SPAN = 0.1  # on either side of a branch point, within which another mesh must have it


def carried(point: Point, solution: Solution) -> Point:
    """The point on the solution's mesh, with its old spectrum."""
    moved = point_for(point.equations, solution, point.direction)
    return replace(moved, spectrum=carried_spectrum(point.spectrum, point.solution, solution))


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
    near = point_for(point.equations, across(point, guess), point.direction)
    return special_points.turn_near(near).solution


def oscillating(spectra: Spectra, point: Point, guess: Solution) -> Solution:
    """The Hopf point again on the guess's mesh."""
    return special_points.hopf_near(carried(point, across(point, guess)), spectra.precise).solution


def crossing(point: Point, guess: Solution) -> Solution:
    """The branch point again on the guess's mesh."""
    equations = point.equations.on(guess.system)
    (tangent,) = carry_modes([point.tangent], point.solution, guess)
    u = equations.unknowns(guess)
    return branch_points.near(Point(equations, u, tangent), _SPAN, 1e-4).point.solution


def fold_beside(point: Point, guess: Solution) -> Solution:
    """A fold that faces the same way as the point's, at the guess's second parameter and mesh."""
    folds = point.equations
    assert isinstance(folds, Folds)
    forward = np.r_[folds.null(), 0]
    here = point_at(folds.held(point.u), point.u[:-1], forward)
    facing = -step_along(here, 0.02).slope
    equations = folds.on(guess.system).held(folds.unknowns(guess))
    u = correct(equations, equations.unknowns(guess), forward)
    return special_points.extreme(point_at(equations, u, forward), facing).solution


def next_fold(population: Population, point: Point, length: float) -> Point | None:
    """Along a curve of flat folds, to the fold at a later value of the second parameter.

    Wiggles below the error move such a fold far along its branch, and give its curve cusps,
    although they hardly change its parameters.
    """
    folds, (sideways, ahead) = point.equations, point.direction[-2:]
    if not (isinstance(folds, Folds) and population.has_density and abs(ahead) > 2 * abs(sideways)):
        return None
    axis, q = folds.axes[-1], point.q
    stops = [0, 1, *map(axis.coordinate, axis.marks), q + np.sign(ahead) * length / RANGE_LENGTH]
    q = min((stop for stop in stops if (stop - q) * ahead > 0), key=lambda stop: abs(stop - q))
    u = np.r_[point.u[:-2], point.u[-2] + (q - point.q) * sideways / ahead, q]
    with tolerated("there is no leap to the next fold"):
        guess = folds.solution(u)
        if population.meshing.is_coarse(guess):
            guess = population.meshing.with_fineness(guess, 1) or guess
        fold = fold_beside(point, population.meshing.refitted(guess) or guess)
        population.check(fold)
        equations = folds.on(fold.system)
        equations.align(landed := equations.unknowns(fold))
        landed[-1], miss = q, RANGE_LENGTH * abs(landed[-2] - u[-2])
        if miss < 10 * population.meshing.error and 0 <= landed[-2] <= 1:
            return point_at(equations, landed, np.sign(ahead) * folds.along())
    return None
