"""The misfit of all conditions together. Each is solved on its own group of ranks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import reduce
from operator import add

import numpy as np

from .._errors import FaultyRates, InputError, SolveError
from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import RATIO
from .._log import tolerated
from .._parallel import deaf
from .._results.fit_tables import histories
from .._studies.groups import share_out
from .._task import Task
from .condition import Iterate, Local, Quadratic, Stage
from .condition_states import Review
from .inoculum import Inoculum
from .likelihood import Likelihood
from .linearisation import ROUGH, Linearisation

SKETCH = 1 / RATIO  # the fineness of the meshes on which optima are sought
# The change in θ that gives a time course a new route: in a descent, and when meshes are refitted
FAR, MOVED = 0.5, 0.15


class Objective(ABC):
    """Collective. All ranks get the same numbers, so each runs the optimiser by itself."""

    may_fold = pins = False  # whether steady states can, and a search then has a pinned stage

    def __init__(self, task: Task, likelihood: Likelihood) -> None:
        self.task, self.likelihood = task, likelihood
        self.parameters, self.conditions = likelihood.parameters, likelihood.conditions
        self.dispersion, self.rejects = likelihood.dispersion, likelihood.rejects
        self.labels = histories(task.run, [one.history for one in self.conditions])
        self.has_meshes = task.settings.method == "fem"
        self.group, self._mine = share_out(task.comm, len(self.conditions))

    @abstractmethod
    def first(
        self, theta: np.ndarray, stage: Stage, patient: bool, means: Sequence = ()
    ) -> Iterate:
        """With no solutions at hand. `means` tell which states an earlier run was in."""

    @abstractmethod
    def _moved(self, index: int, theta: np.ndarray, stage: Stage, near: Iterate) -> Local:
        """A condition at another θ, without its misfit."""

    @abstractmethod
    def _start(self, index: int, local: Local) -> Solution | Inoculum: ...

    @abstractmethod
    def refitted(self, point: Iterate) -> Iterate:
        """On meshes that suit it. The same point if its own do."""

    @abstractmethod
    def with_fineness(self, point: Iterate, fineness: float) -> Iterate: ...

    def exact(self, point: Iterate) -> Iterate:
        """With exact tangents, as time courses always have them."""
        return point

    def reviewed(self, point: Iterate) -> tuple[Iterate, list[Review | None]]:
        """The point in the chosen states, and what was found. None where that search failed."""
        return point, []

    def is_chosen(self, index: int) -> bool:
        """Whether the user has said which of several stable states a condition is in."""
        return False

    def leak(self, point: Iterate, index: int) -> float:
        return course.route.leak if (course := point.locals[index].course) else 0

    def each[T](self, job: Callable[[int], T]) -> list[T]:
        """The job's value for every condition. If one fails, all ranks raise its error."""
        done: dict[int, T | SolveError] = {}
        # Groups are out of step, so several of them can be stopped only between two calls.
        hearing = nullcontext() if self.group is self.task.comm else deaf()
        with hearing, np.errstate(all="ignore"):
            for index in self._mine:
                try:
                    done[index] = job(index)
                except (SolveError, InputError) as error:
                    where = f"at {self.labels[index]}, " if self.labels[index] else ""
                    kind = FaultyRates if isinstance(error, FaultyRates) else SolveError
                    done[index] = kind(where + str(error).rstrip("."))
                    break
        parts = self.task.comm.allgather(done if self.group.rank == 0 else {})
        values = [value for _, value in sorted(item for part in parts for item in part.items())]
        if failure := next((value for value in values if isinstance(value, SolveError)), None):
            raise failure
        return values  # type: ignore[return-value]

    def at(self, theta: np.ndarray, near: Iterate, stage: Stage, digits: float = ROUGH) -> Iterate:
        """On the meshes of a nearby point, so that the misfit is smooth between the two."""
        if stage != near.stage:
            theta = self.likelihood.entering(stage, theta, near, self.each)
        return self._point(theta, stage, lambda i: self._moved(i, theta, stage, near), digits)

    def _has_moved(self, local: Local, theta: np.ndarray, limit: float) -> bool:
        """Whether θ has, since the route of a time course was chosen."""
        acting = len(self.parameters.of_model)
        return bool(local.course and (abs(theta - local.course.theta)[:acting] > limit).any())

    def linear(self, index: int, theta: np.ndarray, stage: Stage, local: Local) -> Linearisation:
        start, intervals = self._start(index, local), self.task.settings.resolution
        return Linearisation(self.group, self.conditions[index], theta, stage, start, intervals)

    def linearised(
        self, index: int, theta: np.ndarray, stage: Stage, local: Local, digits: float = ROUGH
    ) -> tuple[Quadratic, Local]:
        """One condition's misfit, unless `local` has it. Collective over its ranks."""
        if local.misfit is not None:
            return local.misfit, local
        linear = self.linear(index, theta, stage, local)
        misfit, local = self.likelihood.linearised(index, linear, local, digits)
        if not self.group.bcast(all(np.isfinite(x).all() for x in misfit)):
            raise SolveError("the misfit is not finite")
        return misfit, local._replace(misfit=misfit)

    def _point(
        self, theta: np.ndarray, stage: Stage, solved: Callable[[int], Local], digits: float = ROUGH
    ) -> Iterate:
        locals: dict[int, Local] = {}

        def begin(index: int) -> None:
            locals[index] = solved(index)

        def part(index: int) -> tuple[Quadratic, list[float]]:
            misfit, locals[index] = self.linearised(index, theta, stage, locals[index], digits)
            return misfit, state.mean.tolist() if (state := locals[index].state) else []

        self.each(begin)
        if not self.has_meshes:
            with deaf(), tolerated("each condition is followed by itself", SolveError, InputError):
                linears = {i: self.linear(i, theta, stage, local) for i, local in locals.items()}
                locals |= self.likelihood.together(linears, locals)
        misfits, means = zip(*self.each(part), strict=True)
        return Iterate(theta, reduce(add, misfits), stage, locals, list(means))


class FromInoculum(Objective):
    def __init__(self, task: Task, likelihood: Likelihood, inoculum: Inoculum) -> None:
        super().__init__(task, likelihood)
        self._inoculum = inoculum

    def first(
        self, theta: np.ndarray, stage: Stage, patient: bool, means: Sequence = ()
    ) -> Iterate:
        return self._point(theta, stage, lambda _: self._fresh(SKETCH))

    def _fresh(self, fineness: float) -> Local:
        return Local(None, in_time(fineness, len(self.task.model.species)))

    def _moved(self, index: int, theta: np.ndarray, stage: Stage, near: Iterate) -> Local:
        old = near.locals[index]
        return Local(
            None, old.fineness, course=None if self._has_moved(old, theta, FAR) else old.course
        )

    def _start(self, index: int, local: Local) -> Inoculum:
        return self._inoculum

    def refitted(self, point: Iterate) -> Iterate:
        def renewed(index: int) -> Local:
            old = point.locals[index]
            return Local(None, old.fineness) if self._has_moved(old, point.theta, MOVED) else old

        with tolerated("the meshes are not refitted"):
            if any(self.each(lambda index: renewed(index).misfit is None)):
                return self._point(point.theta, point.stage, renewed)
        return point

    def with_fineness(self, point: Iterate, fineness: float) -> Iterate:
        return self._point(point.theta, point.stage, lambda _: self._fresh(fineness))


def in_time(fineness: float, species: int) -> float:
    """That of a time course, beside steady states of this fineness."""
    return fineness / (RATIO if species > 1 else 1)
