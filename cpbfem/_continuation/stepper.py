"""Following a curve step by step, until it leaves the range or closes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal

import numpy as np

from .._errors import NoPopulation, SolveError
from .._log import survived
from .._population.invaders import check_fastest
from . import branch_points, tolerances as tol
from .arclength import special_points
from .arclength.corrector import advance, polished
from .arclength.points import Point, distance, stability_change, turns
from .arclength.predictor import is_leaving
from .arclength.segments import Segment, cut
from .arclength.step_control import next_length
from .branch_points import Crossing
from .mesh_control import MeshControl
from .relocation import next_fold
from .spectra import Spectra


class _TooLong(Exception):
    """A step passed a branch point, and is too long for its arc to locate that."""


class Stepper:
    def __init__(
        self, spectra: Spectra, longest: float, shortest: float, refine: bool = False
    ) -> None:
        self.population, self.spectra = spectra.population, spectra
        self.meshes, self.error = MeshControl(spectra, refine), self.population.meshing.error
        self.longest, self.shortest = longest, shortest

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Segment]:
        """Yield each step from a point on. The curve is closed if it returns to `origin`."""
        before, leaping, retrying = None, False, False
        invaded: list[np.ndarray] = []  # the positions from which a step has met no population
        while not is_leaving(point):
            step = min(step, self.longest)
            try:
                segment = self._next_fold(point) if leaping else None
                segment = segment or self._step(before, point, step, origin)
            except _TooLong:
                step = tol.ARM
                continue
            except SolveError as error:
                survived(error, "the step is shortened")
                if isinstance(error, NoPopulation) and step < tol.ARM:
                    invaded.append(point.position)
                nearby = sum(np.linalg.norm(point.position - one) < tol.ARM for one in invaded)
                if step < self.shortest or nearby > tol.MOST_INVADED:
                    raise
                if (shorter := tol.RETRY * step) < tol.SHORT_STEP <= step:
                    before, point = None, polished(point)
                step, leaping, retrying = shorter, not retrying, True
                continue
            yield segment
            if segment.end:
                return
            smooth = all(passed.kind != "invasion" for passed in segment.points)
            before = point if smooth and point.equations is segment.last.equations else None
            point, step, leaping, retrying = segment.last, segment.step, segment.leapt, False

    def check(self, point: Point, previous: Point) -> Point:
        """The point with its spectrum. Raises NoPopulation if cells cannot be in that state."""
        self.population.check(solution := point.solution)
        if contested := self.population.is_contested(solution):
            check_fastest(solution)
        point = self.spectra.next(point, previous)
        if stability_change(previous, point) and not (contested or turns(previous, point)):
            check_fastest(solution)  # it may have crossed to a solution that changes sign
        return point

    def _step(self, before: Point | None, a: Point, step: float, origin: np.ndarray) -> Segment:
        b = advance(before, a, step)
        length = next_length(a, b, step, self.error)
        if turns(a, b) and (leap := self._next_fold(a)):
            return leap
        if finer := self.meshes.sharpened(a, b):
            passed = [replace(a, kind="turn")] * turns(a, finer)
            passed += [replace(finer, kind="missed")] * (stability_change(a, finer) == 2)
            return Segment(passed, step, finer)
        try:
            b = self.check(b, a)
        except NoPopulation:
            if self.population.scheme.keeps_signs and (crossing := self._crossing(a, b, step)):
                return self._through(a, crossing, None, step, origin)
            raise
        finer = self.meshes.sharpened(a, b) if stability_change(a, b) == 2 else None
        if finer and _alike(a, finer):
            return Segment([], step, finer)
        if branch_points.is_suspected(a, b) and (crossing := self._crossing(a, b, step)):
            return self._through(a, crossing, b, step, origin)
        coarse = self.population.meshing.is_coarse(a.solution)
        passed = special_points.passed(a, b, self.spectra.precise, coarse)
        return self._adapted(cut([a, *passed, b], length, origin))

    def _crossing(self, a: Point, b: Point, step: float) -> Crossing | None:
        if len(a.equations.axes) > 1:
            return None
        if step > tol.ARM:
            raise _TooLong
        found = branch_points.locate(a, b, max(self.error, 1e-6))
        if found and not self.error:
            return branch_points.near(found.point, distance(a, b) / 20, 1e-10)
        return found

    def _through(
        self, a: Point, crossing: Crossing, b: Point | None, step: float, origin: np.ndarray
    ) -> Segment:
        (first, *second), seeds = branch_points.leave(self.population, self.spectra, a, crossing, b)
        segment = cut(first, step, origin)
        if second and not segment.end:
            rest = cut(second[0], step, origin)
            segment = rest._replace(points=segment.points + rest.points)
        return self._adapted(segment._replace(seeds=(*segment.seeds, *seeds)))

    def _next_fold(self, point: Point) -> Segment | None:
        if (landed := next_fold(self.population, point, self.longest)) is None:
            return None
        end: Literal["", "edge"] = "edge" if is_leaving(landed) else ""
        return Segment([landed], self.longest, landed, end, leapt=True)

    def _adapted(self, segment: Segment) -> Segment:
        """Move the segment's end to a better mesh, unless that would make a bifurcation."""
        if segment.end or not _alike(segment.last, adapted := self.meshes.adapted(segment.last)):
            return segment
        return segment._replace(points=[*segment.points[:-1], adapted], last=adapted)


def _alike(a: Point, b: Point) -> bool:
    return not turns(a, b) and not stability_change(a, b)
