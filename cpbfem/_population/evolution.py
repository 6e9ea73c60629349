"""A population in time, on a mesh that follows it."""

from collections.abc import Callable, Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np

from .._errors import SolveError
from .._model.cell_model import CellModel
from .._solvers.stepping import Step, implicit, rk4
from . import diagnosis
from .grids import WIDEST_DOMAIN
from .heterogeneous import Heterogeneous
from .solution import Population, Solution

_NEGATIVE = 0.3  # a passing front may ring; whoever reports a state warns of far less
_LEAK = 1e-5  # a step that leaks more is taken again on a wider domain
_DRIFT = 1e-4


class Moment(NamedTuple):
    time: float
    solution: Solution
    step: float  # to try next


def evolve(
    population: Population,
    now: Moment,
    end: float,
    model_at: Callable[[float], CellModel],
    tolerance: float | None,
) -> Iterator[Moment]:
    """Collective. Each step up to `end`: adaptive, or with no `tolerance` of classical RK4."""
    retaken = 0
    while now.time < end:
        system, first = now.solution.system, Step(now.time, now.solution.u, now.step)
        if tolerance is None:
            steps = rk4(system, model_at, first, end, 0.02 / now.solution.rate)
        else:
            steps = implicit(system, model_at, first, end, tolerance)
        with closing(steps):  # now and on all ranks, not whenever the collector gets to it
            for step in steps:
                reached = Solution(system, step.u, model_at(step.time))
                if retaken < 4 and (wider := _with_room(population, now.solution, reached)):
                    now, retaken = now._replace(solution=wider), retaken + 1
                    break
                _check(population, reached, step.time)
                moved = _followed(population, reached)
                now, retaken = Moment(step.time, moved or reached, step.size), 0
                yield now
                if moved:
                    break


def _check(population: Population, solution: Solution, time: float) -> None:
    try:
        # The paper's own start is narrower than its mesh, and rings strongly before it spreads.
        upwind = solution.system is solution.system.upwind
        population.check(solution, _NEGATIVE if upwind else 5 * _NEGATIVE)
        if np.abs(solution.log_mean).max() > 200:
            raise SolveError("the contents die out or grow without bound")
    except SolveError as error:
        raise SolveError(f"at t = {time:.4g} {error}") from None


def _with_room(population: Population, before: Solution, after: Solution) -> Solution | None:
    if not (isinstance(population, Heterogeneous) and population.untruncated):
        return None
    grid, leaking = before.system.grid, diagnosis.outflows(after)[0] > _LEAK
    if (diagnosis.outflows(after)[0] * grid.lengths > 0.01)[grid.lengths >= WIDEST_DOMAIN].any():
        raise SolveError(
            "the density spreads without bound, until a few cells hold all the contents"
        )
    if not leaking.any():
        return None
    return population.meshes.move(before, grid.extended(np.where(leaking, 5, 1) * grid.lengths))


def _followed(population: Population, solution: Solution) -> Solution | None:
    """On a better mesh. While contents decay, Eq. 2.13 drifts from the density's own means."""
    if not isinstance(population, Heterogeneous):
        return None
    grid = population.better_grid(solution)
    if grid is None and population.untruncated:
        drift = np.abs(diagnosis.moments(solution).first * solution.system.domain - 1).max()
        grid = solution.system.grid if drift > _DRIFT else None
    return None if grid is None else population.meshes.move(solution, grid, population.untruncated)
