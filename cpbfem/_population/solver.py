"""A steady state at fixed parameters, from no better a guess than its means."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from .._cautions import Caution
from .._errors import Extinct, FaultyRates, Singular, SolveError, reworded
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._model import CellModel
from .._model.kinetics.bounds import reach
from .._model.kinetics.existence import check_number
from .._model.kinetics.roots import extinctions, near_misses, steady_means
from .._model.kinetics.scales import crowded
from .._model.surroundings import at_levels
from .._parallel import on_root
from .._solvers import TOLERANCE, Effort, Layout, solve
from .._task import Task
from . import (
    Moment,
    Population,
    Start,
    around,
    collapse_of,
    evolve,
    fastest,
    faulty_rates,
    refinement,
)
from .starts import completed
from .takeover import Takeover, check_fastest

Known = Callable[[Solution], bool]
_PATIENCE = 300  # divisions for which to follow a population in time
_PERRON = Effort(wanted=1, dimension=24, tolerance=1e-9)
_UNMIXED = 2e-3  # of the cells, that a subpopulation may lose to another in a generation
_RUNAWAY = np.log(1e5)


class SteadySolver:
    def __init__(
        self,
        population: Population,
        method: str,
        report: Callable[[str], None],
        tolerance: float = TOLERANCE,
    ) -> None:
        self.population, self.method, self.report = population, method, report
        self.tolerance = tolerance  # on the residual, over the division rate

    def homogeneous_means(self, model: CellModel) -> np.ndarray:
        return on_root(self.population.comm, lambda: steady_means(model))

    def resolve(self, guess: Solution) -> Solution:
        """The steady state on the guess's mesh."""
        if not self.population.is_linear(guess.model):
            return self._root(guess)
        if pure := self._pure(guess):
            return pure
        guess = self.population.meshing.joined(guess)
        # Any eigenvector is a root, and Newton's method is lost between two that grow alike.
        root = self._positive_root(guess) or self._pure(guess, suspected=True)
        if root and root.lacks_a_state:
            with tolerated("the state without those cells is kept"):
                return self._perron(root)
        return root or self._perron(guess)

    def _pure(self, guess: Solution, suspected: bool = False) -> Solution | None:
        """The guess's own subpopulation, if there is another to which it loses next to no cells."""
        meshing = self.population.meshing
        isolated = meshing.isolated(guess, suspected)
        pure = isolated and self._positive_root(isolated)
        if not (pure and pure.density.moments.mass > 1 - _UNMIXED):
            return None
        # To a poor guess, the steady cells themselves look like another subpopulation.
        return pure if meshing.isolated(pure) else None

    def _positive_root(self, guess: Solution) -> Solution | None:
        with tolerated("Newton's method finds no population"):
            self.population.check(solution := self._root(guess), refinement.ROUGH)
            return solution
        return None

    def _perron(self, guess: Solution) -> Solution:
        """The steady state of a linear model is the density that grows fastest."""
        return self._root(self.population.meshing.recentred(fastest(guess, _PERRON)))

    def _root(self, guess: Solution) -> Solution:
        system, model = guess.system, guess.model
        u = guess.changed(nu=0).u  # the means stand still
        functions = partial(system.residual, model=model), partial(system.jacobian, model=model)
        u = solve(self.method, Layout.of(system), *functions, u, self.tolerance * guess.rate)
        return Solution(system, u, model)

    def direct(self, guesses: Iterable[Solution], known: Known = lambda _: False) -> Solution:
        """The steady state that the first good guess leads to, stable or not.

        One that is `known` already is not examined again.
        """
        failure = SolveError("no density is nearly steady at these means")
        for guess in guesses:
            try:
                solution = self.resolve(guess)
                return solution if known(solution) else self._validated(solution)
            except Takeover as error:
                if not self.population.is_linear(guess.model):
                    raise
                survived(error, "the invaders are solved for")
                return self.of_invaders(error)
            except SolveError as error:
                survived(error, "this guess fails")
                failure = faulty_rates(guess) or error.with_traceback(None)
        raise failure

    def of_invaders(self, takeover: Takeover) -> Solution:
        return self._validated(self._perron(takeover.invaders))

    def _validated(self, solution: Solution) -> Solution:
        solution = refinement.fitted(self.population, solution, self.resolve, sketch=True)
        solution = refinement.confirmed(self.population, solution, self.resolve)
        if not self.population.untruncated:  # or confirming has checked it
            check_fastest(solution)
        solution = refinement.fitted(self.population, solution, self.resolve)
        self.population.check(solution, refinement.ROUGH)
        return solution

    def near(self, model: CellModel, mean: np.ndarray) -> Solution:
        return self.direct(self.population.guesses(model, mean))

    def first(self, model: CellModel, means: Iterable[np.ndarray]) -> Solution:
        """The steady state near the first of these levels that has one, or where time leads."""
        if not (means := list(means)) and model.definition.counts:
            means = list(on_root(self.population.comm, lambda: near_misses(model)))
        if not means:
            means = [on_root(self.population.comm, lambda: crowded(model))]
            self._check_survival(model, means[0], highest=True)
        failures = []
        for mean in means:
            try:
                return self.near(model, mean)
            except SolveError as error:
                survived(error, "no state is found near these means")
                failures.append(error)
        self._check_survival(model, means[0])
        return self.in_time(self.population.begin(model, around(model, means[0])), failures[0])

    def _check_survival(self, model: CellModel, mean: np.ndarray, highest: bool = False) -> None:
        """Ask simulated cells: contents that die out spread over more decades than a mesh holds."""
        comm = self.population.comm
        if (
            self.population.has_density
            and not model.terms
            and on_root(comm, lambda: extinctions(model))
        ):
            from .._cells import dying_species

            placed, contents = at_levels(model, mean)
            first = reach(placed, contents) if highest else contents
            start = around(model, np.r_[first, mean[len(contents) :]])
            if name := dying_species(model, start.cells(model), start.shared, comm):
                raise Extinct(f"the contents of {name} die out")

    def from_start(self, task: Task, start: Start) -> Solution:
        if np.isnan(start.shared).any():
            levels = completed(task.model, start.levels, self.homogeneous_means(task.model))
            start = replace(start, shared=tuple(levels[len(start.centre) :]))
        with tolerated("the saved start is not used"):
            if start.state is not None:
                return self.direct([self.population.begin(task.model, start)])
        solution = self.first(task.model, [start.levels])
        if np.abs(np.log(solution.mean / start.centre)).max(initial=0) > np.log(3):
            task.warn(
                Caution(
                    "start",
                    "No steady state was found near the start. This is where the search led.",
                )
            )
        return solution

    def in_time(self, start: Solution, failure: SolveError) -> Solution:
        """Follow the population until a solve from there succeeds."""
        if isinstance(failure, Takeover):
            start = failure.invaded
        elif fault := faulty_rates(start):
            raise fault
        now = Moment(0, start, 0.01 / start.rate)
        for end in np.geomspace(4, _PATIENCE, 9) / start.rate:
            before, now = now.solution, self._run(now, end, start)
            try:
                return self.direct([now.solution])
            except Takeover as error:
                survived(error, "the invaders are followed in time")
                now, failure = now._replace(solution=error.invaded), error
            except SolveError as error:
                survived(error, "the population is followed further")
                failure = error
        if start.model.definition.counts:
            growth = now.solution.coordinates[-1] - before.coordinates[-1]
            rates = before.growth_rate, now.solution.growth_rate
            if abs(growth) > 0.1 and np.isclose(*rates, rtol=0.3, atol=0):  # still exponential
                check_number(growth * np.inf)
        if isinstance(failure, Singular):
            failure = SolveError(
                "no state is isolated, as when contents grow in proportion to themselves: the "
                "distribution then cycles or drifts for ever"
            )
        message = f"the population has not settled after {_PATIENCE} divisions, and {failure}"
        raise collapse_of(now.solution) or reworded(failure, message)

    def _run(self, now: Moment, end: float, start: Solution) -> Moment:
        for now in evolve(self.population, now, end, lambda _: start.model, 1e-2):  # noqa: B020
            self.report(f"approaching a steady state, t = {now.time:.3g}")
            if start.model.definition.counts:
                check_number(now.solution.coordinates[-1] - start.coordinates[-1])
            change = now.solution.parts.log_mean - start.parts.log_mean
            if change.size and abs(change[i := np.abs(change).argmax()]) > _RUNAWAY:
                fate = "grow without bound" if change[i] > 0 else "die out"
                raise FaultyRates(f"the contents of {start.model.species[i]} {fate}")
        return now
