"""A population in time."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._errors import EndlessEvents, InputError
from .._model import CellModel, Model
from .._model.kinetics import scales
from .._model.kinetics.course import Moment, course, shared_by, unknowns_of
from .._model.kinetics.existence import conserved
from .._model.kinetics.faults import check_events, check_signs
from .._model.kinetics.protocol import Protocol
from .._model.kinetics.schedule import Knots, Schedule
from .._population.homogeneous import identical_state
from .._population.starts import in_time
from .._results import State, Trajectory
from .._results.oscillation import with_oscillation
from .._settings import Options, cell_for, choice, positive, several, whole
from .._warning_codes import CodedWarning
from .._work_queue import Handlers
from .job import Job
from .passes import checked
from .plan import FRAMES, Plan, explained, with_traces

_MOST_TRACES = 1000


def simulate(
    model: Model,
    until: float,
    *,
    start: Any = None,
    spread: Any = None,
    at: Iterable[float] = (),
    schedule: Mapping[str, Iterable[tuple[float, float | str]]] | None = None,
    integrator: str = "implicit",
    traces: int = 0,
    **options: Unpack[Options],
) -> Trajectory:
    """The population from time 0 to `until`. Collective.

    Args:
        start: The means of a Gaussian by species, a density as a function of one array for each
            species, a state or a saved result. By default, the initial contents of an SBML file.
            Beside the means go the medium's values, and the `number` of cells if that is not 1.
            So do the fractions of any states; by default all cells are in the first.
        spread: The Gaussian's standard deviation, one or one a species. By default a fifth of
            each mean. Counted molecules and identical cells have none.
        at: Times at which to give the state exactly.
        schedule: For each parameter, (time, value) knots joined by straight lines.
        integrator: "implicit" and adaptive, or the paper's "rk4".
        traces: With the method "cells", how many single lineages to keep the histories of.
    """
    cell = cell_for(model, options).for_run_in_time()
    until = positive(cell.time_value(until, "until"), "until")
    stops = sorted({cell.time_value(time, "at") for time in several(at)} | {until})
    if not 0 <= stops[0] <= stops[-1] <= until:
        raise InputError(f"The times must lie from 0 to {until:g}. Change them, or run for longer.")
    integrator = choice({"integrator": integrator}, "integrator", ("implicit", "rk4"))
    if start is None and cell.species and not cell.initial:
        raise InputError("A run in time needs a start. Give mean contents, or a saved result.")
    protocol = Protocol(Schedule(cell, stops, knots := _knots(cell, schedule)))
    request = {"study": "simulate", "at": stops, "schedule": knots, "integrator": integrator}
    job = Job(cell, options, request | ({"traces": traces} if traces else {}))
    if (
        traces := whole({"traces": traces or 0}, "traces", 0) or 0
    ) and job.settings.method != "cells":
        raise InputError("Only simulated cells have lineages to trace. Add --method cells.")
    if traces > _MOST_TRACES:
        raise InputError(f"{traces} traces are over the limit of {_MOST_TRACES}. Give fewer.")
    if job.settings.tol and job.settings.method == "cells":
        raise InputError("In time, the error of simulated cells is set by their number. Give that.")
    models = list(protocol.foreseen())
    check_signs(models[0])
    for later in models[1:] if cell.definition.bursts or cell.definition.states else ():
        check_events(later)
    begin = job.read_start(cell.initial if start is None else start, spread)
    assert begin is not None
    begin = in_time(cell, begin)
    if cell.definition.is_culture:
        job.use_scales(scales.of_course(job.comm, protocol, begin.given_levels))
        protocol = protocol.of(job.model)
    if not all(share for share, _ in begin.of_states(cell)):  # or else their names are as meant
        job.explain_states(*models)
    if total := conserved(*models):
        job.warn(CodedWarning("model", total))
    plan = Plan(begin, stops, protocol, integrator, not several(spread), lineages=traces)
    alone: Handlers = {}  # one rank computes a small job
    return job.execute(lambda: _concluded(job, plan, _compute(job, plan)), alone)


def _knots(model: CellModel, schedule: Any) -> Knots:
    if not isinstance(schedule, Mapping | None):
        raise InputError("Give the schedule by parameter: {'iptg': [(0, 0), (5, '60 uM')]}.")
    return {model.resolve(x): _read(model, x, pairs) for x, pairs in (schedule or {}).items()}


def _read(model: CellModel, name: str, pairs: Any) -> list[list[float]]:
    knots = [several(pair) for pair in several(pairs)]
    if not knots or any(len(knot) != 2 for knot in knots):
        raise InputError(f"Give the schedule of {name} as a list of (time, value) pairs.")
    values = model.quantities(name, [value for _, value in knots])
    times = [model.time_value(time, f"schedule of {name}") for time, _ in knots]
    if (np.diff(times) < 0).any():
        raise InputError(f"The times in the schedule of {name} go backwards. Put them in order.")
    for value in values:
        model.set(**{name: value})
    return [list(knot) for knot in zip(times, values, strict=True)]


def _concluded(job: Job, plan: Plan, run: Trajectory) -> Trajectory:
    begin = plan.protocol.at(0)
    shared = shared_by(begin, unknowns_of(begin, plan.start.given_levels))
    ended = Protocol(plan.protocol.schedule, plan.protocol.log._replace(fired=run.events))
    for warning in ended.idle(shared):
        job.warn(warning)
    return with_oscillation(run)


def _compute(job: Job, plan: Plan) -> Trajectory:
    if job.settings.method == "homogeneous":
        if plan.integrator != "rk4":
            return _of_identical_cells(job, plan)
    else:
        for note in plan.start.notes:
            job.warn(CodedWarning("start", note))
    if job.settings.method == "cells":
        plan = with_traces(job, plan)
        with explained("", EndlessEvents):  # its other errors name their remedies
            return _of_cells(job, plan)
    return checked(job, plan)


def _of_identical_cells(job: Job, plan: Plan) -> Trajectory:
    """It takes moments, so a resumed run begins again."""
    end, history = plan.stops[-1], list[State]()
    tolerance = min(1e-9, (job.settings.tol or 1) / 100)

    def record(now: Moment) -> None:
        state = identical_state(now.protocol.before(now.time), now.levels, job.run)
        history.append(replace(state, time=float(now.time)))
        job.reach(partial(_trajectory, job, history, now.protocol), now.time / end)
        job.report(f"t = {now.time:.4g} of {end:g}")

    record(now := Moment(0, plan.start.given_levels, plan.protocol, True))
    with explained("Check the rates"):
        for now in course(job.comm, plan.protocol, now.levels, tolerance, end / 200):  # noqa: B020
            if now.ends_stretch or (history[-1].time or 0) + end / 5000 < now.time:
                record(now)
    return replace(_trajectory(job, history, now.protocol), complete=True)


def _trajectory(job: Job, history: list[State], protocol: Protocol) -> Trajectory:
    """So far."""
    states = tuple(state for state in history if state.time in protocol.schedule.stops)
    known: dict[str, Any] = {"events": protocol.log.fired, "complete": False, "run": job.run}
    return Trajectory(states=states, history=tuple(history), **known)


def _of_cells(job: Job, plan: Plan) -> Trajectory:
    """Simulate cells. A resumed run begins again, and with its seed takes the same steps."""
    from .. import _cells

    frames = np.linspace(0, plan.stops[-1], FRAMES + 1)
    apart = np.abs(frames[:, None] - plan.stops).min(axis=1) > 1e-6 * plan.stops[-1]
    times, history = sorted({*frames[apart].tolist(), *plan.stops}), list[State]()

    options: dict[str, Any] = {"seed": job.settings.seed}
    options["cells"] = job.settings.cells or _cells.CELLS
    options["shared"] = plan.start.shared
    draw = plan.start.cells(job.model)
    if plan.lineages:
        options["lineages"] = _cells.Lineages(
            job.model, draw, plan.lineages, job.settings.seed, plan.stops[-1]
        )
    for state, protocol in _cells.evolve(plan.protocol, draw, job.run, times, **options):
        is_only_a_frame = state.time not in plan.stops  # of the animation
        if state.distribution and is_only_a_frame:
            state = replace(state, distribution=state.spread().sketch(), by_state=None)
        history.append(plan.truly(state))
        job.reach(partial(_trajectory, job, history, protocol), (state.time or 0) / plan.stops[-1])
        job.report(f"t = {state.time:.4g} of {plan.stops[-1]:g}")
    lineages = options["lineages"].table() if plan.lineages else None
    return replace(_trajectory(job, history, protocol), complete=True, lineages=lineages)
