"""A population in time, in the frame that moves with its means."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, SolveError, Unlimited, reworded
from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import Meshing
from .._model import CellModel
from .._model.evaluation import Values
from .._model.kinetics.protocol import Protocol, Watch
from .._model.surroundings import scales_of, shared_values
from .._solvers import InTime, Method, ModelAt, Step, rosenbrock, steps

type Check = Callable[[Solution, float], None]  # as `Population.check`

_NEGATIVE = 0.3  # a passing front may ring; whoever reports a state warns of far less


class Moment(NamedTuple):
    time: float
    solution: Solution
    step: float  # to try next
    protocol: Protocol


def evolve(
    meshing: Meshing,
    check: Check,
    now: Moment,
    end: float,
    tolerance: float,
    method: Method = rosenbrock,
    planned: Sequence[float] = (),
    longest: float = np.inf,
) -> Iterator[Moment]:
    """Collective. Each step up to `end`, as it is before any event there."""
    while now.time < end:
        now, system = _fired(now), now.solution.system
        _, until, model_at = now.protocol.stretch(now.time, end)
        watch = now.protocol.watch(now.time, _shared(now.solution))
        margins = partial(_margins, watch, system, model_at) if watch else None
        problem = InTime(system, model_at, tolerance, 0.02 / now.solution.rate, margins)
        first = Step(now.time, problem.consistent(now.time, now.solution.u), now.step)
        for time, u, size in steps(problem, first, until, method, planned, longest):
            _check_in_time(check, reached := Solution(system, u, model_at(time)), time)
            moved = meshing.deepened(reached)
            yield (now := Moment(time, moved or reached, size, now.protocol))
            if moved or (watch and watch.sees_change(time, _shared(reached))):
                break


def _margins(
    watch: Watch, system: Discretisation, model_at: ModelAt, time: float, u: np.ndarray
) -> np.ndarray:
    return watch(time, _shared(Solution(system, u, model_at(time))))


def _shared(solution: Solution) -> Values:
    return shared_values(solution.model, solution.mean)


def _fired(now: Moment) -> Moment:
    """After the events that are due."""
    if not now.protocol.events:
        return now
    system, model = now.solution.system, now.solution.model
    medium = slice(len(model.species), len(model.species) + len(model.definition.medium))
    scales, places = (
        scales_of(model, model.definition.medium),
        np.flatnonzero(system.unknowns.levels),
    )
    places = np.r_[places[medium], places[-1]] - len(system.differential)

    def placed(model: CellModel, culture: np.ndarray) -> Solution:
        (u := now.solution.u.copy())[places] = *np.arcsinh(culture[:-1] / scales), culture[-1]
        return Solution(system, system.consistent(u, model), model)

    first = np.r_[now.solution.levels[medium], now.solution.coordinates[-1]]
    protocol, culture = now.protocol.fire(now.time, first, lambda *at: _shared(placed(*at)))
    return now._replace(solution=placed(protocol.at(now.time), culture), protocol=protocol)


def _check_in_time(check: Check, solution: Solution, time: float) -> None:
    try:
        # The paper's own start is narrower than its mesh, and rings strongly before it spreads.
        check(solution, _NEGATIVE if solution.system.keeps_signs else 5 * _NEGATIVE)
        if solution.model.definition.uses_number and solution.coordinates[-1] > 200:
            raise Unlimited("the culture grows without limit")
        if np.abs(solution.parts.log_mean).max(initial=0) > 200:
            raise FaultyRates("the contents die out or grow without bound")
    except SolveError as error:
        raise reworded(error, f"at t = {time:.4g} {error}") from None
