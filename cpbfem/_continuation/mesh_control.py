"""Policies for the mesh along a curve: it follows the density, and is finer where in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import RATIO
from .._log import tolerated
from .._population import refinement
from . import tolerances as tol
from .arclength.points import Point, distance, stability_change, turns
from .arclength.segments import Segment
from .arclength.tolerances import PASSING, SHORT_STEP
from .arclength.tracer import Attempt, Policy
from .boundaries import Boundary
from .relocation import across, carried
from .spectra import Spectra


class MeshControl:
    """Collective throughout. Without `refine`, the number of intervals is the user's."""

    def __init__(self, spectra: Spectra, refine: bool) -> None:
        self.spectra, self.population, self._refine = spectra, spectra.population, refine
        self.meshing, self._steps_since_refining = self.population.meshing, tol.SETTLING
        self._sharpened: np.ndarray | None = None

    def adapted(self, point: Point) -> Point:
        """The end of a step, on the mesh from which to go on."""
        self._steps_since_refining += 1
        self.spectra.steps_since_search += 1
        if isinstance(point.equations, Boundary):
            point.equations.align(point.u)
        better = solution = point.solution
        excess, resolve = self._excess(solution), partial(across, point, precision=PASSING)
        flat = len(point.equations.axes) == 1 and abs(point.slope) < tol.NEARLY_FLAT
        with tolerated("the mesh stays for another step"):
            if excess > 1.1 and self._steps_since_refining > tol.SETTLING and not flat:
                better = resolve(self.meshing.rescaled(solution, 1 / excess) or solution)
            if (better := refinement.fitted(self.population, better, resolve)) is not solution:
                moved = carried(point, better)
                return self.spectra.tracked(moved, moved) or self.spectra.searched(moved, moved)
        return point

    def sharpened(self, a: Point, b: Point) -> Point | None:
        """a on a better mesh, if b leaks, has an invader, or has a doubtful bifurcation."""
        slope = max(abs(a.slope), abs(b.slope))
        levels = sum(slope < flat for flat in tol.REFINED_BELOW) if turns(a, b) else 0
        if turns(a, b) and distance(a, b) < SHORT_STEP:  # as when a few cells outrun the mesh
            levels = max(levels, 1)
        if b.spectrum:  # it was checked, and has begun or ceased to oscillate
            levels = 1
        if self._refine and round(np.log(self._excess(a.solution)) / np.log(RATIO)) < levels:
            self._steps_since_refining = 0
            if finer := self._on(a, self.meshing.rescaled(a.solution, RATIO)):
                return finer
        if a.u is self._sharpened:
            return None
        if wider := self._on(a, self.meshing.with_room(a.solution, ahead := b.solution)):
            return wider
        if not self.population.is_contested(ahead):
            return None
        return self._on(a, self.meshing.refitted(a.solution, invader=self.meshing.invader(ahead)))

    def _excess(self, solution: Solution) -> float:
        """Its number of intervals, over that of passing points."""
        return self.meshing.fineness(solution) / self.meshing.first_fineness

    def _on(self, point: Point, guess: Solution | None) -> Point | None:
        with tolerated("the step is not retaken on a better mesh"):
            if guess is not None:
                moved = point.equations.point(across(point, guess), point.direction)
                self._sharpened = moved.u
                return self.spectra.searched(moved, point)
        return None


class Sharpening(Policy):
    """Begins a step again on a better mesh, if it leaks, meets invaders or makes a flat turn."""

    def __init__(self, meshes: MeshControl) -> None:
        self._meshes = meshes

    def review(self, attempt: Attempt) -> Segment | None:
        a = attempt.a
        if not (finer := self._meshes.sharpened(a, attempt.b)):
            return None
        passed = []
        if turns(a, finer):
            passed.append(replace(a, kind="turn"))
        if stability_change(a, finer) == 2:
            passed.append(replace(finer, kind="missed"))
        return Segment(passed, attempt.length, finer, settled=True)


class Refitting(Policy):
    """Checks a Hopf point on a finer mesh, and moves each step's end to a mesh that suits it.

    Neither is done where the change of mesh would itself make a bifurcation.
    """

    def __init__(self, meshes: MeshControl) -> None:
        self._meshes = meshes

    def review(self, attempt: Attempt) -> Segment | None:
        if stability_change(attempt.a, attempt.b) != 2:
            return None
        finer = self._meshes.sharpened(attempt.a, attempt.b)
        if finer and _alike(attempt.a, finer):
            return Segment([], attempt.length, finer, settled=True)
        return None

    def after(self, segment: Segment) -> Segment:
        if segment.end or segment.settled:
            return segment
        if not _alike(segment.last, adapted := self._meshes.adapted(segment.last)):
            return segment
        return segment._replace(points=[*segment.points[:-1], adapted], last=adapted)


def _alike(a: Point, b: Point) -> bool:
    return not turns(a, b) and not stability_change(a, b)
