"""The objective of conditions that are in a steady state, or start from one."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np

from .._errors import SolveError, reworded
from .._fem.discretisation import Solution
from .._log import tolerated
from .._population.choice import with_density
from .._population.homogeneous import Homogeneous
from .._population.solver import SteadySolver
from .._task import Task
from .condition import Iterate, Local, Stage, Systems
from .condition_states import Choice, Review, StateFinder
from .likelihood import Likelihood
from .linearisation import EXACT
from .objective import FAR, MOVED, SKETCH, Objective, in_time


class FromSteadyStates(Objective):
    """`choices` are by the text of a condition's `start`."""

    def __init__(self, task: Task, likelihood: Likelihood, choices: Mapping[str, Choice]) -> None:
        super().__init__(task, likelihood)
        settings, model, self._choices = task.settings, task.model, choices
        population = (
            with_density(self.group, settings, model)
            if self.has_meshes
            else Homogeneous(self.group, model)
        )
        population.meshing.first_fineness = SKETCH
        population.meshing.may_follow_ridges = False  # since readings are binned along the contents
        self._systems = Systems(population.meshing)
        self.states = StateFinder(SteadySolver(population, settings.solver, lambda _: None))

    @cached_property
    def may_fold(self) -> bool:  # type: ignore[override]
        models = (one.model(self.parameters.first_guess, Stage.MOMENTS) for one in self.conditions)
        return not all(model.is_linear and not self.task.settings.domain for model in models)

    @cached_property
    def pins(self) -> bool:  # type: ignore[override]
        """Means in time or in users' terms cannot be pinned."""
        is_steady = all(condition.is_steady for condition in self.conditions)
        return (
            self.likelihood.has_moments
            and is_steady
            and self.may_fold
            and not self.task.model.terms
        )

    def is_chosen(self, index: int) -> bool:
        return self.conditions[index].history.start in self._choices

    def choice(self, index: int, theta: np.ndarray) -> Choice:
        start = self.conditions[index].history.start
        return self._choices.get(start) or self.likelihood.nearest(index, theta)

    def _start(self, index: int, local: Local) -> Solution:
        assert local.state is not None
        return self._systems.solution(index, local.state)

    def leak(self, point: Iterate, index: int) -> float:
        own = self._start(index, point.locals[index]).density.leak() if self.has_meshes else 0
        return max(own, super().leak(point, index))

    def first(
        self, theta: np.ndarray, stage: Stage, patient: bool, means: Sequence = ()
    ) -> Iterate:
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

    def _moved(self, index: int, theta: np.ndarray, stage: Stage, near: Iterate) -> Local:
        old, model = near.locals[index], self.conditions[index].model(theta, stage)
        guess = self._systems.solution(index, old.predicted(model, theta - near.theta))
        found = self.states.followed(guess, self.choice(index, theta))
        return self._local(index, found, old, self._has_moved(old, theta, FAR))

    def exact(self, point: Iterate) -> Iterate:
        if not any(condition.is_steady for condition in self.conditions):
            return point
        return self.at(point.theta, point, point.stage, EXACT)

    def refitted(self, point: Iterate) -> Iterate:
        with tolerated("the meshes are not refitted"):
            return self._changed(point, lambda _, solution: self.states.refitted(solution))
        return point

    def with_fineness(self, point: Iterate, fineness: float) -> Iterate:
        return self._changed(point, lambda _, one: self.states.with_fineness(one, fineness))

    def reviewed(self, point: Iterate) -> tuple[Iterate, list[Review | None]]:
        reviews = dict[int, Review]()
        # A scan of several species can take minutes, and the ODE model leads to most states.
        scans = len(self.task.model.species) == 1 or not self.rejects(point)

        def chosen(index: int, solution: Solution) -> Solution:
            def is_wanted(other: Solution) -> bool:
                return self.is_chosen(index) or self._is_likelier(point, index, other)

            with tolerated("this condition is not reviewed"):
                choice = self.choice(index, point.theta)
                solution, reviews[index] = self.states.reviewed(solution, choice, is_wanted, scans)
            return solution

        with tolerated("the fit stays in its states"):
            point = self._changed(point, chosen, reroute=False)
        return point, self.each(reviews.get)

    def _is_likelier(self, point: Iterate, index: int, solution: Solution) -> bool:
        """Whether a condition's samples would be so in another state. Collective over its ranks."""
        other = self._local(index, solution, point.locals[index])
        misfit, _ = self.linearised(index, point.theta, point.stage, other)
        own, _ = self.linearised(index, point.theta, point.stage, point.locals[index])
        return self.group.bcast(misfit.value < own.value)

    def _changed(
        self, point: Iterate, change: Callable[[int, Solution], Solution], reroute: bool = True
    ) -> Iterate:
        """With each solution on another mesh, or in another state. The same point if none is."""
        locals = dict(point.locals)

        def differs(index: int) -> bool:
            new = change(index, old := self._start(index, before := locals[index]))
            is_other = new is not old or (reroute and self._has_moved(before, point.theta, MOVED))
            if is_other:
                locals[index] = self._local(index, new, before)
            return is_other

        if not any(self.each(differs)):
            return point
        return self._point(point.theta, point.stage, locals.__getitem__)

    def _local(
        self, index: int, solution: Solution, old: Local | None = None, reroute: bool = True
    ) -> Local:
        state, fineness = (
            self._systems.park(index, solution),
            self.states.meshing.fineness(solution),
        )
        course = old.course if old and not reroute else None
        local = Local(state, in_time(fineness, solution.system.d), course=course)
        if old and old.state and old.state.placement == state.placement:
            return local._replace(observed=old.observed, tangents=old.tangents)
        return local
