"""From a start to a cycle: the culture is followed in time, until Newton's method converges."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._continuation.arclength.corrector import correct
from .._errors import SolveError
from .._fem.meshing.ridges import allow_ratios
from .._log import tolerated
from .._model import CellModel
from .._model.kinetics.bounds import rate
from .._model.kinetics.course import unknowns_of
from .._model.surroundings import at_levels
from .._population import Start, population_for, read_start
from .._population.at_rest import begun
from .._population.starts import in_time
from .._results import Cycle
from .._task import Task
from .moving_flow import MovingFlow
from .ode_flow import OdeFlow
from .orbit import TRACE, Chart, Lap, Orbit, sketch_fineness
from .rest_flow import RestFlow
from .rhythm import Rhythm, feels_number, lasting_values
from .shooting import Shooting

_TRIED = 2, 5, 12, 30, 80, 200  # the periods of a clock after which Newton's method is tried
_FIRST_SPAN, _SPANS = 12, 9  # in generations; and how many follow, each longer than the last
_AWAITED = 200  # generations, for an event
_RETURN = 0.5  # of its swing: how near to its end a course must have passed before
STILL = 1e-4  # a swing that counts as none
NEUTRAL = 1e-4  # by which a multiplier of 1 may be off
_LOST = np.log(1e-6)  # of the first number


class NoCycle(SolveError):
    """The culture does something else in the long run. The message is a whole one."""


class Solved(NamedTuple):
    equations: Shooting
    z: np.ndarray

    @property
    def orbit(self) -> Orbit:
        return self.equations.solution(self.z)


def first_orbit(task: Task, model: CellModel, rhythm: Rhythm, start: Start) -> Orbit:
    """Collective. Unless a clock sets its period, that is the time for which to follow it first."""
    settings, fineness = task.settings, sketch_fineness(model)
    flow: OdeFlow | MovingFlow | RestFlow
    if settings.method == "homogeneous":
        flow, u = OdeFlow(), unknowns_of(model, start.given_levels)
    elif settings.domain:
        population = population_for(task, in_time=True)
        solution = population.begin(model, start, fineness)
        u = solution.u[(flow := MovingFlow(population, solution, fineness)).kept]
    else:
        grid, u = begun(task.comm, model, start)
        plain = bool(model.terms) or not allow_ratios(model, settings.resolution)
        flow = RestFlow([grid], [], model, fineness, (settings.resolution, plain))
    period = rhythm.period(model) * (1 if rhythm.kind == "clock" else 3)
    if period == np.inf:
        period = _FIRST_SPAN / rate(*at_levels(model, start.levels))
    counts = feels_number(model)
    return Orbit(
        flow, np.r_[u[:-1], counts * u[-1]], model, rhythm, lasting_values(model), period, counts
    )


def restarted(task: Task, model: CellModel, rhythm: Rhythm, cycle: Cycle) -> Orbit:
    """Collective. From the end of a cycle, which may be of other values of the parameters."""
    last = cycle.states[-1]
    start = read_start(model, replace(last, number=last.number or 1))
    orbit = first_orbit(task, model, rhythm, in_time(model, start))
    values = {x: last.parameters.get(x, value) for x, value in orbit.values.items()}
    names = [event.name for event in model.events]
    if rhythm.kind == "event" and cycle.events and cycle.events[0].name in names:
        orbit = replace(orbit, rhythm=replace(rhythm, section=names.index(cycle.events[0].name)))
    orbit = replace(
        orbit, values=values, period=orbit.period if rhythm.kind == "clock" else cycle.period
    )
    return orbit.emptied() if last.number == 0 else orbit


def solved(lap: Lap, chart: Chart, alike: Shooting | None = None) -> Solved:
    """Collective. From the end of a lap, which may be that of a cycle of equations `alike`."""
    equations = Shooting(lap.following, chart, chart.heading(lap), *(alike.axes if alike else ()))
    if alike:
        equations.borrow(alike, lap.trace.carried)
    guess = equations.unknowns(lap.following)
    return Solved(equations, correct(equations, guess, equations.along()))


def find(task: Task, orbit: Orbit, is_near: bool = False) -> Solved:
    """Collective. If the orbit `is_near` a cycle and has its period, that need not be stable."""
    if is_near:
        with tolerated("the start is followed in time"):
            return solved(lap := orbit.traced(task.run), Chart.of(lap))
    if orbit.rhythm.kind == "free":
        return _free(task, orbit)
    is_unknown = orbit.rhythm.kind == "event" and orbit.rhythm.section is None
    return _driven(task, _at_event(task, orbit) if is_unknown else orbit)


def _laps(task: Task, orbit: Orbit) -> Iterator[Lap]:
    for count in range(1, _TRIED[-1] + 1):
        task.report(f"following the culture for {count} periods")
        if not (lap := orbit.traced(task.run)).following.period < 2 * orbit.shot.span:
            raise NoCycle(
                f"There is no cycle: event {orbit.shot.protocol.events[0].name} happens ever more "
                "rarely, or ceases to. See what becomes of the culture with `simulate`."
            )
        yield lap
        if (orbit := lap.following).counts and orbit.u[-1] < TRACE:
            orbit = replace(orbit, u=np.r_[orbit.u[:-1], TRACE])


def _driven(task: Task, orbit: Orbit) -> Solved:
    """An unstable cycle is given only if the culture comes near no stable one."""
    unstable = None
    for count, lap in enumerate(_laps(task, orbit), 1):
        if count not in _TRIED:
            continue
        is_lost = orbit.counts and lap.following.u[-1] < orbit.u[-1] + _LOST
        with tolerated("the culture is followed for longer"):
            if not (is_lost and lap.growth_rate < 0):
                found = solved(lap, Chart.of(lap))
                if not orbit.counts or found.orbit.u[-1] > lap.following.u[-1] + _LOST / 2:
                    if abs(found.equations.multipliers(found.z)[0]) < 1 + NEUTRAL:
                        return found
                    unstable = unstable or found
        with tolerated("the culture is not lost"):
            if orbit.counts and lap.growth_rate < 0 and orbit.rhythm.kind == "clock":
                empty = lap.following.emptied().traced(task.run).following.traced(task.run)
                found = solved(empty, Chart.of(empty))
                if found.equations.growth_rate(found.z) < 0:
                    return found
    if unstable:
        return unstable
    raise NoCycle(
        f"The culture has not become periodic after {_TRIED[-1]} periods. Something may grow "
        "without limit, or it may repeat only after several. See with `simulate`, or give a longer "
        "--period."
    )


def _at_event(task: Task, orbit: Orbit) -> Orbit:
    """Just before the next firing of an event that has fired twice."""
    lap, names = orbit.traced(task.run), [event.name for event in orbit.model.events]
    while not (twice := [x for x in names if sum(one.name == x for one in lap.events) > 1]):
        if lap.following.period > _AWAITED / _FIRST_SPAN * orbit.period:
            raise NoCycle(
                "There is no cycle, since no event keeps happening. Give a --start on the near "
                "side of its condition, or see what becomes of the culture with `simulate`."
            )
        task.report(f"awaiting the events for the time {4 * lap.following.period:.4g}")
        lap = replace(orbit, period=4 * lap.following.period).traced(task.run)
    *_, before, last = (one.time for one in lap.events if one.name == twice[0])
    there = replace(orbit, period=last * (1 - 1e-6)).traced(task.run).following
    rhythm = replace(there.rhythm, section=names.index(twice[0]))
    return replace(there, flow=there.flow.unplanned(), rhythm=rhythm, period=last - before)


def _free(task: Task, orbit: Orbit) -> Solved:
    time, swings = 0.0, [np.inf]
    for _ in range(_SPANS):
        task.report(f"following the culture to t = {(time := time + orbit.period):.4g}")
        chart = Chart.of(lap := orbit.traced(task.run, fineness=sketch_fineness(orbit.model)))
        period, swing = _last_loop(lap, chart)
        if swing < STILL:
            raise _settles(lap)
        orbit = replace(lap.following, flow=lap.following.flow.unplanned())
        with tolerated("the culture is followed for longer"):
            found = period and solved(replace(orbit, period=period).traced(task.run), chart)
            if found and chart.swing(found.orbit.traced(task.run)) > max(swing / 30, STILL):
                return found
        swings.append(swing if period else np.inf)
        orbit = replace(orbit, period=max(1.7 * orbit.period, 3 * period))
    if swings[-1] < 0.8 * swings[-2] < np.inf:
        raise _settles(lap)
    raise NoCycle(
        f"No cycle was found: up to t = {time:.4g} the culture neither settles nor repeats itself. "
        "See what it does with `simulate`, and give a later state as the --start."
    )


def _settles(lap: Lap) -> NoCycle:
    shown = [x for x in lap.states[-1].levels.items() if x[0] != "number" or lap.following.counts]
    levels = ", ".join(f"{name} = {x:.4g}" for name, x in shown[:3])
    return NoCycle(
        f"There is no cycle from this start: the culture settles to a steady state, near {levels}. "
        "Use `steady`, or give another --start. `branch` shows where oscillations begin."
    )


def _last_loop(lap: Lap, chart: Chart) -> tuple[float, float]:
    """The time since a course last passed its end in the same direction, or 0; and its swing."""
    path, times = chart.path(lap), np.array([state.time for state in lap.states])
    ahead = (path - path[-1]) @ (path[-1] - path[-2])
    for i in np.flatnonzero((ahead[:-2] < 0) & (ahead[1:-1] >= 0))[::-1]:
        share, swing = (
            ahead[i] / (ahead[i] - ahead[i + 1]),
            np.linalg.norm(np.ptp(path[i:], axis=0)),
        )
        if (
            np.linalg.norm(path[i] + share * (path[i + 1] - path[i]) - path[-1])
            < _RETURN * swing / 2
        ):
            return float(times[-1] - times[i] - share * (times[i + 1] - times[i])), float(swing / 2)
    return 0.0, float(np.linalg.norm(np.ptp(path[times > 0.7 * times[-1]], axis=0)) / 2)
