"""The policy for where a curve meets another.

Such a crossing is a branch point if all its four arms are populations. Where two kinds of cell tie,
only two are: on the others a few absent cells would take over, or some cells would be negative.
The curve then turns a corner, which is an invasion point, or a washout if all cells are lost there.
"""

from dataclasses import replace
from itertools import compress
from typing import NamedTuple

import numpy as np

from .._errors import NoPopulation, SolveError
from .._fem.generations import rivals
from .._log import log, survived, tolerated
from .._model.kinetics.existence import are_extinct
from .._model.surroundings import coordinates_of
from .._population.ties import check_fastest, is_washed_out
from . import tolerances as tol
from .arclength import branch_points
from .arclength.branch_points import Crossing
from .arclength.points import Point, distance, stability_change, turns
from .arclength.predictor import next_edge
from .arclength.segments import Segment, cut, outside
from .arclength.special_points import turn
from .arclength.step_limits import RANGE_LENGTH, SHORT_STEP
from .arclength.tracer import Attempt, Policy, Retake
from .mesh_control import Unmixed
from .spectra import Spectra

_MIXED_IN = 0.01  # the share of rivals in a mixture that shows the way to more of them
_BACK = 0.8  # the cosine from which an arm is the way back


class DiesOut(SolveError):
    """A species that cells need in order to make it vanishes. No equations go on beyond."""


class _Arm(NamedTuple):
    advantage: float  # of any cells that might invade it
    point: Point
    heading: np.ndarray


