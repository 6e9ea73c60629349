"""A population in time."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._cautions import Caution
from .._crew import Errand
from .._errors import FaultyRates, InputError, SolveError, reworded
from .._fem.discretisation import Solution
from .._fem.meshing.memory import cost_of_unknown
from .._fem.meshing.tolerances import (
    DEFAULT_TOLERANCE,
    HIGHEST_FROM_ZERO,
    MOST_UNKNOWNS_IN_TIME,
    RATIO,
)
from .._log import log, survived, tolerated
from .._model import CellModel, Model, cell_of
from .._model.kinetics.course import course, division_rate
from .._model.kinetics.faults import check_bursts, check_signs, conserved
from .._model.kinetics.traces import Traces, traces
from .._population import Moment, Start, around, evolve, population_for
from .._population.homogeneous import identical_state
from .._results import SHAPE_TOLERANCE, Discrepancy, State, Trajectory
from .._settings import Options, choice, positive, several
from .._task import Task
from .job import Job
from .schedule import Schedule

_FRAMES = 40  # states of the history that keep a distribution, for the animation
_TIME_TOLERANCE = 2e-4
_UNRESOLVED = 0.01  # negative mass at the start
_MOST_REFINEMENTS = 4


@dataclass(frozen=True)
class _Plan:
    start: Start
    stops: list[float]  # the times asked for, and the end
    schedule: Schedule
    integrator: str
    from_zero: bool  # whether a species that starts at zero has no spread
    traces: Traces | None = None  # that stand for a start from zero

    def truly(self, state: State) -> State:
        """The state without the traces that it still has in place of nothing."""
        if self.traces is None:
            return state
        empty = np.array(list(state.mean))[self.traces.empty_until >= (state.time or 0)]
        zeros = dict.fromkeys(empty.tolist(), 0.0)
        if len(zeros) == len(state.mean):
            model = self.schedule.at(state.time or 0)
            rate = division_rate(model, np.zeros(len(zeros)))
            state = replace(state, distribution=None, field=None, growth_rate=rate)
        errors = state.standard_error and state.standard_error | zeros
        return replace(state, mean=state.mean | zeros, cv=state.cv | zeros, standard_error=errors)


def simulate(
    model: Model,
    until: float,
    *,
    start: Any = None,
    spread: Any = None,
    at: Iterable[float] = (),
    schedule: Mapping[str, Iterable[tuple[float, float | str]]] | None = None,
    integrator: str = "implicit",
    **options: Unpack[Options],
) -> Trajectory:
    """The population from time 0 to `until`. Collective.

    Args:
        start: The means of a Gaussian by species, a density as a function of one array for each
            species, a state or a saved result. By default, the initial contents of an SBML file.
        spread: The Gaussian's standard deviation, one or one a species. By default a fifth of
            each mean, so none for a species that starts at zero. Identical cells have none.
        at: Times at which to give the state exactly.
        schedule: For each parameter, (time, value) knots joined by straight lines.
        integrator: "implicit" and adaptive, or the paper's "rk4".
    """
    cell = cell_of(model)
    until = positive(cell.time_value(until, "until"), "until")
    stops = sorted({cell.time_value(time, "at") for time in several(at)} | {until})
    if not 0 <= stops[0] <= stops[-1] <= until:
        raise InputError(f"The times must lie from 0 to {until:g}. Change them, or run for longer.")
    integrator = choice({"integrator": integrator}, "integrator", ("implicit", "rk4"))
    if start is None and not cell.initial:
        raise InputError("A run in time needs a start. Give mean contents, or a saved result.")
    knots = Schedule(cell, schedule, stops)
    request = {"study": "simulate", "at": stops, "schedule": knots.knots, "integrator": integrator}
    job = Job(cell, options, request)
    if job.settings.tol and job.settings.method == "cells":
        raise InputError("In time, the error of simulated cells is set by their number. Give that.")
    check_signs(knots.at(0))
    for time in knots.breaks if cell.definition.bursts else ():
        check_bursts(knots.at(time))
    begin = job.read_start(cell.initial if start is None else start, spread)
    assert begin is not None
    if total := conserved(*map(knots.at, [0, *knots.breaks])):
        job.warn(Caution("model", total))
    plan = _Plan(begin, stops, knots, integrator, from_zero=not several(spread))
    errands = {"run": partial(_attempt, plan), "check": partial(_check, plan)}
    return job.execute(lambda: _compute(job, plan), errands)


def _compute(job: Job, plan: _Plan) -> Trajectory:
    if job.settings.method == "homogeneous":
        if plan.integrator != "rk4":
            return _of_identical_cells(job, plan)
    else:
        for note in plan.start.notes:
            job.warn(Caution("start", note))
    if job.settings.method == "cells":
        return _of_cells(job, _with_traces(job, plan))
    return _checked(job, plan)


def _with_traces(task: Task, plan: _Plan) -> _Plan:
    """The plan with a trace of any species that starts at zero."""
    from_zero = plan.from_zero or task.settings.method == "homogeneous"
    if plan.start.contents.all() or not from_zero:
        return plan
    schedule, stops = copy(plan.schedule), [time for time in plan.stops if time > 0]
    with _explained("Check the rates"):
        found = traces(task.comm, schedule.stretches(), plan.start.contents, stops)
    schedule.model = found.applied(schedule.model)
    return replace(plan, start=around(task.model, found.contents), schedule=schedule, traces=found)


@contextmanager
def _explained(remedy: str) -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise reworded(error, f"The run stopped: {error}. {remedy}.") from None


def _of_identical_cells(job: Job, plan: _Plan) -> Trajectory:
    """It takes moments, so a resumed run begins again."""
    end, history = plan.stops[-1], list[State]()
    tolerance = min(1e-9, (job.settings.tol or 1) / 100)

    def record(model: CellModel, time: float, contents: np.ndarray) -> None:
        history.append(replace(identical_state(model, contents, job.run), time=float(time)))
        job.reach(partial(_trajectory, job, plan, history), time / end)
        job.report(f"t = {time:.4g} of {end:g}")

    record(plan.schedule.at(0), 0, x := plan.start.contents)
    with _explained("Check the rates"):
        for stretch in plan.schedule.stretches():
            for time, x in course(job.comm, [stretch], x, tolerance, end / 200):  # noqa: B020
                if (history[-1].time or 0) + end / 5000 < time < stretch[1]:
                    record(stretch[2](time), time, x)
            record(stretch[2](time), time, x)
    return _trajectory(job, plan, history, complete=True)


def _trajectory(job: Job, plan: _Plan, history: list[State], complete: bool = False) -> Trajectory:
    states = tuple(state for state in history if state.time in plan.stops)
    return Trajectory(states=states, history=tuple(history), complete=complete, run=job.run)


def _checked(job: Job, plan: _Plan) -> Trajectory:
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


def _first_level(job: Job, plan: _Plan) -> int:
    """Runs of several species are costly, and most meet the tolerances on a coarse mesh."""
    settings = job.settings
    chosen = settings.resolution or settings.has_fixed_mesh or settings.tol
    usual = settings.method == "fem" and settings.scheme == "upwind" and plan.integrator != "rk4"
    return -1 if usual and not chosen and len(job.model.species) > 1 else 0


def _attempt(plan: _Plan, task: Task, previous: Trajectory | None, level: int) -> Trajectory | None:
    """The run at a level, or None if that is a coarse one and fails."""
    try:
        return _Run(task, plan, level, is_check=False).finish(previous)
    except SolveError as error:
        if level >= 0 or isinstance(error, FaultyRates):
            raise
        survived(error, "the run is repeated on a finer mesh")
        return None


def _check(plan: _Plan, task: Task, _: None, level: int) -> Trajectory | None:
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

    def __init__(self, job: Task, plan: _Plan, level: int, is_check: bool) -> None:
        population, plan = population_for(job, in_time=True), _with_traces(job, plan)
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
        with _explained("Check the rates, raise --resolution, or use --method cells"):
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
        time, frame = self.now.time, self.plan.stops[-1] / _FRAMES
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


def _of_cells(job: Job, plan: _Plan) -> Trajectory:
    """Simulate cells. A resumed run begins again, and with its seed takes the same steps."""
    from .. import _cells

    frames = np.linspace(0, plan.stops[-1], _FRAMES + 1)
    apart = np.abs(frames[:, None] - plan.stops).min(axis=1) > 1e-6 * plan.stops[-1]
    times, history = sorted({*frames[apart].tolist(), *plan.stops}), list[State]()

    options: dict[str, Any] = {"breaks": plan.schedule.breaks, "seed": job.settings.seed}
    options["cells"] = job.settings.cells or _cells.CELLS
    for state in _cells.evolve(plan.schedule.at, plan.start.draw, job.run, times, **options):
        if state.time not in plan.stops:  # it is only a frame of the animation
            state = replace(state, distribution=state.spread().sketch())
        history.append(plan.truly(state))
        job.reach(partial(_trajectory, job, plan, history), (state.time or 0) / plan.stops[-1])
        job.report(f"t = {state.time:.4g} of {plan.stops[-1]:g}")
    return _trajectory(job, plan, history, complete=True)
