"""From a guess to a steady state, on a mesh that suits it."""

from collections.abc import Callable
from functools import partial

import numpy as np

from .._fem.discretisation import Solution
from .._fem.generations import fastest, generations
from .._model import CellModel
from .._model.kinetics.roots import steady_means
from .._parallel import on_root
from .._solvers import TOLERANCE, Layout, solve
from . import ties
from .population import Population
from .refinement import ROUGH, fitted
from .validity import check_finite


class SteadySolver:
    """Collective throughout."""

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
        """The root of the equations on the guess's mesh."""
        system, model = guess.system, guess.model
        u = guess.changed(nu=0).u  # the means stand still
        functions = partial(system.residual, model=model), partial(system.jacobian, model=model)
        # A linear model has no other guess to try, and beside a tie its root is nearly double.
        limits = self.tolerance * guess.rate, 3 if self.population.is_linear(model) else 1
        u = solve(self.method, Layout.of(system), *functions, u, *limits)
        return Solution(system, u, model)

    def untied(self, guess: Solution) -> Solution:
        """The same, or one of several subpopulations that never mix."""
        population = self.population
        if not population.untruncated:
            return self.resolve(guess)
        if pure := ties.unmixed(population.meshing, guess, self.resolve):
            return pure
        if population.is_linear(guess.model):  # any eigenvector is a root, but only one is a state
            if not _stands_alone(guess):
                accuracy = 1e-7 if generations(guess).tied > 1 else 1e-3
                guess = fastest(guess, accuracy, keeps_mixture=False)
            guess = guess.centred()
        return self.resolve(population.meshing.joined(guess))

    def solved(
        self, guess: Solution, is_known: Callable[[Solution], bool] = lambda _: False
    ) -> Solution:
        """The steady state that a guess leads to, stable or not. A known one is not examined."""
        if is_known(solution := self.untied(guess)):
            return solution
        if (
            self.population.has_density
            and guess.model.definition.molecules
            and _stands_alone(solution)
        ):
            # A wider box changes no equation, and so seldom the kind of cell that grows fastest.
            solution = fitted(self.population, solution, self.resolve)
            solution = solution if _stands_alone(solution) else self.untied(solution)
        solution = fitted(self.population, solution, self.untied, sketch=True)
        if self.population.meshing.has_sketches:
            solution = fitted(self.population, solution, self.untied)
        self.population.check(solution, ROUGH)
        ties.check_fastest(solution)
        if self.population.untruncated:
            check_finite(solution)
        return solution


def _stands_alone(solution: Solution) -> bool:
    """Collective. Whether its own cells grow fastest by far."""
    offspring = generations(solution).offspring
    return len(offspring) == 1 and abs(offspring[0] - 1) <= 0.01