class Crossings(Policy):
    """It also gives each point its spectrum."""

    def __init__(self, spectra: Spectra, origin: np.ndarray) -> None:
        self.population, self.spectra, self._origin = spectra.population, spectra, origin

    def review(self, attempt: Attempt) -> Segment | None:
        try:
            attempt.b = self._checked(attempt.b, attempt.a)
        except NoPopulation as error:
            if self.population.meshing.is_isolated(attempt.a.solution):
                raise Unmixed(str(error)) from None
            is_hidden = self.population.scheme.keeps_signs and _to_zero(attempt.a) > attempt.length
            is_hidden &= not attempt.a.solution.system.extinct
            if is_hidden and (crossing := self._crossing(attempt)):
                return self._through(attempt.a, crossing, None, attempt.length)
            if is_hidden and attempt.length < SHORT_STEP and (segment := self._across_gap(attempt)):
                return segment
            raise
        if branch_points.is_suspected(attempt.a, attempt.b) and (
            crossing := self._crossing(attempt)
        ):
            return self._through(attempt.a, crossing, attempt.b, attempt.length)
        return None

    def failed(self, point: Point, length: float, error: SolveError) -> float | None:
        """Rates have no meaning below zero, so a level that vanishes is approached from above."""
        if isinstance(error, DiesOut):
            raise error
        left = _to_zero(point)
        return left - max(0.1 * left, _near(point) / 2) if _near(point) < left < length else None

    def instead(self, point: Point) -> Segment | None:
        """Such a crossing is located on the curve that lacks that level."""
        left, solution = _to_zero(point), point.solution
        if self.population.has_density and left < tol.DYING_OUT:
            lost = (_heights(point) < tol.DYING_OUT)[: len(solution.mean)]
            for name in compress(solution.model.species, are_extinct(solution.model, lost)):
                raise DiesOut(f"the contents of {name} die out")
        if abs(left) > _near(point):
            return None
        end = replace(point, u=point.u + left * point.tangent, kind="")
        if len(point.equations.axes) > 1:  # a curve of bifurcations ends there
            return Segment([end], left, end, "edge")
        with tolerated("no curve goes on without the level that vanishes"):
            end = self._without_traces(end)
            low, high = (branch_points.arm(end, x * _along(end), 4 * tol.VANISHED) for x in (-1, 1))
            if found := branch_points.locate(replace(low, tangent=-low.tangent), high, 1e-8):
                tie = found.point
                arms = self._arms(tie, [tie.tangent, -tie.tangent])[0]
                (_, tie), onwards = self._corner(replace(point, spectrum=None), tie, arms)
                return self._joined([[tie, tie], onwards], [], tol.ARM)
        return None

    def _without_traces(self, point: Point) -> Point:
        """A guess of it. A species that vanishes has shrunk its grid, and so needs a new one."""
        solution = point.solution
        if not self.population.untruncated:
            return point
        guess = next(
            self.population.guesses(
                solution.model, np.where(_heights(point) < tol.VANISHED, 0, solution.levels)
            )
        )
        guess = self.population.meshing.refitted(guess) or guess
        equations = point.equations.on(guess.system)
        return Point(equations, (u := np.append(guess.u, point.q)), 0 * u)

    def _across_gap(self, attempt: Attempt) -> Segment | None:
        """A mesh may seed a rival with a few negative cells. Then the arms just miss each other."""
        a, solution = attempt.a, attempt.a.solution
        if len(a.equations.axes) > 1 or not solution.system.has_density:
            return None
        mixtures = (
            solution.with_density(solution.parts.g + _MIXED_IN * kind) for kind in rivals(solution)
        )
        ways = [np.append(one.centred().u - solution.u, 0) for one in mixtures]
        arms = self._arms(
            a, [-_along(a), _along(a), *(x / np.linalg.norm(a.equations.position(x)) for x in ways)]
        )[0]
        ahead = [
            arm
            for arm in arms
            if (arm.point.position - a.position) @ a.direction > -_BACK * distance(a, arm.point)
        ]
        if not ahead:
            return None
        tie = replace(a, u=a.u + attempt.length / 10 * a.tangent)
        return self._joined(self._corner(a, tie, ahead), [], tol.ARM)

    def _checked(self, point: Point, previous: Point) -> Point:
        """The point with its spectrum. Raises NoPopulation if cells cannot be in that state."""
        self.population.check(solution := point.solution)
        # On a given domain, invaders in the contents leak away unless they are near enough to show.
        is_open = self.population.untruncated or len(solution.coordinates) > len(solution.mean)
        if is_open := is_open or not self.population.has_density:
            check_fastest(solution)
        point = self.spectra.next(point, previous)
        if stability_change(previous, point) and not (is_open or turns(previous, point)):
            check_fastest(solution)
        return point

    def _crossing(self, attempt: Attempt) -> Crossing | None:
        a, b, error = attempt.a, attempt.b, self.population.meshing.error
        if len(a.equations.axes) > 1:
            return None
        if attempt.length > tol.ARM:
            log.info("the step is shortened, since its arc is too long to locate a crossing")
            raise Retake(tol.ARM)
        found = branch_points.locate(a, b, 1e-6)
        if found and not error:
            return branch_points.near(found.point, distance(a, b) / 20, 1e-10)
        return found

    def _through(self, a: Point, crossing: Crossing, b: Point | None, length: float) -> Segment:
        """`b` is the next point straight on, unless that is no population."""
        point, across = crossing
        arms, rejected = self._arms(point, [across, -across, *([point.tangent] if b else [])])
        if b is None or rejected:
            return self._joined(self._corner(a, point, arms), [], length)
        if turns(a, b) and abs(point.slope) > tol.NEARLY_FLAT:
            raise SolveError("a fold and a branch point lie within one step")
        others = [x.point for x in arms if x.heading is not point.tangent and not outside(x.point)]
        straight = [a, replace(point, spectrum=b.spectrum), b]
        return self._joined([straight], [] if outside(point) else others, length)

    def _arms(self, point: Point, headings: list[np.ndarray]) -> tuple[list[_Arm], bool]:
        """Those that are populations, and whether any is none."""
        length, arms, rejected = tol.ARM if point.equations.is_rough else tol.ARM / 3, [], False
        for heading in headings:
            try:
                self.population.check((arm := branch_points.arm(point, heading, length)).solution)
                arms.append(_Arm(check_fastest(arm.solution), arm, heading))
            except SolveError as error:
                survived(error, "this arm is not followed")
                rejected |= isinstance(error, NoPopulation)
        return arms, rejected

    def _corner(self, a: Point, point: Point, arms: list[_Arm]) -> list[list[Point]]:
        """The stretch from a to a tie, and that from there along the least invadable arm."""
        if not arms:
            raise SolveError("no population lies beyond a branch point")
        arm = self.spectra.searched(min(arms, key=lambda one: one.advantage).point)
        corner = branch_points.leaving(point, arm)
        onwards = [corner, turn(corner, arm), arm] if turns(corner, arm) else [corner, arm]
        is_washout = is_washed_out(a.solution) != is_washed_out(arm.solution)
        point = replace(point, kind="washout" if is_washout else "invasion", spectrum=a.spectrum)
        return [[a, point], onwards]

    def _joined(self, stretches: list[list[Point]], seeds: list[Point], length: float) -> Segment:
        segment = cut(stretches[0], length, self._origin)
        if stretches[1:] and not segment.end:
            rest = cut(stretches[1], length, self._origin)
            segment = rest._replace(points=segment.points + rest.points)
        return segment._replace(seeds=(*segment.seeds, *seeds), smooth=not stretches[1:])


def _near(point: Point) -> float:
    """From where a level's zero is extrapolated to. The equations of a fold degenerate sooner."""
    return tol.VANISHED * (1 if len(point.equations.axes) == 1 else 20)


def _along(point: Point) -> np.ndarray:
    """The unit heading in which only the parameter changes."""
    return np.eye(1, len(point.u), len(point.u) - 1)[0] / RANGE_LENGTH


def _heights(point: Point) -> np.ndarray:
    """The coordinates of its levels, above those of zero."""
    solution = point.solution
    return solution.coordinates - coordinates_of(solution.model, 0 * solution.coordinates)


def _to_zero(point: Point) -> float:
    """How far along its tangent a mean, a fraction or the number vanishes, within the range."""
    model, count = point.solution.model, len(point.equations.axes)
    parts = model.definition
    heights = _heights(point)
    speeds = -point.solution.system.coordinates(point.tangent[:-count])
    falls = (
        (np.abs(heights) > tol.NONE) & (speeds > tol.FLAT) & ~np.isin(parts.levels, parts.medium)
    )
    left = (heights[falls] / speeds[falls]).min(initial=np.inf)
    return float(left) if left < 0.98 * next_edge(point)[0] else np.inf
