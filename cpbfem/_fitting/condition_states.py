"""The steady state of one condition: finding it, following it, and choosing among several."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._continuation.other_states import all_states
from .._errors import SolveError
from .._fem import needs_of
from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import DEEPEST
from .._log import tolerated
from .._model import CellModel
from .._model.kinetics.roots import steady_roots
from .._parallel import on_root
from .._population import refinement
from .._population.finding import StateSearch
from .._population.refinement import Sameness, is_among
from .._population.solver import SteadySolver
from .._population.stability import spectrum_of
from .._population.starts import completed
from .._solvers import Spectrum


class Choice(NamedTuple):
    """Which of several stable states a sample is in."""

    axes: tuple[int, ...]
    means: tuple[float, ...] = ()  # of these species, to which it is the nearest
    side: int = 0  # or else 1 for the highest in the first of them, and −1 for the lowest

    @classmethod
    def near(cls, mean: Sequence[float]) -> "Choice":
        return cls(tuple(range(len(mean))), tuple(mean))

    def rank(self, mean: np.ndarray) -> float:
        logs = np.log(np.maximum(mean[list(self.axes)], 1e-300))
        wanted = np.log(np.maximum(self.means, 1e-300))
        return -self.side * logs[0] if self.side else np.linalg.norm(logs - wanted)


class Review(NamedTuple):
    """What a search for all the steady states of a condition has found."""

    stable: int  # how many are
    is_chosen: bool  # whether the fitted state is the stable one that was asked for
    generations: float  # that the chosen state takes to relax; infinite if it never mixes


class StateFinder:
    """Collective over the ranks that share a condition."""

    def __init__(self, solver: SteadySolver) -> None:
        self.solver, self.population = solver, solver.population
        self.meshing = solver.population.meshing
        self._latest: dict[Hashable, tuple[CellModel, np.ndarray, Any]] = {}

    def _once[T](self, kind: Hashable, model: CellModel, given: Any, compute: Callable[[], T]) -> T:
        """Successive conditions often share a state: their start, or the only stable one."""
        latest = self._latest.get(kind)
        same = latest and latest[0].equals(model) and np.array_equal(latest[1], given)
        if self.population.comm.allreduce(not same):
            self._latest[kind] = model, np.array(given), compute()
        return self._latest[kind][2]

    def first(self, model: CellModel, choice: Choice, patient: bool) -> Solution:
        """From no guess. Only a `patient` search examines the state, or follows cells in time."""
        roots = on_root(self.population.comm, lambda: steady_roots(model))
        means = sorted(roots.means[roots.stable], key=choice.rank)
        if 0 < len(choice.means) == len(model.species) and (len(roots.means) > 1 or not means):
            measured = np.array(choice.means)[np.argsort(choice.axes)]
            means.insert(0, completed(model, measured, roots.means))
        means += list(roots.means[~roots.stable])
        return self._once(
            ("first", patient), model, means, lambda: self._near(model, means, patient)
        )

    def _near(self, model: CellModel, means: list[np.ndarray], patient: bool) -> Solution:
        for mean in () if patient else means[:2]:
            for guess in self.population.guesses(model, mean):
                if found := self._solved_if_near(self.meshing.refitted(guess) or guess):
                    return found
        if not patient:
            raise SolveError("no steady state is found near those of the ODE model")
        return StateSearch(self.solver, model).first(means)

    def followed(self, guess: Solution, choice: Choice) -> Solution:
        """The state near a guess. Where its branch has ended at a fold, another one."""
        if found := self._once(
            "followed", guess.model, guess.u, lambda: self._solved_if_near(guess)
        ):
            return found
        found = self.first(guess.model, choice, patient=False)
        return self.with_fineness(found, self.meshing.fineness(guess))

    def _solved_if_near(self, guess: Solution) -> Solution | None:
        with tolerated("the state is sought anew"):
            return self._solved(guess)
        return None

    def _solved(self, guess: Solution) -> Solution:
        self.population.check(solution := self.solver.resolve(guess), refinement.ROUGH)
        return solution

    def refitted(self, solution: Solution) -> Solution:
        """On a mesh that suits it. Dim cells fill bins too, so that goes deep."""
        deeper = partial(self._deeper, solution)
        return self._once("refitted", solution.model, solution.u, deeper) or solution

    def _deeper(self, solution: Solution) -> Solution | None:
        found = None
        with tolerated("the mesh is not refitted"):
            for _ in range(4):
                if (guess := self.meshing.deepened(found or solution)) is None:
                    break
                found = self._solved(guess)
        return found

    def with_fineness(self, solution: Solution, fineness: float) -> Solution:
        if np.isclose(fineness, self.meshing.fineness(solution)):
            return solution
        if (guess := self.meshing.with_fineness(solution, fineness)) is None:
            raise SolveError("no finer mesh fits")
        return self._solved(guess)

    def reviewed(
        self,
        fitted: Solution,
        choice: Choice,
        is_wanted: Callable[[Solution], bool],
        scanning: bool,
    ) -> tuple[Solution, Review]:
        """The stable state that the choice means, which need not be the one that was followed.

        It takes the place of a fitted state that is stable too only if it `is_wanted`.
        Without `scanning`, states are sought only near those of the ODE model.
        """

        def spectra() -> list[tuple[Solution, Spectrum | None]]:
            return [(one, spectrum_of(self.population, one)) for one in self._all(fitted, scanning)]

        found = self._once(("reviewed", scanning), fitted.model, fitted.u, spectra)
        if any(spectrum is None for _, spectrum in found):
            raise SolveError("no eigenvalue converged")
        stable = [(one, spectrum) for one, spectrum in found if spectrum and not spectrum.unstable]
        if not stable:
            return fitted, Review(0, False, 0)
        chosen, spectrum = min(stable, key=lambda pair: choice.rank(pair[0].mean))
        sameness = Sameness.of(self.meshing.error).rough
        own = next((pair for pair in stable if is_among(pair[0], [fitted], sameness)), None)
        if own is None or own[0] is not chosen:
            other = self.refitted(self.with_fineness(chosen, self.meshing.fineness(fitted)))
            if own is None or is_wanted(other):
                return other, Review(len(stable), False, self._generations(chosen, spectrum))
        return fitted, Review(len(stable), True, self._generations(*own))

    def _all(self, fitted: Solution, scanning: bool) -> list[Solution]:
        model = fitted.model
        # With bursts the fitted mesh is deep, and on that eigenvalues are ill-conditioned.
        search = StateSearch(self.solver, model)
        guesses = (
            self.population.guesses(model, fitted.levels) if needs_of(model).depth else [fitted]
        )
        return [*search.tried(guesses), *all_states(search, scanning)]

    def _generations(self, solution: Solution, spectrum: Spectrum) -> float:
        if not spectrum.values[0].real or self.meshing.is_isolated(solution):
            return np.inf
        turnover = solution.turnover if solution.system.has_density else solution.rate
        return float(turnover / abs(spectrum.values[0].real))


def depth(model: CellModel) -> float:
    """The share of the highest contents below which meshes no longer follow rare bursts."""
    return min(30 * DEEPEST[len(model.species)], 3e-3) if needs_of(model).depth else 0
