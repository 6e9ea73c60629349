"""The misfit of all conditions together. Each is solved on its own group of ranks."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from .._errors import FaultyRates, InputError, SolveError, reworded
from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import RATIO
from .._log import tolerated
from .._parallel import deaf
from .._population.choice import with_density
from .._population.solver import SteadySolver
from .._results.fit_tables import histories
from .._studies.groups import share_out
from .._task import Task
from .condition import Condition, Local, Quadratic, Stage, Systems
from .condition_states import Choice, StateFinder
from .free_parameters import Parameters
from .linearisation import EXACT, ROUGH, Linearisation
from .measured import Measurements
from .snapshot import Observed

SKETCH = 1 / RATIO  # the fineness of the meshes on which optima are sought
_PLAIN = 0.03  # the deviance for each cell when bins are off by about a sixth of their shares
# The change in θ that gives a time course a new route: in a descent, and when meshes are refitted
_FAR, _MOVED = 0.5, 0.15


class Iterate(NamedTuple):
    theta: np.ndarray
    misfit: Quadratic
    stage: Stage
    locals: Mapping[int, Local]  # of this rank's conditions
    means: list[list[float]]  # of every condition's steady state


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
            alike.setdefault(sample.history, []).append(sample)
        self.conditions = [Condition(samples, parameters) for samples in alike.values()]
        self._freedom = max(1, sum(len(one.binned.bins) - 1 for one in measurements.samples))
        self.labels = histories(task.run, [one.samples[0] for one in self.conditions])
        self._group, self._mine = share_out(task.comm, len(self.conditions))
        population = with_density(self._group, task.settings, task.model)
        population.meshing.first_fineness = SKETCH
        population.meshing.may_follow_ridges = False  # since readings are binned along the contents
        self._systems = Systems(population.meshing)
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
    def is_steady(self) -> bool:
        return all(condition.is_steady for condition in self.conditions)

    @property
    def may_fold(self) -> bool:
        model = self.parameters.model(self.parameters.first_guess)
        models = (model.set(**one.samples[0].steady_values) for one in self.conditions)
        return not all(map(self.states.population.is_linear, models))

    @property
    def pins(self) -> bool:
        """Whether a search has a pinned stage. Means in time or in users' terms cannot be."""
        return self.is_steady and self.may_fold and not self.task.model.terms

    def dispersion(self, point: Iterate) -> float:
        """The misfit over what chance alone would give, and at least 1."""
        moments = 2 * len(self.axes) * len(self.measurements.samples)
        freedom = self._freedom if point.stage == Stage.LIKELIHOOD else moments
        return max(1, 2 * point.misfit.value / freedom)

    def rejects(self, point: Iterate) -> bool:
        """Whether the model is off so plainly that exact intervals would mean nothing."""
        cells = sum(sample.cells for sample in self.measurements.samples)
        return bool(2 * point.misfit.value > chdtri(self._freedom, 1e-9) + _PLAIN * cells)

    def is_likelier(self, point: Iterate, index: int, solution: Solution) -> bool:
        """Whether a condition's samples would be so in another state. Collective over its ranks."""
        other = self._local(index, solution, point.locals[index])
        misfit, _ = self.linearised(index, point.theta, point.stage, other)
        own, _ = self.linearised(index, point.theta, point.stage, point.locals[index])
        return self._group.bcast(misfit.value < own.value)

    def solution(self, point: Iterate, index: int) -> Solution:
        return self._systems.solution(index, point.locals[index].state)

    def first(
        self, theta: np.ndarray, stage: Stage, patient: bool, means: Sequence = ()
    ) -> Iterate:
        """With no solutions at hand. `means` tell which states an earlier run was in."""

        def solved(index: int) -> Local:
            choice = Choice.near(means[index]) if means else self.choice(index, theta)
            condition = self.conditions[index]
            try:
                found = self.states.first(condition.model(theta, stage), choice, patient)
            except SolveError as error:
                when = "" if condition.is_steady else "in the steady state before time zero, "
                raise reworded(error, f"{when}{error}") from None
            return self._local(index, self.states.refitted(found))

        return self._point(theta, stage, solved)

    def at(self, theta: np.ndarray, near: Iterate, stage: Stage, digits: float = ROUGH) -> Iterate:
        """On the meshes of a nearby point, so that the misfit is smooth between the two."""

        def solved(index: int) -> Local:
            old, model = near.locals[index], self.conditions[index].model(theta, stage)
            guess = self._systems.solution(index, old.predicted(model, theta - near.theta))
            found = self.states.followed(guess, self.choice(index, theta))
            return self._local(index, found, old, self._has_moved(old, theta, _FAR))

        return self._point(theta, stage, solved, digits)

    def exact(self, point: Iterate) -> Iterate:
        """With exact tangents, as time courses always have them."""
        if not any(condition.is_steady for condition in self.conditions):
            return point
        return self.at(point.theta, point, point.stage, EXACT)

    def changed(
        self, point: Iterate, change: Callable[[int, Solution], Solution], reroute: bool = True
    ) -> Iterate:
        """With each solution on another mesh, or in another state. The same point if none is."""
        locals = dict(point.locals)

        def differs(index: int) -> bool:
            new, before = change(index, old := self.solution(point, index)), locals[index]
            is_other = new is not old or (reroute and self._has_moved(before, point.theta, _MOVED))
            if is_other:
                locals[index] = self._local(index, new, before)
            return is_other

        if not any(self.each(differs)):
            return point
        return self._point(point.theta, point.stage, locals.__getitem__)

    def refitted(self, point: Iterate) -> Iterate:
        with tolerated("the meshes are not refitted"):
            return self.changed(point, lambda _, solution: self.states.refitted(solution))
        return point

    def with_fineness(self, point: Iterate, fineness: float) -> Iterate:
        return self.changed(point, lambda _, one: self.states.with_fineness(one, fineness))

    def _has_moved(self, local: Local, theta: np.ndarray, limit: float) -> bool:
        """Whether θ has, since the route of a time course was chosen."""
        change = (
            (theta - local.course.theta)[: len(self.parameters.of_model)] if local.course else 0
        )
        return bool(np.any(np.abs(change) > limit))

    def _local(
        self, index: int, solution: Solution, old: Local | None = None, reroute: bool = True
    ) -> Local:
        state, observed = self._systems.park(index, solution), None
        kept = old if old and old.state.placement == state.placement else None
        if kept:
            observed = kept.observed
        elif self.conditions[index].is_steady:
            observed = Observed(solution.density.binning(self.axes), self.axes)
        local = Local(state, observed, old.course if old and not reroute else None)
        return local._replace(tangents=kept.tangents) if kept else local

    def linearised(
        self, index: int, theta: np.ndarray, stage: Stage, local: Local, digits: float = ROUGH
    ) -> tuple[Quadratic, Local]:
        """One condition's misfit, unless `local` has it. Collective over its ranks."""
        if local.misfit is not None:
            return local.misfit, local
        condition, solution = self.conditions[index], self._systems.solution(index, local.state)
        linear = Linearisation(condition, theta, stage, solution)
        if condition.is_steady:
            self._check_readable(condition, solution)
            misfit, local = linear.steady(local, digits)
        else:
            misfit, local = linear.in_time(local, self.axes, self.task.settings.resolution)
        if not self._group.bcast(all(np.isfinite(x).all() for x in misfit)):
            raise SolveError("the misfit is not finite")
        return misfit, local._replace(misfit=misfit)

    def _check_readable(self, condition: Condition, solution: Solution) -> None:
        """Cells without a species can read as something only by a background, or as no counts."""
        for axis in self.axes:
            is_blank = all(
                x.background.is_count or x.background.variance.any() for x in condition.samples
            )
            if solution.density.lost[axis] and not is_blank:
                raise FaultyRates(f"the contents of {solution.model.species[axis]} die out")

    def _point(
        self,
        theta: np.ndarray,
        stage: Stage,
        solved: Callable[[int], Local],
        digits: float = ROUGH,
    ) -> Iterate:
        locals: dict[int, Local] = {}

        def part(index: int) -> tuple[Quadratic, list[float]]:
            misfit, locals[index] = self.linearised(index, theta, stage, solved(index), digits)
            return misfit, locals[index].state.mean.tolist()

        misfits, means = zip(*self.each(part), strict=True)
        return Iterate(theta, reduce(add, misfits), stage, locals, list(means))
