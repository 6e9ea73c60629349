"""Policies for where a curve meets another: invasion points and branch points."""

from dataclasses import replace

import numpy as np

from .._errors import NoPopulation, SolveError
from .._log import log, survived
from .._population.takeover import check_fastest
from . import tolerances as tol
from .arclength import branch_points
from .arclength.branch_points import Crossing
from .arclength.points import Point, distance, stability_change, turns
from .arclength.segments import Segment, cut, outside
from .arclength.special_points import turn
from .arclength.tracer import Attempt, Policy, Retake
from .spectra import Spectra


class _AtCrossings(Policy):
    def __init__(self, spectra: Spectra) -> None:
        self.population, self.spectra = spectra.population, spectra

    def _through(self, attempt: Attempt, is_population: bool) -> Segment | None:
        """The way through a crossing within the attempt, if it has one."""
        if not (crossing := self._crossing(attempt)):
            return None
        beyond = attempt.b if is_population else None
        (first, *second), seeds = self._leave(attempt.a, crossing, beyond)
        segment = cut(first, attempt.length, attempt.origin)
        if second and not segment.end:
            rest = cut(second[0], attempt.length, attempt.origin)
            segment = rest._replace(points=segment.points + rest.points)
        smooth = all(point.kind != "invasion" for point in segment.points)
        return segment._replace(seeds=(*segment.seeds, *seeds), smooth=smooth)

    def _crossing(self, attempt: Attempt) -> Crossing | None:
        a, b, error = attempt.a, attempt.b, self.population.meshing.error
        if len(a.equations.axes) > 1:
            return None
        if attempt.length > tol.ARM:
            log.info("the step is shortened, since its arc is too long to locate a crossing")
            raise Retake(tol.ARM)
        found = branch_points.locate(a, b, max(error, 1e-6))
        if found and not error:
            return branch_points.near(found.point, distance(a, b) / 20, 1e-10)
        return found

    def _leave(
        self, a: Point, crossing: Crossing, b: Point | None
    ) -> tuple[list[list[Point]], list[Point]]:
        """The smooth stretches that lead from a through a crossing, and points on any other arms.

        `b` is the next point straight on, unless that is no population. Where some arm is none, the
        crossing is an invasion point, and the curve has a corner there.
        """
        (point, across), rejected = crossing, b is None
        headings = [across, -across] if b is None else [across, -across, point.tangent]
        length, arms = tol.ARM if point.equations.is_rough else tol.ARM / 3, []
        for heading in headings:
            try:
                self.population.check((arm := branch_points.arm(point, heading, length)).solution)
                arms.append((check_fastest(arm.solution), arm, heading is not point.tangent))
            except SolveError as error:
                survived(error, "this arm is not followed")
                rejected |= isinstance(error, NoPopulation)
        if b is not None and not rejected:
            if turns(a, b) and abs(point.slope) > tol.NEARLY_FLAT:
                raise SolveError("a fold and a branch point lie within one step")
            others = [arm for _, arm, crosses in arms if crosses and not outside(arm)]
            return [[a, replace(point, spectrum=b.spectrum), b]], [] if outside(point) else others
        if not arms:
            raise SolveError("no population lies beyond a branch point")
        arm = self.spectra.searched(min(arms, key=lambda entry: entry[0])[1])
        corner = branch_points.leaving(point, arm)
        onwards = [corner, turn(corner, arm), arm] if turns(corner, arm) else [corner, arm]
        return [[a, replace(point, kind="invasion", spectrum=a.spectrum)], onwards], []


class Invasions(_AtCrossings):
    """Gives each point its spectrum, and turns off where the curve ceases to be of populations."""

    def __init__(self, spectra: Spectra) -> None:
        super().__init__(spectra)
        self._invaded: list[np.ndarray] = []  # the positions from which a step met no population

    def review(self, attempt: Attempt) -> Segment | None:
        try:
            attempt.b = self.check(attempt.b, attempt.a)
        except NoPopulation:
            keeps_signs = self.population.scheme.keeps_signs
            if keeps_signs and (segment := self._through(attempt, is_population=False)):
                return segment
            raise
        return None

    def check(self, point: Point, previous: Point) -> Point:
        """The point with its spectrum. Raises NoPopulation if cells cannot be in that state."""
        self.population.check(solution := point.solution)
        if contested := self.population.is_contested(solution):
            check_fastest(solution)
        point = self.spectra.next(point, previous)
        if stability_change(previous, point) and not (contested or turns(previous, point)):
            check_fastest(solution)  # it may have crossed to a solution that changes sign
        return point

    def failed(self, point: Point, length: float, error: SolveError) -> None:
        if isinstance(error, NoPopulation) and length < tol.ARM:
            self._invaded.append(point.position)
        nearby = [one for one in self._invaded if np.linalg.norm(point.position - one) < tol.ARM]
        if len(nearby) > tol.MOST_INVADED:
            raise error


class BranchPoints(_AtCrossings):
    """Locates a crossing that the eigenvalues betray, and seeds its other arms."""

    def review(self, attempt: Attempt) -> Segment | None:
        if not branch_points.is_suspected(attempt.a, attempt.b):
            return None
        return self._through(attempt, is_population=True)
