"""A population in time, in the frame that moves with its means."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, SolveError, Unlimited, reworded
from .._fem.discretisation import Solution
from .._fem.meshing.interface import Meshing
from .._solvers import InTime, Method, ModelAt, Step, rosenbrock, steps

type Check = Callable[[Solution, float], None]  # as `Population.check`

_NEGATIVE = 0.3  # a passing front may ring; whoever reports a state warns of far less


class Moment(NamedTuple):
    time: float
    solution: Solution
    step: float  # to try next


def evolve(
    meshing: Meshing,
    check: Check,
    now: Moment,
    end: float,
    model_at: ModelAt,
    tolerance: float,
    method: Method = rosenbrock,
) -> Iterator[Moment]:
    """Collective. Each step up to `end`."""
    while now.time < end:
        system = now.solution.system
        problem = InTime(system, model_at, tolerance, 0.02 / now.solution.rate)
        first = Step(now.time, problem.consistent(now.time, now.solution.u), now.step)
        for step in steps(problem, first, end, method):
            _check_in_time(
                check, reached := Solution(system, step.u, model_at(step.time)), step.time
            )
            moved = meshing.deepened(reached)
            yield (now := Moment(step.time, moved or reached, step.size))
            if moved:
                break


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
