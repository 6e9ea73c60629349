"""One condition's part of the misfit, with its derivatives.

With F(u, θ) = 0 the steady balance and L the misfit, one adjoint solve Jᵀw = ∂L/∂u gives the whole
gradient, dL/dθ = ∂L/∂θ − w·∂F/∂θ. The tangents J t = −∂F/∂θ give the curvature of Gauss and Newton
and the next guess of u. They need far fewer digits until the intervals are due.

A time course carries those tangents along, and they give its gradient too.
"""

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import RATIO
from .._fem.rest.binning import BinningAtRest
from .._model import CellModel
from .._population.at_rest import Cells, cells_of
from .._population.response import Response
from .._population.sensitivity import by_parameter
from .._solvers import Shifted, Solver, dot
from .condition import Condition, Course, Local, Quadratic, Stage
from .misfits import Misfit
from .snapshot import Contents, Observed, Snapshot

ROUGH, EXACT = 1e-3, 1e-8  # tolerances of linear solves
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
        self._solution, self._jacobian = solution, solution.jacobian()
        count = len(theta) if stage == Stage.PINNED else len(condition.parameters.of_model)
        self._units = np.eye(count, len(theta))  # of the entries of θ that act on the model
        self._by_theta = self._by_parameters(Solution.residual)

    def steady(self, local: Local, tolerance: float) -> tuple[Quadratic, Local]:
        solution, system = self._solution, self._solution.system
        assert local.observed is not None
        tangents = self._tangents(local, tolerance)
        # An axis that is tied to a threshold stretches as the parameters move that.
        tied = np.reshape(self._by_parameters(lambda one: np.log(one.domain)), (-1, system.d))
        moved = [solution.density.moves * system.parts(t).log_mean for t in tangents]
        densities = [system.parts(u).g for u in (solution.u, *tangents)]
        stretches = tied + np.reshape(moved, tied.shape)
        contents = Contents(densities, solution.density.box, stretches, solution.mean)
        snapshot = Snapshot(local.observed, contents, self._condition.parameters, self._theta)

        sums = _Sums(len(self._theta))
        for misfit in self._condition.misfits(self._stage):
            sums.add(snapshot, misfit, with_adjoint=True)
        adjoint = self._adjoint(local, snapshot, sums)
        gradient, acting = sums.by_theta, slice(len(tangents))
        gradient[acting] += tied[:, local.observed.axes] @ sums.by_box
        gradient[acting] -= [dot(system.comm, system.size, adjoint, row) for row in self._by_theta]
        snapshots = [snapshot] * len(self._condition.samples)
        local = local._replace(tangents=tangents, adjoint=adjoint, snapshots=snapshots)
        return sums.misfit._replace(gradient=gradient), local

    def in_time(
        self, local: Local, axes: Sequence[int], intervals: int | None
    ) -> tuple[Quadratic, Local]:
        condition, start, course = self._condition, self._solution, local.course
        local = local._replace(tangents=self._tangents(local, EXACT))

        def run(change: np.ndarray) -> tuple[Cells, CellModel]:
            theta = self._theta + change
            parked = local.predicted(condition.model(theta, self._stage), change)
            cells = cells_of(Solution(start.system, parked.u, parked.model))
            return cells, condition.changed_model(theta)

        runs = [run(0 * self._theta), *map(run, _NUDGE * self._units)]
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

        sums, snapshots = _Sums(len(self._theta)), [by_time[x.time] for x in condition.samples]
        for snapshot, misfit in zip(snapshots, condition.misfits(self._stage), strict=True):
            sums.add(snapshot, misfit, with_adjoint=False)
        return sums.misfit, local._replace(snapshots=snapshots)

    def _by_parameters(self, function: Callable[[Solution], np.ndarray]) -> list[np.ndarray]:
        """At fixed unknowns."""

        def by(unit: np.ndarray) -> np.ndarray:
            def model_at(shift: float) -> CellModel:
                return self._condition.model(self._theta + shift * unit, self._stage)

            return by_parameter(self._solution, model_at, _STEP, function)

        return list(map(by, self._units))

    def _tangents(self, local: Local, tolerance: float) -> Sequence[np.ndarray]:
        solve, guesses = Solver(Shifted(self._jacobian), tolerance), iter(local.tangents)
        return [solve(-row, next(guesses, None)) for row in self._by_theta]

    def _adjoint(self, local: Local, snapshot: Snapshot, sums: "_Sums") -> np.ndarray:
        solution, observed = self._solution, local.observed
        assert observed is not None
        parts = solution.system.parts(right := np.zeros_like(solution.u))
        by_shares = sums.by_mass - (sums.by_mass * snapshot.mass).sum()
        parts.g[:] = observed.binning.transposed(by_shares) / snapshot.total
        parts.log_mean[observed.axes] = sums.by_box * solution.density.moves[observed.axes]
        return Solver(Shifted(self._jacobian, transposed=True), EXACT)(right, local.adjoint)


def _contents(runs: Sequence[Cells]) -> Contents:
    """Collective. From the cells at θ, and those at each nudged θ."""
    grid, masses = runs[0].grid, runs[0].masses
    tangents = [(one.masses - masses) / _NUDGE for one in runs[1:]]
    mean = grid.sum([(x * masses).sum() for x in grid.contents])
    return Contents([masses, *tangents], grid.box, np.zeros((len(tangents), grid.d)), mean)


class _Sums:
    """The misfit of some samples by their tangents, and its partial derivatives for an adjoint."""

    def __init__(self, count: int) -> None:
        self.misfit = Quadratic(0.0, np.zeros(count), np.zeros((count, count)))
        self.by_theta, self.by_box, self.by_mass = np.zeros(count), np.zeros(1), np.zeros(1)

    def add(self, snapshot: Snapshot, misfit: Misfit, with_adjoint: bool) -> None:
        readout, direct = misfit.readout(snapshot.channels), snapshot.direct(misfit)
        residuals, slopes = misfit.residuals(readout(snapshot.mass))
        rows = slopes @ snapshot.derivatives(readout, direct)
        self.misfit += Quadratic(residuals @ residuals / 2, residuals @ rows, rows.T @ rows)
        if with_adjoint:
            weights = residuals @ slopes
            self.by_theta = self.by_theta + direct[0] @ weights
            self.by_box = self.by_box + direct[1] @ weights
            self.by_mass = self.by_mass + readout.transposed(weights)
