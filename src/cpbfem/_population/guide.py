"""A population along a curve: what the tracer needs to know of meshes, signs and stability."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._continuation import events
from .._continuation.arclength import EXACT, PASSING, Point, correct, point_at
from .._continuation.equations import Folds, SteadyStates
from .._continuation.tracer import FLAT
from .._errors import SolveError
from . import accuracy, stability
from .discretisation import carry_modes
from .solution import Population, Solution

_SEARCH_EVERY = 12  # steps, at most, between thorough searches for eigenvalues
_CONFIRM_EVERY = 6  # steps, at least, between trials of a new domain against a wider one


def solution_at(point: Point) -> Solution:
    return Solution(point.equations.system, *point.equations.split(point.u))


def point_for(equations: SteadyStates, solution: Solution, forward: np.ndarray) -> Point:
    equations = equations.on(solution.system)
    return point_at(equations, equations.join(solution.u, solution.model), forward)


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


class Guide:
    """Collective throughout."""

    def __init__(
        self,
        population: Population,
        stability: bool = False,
        confirm: bool = True,
        refine: bool = False,
    ) -> None:
        self.population, self.stability = population, stability
        self._confirm, self._refine = confirm, refine
        self._steps = self._confirmed = self._searched = 0

    def check(self, point: Point, previous: Point) -> Point:
        solution = solution_at(point)
        self.population.check(solution)
        due = self._steps >= self._searched + _SEARCH_EVERY or point.u[-1] in (0, 1)
        point = (None if due else self._tracked(point, previous)) or self.begin(point)
        now, before = point.spectrum, previous.spectrum
        if now and before and now.unstable != before.unstable and not events.turns(previous, point):
            accuracy.check_fastest(solution)  # it may have crossed to a sign-changing solution
        return point

    def _tracked(self, point: Point, previous: Point) -> Point | None:
        """None if stability has changed other than at a fold: that deserves a thorough search."""
        if previous.spectrum is None:
            return None
        jacobian = point.equations.linearised(point.u, PASSING.near)
        spectrum = stability.tracked(solution_at(point), jacobian, previous.spectrum)
        expected = int(events.turns(previous, point))
        if spectrum is None or abs(spectrum.unstable - previous.spectrum.unstable) != expected:
            return None
        return replace(point, spectrum=spectrum)

    def with_spectrum(self, point: Point) -> Point:
        jacobian = point.equations.linearised(point.u, EXACT.near)
        return replace(point, spectrum=stability.thorough(solution_at(point), jacobian, 1e-7))

    def begin(self, point: Point) -> Point:
        """With a spectrum, if one is wanted and can be had."""
        self._searched = self._steps
        if self.stability:
            with suppress(SolveError):
                jacobian = point.equations.linearised(point.u, PASSING.near)
                return replace(point, spectrum=stability.thorough(solution_at(point), jacobian))
        return point

    def adapt(self, point: Point) -> Point:
        self._steps += 1
        if isinstance(point.equations, Folds):
            point.equations.align(point.u)
        solution, resolve = solution_at(point), partial(across, point)
        fineness = self.population.fineness(solution)
        try:
            better = solution
            if fineness > 1.1 and abs(point.direction[-1]) > 10 * FLAT:
                better = resolve(self.population.rescaled(solution, 1 / fineness) or solution)
            better = accuracy.fitted(self.population, better, resolve)
        except SolveError:
            return point  # it passed its checks, and the next point will try again
        if better is solution:
            return point
        if self._confirm and self._steps >= self._confirmed + _CONFIRM_EVERY:
            better = accuracy.confirmed(self.population, better, resolve)
            self._confirmed = self._steps
        return self._moved(point, better)

    def sharpen(self, point: Point, slope: float) -> Point | None:
        solution = solution_at(point)
        wanted = 2 if slope < FLAT / 2 else 1.2 if slope < 8 * FLAT else 0
        if self._refine and self.population.fineness(solution) < wanted:
            with suppress(SolveError):
                if guess := self.population.rescaled(solution, accuracy.RATIO):
                    return self._moved(point, across(point, guess))
        return None

    def _moved(self, point: Point, solution: Solution) -> Point:
        moved, spectrum = point_for(point.equations, solution, point.direction), point.spectrum
        if spectrum and spectrum.modes:
            modes = carry_modes(spectrum.modes, solution_at(point).system, solution.system)
            point = replace(point, spectrum=spectrum._replace(modes=modes))
        return self._tracked(moved, point) or self.begin(moved)
