"""A run in time by finite elements: passes on finer and finer meshes, until two agree."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._cautions import Caution
from .._crew import Errand, Handlers
from .._errors import SolveError
from .._fem.discretisation import Solution
from .._fem.meshing.memory import cost_of_unknown
from .._fem.meshing.tolerances import (
    DEFAULT_TOLERANCE,
    HIGHEST_FROM_ZERO,
    MOST_UNKNOWNS_IN_TIME,
    RATIO,
)
from .._log import log, survived, tolerated
from .._model import CellModel
from .._population import Moment, evolve, population_for
from .._results import SHAPE_TOLERANCE, Discrepancy, State, Trajectory
from .._task import Task
from .job import Job
from .plan import FRAMES, Plan, explained, with_traces

_TIME_TOLERANCE = 2e-4
_UNRESOLVED = 0.01  # negative mass at the start
_MOST_REFINEMENTS = 4


def errands(plan: Plan) -> Handlers:
    return {"run": partial(_attempt, plan), "check": partial(_check, plan)}


def checked(job: Job, plan: Plan) -> Trajectory:
    """The run, compared with a coarser one, and repeated more finely until the two agree."""
    previous, tol = job.previous, job.settings.tol
    level = _first_level(job, plan) if previous is None else previous.checkpoint["level"]
    queue = [Errand("run", (level,), lambda: previous)]
    is_checked = job.settings.method != "homogeneous" and not job.settings.mesh
    if is_checked:
        queue.append(Errand("check", (level - 1,)))
    best, other = _done(job, queue)
    if best is None:  # on the coarse mesh
        level = 0
        best, other = _done(job, [Errand("run", (0,)), Errand("check", (-1,))])
    while is_checked:
        if other is not None:
            best = replace(best, states=tuple(map(_with_error, best.states, other.states)))
        if level == (_MOST_REFINEMENTS if tol else 0) or _is_accurate(best, tol):
            break
        if not tol and _is_too_large_to_refine(job.model, best):
            break
        try:
            level, other, best = level + 1, best, _done(job, [Errand("run", (level + 1,))])[0]
        except SolveError as error:
            survived(error, "the coarser run is kept")
            break  # and its error is warned of
    return best


def _done(job: Job, queue: list[Errand]) -> tuple[Any, Any]:
    """The results of a run, and of its check if it has one."""
    run, results = queue[0], {}

    def merge(errand: Errand) -> None:
        results[errand.kind] = errand.reached()
        if results["run"] is None:
            queue.clear()

    def on_reach() -> None:
        if run.done and not run.finished:
            job.reach(run.reached, run.done)

    job.crew.work(queue, merge, on_reach)
    return results["run"], results.get("check")


def _first_level(job: Job, plan: Plan) -> int:
    """Runs of several species are costly, and most meet the tolerances on a coarse mesh."""
    settings = job.settings
    chosen = settings.resolution or settings.has_fixed_mesh or settings.tol
    usual = settings.method == "fem" and settings.scheme == "upwind" and plan.integrator != "rk4"
    return -1 if usual and not chosen and len(job.model.species) > 1 else 0


def _attempt(plan: Plan, task: Task, previous: Trajectory | None, level: int) -> Trajectory | None:
    """The run at a level, or None if that is a coarse one and fails."""
    try:
        return _Run(task, plan, level, is_check=False).finish(previous)
    except SolveError as error:
        if level >= 0:
            raise
        survived(error, "the run is repeated on a finer mesh")
        return None


def _check(plan: Plan, task: Task, _: None, level: int) -> Trajectory | None:
    with tolerated("the run gets no error estimate"):
        return _Run(task, plan, level, is_check=True).finish()
    return None


def _is_accurate(run: Trajectory, tol: float | None) -> bool:
    """Unasked, a coarse run is kept only if it meets the tolerances with a margin of two."""
    error = max(np.inf if state.error is None else state.error for state in run.states)
    if tol:
        return error <= tol
    shape = max(max(state.cv_error or 0, state.quantile_error or 0) for state in run.states)
    log.info("the means' error is %.1e, and the shape's %.1e", error, shape)
    return 2 * error <= DEFAULT_TOLERANCE and 2 * shape <= SHAPE_TOLERANCE


def _is_too_large_to_refine(model: CellModel, run: Trajectory) -> bool:
    finer = max(state.dofs or 0 for state in run.history) * RATIO ** len(model.species)
    return finer * cost_of_unknown(model) > MOST_UNKNOWNS_IN_TIME


def _with_error(state: State, other: State) -> State:
    """Add Richardson's estimate: between levels, the errors of space and time fall 3.4-fold."""
    return Discrepancy.of(state, other).added_to(replace(state, error=None, cv_error=None), 1 / 2)


