"""Eigenvalues along a curve: carried from point to point, and now and then searched for anew."""

from dataclasses import replace
from functools import partial

from .._errors import SolveError
from .._population import Population, eigenvalues
from .._population.stability import Search, spectrum_of
from . import tolerances as tol
from .arclength.points import Point, stability_change, turns
from .arclength.step_limits import EXACT, PASSING, Precision


class Spectra:
    """Collective throughout. Unless they are `wanted`, points get no spectrum."""

    def __init__(self, population: Population, wanted: bool) -> None:
        self.population, self.wanted, self.steps_since_search = population, wanted, 0

    def next(self, point: Point, previous: Point) -> Point:
        due = self.steps_since_search >= tol.SEARCH_EVERY or point.q in (0, 1)
        return (None if due else self.tracked(point, previous)) or self.searched(point, previous)

    def tracked(self, point: Point, previous: Point) -> Point | None:
        """The point with eigenvalues found from the last. None if a thorough search is needed."""
        if (nearby := previous.spectrum) is None or not nearby.modes:
            return None
        expected = turns(previous, point)
        nearby = nearby._replace(modes=nearby.modes[: tol.KEPT_MODES])
        search = partial(eigenvalues.tracked, nearby=nearby, fresh=True)
        found = self._with(point, PASSING, search, nearby.unstable + expected)
        return found if found.spectrum and stability_change(previous, found) == expected else None

    def searched(self, point: Point, previous: Point | None = None) -> Point:
        self.steps_since_search = proven = 0
        if previous and previous.spectrum:
            proven = previous.spectrum.unstable + turns(previous, point)
        return self._with(point, PASSING, partial(eigenvalues.thorough, wanted=proven + 1), proven)

    def precise(self, point: Point, nearby: Point) -> Point:
        """Between two points whose stability differs, which has been proven."""
        known = nearby.spectrum
        proven = int((known.values.real > -known.doubt).sum()) if known and not known.hidden else 0
        found = self._with(point, EXACT, partial(eigenvalues.precise, nearby=known), proven)
        if found.spectrum is None:
            raise SolveError("no eigenvalue converged")
        return found

    def _with(self, point: Point, precision: Precision, search: Search, proven: int = 0) -> Point:
        if not self.wanted:
            return point
        moving = partial(point.equations.linearised, point.u, precision.near)
        spectrum = spectrum_of(self.population, point.solution, search, moving, proven)
        return replace(point, spectrum=spectrum)
