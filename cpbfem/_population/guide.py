"""A population along a curve: what the tracer needs to know of meshes, signs and stability."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._continuation import events
from .._continuation.arclength import EXACT, PASSING, Point
from .._continuation.boundaries import Boundary
from .._continuation.tracer import FLAT
from .._errors import SolveError
from .._solvers.eigen import Spectrum
from .._solvers.system import Jacobian
from . import accuracy, stability
from .relocation import across, carried, leap, point_for, solution_at
from .solution import Population, Solution

_SEARCH_EVERY = 12  # steps, at most, between thorough searches for eigenvalues
_KEPT_MODES = 8
_SETTLING = 3  # steps for which a finer mesh is kept

Search = Callable[[Solution, Jacobian], Spectrum | None]


class Guide:
    """Collective throughout."""

    def __init__(self, population: Population, stability: bool = False, refine: bool = False):
        self.population, self.stability, self._refine = population, stability, refine
        self.error = population.error
        self._steps, self._searched, self._refined = 0, 0, -_SETTLING
        self._sharpened: np.ndarray | None = None

    def check(self, point: Point, previous: Point) -> Point:
        solution = solution_at(point)
        self.population.check(solution)
        if contested := self._contested(solution):
            accuracy.check_fastest(solution)
        due = self._steps >= self._searched + _SEARCH_EVERY or point.u[-1] in (0, 1)
        point = (None if due else self._tracked(point, previous)) or self.begin(point, previous)
        now, before = point.spectrum, previous.spectrum
        changed = now and before and now.unstable != before.unstable
        if changed and not contested and not events.turns(previous, point):
            accuracy.check_fastest(solution)  # it may have crossed to a sign-changing solution
        return point

    def defect(self, point: Point) -> float:
        self.population.check(solution := solution_at(point))
        return accuracy.check_fastest(solution)

    def _contested(self, solution: Solution) -> bool:
        linear = self.population.is_linear(solution.model)
        return not linear and self.population.rival(solution) is not None

    def _tracked(self, point: Point, previous: Point) -> Point | None:
        """None if stability has changed other than at a fold: that deserves a thorough search."""
        if (nearby := previous.spectrum) is None or not nearby.modes:
            return None
        expected, nearby = (
            int(events.turns(previous, point)),
            nearby._replace(modes=nearby.modes[:_KEPT_MODES]),
        )
        search = partial(stability.tracked, nearby=nearby, fresh=True)
        spectrum = self._spectrum(point, PASSING.near, search, nearby.unstable + expected)
        if spectrum is None or abs(spectrum.unstable - nearby.unstable) != expected:
            return None
        return replace(point, spectrum=spectrum)

    def with_spectrum(self, point: Point, nearby: Point) -> Point:
        search = partial(stability.precise, nearby=nearby.spectrum)
        if (spectrum := self._spectrum(point, EXACT.near, search)) is None:
            raise SolveError("no eigenvalue converged")
        return replace(point, spectrum=spectrum)

    def begin(self, point: Point, previous: Point | None = None) -> Point:
        self._searched, saddles = self._steps, 0
        if previous and previous.spectrum:
            saddles = previous.spectrum.unstable + events.turns(previous, point)
        search = partial(stability.thorough, wanted=1)
        return replace(point, spectrum=self._spectrum(point, PASSING.near, search, saddles))

    def _spectrum(
        self, point: Point, near: float, search: Search, saddles: int = 0
    ) -> Spectrum | None:
        moving = partial(point.equations.linearised, point.u, near)
        return self.spectrum(solution_at(point), search, moving, saddles)

    def spectrum(
        self,
        solution: Solution,
        search: Search = stability.thorough,
        moving: Callable[[], Jacobian] | None = None,
        saddles: int = 0,
    ) -> Spectrum | None:
        """If one is wanted, and the search succeeds. `moving` gives a Jacobian that is at hand."""
        if self.stability:
            with suppress(SolveError):
                at_rest = self.population.at_rest(solution)
                jacobian = at_rest or (moving or solution.jacobian)()
                if found := search(solution, jacobian):
                    return stability.genuine(solution, jacobian, found, bool(at_rest), saddles)
        return None

    def adapt(self, point: Point) -> Point:
        self._steps += 1
        if isinstance(point.equations, Boundary):
            point.equations.align(point.u)
        solution, resolve = solution_at(point), partial(across, point)
        excess = self.population.fineness(solution) / self.population.fineness_at_first
        try:
            better = solution
            settled = self._steps > self._refined + _SETTLING
            flat = len(point.equations.axes) == 1 and abs(point.direction[-1]) < 10 * FLAT
            if excess > 1.1 and settled and not flat:
                better = resolve(self.population.rescaled(solution, 1 / excess) or solution)
            better = accuracy.fitted(self.population, better, resolve)
            return point if better is solution else self._moved(point, better)
        except SolveError:
            return point  # it passed its checks, and the next point will try again

    def sharpen(self, a: Point, b: Point) -> Point | None:
        """For a rival that appears at b, or a bifurcation that the error could have made."""
        slope, ahead = max(abs(a.direction[-1]), abs(b.direction[-1])), solution_at(b)
        wanted = events.turns(a, b) * sum(slope < flat for flat in (8 * FLAT, FLAT / 2))
        if b.spectrum:  # it was checked, and has begun or ceased to oscillate
            wanted = 1
        if (
            (finer := self._finer(a, wanted))
            or a.u is self._sharpened
            or not self._contested(ahead)
        ):
            return finer
        return self._on(
            a, self.population.refitted(solution_at(a), rival=self.population.rival(ahead))
        )

    def _finer(self, point: Point, levels: int) -> Point | None:
        """On the next finer mesh, unless it is so many above that of passing points already."""
        solution, first = solution_at(point), self.population.fineness_at_first
        reached = np.log(self.population.fineness(solution) / first) / np.log(accuracy.RATIO)
        if not self._refine or round(reached) >= levels:
            return None
        self._refined = self._steps
        return self._on(point, self.population.rescaled(solution, accuracy.RATIO))

    def _on(self, point: Point, guess: Solution | None) -> Point | None:
        with suppress(SolveError):
            if guess is not None:
                moved = point_for(point.equations, across(point, guess), point.direction)
                moved = self.begin(moved, point)
                self._sharpened = moved.u
                return moved
        return None

    def leap(self, point: Point, length: float) -> Point | None:
        return leap(self.population, point, length)

    def oscillating(self, point: Point, guess: Solution) -> Solution:
        """The Hopf point again on the guess's mesh."""
        near = carried(point, across(point, guess))
        return solution_at(events.hopf_near(near, self.with_spectrum))

    def _moved(self, point: Point, solution: Solution) -> Point:
        moved = carried(point, solution)
        return self._tracked(moved, moved) or self.begin(moved, moved)
