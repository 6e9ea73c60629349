"""A steady state at fixed parameters, from no better a guess than its means."""

from collections.abc import Callable, Iterable

import numpy as np

from .._errors import SolveError
from .._model.cell_model import CellModel
from .._parallel import on_root
from .._solvers.layout import Layout
from .._solvers.nonlinear import TOLERANCE, solve
from . import accuracy, diagnosis
from .accuracy import Takeover
from .evolution import Moment, evolve
from .roots import steady_means
from .solution import Population, Solution
from .starts import gaussian

Known = Callable[[Solution], bool]
_PATIENCE = 300  # divisions for which to follow a population in time
_RUNAWAY = np.log(1e5)


class Equilibria:
    """Collective throughout."""

    def __init__(self, population: Population, solver: str, report: Callable[[str], None]) -> None:
        self.population, self.solver, self.report = population, solver, report

    def homogeneous_means(self, model: CellModel) -> np.ndarray:
        return on_root(self.population.comm, lambda: steady_means(model))

    def resolve(self, guess: Solution) -> Solution:
        system, model = guess.system, guess.model
        u = guess.u.copy()
        u[system.size + len(model.species) : -1] = 0  # the means stand still
        u = solve(
            self.solver,
            Layout.of(system),
            lambda u: system.residual(u, model),
            lambda u: system.jacobian(u, model),
            u,
            TOLERANCE * guess.rate,
        )
        return guess._replace(u=u)

    def direct(self, guesses: Iterable[Solution], known: Known = lambda _: False) -> Solution:
        """The steady state that the first good guess leads to, stable or not.

        One that is `known` already is not examined again.
        """
        failure = SolveError("no density is nearly steady at these means")
        for guess in guesses:
            try:
                solution = self.resolve(guess)
                return solution if known(solution) else self._validated(solution)
            except Takeover:
                raise
            except SolveError as error:
                failure = SolveError(diagnosis.undefined(guess) or str(error))
        raise failure

    def _validated(self, solution: Solution) -> Solution:
        solution = accuracy.fitted(self.population, solution, self.resolve, sketch=True)
        solution = accuracy.confirmed(self.population, solution, self.resolve)
        if not getattr(self.population, "untruncated", False):  # or confirming has checked it
            accuracy.check_fastest(solution)
        solution = accuracy.fitted(self.population, solution, self.resolve)
        self.population.check(solution, accuracy.ROUGH)
        return solution

    def near(self, model: CellModel, mean: np.ndarray) -> Solution:
        return self.direct(self.population.guesses(model, mean))

    def first(self, model: CellModel, means: Iterable[np.ndarray]) -> Solution:
        """Near the first of these means that has one, or else where time leads from the first."""
        means = list(means) or [np.ones(len(model.species))]
        failures = []
        for mean in means:
            try:
                return self.near(model, mean)
            except SolveError as error:
                failures.append(error)
        start = gaussian(model, means[0], 0.2 * means[0])
        return self.in_time(self.population.begin(model, start), failures[0])

    def in_time(self, start: Solution, failure: SolveError) -> Solution:
        """Follow the population until a solve from there succeeds."""
        if isinstance(failure, Takeover):
            start = failure.invaded
        elif why := diagnosis.undefined(start):
            raise SolveError(why)
        now = Moment(0, start, 0.01 / start.rate)
        for end in np.geomspace(4, _PATIENCE, 9) / start.rate:
            now = self._run(now, end, start)
            try:
                return self.direct([now.solution])
            except Takeover as error:
                now, failure = now._replace(solution=error.invaded), error
            except SolveError as error:
                failure = error
        if "singular" in str(failure):
            failure = SolveError(
                "no state is isolated, as when contents grow in proportion to themselves: the "
                "distribution then cycles or drifts for ever"
            )
        raise SolveError(
            diagnosis.collapsed(now.solution)
            or f"the population has not settled after {_PATIENCE} divisions, and {failure}"
        )

    def _run(self, now: Moment, end: float, start: Solution) -> Moment:
        for now in evolve(self.population, now, end, lambda _: start.model, 1e-2):  # noqa: B020
            self.report(f"approaching a steady state, t = {now.time:.3g}")
            change = now.solution.log_mean - start.log_mean
            if abs(change[i := np.abs(change).argmax()]) > _RUNAWAY:
                fate = "grow without bound" if change[i] > 0 else "die out"
                raise SolveError(f"the contents of {start.model.species[i]} {fate}")
        return now
