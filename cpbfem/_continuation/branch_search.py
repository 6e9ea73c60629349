"""The search for all the branches of a diagram."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._log import tolerated
from .._model import CellModel
from .._model.surroundings import coordinates_of
from .._parallel import on_root
from .._population import Kept, Population, Start, population_for
from .._population.finding import StateSearch, from_start
from .._population.solver import SteadySolver
from .._population.ties import Invaded
from .._results import Diagram, State
from .._results.stretches import count_states
from .._task import Task
from .._warning_codes import CodedWarning
from .._work_queue import Handlers, WorkItem, WorkQueue
from . import seeds, tolerances as tol
from .arclength.parameter_axis import Axis
from .arclength.step_limits import LONGEST_STEP, RANGE_LENGTH
from .following import BranchFollower
from .other_states import other_states


class BranchSearch:
    """Tries one seed after another, and follows each branch that is new. Collective throughout."""

    def __init__(
        self, task: Task, model: CellModel, population: Population, axis: Axis, step: float
    ) -> None:
        axis = axis if axis.waypoints else seeds.with_waypoints(model, axis)
        self.task, self.model, self.axis = task, model, axis
        self.population = population
        self.solver = SteadySolver(population, task.settings.solver, task.report)
        self.follower = BranchFollower(task, model, population, (axis,), step)
        self.seeds: list[seeds.Seed] = []
        self.unscanned: list[float] = []  # values asked for, at which other states are to be sought
        self.found: list[tuple[State, float]] = []  # there, each with the fineness of its mesh
        self.missing: list[SolveError] = []
        self.homogeneous: Diagram | None = None
        self._lingers = False  # whether the user has been told so

    @property
    def done(self) -> float:
        """A rough share of the work, from the range that branches span and the seeds left."""
        spanned = np.zeros(101, dtype=bool)
        for branch in self.follower.branches:
            places = np.round(100 * branch.positions[:, -1] / RANGE_LENGTH).astype(int)
            spanned[places.min() : places.max() + 1] = True
        return 0.8 * float(spanned.mean()) + 0.2 / (1 + len(self.seeds) + len(self.unscanned))

    def plan(self) -> None:
        comm, model, axis = self.task.comm, self.model, self.axis
        self.unscanned = list(axis.marks) if self.population.scheme.keeps_signs else []
        if not self.population.has_density:
            self.seeds = on_root(comm, lambda: seeds.of_roots(model, axis))
            return
        self.homogeneous = self._homogeneous()
        self.seeds = seeds.of_stretches(self.homogeneous)
        self.seeds += on_root(comm, lambda: seeds.of_near_misses(model, axis))

    def _homogeneous(self) -> Diagram:
        task = self.task.beside("homogeneous")
        search = BranchSearch(task, self.model, population_for(task), self.axis, LONGEST_STEP)
        search.plan()
        for _ in search.advance(whole=False):
            pass
        return replace(search.diagram(), complete=not search.follower.failures)

    def from_start(self, start: Start) -> None:
        self._start_at(from_start(self.task, self.solver, start))
        if self.population.has_density:
            self.homogeneous = self._homogeneous()

    def advance(self, whole: bool, workers: WorkQueue | None = None) -> Iterable[None]:
        """Yields at checkpoints. With `whole`, an end that no branch reaches is searched."""
        yield from self.follow_seeds()
        for value in (self.axis.low, self.axis.high) if whole else ():
            if not any(self._value(s) == value for c in self.follower.curves() for s in c.points):
                self._search(value)
                yield from self.follower.advance()
        self._scan(workers or WorkQueue(self.task, HANDLERS))
        while self.found:
            self._start_at_state(*self.found[0])
            self.found.pop(0)
            yield from self.follower.advance()

    def follow_seeds(self) -> Iterable[None]:
        yield from self.follower.advance()
        while self.seeds:
            value, mean = self.seeds[0]
            self._try(value, np.array(mean))
            self.seeds.pop(0)
            yield from self.follower.advance()

    def _try(self, value: float, mean: np.ndarray) -> None:
        """Start a branch from a seed, unless one passes close by. Inner seeds get one guess."""
        population = self.population
        inside = value not in (self.axis.low, self.axis.high)
        position = np.r_[
            coordinates_of(self.model, mean), RANGE_LENGTH * self.axis.coordinate(value)
        ]
        within = tol.CLOSE if inside and population.has_density else self.follower.same.sure
        if any(branch.passes(position, within) for branch in self.follower.branches):
            return
        lacks_partner = self._lacks_partner(value)
        if self._is_settled(value) and not lacks_partner:
            return
        self.task.report(f"looking for states at {self.task.show(self.axis.name, value)}")
        guesses = islice(population.guesses(self._at(value), mean), 1 if inside else None)
        search = StateSearch(self.solver, self._at(value), is_known=self.follower.knows)
        with tolerated("this seed leads to no branch"):
            for solution in search.tried(guesses):
                if population.meshing.is_isolated(solution) or not lacks_partner:
                    self._start_at(solution)
        for error in search.failures:
            is_told = self._lingers or self.follower.of_kind("invasion")
            if isinstance(error, Invaded) and error.lingers and not is_told:
                self._lingers = True
                self.follower.notes.append(
                    CodedWarning("lingering", self._lingering(error.resident))
                )

    def _lingering(self, resident: Solution) -> str:
        """Such a state may exist wherever the ODE model has several."""
        name, value = self.axis.name, resident.model.value(self.axis.name)
        values = seeds.samples(self.model, self.axis)
        assert self.homogeneous is not None
        several = np.flatnonzero(count_states(self.homogeneous, values)[True] > 1)
        span = np.r_[value, values.take(np.r_[several - 1, several + 1], mode="clip")]
        means = zip(resident.model.species, resident.mean, strict=True)
        return (
            f"From {self.task.show(name, span.min())} to {self.task.show(name, span.max())} a "
            "finite culture may linger in a state that is not shown, since a rare kind of cell "
            f"takes over once it arises. At {self.task.show(name, value)} that state has "
            f"{', '.join(f'⟨{species}⟩ = {mean:.3g}' for species, mean in means)}."
        )

    def _is_settled(self, value: float) -> bool:
        """Whether a known state is the only one there, or one of a continuum that is not drawn."""
        linear = self.population.is_linear(self._at(value))
        return any(linear or (a.unmixed and b.unmixed) for a, b in self._steps_over(value))

    def _lacks_partner(self, value: float) -> bool:
        """Whether a linear model has subpopulations there, of which only one has a curve yet."""
        steps = self._steps_over(value)
        unmixed = len(steps) == 1 and all(state.unmixed for state in steps[0])
        return unmixed and self.population.is_linear(self._at(value))

    def _steps_over(self, value: float) -> list[tuple[State, State]]:
        steps = (step for branch in self.follower.branches for step in pairwise(branch.states))
        return [
            (a, b) for a, b in steps if (self._value(a) - value) * (self._value(b) - value) <= 0
        ]

    def _scan(self, workers: WorkQueue) -> None:
        """Look at each value asked for, where branches may pass that no seed leads to."""
        self.unscanned = [value for value in self.unscanned if not self._is_settled(value)]
        marked, queue = self.follower.of_kind("at"), []
        for value in self.unscanned:
            known = [state for state in marked if self._value(state) == value]
            queue.append(WorkItem("others", (known,)))

        def merge(item: WorkItem) -> None:
            self.found += item.reached()
            self.unscanned.pop(0)

        if queue:
            workers.work(queue, merge, lambda: self.task.reach(self.so_far, self.done))

    def _start_at_state(self, state: State, fineness: float) -> None:
        with tolerated("no branch starts from this state"):
            self._start_at(self.population.restore(self._at(self._value(state)), state, fineness))

    def _search(self, value: float) -> None:
        model = self._at(value)
        try:
            self._start_at(
                StateSearch(self.solver, model).first(self.solver.homogeneous_means(model))
            )
        except SolveError as error:
            self.missing.append(error)
            place = self.task.show(self.axis.name, value)
            self.follower.notes.append(
                CodedWarning("broken-branch", f"No steady state was found at {place}: {error}.")
            )

    def _start_at(self, solution: Solution) -> None:
        inwards = 1 if solution.model.value(self.axis.name) < self.axis.high else -1
        self.follower.ends += self.follower.ends_at(solution, [inwards])

    def _at(self, value: float) -> CellModel:
        return self.model.set(**{self.axis.name: value})

    def _value(self, state: State) -> float:
        return state.value(self.axis.name)

    def diagram(self) -> Diagram:
        def ordered(kind: str) -> tuple[State, ...]:
            states = self.follower.of_kind(kind)
            return tuple(
                sorted(states, key=lambda state: (self._value(state), *_largest_first(state)))
            )

        self.follower.drop_wiggles()
        return Diagram(
            parameter=self.axis.name,
            range=(self.axis.low, self.axis.high),
            branches=self.follower.curves(),
            folds=ordered("fold"),
            hopfs=ordered("hopf"),
            invasions=ordered("invasion"),
            branch_points=ordered("branch point"),
            washouts=ordered("washout"),
            at=ordered("at"),
            homogeneous=self.homogeneous,
            run=self.task.run,
        )

    def so_far(self) -> Diagram:
        left = {"seeds": self.seeds, "unscanned": self.unscanned, "found": self.found}
        checkpoint = self.follower.checkpoint() | left
        return replace(self.diagram(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Diagram) -> None:
        assert previous.checkpoint is not None
        self.follower.absorb(previous.checkpoint)
        self.seeds, self.homogeneous = previous.checkpoint["seeds"], previous.homogeneous
        self.unscanned, self.found = previous.checkpoint["unscanned"], previous.checkpoint["found"]


def _largest_first(state: State) -> list[float]:
    """Levels that differ only by round-off must not decide an order."""
    return [-float(f"{level:.6g}") for level in state.solved_levels]


def _others(task: Task, _: None, known: list[State]) -> list[tuple[State, float]]:
    """Checkpoints hold plain tuples."""
    found = other_states(task, None, [Kept(state, 1) for state in known], for_curves=True)
    return [(state, fineness) for state, fineness in found]


HANDLERS: Handlers = {"others": _others}
