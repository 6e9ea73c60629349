"""The misfit of all conditions together. Each is solved on its own group of ranks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, InputError, SolveError
from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import RATIO
from .._log import tolerated
from .._parallel import deaf
from .._population.heterogeneous import Heterogeneous
from .._population.solver import SteadySolver
from .._results.fit_tables import labels
from .._studies.groups import share_out
from .._task import Task
from .condition import ROUGH, Condition, Linearisation, Local, Observed, Quadratic, Stage
from .measured import Measurements
from .parameters import Parameters
from .states import Choice, StateFinder
from .systems import Systems

SKETCH = 1 / RATIO  # the fineness of the meshes on which optima are sought


class Iterate(NamedTuple):
    theta: np.ndarray
    misfit: Quadratic
    stage: Stage
    locals: Mapping[int, Local]  # of this rank's conditions
    means: list[list[float]]  # of every condition


class Objective:
    """Collective. All ranks get the same numbers, so each runs the optimiser by itself."""

    def __init__(
        self,
        task: Task,
        parameters: Parameters,
        measurements: Measurements,
        axes: Sequence[int],
        choices: Mapping[str, Choice],
    ) -> None:
        self.task, self.parameters, self.axes, self._choices = task, parameters, axes, choices
        self.measurements, alike = measurements, dict[tuple, list]()
        for sample in measurements.samples:
            alike.setdefault((*sample.parameters.items(), sample.start), []).append(sample)
        self.conditions = [
            Condition(s, measurements.background, parameters) for s in alike.values()
        ]
        self.labels = labels(task.run, [one.samples[0].parameters for one in self.conditions])
        self._group, self._mine = share_out(task.comm, len(self.conditions))
        population = Heterogeneous(self._group, task.settings, task.model)
        population.meshing.first_fineness = SKETCH
        self._systems = Systems(population.meshing.meshes)
        self.states = StateFinder(SteadySolver(population, task.settings.solver, lambda _: None))

    def each[T](self, job: Callable[[int], T]) -> list[T]:
        """The job's value for every condition. If one fails, all ranks raise its error."""
        done: dict[int, T | SolveError] = {}
        # Groups are out of step, so several of them can be stopped only between two calls.
        hearing = nullcontext() if self._group is self.task.comm else deaf()
        with hearing, np.errstate(all="ignore"):
            for index in self._mine:
                try:
                    done[index] = job(index)
                except (SolveError, InputError) as error:
                    where = f"at {self.labels[index]}, " if self.labels[index] else ""
                    kind = FaultyRates if isinstance(error, FaultyRates) else SolveError
                    done[index] = kind(where + str(error).rstrip("."))
                    break
        parts = self.task.comm.allgather(done if self._group.rank == 0 else {})
        values = [value for _, value in sorted(item for part in parts for item in part.items())]
        if failure := next((value for value in values if isinstance(value, SolveError)), None):
            raise failure
        return values  # type: ignore[return-value]

    def is_chosen(self, index: int) -> bool:
        return self.conditions[index].samples[0].start in self._choices

    def choice(self, index: int, theta: np.ndarray) -> Choice:
        """The user's, or else the state that reads most like the first sample."""
        condition = self.conditions[index]
        nearest = Choice(tuple(self.axes), tuple(condition.measured_means(theta)))
        return self._choices.get(condition.samples[0].start, nearest)

    @property
    def may_fold(self) -> bool:
        model = self.parameters.model(self.parameters.first_guess)
        models = (model.set(**one.samples[0].parameters) for one in self.conditions)
        return not all(map(self.states.population.is_linear, models))

    @property
    def pins(self) -> bool:
        """Whether a search has a pinned stage. The means in users' terms cannot be pinned."""
        return self.may_fold and not self.task.model.terms

    def solution(self, point: Iterate, index: int) -> Solution:
        return self._systems.solution(index, point.locals[index].state)

    def first(
        self, theta: np.ndarray, stage: Stage, patient: bool, means: Sequence = ()
    ) -> Iterate:
        """With no solutions at hand. `means` tell which states an earlier run was in."""

        def solved(index: int) -> Local:
            choice = Choice.near(means[index]) if means else self.choice(index, theta)
            found = self.states.first(self.conditions[index].model(theta, stage), choice, patient)
            return self._local(index, self.states.refitted(found))

        return self._point(theta, stage, solved)

    def at(self, theta: np.ndarray, near: Iterate, stage: Stage, digits: float = ROUGH) -> Iterate:
        """On the meshes of a nearby point, so that the misfit is smooth between the two."""

        def solved(index: int) -> Local:
            old, model = near.locals[index], self.conditions[index].model(theta, stage)
            guess = self._systems.solution(index, old.predicted(model, theta - near.theta))
            return self._local(index, self.states.followed(guess, self.choice(index, theta)), old)

        return self._point(theta, stage, solved, digits)

    def changed(self, point: Iterate, change: Callable[[int, Solution], Solution]) -> Iterate:
        """With each solution on another mesh, or in another state. The same point if none is."""
        locals = dict(point.locals)

        def differs(index: int) -> bool:
            new = change(index, old := self.solution(point, index))
            locals[index] = self._local(index, new, locals[index])
            return new is not old

        if not any(self.each(differs)):
            return point
        return self._point(point.theta, point.stage, locals.__getitem__)

    def refitted(self, point: Iterate) -> Iterate:
        with tolerated("the meshes are not refitted"):
            return self.changed(point, lambda _, solution: self.states.refitted(solution))
        return point

    def with_fineness(self, point: Iterate, fineness: float) -> Iterate:
        return self.changed(point, lambda _, one: self.states.with_fineness(one, fineness))

    def _local(self, index: int, solution: Solution, old: Local | None = None) -> Local:
        state = self._systems.park(index, solution)
        if old and old.state.placement.grid == state.placement.grid:
            return old._replace(state=state)
        return Local(state, Observed(solution, self.axes))

    def _point(
        self,
        theta: np.ndarray,
        stage: Stage,
        solved: Callable[[int], Local],
        digits: float = ROUGH,
    ) -> Iterate:
        locals: dict[int, Local] = {}

        def part(index: int) -> tuple[Quadratic, list[float]]:
            condition, local = self.conditions[index], solved(index)
            solution = self._systems.solution(index, local.state)
            linear = Linearisation(condition, theta, stage, solution, local, digits)
            misfit = linear.quadratic(condition.misfits(stage))
            if not self._group.bcast(all(np.isfinite(x).all() for x in misfit)):
                raise SolveError("the misfit is not finite")
            locals[index] = linear.local
            return misfit, solution.mean.tolist()

        misfits, means = zip(*self.each(part), strict=True)
        return Iterate(theta, reduce(add, misfits), stage, locals, list(means))
