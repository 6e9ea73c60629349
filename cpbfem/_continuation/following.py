"""Following the open ends of branches, one step at a time."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from .._errors import BelowZero, SolveError
from .._fem.discretisation import Solution
from .._log import survived
from .._model import CellModel
from .._model.kinetics.existence import are_extinct
from .._population import Population, refinement
from .._population.refinement import ON_ARCS, Sameness
from .._population.solver import SteadySolver
from .._population.ties import Invaded
from .._results import State
from .._solvers import TOLERANCE
from .._task import Task
from .._warning_codes import CodedWarning
from . import tolerances as tol
from .arclength.corrector import correct
from .arclength.parameter_axis import Axes, Axis
from .arclength.points import Point
from .arclength.segments import Segment
from .arclength.step_limits import RANGE_LENGTH, SHORTEST_STEP
from .boundaries import Boundary, Critical, Folds, Washouts
from .crossings import DiesOut
from .equations import SteadyStates
from .findings import Findings, OpenEnd
from .growing_curve import Branch
from .linear_sweep import Sweep
from .mesh_control import Unmixed
from .point_states import PointReporter
from .spectra import Spectra
from .stepper import Stepper


class BranchFollower(Findings):
    """Collective throughout.

    With one axis the curves are of steady states. With two they are of a `kind` of bifurcation.
    """

    def __init__(
        self,
        task: Task,
        model: CellModel,
        population: Population,
        axes: Axes,
        step: float,
        kind: str = "",
    ) -> None:
        super().__init__(task, model, axes, Sameness.of(population.meshing.error))
        self.population, self.kind = population, kind
        refine = not kind and refinement.target(task.settings) < np.inf
        shortest = SHORTEST_STEP if population.scheme.keeps_signs else tol.SHORTEST_IF_FRAGILE
        self.spectra = Spectra(population, task.settings.stability and not kind)
        self.reporter = PointReporter(task, self.spectra)
        self.stepper: Stepper | Sweep = Stepper(self.spectra, step, shortest, refine)
        if not kind and _is_linear(population, model, axes[0]):
            solver = SteadySolver(population, task.settings.solver, task.report)
            self.stepper = Sweep(self.spectra, solver, step)

    def clear(self) -> None:
        super().clear()
        self._live: tuple[OpenEnd, Point] | None = None  # saves rebuilding the end just made

    def equations(self, solution: Solution) -> SteadyStates:
        tolerance = TOLERANCE * solution.rate
        arguments = solution.system, self.model, self.axes
        if not self.kind:
            return SteadyStates(*arguments, self.task.settings.solver, tolerance)
        # Each residual holds a linear solve, which limits it and undoes Broyden's saving.
        if self.kind == "fold":
            return Folds(*arguments, "newton", 100 * tolerance)
        if self.kind == "washout":
            level = -tol.BESIDE_WASHOUTS * solution.rate
            return Washouts(*arguments, "newton", tolerance, level=level)
        level = 0 if self.kind == "hopf" else -tol.BESIDE * solution.rate
        return Critical(*arguments, "newton", 100 * tolerance, level=level)

    def knows(self, solution: Solution, surely: bool = False) -> bool:
        equations = self.equations(solution)
        return self.passes(equations.position(equations.unknowns(solution)), surely)

    def passes(self, position: np.ndarray, surely: bool = False) -> bool:
        within, weight = self.same.sure if surely else self.same.likely, 1.0
        if self.kind and self.population.has_density:  # both parameters have an error
            within, weight = 2 * self.same.likely, tol.MEANS_WEIGHT
        weights = np.repeat([weight, 1], [len(self.model.definition.levels), len(self.axes)])
        return any(branch.passes(position, within, weights) for branch in self.branches)

    def ends_at(self, solution: Solution, heading: Any, null: Any = None) -> list[OpenEnd]:
        """The start of a branch, unless the solution lies on one already.

        `heading` tells how the parameters change along it. A bifurcation needs its `null`.
        """
        if self.knows(solution):
            return []
        forward = np.r_[np.zeros(len(self.model.definition.levels)), heading]
        return [self._open_end(self._point(solution, forward, null))]

    def advance(self) -> Iterator[None]:
        """Follow all the open ends. Yields whenever a checkpoint can be taken."""
        while not all(map(self._is_paused, self.ends)):
            self.ends.sort(key=self._is_paused)
            end = self.ends[0]
            try:
                point = self._revive(end)
                if end.branch is None:
                    self._open(point)
                    continue
            except SolveError as error:
                self.failures.append(f"No curve leads on from {self.place(end.state)}: {error}.")
                self.ends.pop(0)
                continue
            if end.backwards:
                self.branches[end.branch].reverse()
                end = self.ends[0] = replace(end, backwards=False)
            yield from self._follow(end, point)
            self._drop_repeat()
            yield

    def _is_paused(self, end: OpenEnd) -> bool:
        return end.state.value(self.axes[0].name) == self.axes[0].pause

    def _open(self, point: Point) -> None:
        if self.knows(point.solution, surely=True):
            self.ends.pop(0)
            return
        branch = Branch()
        self._record(branch, [point])
        place = {"branch": len(self.branches), "origin": point.position.tolist()}
        ahead = replace(self.ends[0], **place)  # type: ignore[arg-type]
        behind = replace(ahead, direction=(-point.direction).tolist(), backwards=True)
        inwards = [(point.tangent[i] > 0) == (point.u[i] == 0) for i in point.edges]
        self.branches.append(branch)
        self.ends[:1] = [ahead] if inwards and all(inwards) else [ahead, behind]
        self._live = ahead, point

    def _follow(self, end: OpenEnd, point: Point) -> Iterator[None]:
        assert end.branch is not None and end.origin is not None
        branch, origin = self.branches[end.branch], np.array(end.origin)
        try:
            for segment in self.stepper.follow(point, end.step, origin):
                self._record(branch, segment.points)
                if segment.end == "jump":
                    self._jump(branch.states[-1], *segment.seeds)
                else:
                    self.ends += map(self._open_end, segment.seeds)
                if segment.end or self._runs_away(branch, origin) or self._retraces(branch):
                    self._close(branch, segment)
                    return
                self._check_contents(point := segment.last)
                self.ends[0] = self._open_end(point, segment.step, end.branch, end.origin)
                self.task.report(f"{self.place(branch.states[-1])}, {len(branch.states)} points")
                yield
                if self._is_paused(self.ends[0]):
                    return
        except SolveError as error:
            survived(error, "the branch ends")
            self._broken(branch, error)
        self.ends.pop(0)

    def _close(self, branch: Branch, segment: Segment) -> None:
        number = self.ends.pop(0).branch
        if segment.end == "loop":
            branch.closed = True
            self.ends = [end for end in self.ends if end.branch != number]

    def _jump(self, last: State, beyond: Point) -> None:
        """Begin a branch on the far side of a jump, unless one passes there."""
        value = beyond.position[-1]
        if any(
            p.positions[:, -1].min() <= value <= p.positions[:, -1].max() for p in self.branches
        ):
            return
        self.ends.append(end := self._open_end(self.spectra.searched(beyond), SHORTEST_STEP))
        low, high = sorted([last, end.state], key=lambda state: state.value(self.axes[0].name))
        self.notes.append(
            CodedWarning(
                "jump",
                f"From {self.place(low)} to {self.place(high)} the steady state jumps. Two "
                "subpopulations hardly exchange cells there, and one takes the other's place. "
                "Near the jump a real culture keeps the shares of its start for long; `simulate` "
                "gives those.",
            )
        )

    def _broken(self, branch: Branch, error: SolveError) -> None:
        """Note that a branch broke off. That is a failure unless nothing lies beyond."""
        place = self.place(branch.states[-1])
        self.below_zero |= isinstance(error, BelowZero)
        if branch.states[-1].unmixed or isinstance(error, Unmixed):
            self.notes.append(
                CodedWarning(
                    "never-mix", f"The curve ends at {place}, among mixtures that are all steady."
                )
            )
        elif isinstance(error, DiesOut) or (
            isinstance(error, Invaded) and error.resident.system.extinct
        ):
            self.notes.append(CodedWarning("empty-state", f"Beyond {place} {error}."))
        elif not (self.kind and isinstance(error, Invaded)):  # it has met an invasion
            self.failures.append(f"The curve ends at {place}: {error}.")

    def _runs_away(self, branch: Branch, origin: np.ndarray) -> bool:
        last = branch.states[-1]
        if len(branch.states) > tol.MOST_POINTS:
            raise SolveError(f"it has {tol.MOST_POINTS:,} points and no end")
        if (
            len(recent := branch.positions[-tol.STALLED[0] :]) == tol.STALLED[0]
            and np.ptp(recent, axis=0).max() < tol.STALLED[1]
        ):
            raise SolveError("it advances only in tiny steps")
        change = (branch.positions[-1] - origin)[: -len(self.axes)]
        i, slope = np.abs(change).argmax(), branch.directions[-1, -1]
        if abs(change[i]) < tol.RUNAWAY or abs(slope) > tol.FLAT:
            return False
        fate = "grow without bound" if change[i] > 0 else "die out"
        what = f"the contents of {list(last.levels)[i]} {fate}"
        if i >= len(last.mean):
            what = f"the {list(last.levels)[i]} {'has no limit' if change[i] > 0 else 'vanishes'}"
        self.notes.append(CodedWarning("broken-branch", f"At {self.place(last)} {what}."))
        return True

    def _check_contents(self, point: Point) -> None:
        """A species can also die out cell by cell. No grid follows it all the way to zero."""
        if self.population.untruncated:
            solution, model = point.solution, point.solution.model
            lowest = np.array([line[1] for line in solution.density.grid.lines])
            vanishes = are_extinct(model, lowest < tol.NO_CONTENT * solution.mean)
            for name in compress(model.species, vanishes):
                raise DiesOut(f"ever more cells hold next to no {name}, which soon dies out")

    def _retraces(self, branch: Branch) -> bool:
        """Whether it has run onto another branch, and not merely across one."""
        last = branch.positions[-3:]
        if np.linalg.norm(last[0] - last[-1]) < 0.1:
            return False
        others = (other for other in self.branches if other is not branch)
        return any(
            all(other.passes(position, self.same.sure) for position in last) for other in others
        )

    def _record(self, branch: Branch, points: list[Point]) -> None:
        # All or none, as the run may be stopped during any of them.
        reports = [self._known(point, branch) or self.reporter.on_curve(point) for point in points]
        if not np.isfinite([state.means for state, _ in reports]).all():
            raise SolveError("the density's tail grows too heavy for a finite mean")
        for point, (state, kind) in zip(points, reports, strict=True):
            branch.states.append(state)
            branch.kinds.append(kind)
            branch.track.append([*point.position.tolist(), *point.direction.tolist()])

    def _known(self, point: Point, branch: Branch) -> tuple[State, str] | None:
        """A branch point, or a state asked for, that another branch has passed already."""
        axis = self.axes[-1]
        if point.kind == "branch point":
            kind, within = "branch point", max(2 * self.same.likely, ON_ARCS)
        elif axis.value(point.q) in axis.marks:
            kind, within = "at", self.same.sure
        else:
            return None
        for state, position, _ in self.passed(kind):
            twin = kind == "at" and state in branch.states  # on the other side of a fold
            if not twin and np.linalg.norm(position - point.position) < within:
                return state, kind
        return None

    def _open_end(self, point: Point, *rest: Any) -> OpenEnd:
        state, fineness = self.population.kept(point.solution, self.task.run)
        null = point.equations.null() if isinstance(point.equations, Boundary) else None
        end = OpenEnd(state, fineness, point.direction.tolist(), null, *rest)
        self._live = end, point
        return end

    def _revive(self, end: OpenEnd) -> Point:
        if self._live and self._live[0] is end:
            return self._live[1]
        model = self.model.set(**end.state.parameters)
        solution = self.population.restore(model, end.state, end.fineness)
        return self._point(solution, np.array(end.direction), end.null)

    def _point(self, solution: Solution, forward: np.ndarray, null: Any) -> Point:
        equations = self.equations(solution)
        if isinstance(equations, Boundary):
            equations.align(u := equations.unknowns(solution), np.array(null))
            solution = equations.solution(correct(equations, u, forward))
        return self.spectra.searched(equations.point(solution, forward))

    @property
    def needs_narrower_range(self) -> bool:
        """Whether the range holds impossible rates, or a branch too small for steps to follow."""
        spans = [np.ptp(branch.positions[:, -1]) for branch in self.branches]
        cramped = len(self.axes) == 1 and any(0 < span < 0.01 * RANGE_LENGTH for span in spans)
        return cramped or self.below_zero

    def place(self, state: State) -> str:
        return ", ".join(self.task.show(axis.name, state.value(axis.name)) for axis in self.axes)


def _is_linear(population: Population, model: CellModel, axis: Axis) -> bool:
    return all(population.is_linear(model.set(**{axis.name: end})) for end in (axis.low, axis.high))
