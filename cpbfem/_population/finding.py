"""The search for the steady states at one set of parameters.

With all that the cells share held fixed, one density grows fastest. A steady state is one whose
means are those that were held. The ODE model tells where to look, and a scan over the means finds
the states that it lacks. Newton's method then polishes each.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._errors import FaultyRates, SolveError, reworded
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._model import CellModel
from .._model.kinetics.existence import check_number, is_scale_free
from .._model.kinetics.roots import near_misses
from .._model.kinetics.scales import crowded
from .._model.surroundings import coordinates_of, lacks
from .._parallel import on_root
from .._task import Task
from .._warning_codes import CodedWarning
from . import scan, ties
from .refinement import Sameness, is_among
from .solver import SteadySolver
from .starts import Start, completed
from .validity import collapse_of, faulty_rates

# In coordinates:
_NEAR = 0.1  # to a known state, from where a guess would only lead to it
_SHIFTED = 0.7  # the same for a root of the ODE model with another rate of division
_RUNAWAY = np.log(1e5)
_PATIENCE = 300  # divisions for which to follow a population in time


class StateSearch:
    """Collective throughout. Its methods give each state that is new, as soon as it is found."""

    def __init__(
        self,
        solver: SteadySolver,
        model: CellModel,
        known: Sequence[Solution] = (),
        is_known: Callable[[Solution], bool] = lambda _: False,
    ) -> None:
        self.solver, self.population, self.model = solver, solver.population, model
        self.found, self.failures = list(known), list[SolveError]()
        self._is_elsewhere = is_known
        self._same = Sameness.of(self.population.meshing.error)

    def everywhere(self, seeds: Iterable[np.ndarray], scanning: bool = True) -> Iterator[Solution]:
        """Near some levels, such as the ODE model's, and then elsewhere."""
        seeds = list(seeds)
        for levels in seeds:
            yield from self.near(levels, _NEAR)
        if scanning and self.model.definition.is_culture and self.population.has_density:
            for levels in on_root(self.population.comm, lambda: near_misses(self.model)):
                yield from self.near(levels, _SHIFTED)
        if not self.found:
            usual = [levels for levels in seeds if not lacks(self.model, levels)]
            comm = self.population.comm
            yield from self._in_time(
                usual[0] if usual else on_root(comm, lambda: crowded(self.model))
            )
        if scanning:
            yield from self._scanned()

    def first(self, seeds: Iterable[np.ndarray]) -> Solution:
        return next(self.everywhere(seeds))

    def near(self, levels: np.ndarray, unless_within: float = 0) -> Iterator[Solution]:
        place = coordinates_of(self.model, levels)
        is_idle = bool(self.found) and self.population.is_linear(self.model)
        if is_idle or any(np.abs(place - x.coordinates).max() < unless_within for x in self.found):
            return
        with tolerated("these levels give no guess"):
            yield from self.tried(self.population.guesses(self.model, levels))

    def tried(self, guesses: Iterable[Solution], alone: bool = False) -> Iterator[Solution]:
        """The state of the first guess that leads to one, and the subpopulations beside it."""
        for guess in guesses:
            try:
                solution = self.solver.solved(guess, self._is_known)
            except SolveError as error:
                survived(error, "this guess fails")
                is_sound = isinstance(error, ties.Invaded)
                self.failures.append(
                    (not is_sound and faulty_rates(guess)) or error.with_traceback(None)
                )
                continue
            if not self._is_known(solution):
                self.found.append(solution)
                yield solution
            yield from () if alone else self.beside(solution)
            return

    def beside(self, solution: Solution) -> Iterator[Solution]:
        """The subpopulations that never mix with it."""
        if self.population.meshing.is_isolated(solution):
            for kind in ties.tied_kinds(solution)[1:]:
                guess = solution.with_density(kind).centred()
                if not is_among(guess, self.found, _NEAR):
                    yield from self.tried([guess], alone=True)

    def _is_known(self, solution: Solution) -> bool:
        return is_among(solution, self.found, self._same.likely) or self._is_elsewhere(solution)

    def _scanned(self) -> Iterator[Solution]:
        population = self.population
        if not (population.untruncated and (weights := scan.felt(self.model)).any()):
            return
        for side in 1, -1:
            outermost = max(self.found, key=lambda one: side * weights @ np.log(one.mean))
            coarse = population.meshing.for_scans(outermost) or outermost
            with tolerated("the scan ends"):
                for guess in scan.crossings(coarse, weights, side, self.found):
                    self.solver.report(f"scanning, first mean {guess.mean[0]:.4g}")
                    if not is_among(guess, self.found, scan.BESIDE):
                        yield from self.tried([guess])

    def _in_time(self, levels: np.ndarray) -> Iterator[Solution]:
        """Follow the population until a solve from there succeeds."""
        start = self.population.first_guess(self.model, levels)
        if fault := faulty_rates(start):
            raise fault
        before = now = start
        legs = np.diff(np.geomspace(2, _PATIENCE, 11), prepend=0)
        for time, reached in self.population.in_time(start, legs):
            self.solver.report(f"approaching a steady state, t = {time:.3g}")
            _check_bounded(start, reached)
            before, now = now, reached
            yield from () if is_scale_free(self.model) else self.tried([now])
            if self.found:
                return
        raise _unsettled(before, now, (self.failures or [SolveError("")])[-1])


def from_start(task: Task, solver: SteadySolver, start: Start) -> Solution:
    """Collective. The state near a start, stable or not."""
    model, search, levels = task.model, StateSearch(solver, task.model), start.levels
    if np.isnan(levels).any():
        levels = completed(model, levels, solver.homogeneous_means(model))
    if start.state is not None:
        with tolerated("the saved start is not used"):
            start = replace(start, shared=tuple(levels[len(start.centre) :]))
            for solution in search.tried([solver.population.begin(model, start)]):
                return solution
    solution = search.first([levels])
    if np.abs(solution.coordinates - coordinates_of(model, levels))[: len(start.centre)].max(
        initial=0
    ) > np.log(3):
        text = "No steady state was found near the start. This is where the search led."
        task.warn(CodedWarning("start", text))
    return solution


def _check_bounded(start: Solution, now: Solution) -> None:
    change = now.coordinates - start.coordinates
    if start.model.definition.counts:
        check_number(change[-1])
    for name, one in zip(start.model.species, change, strict=False):
        if abs(one) > _RUNAWAY:
            raise FaultyRates(
                f"the contents of {name} {'grow without bound' if one > 0 else 'die out'}"
            )


def _unsettled(before: Solution, now: Solution, failure: SolveError) -> SolveError:
    if now.model.definition.counts:
        growth, rates = (
            now.coordinates[-1] - before.coordinates[-1],
            (before.growth_rate, now.growth_rate),
        )
        if abs(growth) > 0.1 and np.isclose(*rates, rtol=0.3, atol=0):  # still exponential
            check_number(growth * np.inf)
    if is_scale_free(now.model):
        failure = SolveError(
            "no state is isolated, as when contents grow in proportion to themselves: the "
            "distribution then cycles or drifts for ever"
        )
    message = f"the population has not settled after {_PATIENCE} divisions, and {failure}"
    return collapse_of(now) or reworded(failure, message)
