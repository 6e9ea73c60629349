"""Finding a point of a curve again, on another mesh or a little further on."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._continuation import crossings, events
from .._continuation.arclength import Point, correct, point_at, step_along
from .._continuation.boundaries import Folds
from .._continuation.equations import RANGE_LENGTH, SteadyStates
from .._errors import SolveError
from .discretisation import carry_modes
from .solution import Population, Solution

_SPAN = 0.1  # on either side of a branch point, within which another mesh must have it


def solution_at(point: Point) -> Solution:
    return Solution(point.equations.system, *point.equations.split(point.u))


def point_for(equations: SteadyStates, solution: Solution, forward: np.ndarray) -> Point:
    equations = equations.on(solution.system)
    return point_at(equations, equations.join(solution.u, solution.model), forward)


def carried(point: Point, solution: Solution) -> Point:
    """The point on the solution's mesh, with its old spectrum."""
    moved, spectrum = point_for(point.equations, solution, point.direction), point.spectrum
    if spectrum and spectrum.modes:
        modes = carry_modes(spectrum.modes, solution_at(point).system, solution.system)
        spectrum = spectrum._replace(modes=modes)
    return replace(moved, spectrum=spectrum)


def across(point: Point, guess: Solution, normal: np.ndarray | None = None) -> Solution:
    """The point again on the guess's mesh, moved only across the curve."""
    equations = point.equations.on(guess.system)
    u = equations.join(guess.u, guess.model)
    u = correct(equations, u, point.direction if normal is None else normal)
    return Solution(guess.system, *equations.split(u))


def pinned(point: Point, guess: Solution, index: int = -1) -> Solution:
    """The point again on the guess's mesh, at the same value of a parameter."""
    return across(point, guess, np.eye(len(point.direction))[index])


def turning(point: Point, guess: Solution) -> Solution:
    """The fold again on the guess's mesh."""
    near = point_for(point.equations, across(point, guess), point.direction)
    return solution_at(events.turn_near(near))


def crossing(point: Point, guess: Solution) -> Solution:
    """The branch point again on the guess's mesh."""
    equations = point.equations.on(guess.system)
    (tangent,) = carry_modes([point.tangent], solution_at(point).system, guess.system)
    u = equations.join(guess.u, guess.model)
    return solution_at(crossings.near(Point(equations, u, tangent), _SPAN, 1e-4).point)


def fold_beside(point: Point, guess: Solution) -> Solution:
    """A fold that faces the same way as the point's, at the guess's second parameter and mesh."""
    folds = point.equations
    assert isinstance(folds, Folds)
    forward = np.r_[folds.null(), 0]
    here = point_at(folds.held(point.u), point.u[:-1], forward)
    facing = -step_along(here, 0.02).tangent[-1]
    equations = folds.on(guess.system).held(folds.join(guess.u, guess.model))
    u = correct(equations, equations.join(guess.u, guess.model), forward)
    return solution_at(events.extreme(point_at(equations, u, forward), facing))


def leap(population: Population, point: Point, length: float) -> Point | None:
    """Along a curve of flat folds, to the fold at a later value of the second parameter.

    Wiggles below the error move such a fold far along its branch, and give its curve cusps,
    although they hardly change its parameters.
    """
    folds, (sideways, ahead) = point.equations, point.direction[-2:]
    if not (isinstance(folds, Folds) and population.error and abs(ahead) > 2 * abs(sideways)):
        return None
    axis, q = folds.axes[-1], point.u[-1]
    stops = [
        0,
        1,
        *map(axis.coordinate, axis.marks),
        q + np.sign(ahead) * length / RANGE_LENGTH,
    ]
    q = min((stop for stop in stops if (stop - q) * ahead > 0), key=lambda stop: abs(stop - q))
    u = np.r_[point.u[:-2], point.u[-2] + (q - point.u[-1]) * sideways / ahead, q]
    with suppress(SolveError):
        guess = Solution(folds.system, *folds.split(u))
        if (fineness := population.fineness(guess)) < 0.9:
            guess = population.rescaled(guess, 1 / fineness) or guess
        fold = fold_beside(point, population.refitted(guess) or guess)
        population.check(fold)
        equations = folds.on(fold.system)
        equations.align(landed := equations.join(fold.u, fold.model))
        landed[-1], miss = q, RANGE_LENGTH * abs(landed[-2] - u[-2])
        if miss < 10 * population.error and 0 <= landed[-2] <= 1:
            return point_at(equations, landed, np.sign(ahead) * np.eye(len(point.direction))[-1])
    return None
