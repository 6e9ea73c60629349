"""The search for all the branches of a diagram."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import islice, pairwise

import numpy as np

from .._cautions import Caution
from .._crew import Crew, Errand, Handlers
from .._errors import SolveError
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._model import CellModel
from .._model.kinetics import scales
from .._model.surroundings import coordinates_of
from .._parallel import on_root
from .._population import Kept, Population, Start, population_for
from .._population.solver import SteadySolver
from .._population.takeover import Takeover
from .._population.washout import UNLISTED
from .._results import Curve, Diagram, State
from .._results.stretches import count_states
from .._task import Task
from . import scan, seeds, tolerances as tol
from .arclength.axis import Axis
from .arclength.tolerances import LONGEST_STEP, RANGE_LENGTH
from .following import BranchFollower
from .washed_out import WashedOutStates


class BranchSearch:
    """Tries one seed after another, and follows each branch that is new. Collective throughout."""

    def __init__(
        self, task: Task, model: CellModel, population: Population, axis: Axis, step: float
    ) -> None:
        self.task, self.model, self.axis = task, model, axis
        self.population = population
        self.solver = SteadySolver(population, task.settings.solver, task.report)
        self.follower = BranchFollower(task, model, population, (axis,), step)
        self.seeds: list[seeds.Seed] = []
        self.unscanned: list[float] = []  # values asked for, at which other states are to be sought
        self.found: list[tuple[State, float]] = []  # there, each with the fineness of its mesh
        self.missing: list[SolveError] = []
        self.homogeneous: Diagram | None = None
        self._washed_out: WashedOutStates | None = None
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
        self._sow(self.solver.from_start(self.task, start))
        if self.population.has_density:
            self.homogeneous = self._homogeneous()

    def advance(self, whole: bool, crew: Crew | None = None) -> Iterable[None]:
        """Yields at checkpoints. With `whole`, an end that no branch reaches is searched."""
        yield from self.follow_seeds()
        if whole and self.model.definition.counts:
            self._washed_out = self._without_cells()
            self.seeds += self._washed_out.seeds(self.follower.of_kind("washout"))
            yield from self.follow_seeds()
        for value in (self.axis.low, self.axis.high) if whole else ():
            if not any(self._value(s) == value for c in self._curves() for s in c.points):
                self._search(value)
                yield from self.follower.advance()
        self._scan(crew or Crew(self.task, ERRANDS))
        while self.found:
            self._sow_found(*self.found[0])
            self.found.pop(0)
            yield from self.follower.advance()
        self.follower.bridge_gaps()

    def _without_cells(self) -> WashedOutStates:
        ends = map(self._at, (self.axis.high, self.axis.low))
        task = self.task.aside(model := scales.washed_out(self.task.comm, *ends))
        population = population_for(task, for_curves=True)
        search = BranchSearch(task, model, population, self.axis, LONGEST_STEP)
        search.plan()
        for _ in search.follow_seeds():
            pass
        ode = (search.homogeneous or search.diagram()).points
        dying = [self._value(state) for state in ode if state.stable and state.growth_rate < 0]
        if missed := [value for value in dying if not search._steps_over(value)]:
            low, high = (self.task.show(self.axis.name, end(missed)) for end in (min, max))
            self.follower.notes.append(Caution("washout", f"From {low} to {high} {UNLISTED}"))
        return WashedOutStates(self.task, self.model, search.diagram())

    def _curves(self) -> tuple[Curve, ...]:
        washouts = self.follower.of_kind("washout")
        without_cells = self._washed_out.curves(washouts) if self._washed_out else ()
        return *self.follower.curves(), *without_cells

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
        try:
            solution = self.solver.direct(guesses, self.follower.knows)
            if population.meshing.is_unmixed(solution) or not lacks_partner:
                self._sow(solution)
        except Takeover as error:
            survived(error, "this seed leads to no branch")
            if error.lingers and not (self._lingers or self.follower.of_kind("invasion")):
                self._lingers = True
                self.follower.notes.append(Caution("lingering", self._lingering(error.resident)))
        except SolveError as error:
            survived(error, "this seed leads to no branch")

    def _lingering(self, resident: Solution) -> str:
        """Such a state may exist wherever the ODE model has several."""
        name, value = self.axis.name, resident.model.value(self.axis.name)
        values = seeds.samples(self.axis)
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

    def _scan(self, crew: Crew) -> None:
        """Look at each value asked for, where branches may pass that no seed leads to."""
        self.unscanned = [value for value in self.unscanned if not self._is_settled(value)]
        marked, queue = self.follower.of_kind("at"), []
        for value in self.unscanned:
            known = [state for state in marked if self._value(state) == value]
            queue.append(Errand("others", (known,)))

        def merge(errand: Errand) -> None:
            self.found += errand.reached()
            self.unscanned.pop(0)

        if queue:
            crew.work(queue, merge, lambda: self.task.reach(self.so_far, self.done))

    def _sow_found(self, state: State, fineness: float) -> None:
        with tolerated("no branch starts from this state"):
            self._sow(self.population.restore(self._at(self._value(state)), state, fineness))

    def _search(self, value: float) -> None:
        model = self._at(value)
        try:
            self._sow(self.solver.first(model, self.solver.homogeneous_means(model)))
        except SolveError as error:
            self.missing.append(error)
            place = self.task.show(self.axis.name, value)
            self.follower.notes.append(
                Caution("broken-branch", f"No steady state was found at {place}: {error}.")
            )

    def _sow(self, solution: Solution) -> None:
        inwards = 1 if solution.model.value(self.axis.name) < self.axis.high else -1
        self.follower.ends += self.follower.ends_at(solution, [inwards])

    def _at(self, value: float) -> CellModel:
        return self.model.set(**{self.axis.name: value})

    def _value(self, state: State) -> float:
        return state.value(self.axis.name)

    def diagram(self) -> Diagram:
        def ordered(kind: str, *more: State) -> tuple[State, ...]:
            states = *self.follower.of_kind(kind), *more
            return tuple(
                sorted(states, key=lambda state: (self._value(state), -state.solved_levels[0]))
            )

        self.follower.drop_wiggles()
        return Diagram(
            parameter=self.axis.name,
            range=(self.axis.low, self.axis.high),
            branches=self._curves(),
            folds=ordered("fold"),
            hopfs=ordered("hopf"),
            invasions=ordered("invasion"),
            branch_points=ordered("branch point"),
            washouts=ordered("washout"),
            at=ordered("at", *(self._washed_out.at if self._washed_out else ())),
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


def _others(task: Task, _: None, known: list[State]) -> list[tuple[State, float]]:
    """Checkpoints hold plain tuples."""
    found = scan.other_states(task, None, [Kept(state, 1) for state in known], for_curves=True)
    return [(state, fineness) for state, fineness in found]


ERRANDS: Handlers = {"others": _others}