class _Run:
    """One pass from the start to the end. Each level has a finer mesh and shorter steps."""

    def __init__(self, job: Task, plan: Plan, level: int, is_check: bool) -> None:
        population, plan = population_for(job, in_time=True), with_traces(job, plan)
        self.job, self.population, self.plan = job, population, plan
        self.level, self.is_check = level, is_check
        self.states: list[State] = []
        self.history: list[State] = []
        self.tolerance = _TIME_TOLERANCE / RATIO ** (3 * level)
        if not population.has_density:
            self.tolerance = min(1e-7, (job.settings.tol or 1) / 10)
        elif level % 2:  # so that runs which are compared differ in their domains too
            population.meshing.margin *= 3
        if plan.traces:
            population.meshing.highest = HIGHEST_FROM_ZERO

    def finish(self, previous: Trajectory | None = None) -> Trajectory:
        plan, job = self.plan, self.job
        self.now = self._resume(previous) if previous else self._begin()
        tolerance = None if plan.integrator == "rk4" else self.tolerance
        with explained("Check the rates, raise --resolution, or use --method cells"):
            for _, end, model_at in plan.schedule.stretches(self.now.time):
                for self.now in evolve(self.population, self.now, end, model_at, tolerance):  # noqa: B020
                    self._record()
                    if not self.is_check:
                        job.reach(self._so_far, self.now.time / plan.stops[-1])
                    doing = "estimating the error, t" if self.is_check else "t"
                    job.report(f"{doing} = {self.now.time:.4g} of {plan.stops[-1]:g}")
        return self._result()

    def _begin(self) -> Moment:
        fineness = RATIO**self.level
        solution = self.population.begin(self.plan.schedule.at(0), self.plan.start, fineness)
        for doubt in () if self.is_check else self._doubts(solution):
            if self.level < 0:
                raise SolveError("the coarse mesh does not suit the start")
            self.job.warn(Caution("start", doubt))
        self.now = Moment(0.0, solution, 1e-3 / solution.rate)
        self._record()
        return self.now

    def _doubts(self, start: Solution) -> Iterator[str]:
        negative = self.population.describe(start, self.job.run, "numbers").negative_mass
        state, settings = self.plan.start.state, self.job.settings
        # A computed density keeps its moments on any mesh, and may ring wherever its cells pile up.
        chosen = settings.resolution or settings.has_fixed_mesh
        computed = state and state.field and (state.negative_mass > _UNRESOLVED or not chosen)
        if negative > _UNRESOLVED and not computed:
            yield (
                f"The mesh does not resolve the start: {negative:.1%} of it comes out negative. "
                "Widen the start, raise --resolution, or leave the mesh to be chosen."
            )
        if (moved := np.abs(start.mean / self.plan.start.centre - 1).max()) > 5e-3:
            yield (
                f"On this mesh and domain the start's means are off by {moved:.1%}. "
                "Use --domain auto, and leave the mesh to be chosen."
            )

    def _resume(self, previous: Trajectory) -> Moment:
        assert previous.checkpoint is not None
        state, step, fineness = (previous.checkpoint[key] for key in ("state", "step", "fineness"))
        self.states = [self.job.adopt(state) for state in previous.states]
        self.history = [self.job.adopt(state) for state in previous.history]
        model = self.plan.schedule.at(state.time).set(**state.parameters)
        solution = self.population.restore(model, state, fineness)
        return Moment(state.time, solution, step)

    def _record(self) -> None:
        time, frame = self.now.time, self.plan.stops[-1] / FRAMES
        last = self.history[-1].time if self.history else None
        if time in self.plan.stops:
            self.states.append(state := self._describe("full"))
            self.history.append(state)
        elif last is None or time // frame > last // frame:
            self.history.append(self._describe("coarse"))
        elif self.plan.integrator != "rk4" or time - last > frame / 25:
            self.history.append(self._describe("numbers"))

    def _describe(self, detail: Any) -> State:
        state = self.population.describe(self.now.solution, self.job.run, detail)
        state = replace(state, time=float(self.now.time))
        return state if detail == "restart" else self.plan.truly(state)

    def _result(self) -> Trajectory:
        return Trajectory(states=tuple(self.states), history=tuple(self.history), run=self.job.run)

    def _so_far(self) -> Trajectory:
        fineness = self.population.meshing.fineness(self.now.solution)
        state = self._describe("restart")
        mesh = {"level": self.level, "fineness": fineness}
        checkpoint = mesh | {"step": self.now.step, "state": state}
        return replace(self._result(), complete=False, checkpoint=checkpoint)
