"""One condition's part of the misfit, with its derivatives.

With F(u, θ) = 0 the steady balance, the tangents J t = −∂F/∂θ give the gradient, the curvature of
Gauss and Newton, and the next guess of u. They need few digits until the intervals are due. A time
course carries them along.
"""

from collections.abc import Sequence
from functools import cache, reduce
from operator import add

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import RATIO
from .._fem.rest.binning import BinningAtRest
from .._fem.rest.steady_grids import at_rest
from .._model import CellModel
from .._population.at_rest import Cells, cells_of
from .._population.response import Response
from .._population.sensitivity import by_parameter
from .._solvers import Shifted, Solver
from .condition import Condition, Course, Local, Quadratic, Stage
from .misfits import Misfit
from .snapshot import Contents, Observed, Snapshot

ROUGH, EXACT = 1e-4, 1e-8  # tolerances of linear solves
_STEP = 1e-5  # of central differences in θ
_NUDGE = 1e-6  # of those between two time courses


class Linearisation:
    """Of a condition's steady state. Collective over the condition's ranks.

    Both methods return the misfit, and the `Local` with all that was found on the way.
    """

    def __init__(
        self, condition: Condition, theta: np.ndarray, stage: Stage, solution: Solution
    ) -> None:
        self._condition, self._theta, self._stage = condition, theta, stage
        self._solution = solution
        count = len(theta) if stage == Stage.PINNED else len(condition.parameters.of_model)
        self._units = np.eye(count, len(theta))  # of the entries of θ that act on the model

    def steady(self, local: Local, tolerance: float) -> tuple[Quadratic, Local]:
        solution, system = self._solution, self._solution.system
        local = local._replace(tangents=self._tangents(local, tolerance))
        assert local.observed is not None
        densities = [system.parts(u).g for u in (solution.u, *local.tangents)]
        # A mesh stretches with the means if it is truncated, and with a threshold that it follows.
        box = system.box(solution.u, solution.model)
        boxes = [system.box(*self._nudged(local, unit)) for unit in self._units]
        stretches = np.log(np.reshape(boxes, (-1, system.d)) / box) / _NUDGE
        contents = Contents(densities, box, stretches.round(6), solution.mean)
        snapshot = Snapshot(local.observed, contents, self._condition.parameters, self._theta)
        return self._misfit(local, [snapshot] * len(self._condition.samples))

    def _nudged(self, local: Local, unit: np.ndarray) -> tuple[np.ndarray, CellModel]:
        model = self._condition.model(self._theta + _NUDGE * unit, self._stage)
        return local.predicted(model, _NUDGE * unit).u, model

    def in_time(
        self, local: Local, axes: Sequence[int], intervals: int | None
    ) -> tuple[Quadratic, Local]:
        condition, start, course = self._condition, self._solution, local.course
        local = local._replace(tangents=self._tangents(local, EXACT))

        def run(unit: np.ndarray) -> tuple[Cells, CellModel]:
            cells = cells_of(
                Solution(start.system, *self._nudged(local, unit)), at_rest(start).lost
            )
            return cells, condition.changed_model(self._theta + _NUDGE * unit)

        runs = [run(0 * self._theta), *map(run, self._units)]
        fineness = start.density.grid.fineness / (RATIO if start.system.d > 1 else 1)
        response = Response(runs, condition.times, fineness, intervals)
        seen, route = response.along(course and course.route)
        local = local._replace(course=Course(route, course.theta if course else self._theta))
        observed = cache(lambda grid: Observed(BinningAtRest(grid, axes), axes))
        by_time = {
            time: Snapshot(
                observed(cells[0].grid), _contents(cells), condition.parameters, self._theta
            )
            for time, cells in zip(condition.times, seen, strict=True)
        }
        return self._misfit(local, [by_time[sample.time] for sample in condition.samples])

    def _misfit(self, local: Local, snapshots: list[Snapshot]) -> tuple[Quadratic, Local]:
        parts = map(_of_sample, snapshots, self._condition.misfits(self._stage))
        return reduce(add, parts), local._replace(snapshots=snapshots)

    def _tangents(self, local: Local, tolerance: float) -> Sequence[np.ndarray]:
        def by(unit: np.ndarray) -> np.ndarray:
            def model_at(shift: float) -> CellModel:
                return self._condition.model(self._theta + shift * unit, self._stage)

            return by_parameter(self._solution, model_at, _STEP)

        solve, guesses = Solver(Shifted(self._solution.jacobian()), tolerance), iter(local.tangents)
        return [solve(-by(unit), next(guesses, None)) for unit in self._units]


def _contents(runs: Sequence[Cells]) -> Contents:
    """Collective. From the cells at θ, and those at each nudged θ."""
    grid, masses = runs[0].grid, runs[0].masses
    tangents = [(one.masses - masses) / _NUDGE for one in runs[1:]]
    mean = grid.sum([(x * masses).sum() for x in grid.contents])
    return Contents([masses, *tangents], grid.box, np.zeros((len(tangents), grid.d)), mean)


def _of_sample(snapshot: Snapshot, misfit: Misfit) -> Quadratic:
    readout = misfit.readout(snapshot.channels)
    residuals, slopes = misfit.residuals(readout(snapshot.mass))
    rows = slopes @ snapshot.derivatives(readout, snapshot.direct(misfit))
    return Quadratic(residuals @ residuals / 2, residuals @ rows, rows.T @ rows)
