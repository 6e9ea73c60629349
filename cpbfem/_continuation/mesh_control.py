"""Policies for the mesh along a curve: it follows the density, and is finer where in doubt."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._errors import NoPopulation, SolveError
from .._fem.discretisation import Solution
from .._fem.generations import generations
from .._fem.meshing.mesh_limits import RATIO
from .._log import tolerated
from .._population import refinement, ties
from .._population.ties import Invaded, is_washed_out
from . import tolerances as tol
from .arclength.points import Point, distance, stability_change, turns
from .arclength.segments import Segment
from .arclength.step_limits import PASSING, SHORT_STEP
from .arclength.tracer import Attempt, Policy
from .boundaries import Boundary, Critical
from .relocation import across, carried, pinned
from .spectra import Spectra


class Unmixed(SolveError):
    """The state of a curve would jump, as its subpopulations are isolated or joined."""


class MeshControl:
    """Collective throughout. Without `refine`, the number of intervals is the user's."""

    def __init__(self, spectra: Spectra, refine: bool) -> None:
        self.spectra, self.population, self._refine = spectra, spectra.population, refine
        self.meshing, self._steps_since_refining = self.population.meshing, tol.SETTLING

    def adapted(self, point: Point) -> Point:
        """The end of a step, on the mesh from which to go on."""
        self._steps_since_refining += 1
        self.spectra.steps_since_search += 1
        if isinstance(point.equations, Boundary):
            point.equations.align(point.u)
        solution = point.solution
        excess, resolve = self._excess(solution), partial(across, point, precision=PASSING)
        flat = len(point.equations.axes) == 1 and abs(point.slope) < tol.NEARLY_FLAT
        better = self._untied(point, resolve)
        with tolerated("the mesh stays for another step"):
            is_wasteful = excess > 1.1 and self._steps_since_refining > tol.SETTLING
            if excess < 0.9 or (is_wasteful and not (flat or self.has_close_rival(point))):
                better = resolve(self.meshing.rescaled(better, 1 / excess) or better)
            if (
                better := refinement.fitted(self.population, better, resolve, most=1)
            ) is not solution:
                moved = carried(self.meshing, point, better)
                return self.spectra.tracked(moved, moved) or self.spectra.searched(moved, moved)
        return point

    def _untied(self, point: Point, resolve: ties.Resolve) -> Solution:
        """The point with its subpopulation isolated, if that is due, or else with all joined."""
        solution = point.solution
        if not self.population.untruncated or abs(point.slope) < tol.FLAT:  # a curve of mixtures
            return solution
        if isinstance(point.equations, Critical) and point.equations.level:  # it follows a tie
            return solution
        if point.spectrum and not (point.spectrum.neutral or self.meshing.is_isolated(solution)):
            return solution
        found = ties.unmixed(self.meshing, solution, partial(pinned, point))
        if not found and self.meshing.is_isolated(solution):
            found = resolve(self.meshing.joined(solution))
        if found and refinement.mean_difference(found, solution) > tol.JUMP:
            raise Unmixed("its subpopulations begin or cease to exchange cells")
        return found or solution

    def sharpened(self, a: Point, b: Point) -> Point | None:
        """a on a better mesh, if the step to b has a doubtful bifurcation."""
        slope = max(abs(a.slope), abs(b.slope))
        levels = sum(slope < flat for flat in tol.REFINED_BELOW) if turns(a, b) else 0
        if turns(a, b) and distance(a, b) < SHORT_STEP:  # as when a few cells outrun the mesh
            levels = max(levels, 1)
        if b.spectrum:  # it was checked, and has begun or ceased to oscillate
            levels = 1
        if self._refine and round(np.log(self._excess(a.solution)) / np.log(RATIO)) < levels:
            return self.finer(a)
        return None

    def finer(self, point: Point) -> Point | None:
        """On a finer mesh, unless it has had enough of those."""
        if not (self._refine and self._excess(point.solution) < 0.9 * RATIO**2):
            return None
        self._steps_since_refining = 0
        return self._on(point, self.meshing.rescaled(point.solution, RATIO))

    def has_close_rival(self, point: Point) -> bool:
        """Then the few cells that reach it decide the state, and a mesh may make a false tie."""
        if not (self.population.untruncated and self.meshing.first_fineness < 1):
            return False
        return bool((generations(point.solution).offspring[1:] > tol.CLOSE_RIVAL).any())

    def _excess(self, solution: Solution) -> float:
        """Its number of intervals, over that of passing points."""
        return self.meshing.fineness(solution) / self.meshing.first_fineness

    def _on(self, point: Point, guess: Solution | None) -> Point | None:
        with tolerated("the step is not retaken on a better mesh"):
            if guess is not None:
                moved = point.equations.point(across(point, guess), point.direction)
                return self.spectra.searched(moved, point)
        return None


class Sharpening(Policy):
    """Begins a step again on a finer mesh, if it makes a flat turn or fails beside a tie."""

    def __init__(self, meshes: MeshControl) -> None:
        self._meshes, self._is_due = meshes, False

    def failed(self, point: Point, length: float, error: SolveError) -> None:
        # A mesh may seed a rival with too few cells, which hides it, or with negative ones.
        washes_out = isinstance(error, Invaded) and is_washed_out(error.resident)
        is_hidden = isinstance(error, NoPopulation) and not washes_out
        self._is_due = is_hidden and length <= tol.ARM and point.solution.system.has_density
        self._is_due &= not point.solution.system.extinct
        self._is_due |= self._meshes.has_close_rival(point)

    def instead(self, point: Point) -> Segment | None:
        finer, self._is_due = self._is_due and self._meshes.finer(point), False
        return self._again(point, finer, tol.ARM) if finer else None

    def review(self, attempt: Attempt) -> Segment | None:
        finer = self._meshes.sharpened(attempt.a, attempt.b)
        return self._again(attempt.a, finer, attempt.length) if finer else None

    def _again(self, a: Point, finer: Point, length: float) -> Segment:
        passed = []
        if turns(a, finer):
            passed.append(replace(a, kind="turn"))
        if stability_change(a, finer) == 2:
            passed.append(replace(finer, kind="missed"))
        return Segment(passed, length, finer, settled=True)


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

    def failed(self, point: Point, length: float, error: SolveError) -> None:
        if isinstance(error, Unmixed) and length < SHORT_STEP:
            raise error

    def after(self, segment: Segment) -> Segment:
        if segment.end or segment.settled:
            return segment
        if not _alike(segment.last, adapted := self._meshes.adapted(segment.last)):
            return segment
        return segment._replace(points=[*segment.points[:-1], adapted], last=adapted)


def _alike(a: Point, b: Point) -> bool:
    return not turns(a, b) and not stability_change(a, b)
