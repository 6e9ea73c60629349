"""A steady population after a change of its conditions, as a smooth function of parameters.

The mesh stands still, and the time steps are fixed. Both are chosen beforehand, as a `Route`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._fem import Upwind
from .._fem.density import Placement
from .._fem.discretisation import Solution
from .._fem.meshing import standing, tolerances as tol
from .._fem.meshing.meshes import moments_on
from .._measures import Histogram
from .._model import CellModel
from .._model.surroundings import surrounded
from .._solvers import (
    NUDGE,
    Constant,
    Jacobian,
    Multistep,
    System,
    adaptive,
    on_steps,
    split,
)
from .standing import box_of, standing_solution

type Systems = Callable[[Placement, CellModel], Upwind]
# From a small change in the parameters: the steady state, and the model from time zero on.
type History = Callable[[np.ndarray], tuple[Solution, CellModel]]

_STEP_TOLERANCE = 1e-3  # of the cells, by which a step may correct its extrapolation
_FAINT = 3e-3  # of the mean: below this content a cell counts less, or its descent would set steps
_SHIFT = 3e-3  # of central differences. A start on curved axes is sampled, and moves in tiny jumps.
_SEEN = 3  # steps, in which a density moves by less than its width
_MOST_SURVEYS = 4
_LEAK = 10 * tol.LEAK_IN_TIME


class Route(NamedTuple):
    placement: Placement
    steps: np.ndarray  # the times at which they end
    leak: float  # the largest on the way


def planned(
    systems: Systems,
    start: Solution,
    model: CellModel,
    end: float,
    old: Route | None = None,
    intervals: int | None = None,
) -> Route:
    """Collective. As fine as the start's mesh, and the `old` route if that still suits."""
    fineness, first = start.density.grid.fineness, _marginals(start)
    models = [start.model, surrounded(model, start.coordinates)]
    placement = old.placement if old else standing.everywhere(models, first, tol.RATIO**-2)
    for _ in range(_MOST_SURVEYS):
        system = systems(placement, model)
        beginning = begun(system, start, model)
        run = _run(system, beginning, [], [])
        way, means, leak = [first], [], 0.0
        for now in _way(system, run, beginning, end, fineness):
            way.append(_marginals(now))
            means.append(now.mean)
            leak = max(leak, now.density.leak())
        route = Route(placement, np.array(run.times[1:]), leak)
        margin = tol.MARGIN * (tol.WIDENING_IN_TIME if leak > _LEAK else 1)
        shape = np.min(means, axis=0), fineness, margin, intervals
        placement = standing.along(now.model, way, *shape)
        if leak <= _LEAK and standing.suits(route.placement, placement):
            break
    return old if old and _serves(old, route) else route


def _serves(old: Route, new: Route) -> bool:
    """Whether it has the same mesh, and steps that are neither too long nor wasteful."""
    if old.placement != new.placement or len(old.steps) > tol.MOST_WASTE * len(new.steps):
        return False
    counted = np.interp(np.r_[0, old.steps], np.r_[0, new.steps], range(len(new.steps) + 1))
    return bool(np.diff(counted).max(initial=0) < tol.COARSEST)


def response(
    system: Upwind, route: Route, history: History, units: np.ndarray, times: np.ndarray
) -> Iterator[np.ndarray]:
    """Collective. At each of the increasing times: the density, and its tangents along `units`."""

    def first_at(change: np.ndarray) -> np.ndarray:
        start, model = history(change)
        return _moved(system, start) if model.is_linear else begun(system, start, model).u

    slopes = [(first_at(_SHIFT * x) - first_at(-_SHIFT * x)) / (2 * _SHIFT) for x in units]
    first = begun(system, *history(np.zeros(units.shape[1])))
    run = _run(system, first, [history(NUDGE * unit)[1] for unit in units], slopes)
    return (rows[:, : system.size] for rows in on_steps(run, route.steps, times))


def begun(system: Upwind, start: Solution, model: CellModel) -> Solution:
    """Collective. The start on the mesh that stands still, in the changed model."""
    return standing_solution(system, _moved(system, start), surrounded(model, start.coordinates))


def _moved(system: Upwind, start: Solution) -> np.ndarray:
    """Its density, with a mass of 1."""
    old = start.system
    assert isinstance(old, Upwind)
    stretch = start.domain * start.mean / box_of(system)
    g = moments_on(system.space, old.space.field(start.parts.g), stretch)
    return g / system.space.sum(system.space.cells(g).sum())


def _run(
    system: Upwind, first: Solution, nudged: list[CellModel], tangents: list[np.ndarray]
) -> Multistep:
    models = [first.model, *nudged]
    if not first.model.is_linear:
        return Multistep(_OwnMeans(system), models, np.array([first.u, *tangents]))
    # Any other growth rate than the first would only scale the density.
    jacobians = [system.jacobian(first.u, model).without_scalars() for model in models]
    return Multistep(Constant(jacobians[0]), jacobians, np.array([first.parts.g, *tangents]))


def _way(
    system: Upwind, run: Multistep, first: Solution, end: float, fineness: float
) -> Iterator[Solution]:
    """The population now and then, as `run` takes steps that suit the fineness."""
    space, model = system.space, first.model
    centres = space.frames.mean(axis=1)

    def error_of(u: np.ndarray, change: np.ndarray) -> float:
        """The share of the cells that it moves, or the largest change in a level."""
        moments = system.measures.moments(u[: system.size])
        felt = (centres / np.abs(_FAINT * moments.first / moments.mass)).max(axis=1).clip(0, 1)
        moved = space.sum(felt @ np.abs(space.cells(change[: system.size])))
        levels = 0 if model.is_linear else np.abs(system.coordinates(change)).max()
        return max(moved / abs(moments.mass), levels)

    solution_of = standing_solution if model.is_linear else Solution
    yield first
    for time, u in adaptive(run, end, error_of, _STEP_TOLERANCE / fineness**4):
        if len(run.times) % _SEEN == 0 or time == end:
            yield solution_of(system, u, model)


def _marginals(solution: Solution) -> list[Histogram]:
    density = solution.density
    return list(map(Histogram.stretched, density.measures.marginals(density.g), density.box))


class _OwnMeans(System):
    """The balance with the density's own means, from which those of Eq. 2.13 would drift."""

    def __init__(self, system: Upwind) -> None:
        self._system, self.comm, self.size = system, system.comm, system.size
        self._means = system.unknowns.slots["log_mean"]
        self._rows = system.measures.rows()[: system.d + 1]
        self._rows[1:] *= box_of(system)[:, None]
        self.differential = system.differential.copy()
        self.differential[self._means] = 0

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        residual, (g, scalars) = self._system.residual(u, model), split(u, self.size)
        totals = self.comm.allreduce(self._rows @ g)
        residual[self.size :][self._means] = np.log(totals[1:] / totals[0]) - scalars[self._means]
        return residual

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        jacobian = self._system.jacobian(u, model)
        slopes = self._rows / self.comm.allreduce(self._rows @ u[: self.size])[:, None]
        jacobian.rows[self._means] = slopes[1:] - slopes[0]
        jacobian.corner[self._means] = -np.eye(len(self.differential))[self._means]
        return replace(jacobian, differential=self.differential)
