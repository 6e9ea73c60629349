"""A population in time."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np

from .._errors import InputError, SolveError
from .._kinetics.faults import check_signs
from .._meshing.tolerances import RATIO
from .._model import Model, cell_of
from .._population import Moment, Population, Start, evolve, population_for
from .._records import Discrepancy, State, Trajectory
from .._results import results as views
from .._settings import Options, choice, number, positive, several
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
) -> views.Trajectory:
    """The population from time 0 to `until`. Collective.

    Args:
        start: The means of a Gaussian by species, a density as a function of one array for each
            species, a state or a saved result. By default, the initial contents of an SBML file.
        spread: The Gaussian's standard deviation, one or one a species. By default a fifth of
            each mean.
        at: Times at which to give the state exactly.
        schedule: For each parameter, (time, value) knots joined by straight lines.
        integrator: "implicit" and adaptive, or the paper's "rk4".
    """
    cell = cell_of(model)
    until = positive(until, "until")
    stops = sorted({number(time, "at") for time in several(at)} | {until})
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
    begin = job.read_start(cell.initial if start is None else start, spread)
    assert begin is not None
    for note in begin.notes:
        job.warn(note)
    plan = _Plan(begin, stops, knots, integrator)
    compute = _of_cells if job.settings.method == "cells" else _checked
    return job.execute(lambda: compute(job, plan))


def _checked(job: Job, plan: _Plan) -> Trajectory:
    """The run, compared with a coarser one on a wider domain, and refined for a tolerance."""
    population, previous, tol = population_for(job), job.previous, job.settings.tol
    level = previous.checkpoint["level"] if previous is not None else 0
    best = _Run(job, population, plan, level).finish(previous, saving=True)
    if not population.has_density or job.settings.mesh:
        return best
    other = None
    while True:
        with suppress(SolveError):
            other = other or _Run(job, population_for(job), plan, level - 1).finish()
        if other is not None:
            best = replace(best, states=tuple(map(_with_error, best.states, other.states)))
        error = max(np.inf if state.error is None else state.error for state in best.states)
        if tol is None or error <= tol or level == _MOST_REFINEMENTS:
            return best
        level, other = level + 1, best
        try:
            best = _Run(job, population, plan, level).finish(saving=True)
        except SolveError:
            return other  # whose error is warned of


def _with_error(state: State, other: State) -> State:
    """Add Richardson's estimate: between levels, the errors of space and time fall 3.4-fold."""
    return Discrepancy.of(state, other).added_to(replace(state, error=None, cv_error=None), 1 / 2)


class _Run:
    """One pass from the start to the end. Each level has a finer mesh and shorter steps."""

    def __init__(self, job: Job, population: Population, plan: _Plan, level: int) -> None:
        self.job, self.population, self.plan, self.level = job, population, plan, level
        self.states: list[State] = []
        self.history: list[State] = []
        self.tolerance = _TIME_TOLERANCE / RATIO ** (3 * level)
        if not population.has_density:
            self.tolerance = min(1e-7, (job.settings.tol or 1) / 10)
        elif level < 0:
            population.meshing.margin *= 3

    def finish(self, previous: Trajectory | None = None, saving: bool = False) -> Trajectory:
        plan, job = self.plan, self.job
        self.now = self._resume(previous) if previous else self._begin()
        ends = sorted({*plan.stops, *(t for t in plan.schedule.breaks if t < plan.stops[-1])})
        tolerance = None if plan.integrator == "rk4" else self.tolerance
        try:
            for end in (end for end in ends if end > self.now.time):
                model_at = plan.schedule.between(self.now.time, end)
                for self.now in evolve(self.population, self.now, end, model_at, tolerance):  # noqa: B020
                    self._record()
                    if saving:
                        job.reach(self._so_far, self.now.time / plan.stops[-1])
                    doing = "t" if saving else "estimating the error, t"
                    job.report(f"{doing} = {self.now.time:.4g} of {plan.stops[-1]:g}")
        except SolveError as error:
            raise SolveError(
                f"The run stopped: {error}. Check the rates, raise --resolution, or use "
                "--method cells."
            ) from None
        return self._result()

    def _begin(self) -> Moment:
        fineness = RATIO**self.level
        solution = self.population.begin(self.plan.schedule.at(0), self.plan.start, fineness)
        negative = self.population.describe(solution, self.job.run, "numbers").negative_mass
        moved = np.abs(solution.mean / self.plan.start.centre - 1).max()
        if self.level >= 0 and negative > _UNRESOLVED:
            self.job.warn(
                f"The mesh does not resolve the start: {negative:.1%} of it comes out negative. "
                "Widen the start, raise --resolution, or leave the mesh to be chosen."
            )
        if self.level >= 0 and moved > 5e-3:
            self.job.warn(
                f"On this mesh and domain the start's means are off by {moved:.1%}. "
                "Use --domain auto, and leave the mesh to be chosen."
            )
        self.now = Moment(0.0, solution, 1e-3 / solution.rate)
        self._record()
        return self.now

    def _resume(self, previous: Trajectory) -> Moment:
        assert previous.checkpoint is not None
        state, step, fineness = (previous.checkpoint[key] for key in ("state", "step", "fineness"))
        self.states = [self.job.adopt(state) for state in previous.states]
        self.history = [self.job.adopt(state) for state in previous.history]
        solution = self.population.restore(self.job.model.set(**state.parameters), state, fineness)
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
        return replace(state, time=float(self.now.time))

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

    def result(complete: bool = False) -> Trajectory:
        states = tuple(state for state in history if state.time in plan.stops)
        return Trajectory(states=states, history=tuple(history), complete=complete, run=job.run)

    options: dict[str, Any] = {"breaks": plan.schedule.breaks, "seed": job.settings.seed}
    options["cells"] = job.settings.cells or _cells.CELLS
    for state in _cells.evolve(plan.schedule.at, plan.start.draw, job.run, times, **options):
        if state.time not in plan.stops:  # the animation needs only the histograms
            state = replace(state, distribution=replace(state.spread(), cells=None))
        history.append(state)
        job.reach(result, (state.time or 0) / plan.stops[-1])
        job.report(f"t = {state.time:.4g} of {plan.stops[-1]:g}")
    return result(complete=True)
