"""The population of one condition at θ, and at a nudge of each entry that acts on the model.

With F(u, θ) = 0 the steady balance, the tangents J t = −∂F/∂θ give the gradient, the curvature of
Gauss and Newton, and the next guess of u. They need few digits until the intervals are due. A time
course carries them along.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._fem.discretisation import Solution
from .._fem.rest.steady_grids import at_rest
from .._model import CellModel
from .._model.kinetics.course import unknowns_of
from .._model.kinetics.protocol import Protocol
from .._model.kinetics.schedule import Schedule
from .._population.at_rest import Cells, begun, cells_of
from .._population.response import Response, Run
from .._population.sensitivity import by_parameter
from .._solvers import Shifted, Solver
from .condition import Condition, Course, Local, Stage
from .inoculum import Inoculum

ROUGH, EXACT = 1e-4, 1e-8  # tolerances of linear solves
NUDGE = 1e-6  # of θ, between two time courses
_STEP = 1e-5  # of central differences in θ


@dataclass(frozen=True)
class Linearisation:
    """Collective over the condition's ranks, which are `comm`."""

    comm: Any
    condition: Condition
    theta: np.ndarray
    stage: Stage
    start: Solution | Inoculum
    intervals: int | None  # of the meshes, if the user has chosen them
    is_nudged: bool = True

    @cached_property
    def units(self) -> np.ndarray:
        """Of the entries of θ that act on the model."""
        theta, acting = self.theta, len(self.condition.parameters.of_model)
        count = len(theta) if self.stage == Stage.PINNED else acting
        return np.eye(count * self.is_nudged, len(theta))

    @cached_property
    def models(self) -> list[CellModel]:
        """From time zero on: at θ, and at each nudge."""
        thetas = self.theta, *(self.theta + NUDGE * self.units)
        return list(map(self.condition.changed_model, thetas))

    def alone(self) -> "Linearisation":
        return replace(self, is_nudged=False)

    def with_tangents(self, local: Local, tolerance: float) -> Local:
        if not isinstance(solution := self.start, Solution):
            return local

        def by(unit: np.ndarray) -> np.ndarray:
            def model_at(shift: float) -> CellModel:
                return self.condition.model(self.theta + shift * unit, self.stage)

            return by_parameter(solution, model_at, _STEP)

        solve, guesses = Solver(Shifted(solution.jacobian()), tolerance), iter(local.tangents)
        return local._replace(
            tangents=[solve(-by(unit), next(guesses, None)) for unit in self.units]
        )

    def steady_states(self, local: Local) -> list[Solution]:
        """At θ, and at each nudge. `local` has the tangents."""
        assert isinstance(self.start, Solution)
        steps = NUDGE * self.units
        models = [self.condition.model(self.theta + step, self.stage) for step in steps]
        nudged = map(local.predicted, models, steps)
        return [self.start, *(Solution(self.start.system, x.u, x.model) for x in nudged)]

    def protocols(self, stops: Sequence[float]) -> list[Protocol]:
        first, *nudged = (replace(x, events=()) if not stops[-1] else x for x in self.models)
        others = (Schedule(model, [*stops], peaks=False) for model in nudged)
        return list(map(Protocol, (Schedule(first, [*stops]), *others)))

    def identical_cells(self, local: Local) -> np.ndarray:
        """[unknown, run]: the starts of the ODE model."""
        if isinstance(self.start, Inoculum):
            levels = [self.start.start(model).given_levels for model in self.models]
        else:
            levels = [self._counted(state.levels.clip(0), 1) for state in self.steady_states(local)]
        with np.errstate(divide="ignore"):
            return unknowns_of(self.models[0], np.transpose(levels)).clip(-700)

    def followed(self, local: Local, times: Sequence[float]) -> tuple[list[list[Cells]], Local]:
        """At each time the cells of every run."""
        runs = list(map(Run, self._cells(local), self.protocols(times)))
        course = local.course
        seen, route = Response(runs, local.fineness, self.intervals).along(course and course.route)
        return seen, local._replace(course=Course(route, course.theta if course else self.theta))

    def _cells(self, local: Local) -> list[Cells]:
        if isinstance(self.start, Inoculum):
            return [begun(self.comm, model, self.start.start(model)) for model in self.models]
        found = (cells_of(state, at_rest(self.start).lost) for state in self.steady_states(local))
        return [Cells(cells.grid, self._counted(cells.u, 0)) for cells in found]

    def _counted(self, unknowns: np.ndarray, one_cell: float) -> np.ndarray:
        """A steady culture whose number does not matter starts with one cell."""
        assert isinstance(self.start, Solution)
        lacks = self.models[0].definition.counts and not self.start.model.definition.counts
        return np.append(unknowns, one_cell) if lacks else unknowns
