"""Cycles as results: with their states, their multipliers and their errors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, RATIO
from .._log import log
from .._population import Detail
from .._results import Cycle, State
from .._results.courses import course_of, sampled
from .._solvers import converge
from .._task import Task
from .finding import NEUTRAL, Solved, solved
from .flow import Details
from .orbit import Chart, Lap

_FRAMES = 40  # states that keep a distribution
_PASSING_STATES = 16
_MOST_LEVELS = {1: 4, 2: 3, 3: 2}  # of meshes, by number of species; with --tol two more
_IN_DOUBT = 0.05  # from the unit circle, within which a multiplier is found again on finer meshes


def with_frames() -> Details:
    """For one lap of a cycle that was asked for."""
    last = -1

    def detail(share: float) -> Detail:
        nonlocal last
        before, last = last, int(share * _FRAMES)
        return "full" if share == 1 else "coarse" if last > before else "numbers"

    return detail


def for_restart(share: float) -> Detail:
    return "restart" if share == 1 else "numbers"


def cycle_of(task: Task, lap: Lap, multipliers: np.ndarray) -> Cycle:
    orbit, states = lap.following, lap.states
    if orbit.is_empty:
        states = [replace(state, number=0.0) for state in states]
    names = [name for name in states[-1].levels if name != "number" or orbit.counts]
    values = (sampled(*course_of(x, states, lap.events), 0, orbit.period) for x in names)
    ranges = [(max(float(some.min()), 0), float(some.max())) for some in values]
    return Cycle(
        run=task.run,
        period=float(orbit.period),
        growth_rate=0.0 if orbit.counts else float(lap.growth_rate),
        range=dict(zip(names, ranges, strict=True))
        | ({"number": (0, 0)} if orbit.is_empty else {}),
        multipliers=tuple(multipliers.tolist()),
        stable=bool(abs(multipliers[0]) < 1 + NEUTRAL),
        parameters=dict(orbit.model.parameters),
        states=tuple(states),
        events=lap.events,
    )


def thinned(cycle: Cycle) -> Cycle:
    """With the few states that a point of a curve keeps."""
    times = [state.time or 0 for state in cycle.states]
    places = np.searchsorted(times, np.linspace(0, times[-1], _PASSING_STATES + 1))
    kept = (cycle.states[i] for i in np.unique(places))
    return replace(cycle, states=tuple(replace(x, field=None, distribution=None) for x in kept))


def at_rest(state: State, beside: Cycle) -> Cycle:
    """The Hopf point at which a curve of cycles ends."""
    period = 2 * np.pi / (state.frequency or np.nan)
    ends = (replace(state, time=time, field=None, distribution=None) for time in (0.0, period))
    return replace(
        beside,
        kind="hopf",
        period=period,
        growth_rate=0.0 if "number" in beside.range else state.growth_rate,
        range={name: (state.levels[name],) * 2 for name in beside.range},
        multipliers=(1 + 0j,),
        parameters=state.parameters,
        parameter_error=state.parameter_error,
        states=tuple(ends),
    )


def refined(task: Task, found: Solved, chart: Chart) -> Iterator[Cycle]:
    """Collective. On finer and finer meshes. Each but the first has its error."""
    coarser, multipliers = None, found.equations.multipliers(found.z, thorough=True)
    if not found.equations.is_rough:
        yield cycle_of(task, found.orbit.traced(task.run, fineness=1), multipliers)
        return
    while True:
        orbit, details = found.orbit, with_frames() if coarser else for_restart
        lap = orbit.traced(task.run, details, RATIO * orbit.flow.fineness)
        if coarser and abs(abs(multipliers[0]) - 1) < _IN_DOUBT:
            multipliers = found.equations.multipliers(found.z, thorough=True)
        cycle = cycle_of(task, lap, multipliers)
        log.info("the cycle has the period %.7g, and the ranges %s", cycle.period, cycle.range)
        yield _with_error(cycle, coarser) if coarser else cycle
        task.report("estimating the error")
        coarser, found = cycle, solved(lap, chart, found.equations)


def converged(task: Task, cycles: Iterator[Cycle]) -> Cycle:
    settings, d = task.settings, len(task.model.species)
    most = _MOST_LEVELS.get(d, 1) + (2 if settings.tol else 0)
    most = 2 if settings.resolution and not settings.tol else most
    tolerance = settings.tol or DEFAULT_TOLERANCE / (4 if d == 1 else 1)

    def stands(best: tuple[int, Cycle], _: object) -> bool:
        level, cycle = best
        return level >= most or (cycle.error is not None and cycle.error < tolerance)

    return converge(enumerate(cycles, 1), stands)[0][1]


def _with_error(cycle: Cycle, coarser: Cycle) -> Cycle:
    """Richardson's estimate: between levels, the errors of space and time fall 3.4-fold."""
    gaps = [cycle.period / coarser.period - 1]
    gaps.append(
        (cycle.growth_rate - coarser.growth_rate) / max(1 / cycle.period, abs(cycle.growth_rate))
    )
    for name, (low, high) in cycle.range.items():
        floor = 0.01 * high + 1e-300
        gaps += list(np.subtract((low, high), coarser.range[name]) / np.maximum((low, high), floor))
    return replace(cycle, error=float(np.abs(gaps).max() / 2))
