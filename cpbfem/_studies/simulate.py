"""A population in time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._errors import InputError
from .._model import CellModel, Model
from .._model.kinetics import scales
from .._model.kinetics.course import course
from .._model.kinetics.existence import conserved
from .._model.kinetics.faults import check_events, check_signs
from .._population.homogeneous import identical_state
from .._population.starts import in_time
from .._results import State, Trajectory
from .._results.oscillation import with_oscillation
from .._settings import Options, cell_for, choice, positive, several
from .._warning_codes import CodedWarning
from .._work_queue import Handlers
from .job import Job
from .passes import checked
from .plan import FRAMES, Plan, explained, with_traces
from .schedule import Schedule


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
            Beside the means go the medium's values, and the `number` of cells if that is not 1.
            So do the fractions of any states; by default all cells are in the first.
        spread: The Gaussian's standard deviation, one or one a species. By default a fifth of
            each mean, so none for a species that starts at zero. Identical cells have none.
        at: Times at which to give the state exactly.
        schedule: For each parameter, (time, value) knots joined by straight lines.
        integrator: "implicit" and adaptive, or the paper's "rk4".
    """
    cell = cell_for(model, options).for_run_in_time()
    until = positive(cell.time_value(until, "until"), "until")
    stops = sorted({cell.time_value(time, "at") for time in several(at)} | {until})
    if not 0 <= stops[0] <= stops[-1] <= until:
        raise InputError(f"The times must lie from 0 to {until:g}. Change them, or run for longer.")
    integrator = choice({"integrator": integrator}, "integrator", ("implicit", "rk4"))
    if start is None and cell.species and not cell.initial:
        raise InputError("A run in time needs a start. Give mean contents, or a saved result.")
    knots = Schedule(cell, schedule, stops)
    request = {"study": "simulate", "at": stops, "schedule": knots.knots, "integrator": integrator}
    job = Job(cell, options, request)
    if job.settings.tol and job.settings.method == "cells":
        raise InputError("In time, the error of simulated cells is set by their number. Give that.")
    check_signs(knots.at(0))
    for time in knots.breaks if cell.definition.bursts or cell.definition.states else ():
        check_events(knots.at(time))
    begin = job.read_start(cell.initial if start is None else start, spread)
    assert begin is not None
    begin = in_time(cell, begin)
    if cell.definition.is_culture:
        job.use_scales(scales.of_course(job.comm, knots.stretches(), begin.given_levels))
        knots.model = job.model
    job.explain_states(*map(knots.at, [0, *knots.breaks, until]))
    if total := conserved(*map(knots.at, [0, *knots.breaks])):
        job.warn(CodedWarning("model", total))
    plan = Plan(begin, stops, knots, integrator, from_zero=not several(spread))
    alone: Handlers = {}  # one rank computes a small job
    return job.execute(lambda: with_oscillation(_compute(job, plan)), alone)


def _compute(job: Job, plan: Plan) -> Trajectory:
    if job.settings.method == "homogeneous":
        if plan.integrator != "rk4":
            return _of_identical_cells(job, plan)
    else:
        for note in plan.start.notes:
            job.warn(CodedWarning("start", note))
    if job.settings.method == "cells":
        return _of_cells(job, with_traces(job, plan))
    return checked(job, plan)


def _of_identical_cells(job: Job, plan: Plan) -> Trajectory:
    """It takes moments, so a resumed run begins again."""
    end, history = plan.stops[-1], list[State]()
    tolerance = min(1e-9, (job.settings.tol or 1) / 100)

    def record(model: CellModel, time: float, levels: np.ndarray) -> None:
        history.append(replace(identical_state(model, levels, job.run), time=float(time)))
        job.reach(partial(_trajectory, job, plan, history), time / end)
        job.report(f"t = {time:.4g} of {end:g}")

    record(plan.schedule.at(0), 0, x := plan.start.given_levels)
    with explained("Check the rates"):
        for stretch in plan.schedule.stretches():
            for time, x in course(job.comm, [stretch], x, tolerance, end / 200):  # noqa: B020
                if (history[-1].time or 0) + end / 5000 < time < stretch[1]:
                    record(stretch[2](time), time, x)
            record(stretch[2](time), time, x)
    return _trajectory(job, plan, history, complete=True)


def _trajectory(job: Job, plan: Plan, history: list[State], complete: bool = False) -> Trajectory:
    states = tuple(state for state in history if state.time in plan.stops)
    return Trajectory(states=states, history=tuple(history), complete=complete, run=job.run)


def _of_cells(job: Job, plan: Plan) -> Trajectory:
    """Simulate cells. A resumed run begins again, and with its seed takes the same steps."""
    from .. import _cells

    frames = np.linspace(0, plan.stops[-1], FRAMES + 1)
    apart = np.abs(frames[:, None] - plan.stops).min(axis=1) > 1e-6 * plan.stops[-1]
    times, history = sorted({*frames[apart].tolist(), *plan.stops}), list[State]()

    options: dict[str, Any] = {"breaks": plan.schedule.breaks, "seed": job.settings.seed}
    options["cells"] = job.settings.cells or _cells.CELLS
    options["shared"] = plan.start.shared
    draw = plan.start.cells(job.model)
    for state in _cells.evolve(plan.schedule.at, draw, job.run, times, **options):
        is_only_a_frame = state.time not in plan.stops  # of the animation
        if state.distribution and is_only_a_frame:
            state = replace(state, distribution=state.spread().sketch(), by_state=None)
        history.append(plan.truly(state))
        job.reach(partial(_trajectory, job, plan, history), (state.time or 0) / plan.stops[-1])
        job.report(f"t = {state.time:.4g} of {plan.stops[-1]:g}")
    return _trajectory(job, plan, history, complete=True)
