"""From solutions to the States that a user gets, with their stability and their errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._discretisation import Solution
from .._meshing.tolerances import DEFAULT_TOLERANCE, RATIO
from .._population import Detail, Population
from .._records import SHAPE_TOLERANCE, Discrepancy, State
from .._solvers import Spectrum
from .._task import Task
from . import eigenvalues
from .eigenvalues import carried_spectrum
from .refinement import Compared, Resolve, refined, target
from .stability import spectrum_of

HEAVY_TAIL = "The density has a heavy tail, whose share of the means and cvs is only estimated."
_DAMPED = 0.5  # of the division rate: the decay from which an eigenvalue's last digits are idle


class Reporter:
    def __init__(self, task: Task, population: Population, stability: bool) -> None:
        self.task, self.population, self.stability = task, population, stability

    def steady(self, solution: Solution, resolve: Resolve) -> tuple[State, Solution]:
        """A state at fixed parameters, refined as far as the settings ask."""
        self.task.report("estimating the error")
        # The elements are of third order, so quantiles that agree much sooner do so by luck.
        tolerance, floors = target(self.task.settings), [0.0, 0.0]

        def alike(a: Solution, b: Solution) -> bool:
            gaps = Discrepancy.of(self._described(a), self._described(b))
            floors.append((gaps.quantile or 0) / RATIO**3)
            return max(gaps.shape, floors[-2]) < SHAPE_TOLERANCE

        compared = refined(self.population, solution, resolve, tolerance, alike=alike)
        best = compared.best
        self.population.check(best)
        spectrum = self._compared_spectrum(compared, tolerance < np.inf)
        marginal = spectrum and abs(spectrum.values[0].real) < eigenvalues.NEUTRAL * best.rate
        if spectrum and marginal and best.system.has_density and not spectrum.neutral:
            self.task.warn(
                "An eigenvalue lies on the imaginary axis, as far as can be told. The state is at "
                "a bifurcation, or is one of a continuum, or the population cycles about it for "
                "ever. See what it does with `simulate`."
            )
        state = self._state(compared, spectrum, "full", asked=True)
        error = state.quantile_error and max(state.quantile_error, floors[-2])
        return replace(state, quantile_error=error), best

    def _described(self, solution: Solution, detail: Detail = "full") -> State:
        return self.population.describe(solution, self.task.run, detail, steady=True)

    def _spectrum(self, solution: Solution, nearby: Spectrum | None = None) -> Spectrum | None:
        if not self.stability:
            return None
        search = nearby and partial(eigenvalues.tracked, nearby=nearby)
        found = search and spectrum_of(self.population, solution, search)
        return found or spectrum_of(self.population, solution)

    def _compared_spectrum(self, compared: Compared, refined: bool) -> Spectrum | None:
        """Search on the coarser mesh, and find only slow modes again on the best."""
        best, other, _ = compared
        if not (refined and other and (rough := self._spectrum(other))):
            return self._spectrum(best)
        if rough.values[0].real < -_DAMPED * best.rate:
            return rough
        return self._spectrum(best, carried_spectrum(rough, other, best))

    def _state(
        self, compared: Compared, spectrum: Spectrum | None, detail: Detail, asked: bool = False
    ) -> State:
        """The State, with errors and stability. If it was `asked` for, quantiles get one too."""
        best, other, floor = compared
        state = self._described(best, detail)
        in_tail = max(state.error or 0, state.cv_error or 0) * (state.leak > 0)  # or it is a ripple
        if in_tail > DEFAULT_TOLERANCE:
            self.task.warn(HEAVY_TAIL)
        elif other is None:  # the domain's error alone would flatter it
            state = replace(state, error=None, cv_error=None)
        if other is not None:
            gaps = Discrepancy.of(state, self._described(other, detail if asked else "numbers"))
            state = gaps._replace(mean=max(gaps.mean, floor)).added_to(state)
        absent = self.population.meshing.is_unmixed(best)
        if absent or (spectrum and spectrum.neutral):
            state = replace(state, unmixed=True)
        if spectrum is not None:
            values = (0j,) * (absent and not spectrum.neutral) + tuple(spectrum.values.tolist())
            return replace(state, stable=spectrum.unstable == 0, eigenvalues=values)
        if self.stability:
            self.task.warn(
                "The stability of some states is unknown, as no eigenvalue converged. Try a higher "
                "--resolution, or follow the state with `simulate`."
            )
        return state
