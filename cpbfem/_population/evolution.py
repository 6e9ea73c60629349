"""A population in time, on a mesh that follows it."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, SolveError, Unlimited, reworded
from .._fem.discretisation import Solution
from .._solvers import InTime, Method, ModelAt, Step, rosenbrock, steps
from .population import Population

_NEGATIVE = 0.3  # a passing front may ring; whoever reports a state warns of far less


class Moment(NamedTuple):
    time: float
    solution: Solution
    step: float  # to try next


def evolve(
    population: Population,
    now: Moment,
    end: float,
    model_at: ModelAt,
    tolerance: float,
    method: Method = rosenbrock,
) -> Iterator[Moment]:
    """Collective. Each step up to `end`."""
    retaken = 0
    while now.time < end:
        system = now.solution.system
        problem = InTime(system, model_at, tolerance, 0.02 / now.solution.rate)
        first = Step(now.time, problem.consistent(now.time, now.solution.u), now.step)
        for step in steps(problem, first, end, method):
            reached = Solution(system, step.u, model_at(step.time))
            if retaken < 4 and (wider := population.meshing.with_room(now.solution, reached)):
                now, retaken = now._replace(solution=wider), retaken + 1
                break
            check_in_time(population, reached, step.time)
            moved = population.meshing.followed(reached)
            now, retaken = Moment(step.time, moved or reached, step.size), 0
            yield now
            if moved:
                break


def check_in_time(population: Population, solution: Solution, time: float) -> None:
    try:
        # The paper's own start is narrower than its mesh, and rings strongly before it spreads.
        population.check(solution, _NEGATIVE if solution.system.keeps_signs else 5 * _NEGATIVE)
        if solution.model.definition.uses_number and solution.coordinates[-1] > 200:
            raise Unlimited("the culture grows without limit")
        if np.abs(solution.parts.log_mean).max(initial=0) > 200:
            raise FaultyRates("the contents die out or grow without bound")
    except SolveError as error:
        raise reworded(error, f"at t = {time:.4g} {error}") from None
