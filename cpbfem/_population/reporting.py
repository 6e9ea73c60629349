"""From solutions to the States that a user gets, with their stability and their errors."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import tee
from typing import Any

import numpy as np

from .._fem import needs_of
from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, RATIO
from .._log import tolerated
from .._model.kinetics.existence import in_step
from .._results import SHAPE_TOLERANCE, Discrepancy, State, unresolved
from .._solvers import Spectrum
from .._task import Task
from .._warning_codes import CodedWarning
from . import eigenvalues, relaxation_time, tails
from .eigenvalues import carried_spectrum, is_neutral
from .population import Detail, Population
from .refinement import Compared, on_meshes, refined, target
from .relaxation_time import Decay, Spectra, decay_on
from .stability import spectrum_of
from .ties import Resolve, check_fastest, of_traces

_HEAVY_TAIL = "The density has a heavy tail, whose share of the means and cvs is only estimated."
_FOR_HARMONICS = 3  # the fineness that damps a cell cycle's harmonics no more than the model does
_DAMPED = 0.5  # of the division rate: the decay from which an eigenvalue's last digits are idle


class Reporter:
    def __init__(self, task: Task, population: Population, stability: bool) -> None:
        self.task, self.population, self.stability = task, population, stability

    def steady(self, solution: Solution, resolve: Resolve) -> tuple[State, Solution]:
        """A state at fixed parameters, refined as far as the settings ask."""
        self.task.report("estimating the error")
        examined = once(partial(self._examined, refined=target(self.task.settings) < np.inf))

        def timed(a: Solution, b: Solution) -> bool:
            spectrum, decay = examined(a, b)
            if spectrum and eigenvalues.is_cell_cycle(a, spectrum.values[0]):
                return self.population.meshing.fineness(a) > _FOR_HARMONICS
            matters = needs_of(a.model).crossings or (decay and decay.is_slow and decay.compared)
            return not matters or self._is_timed(a, decay, relaxation_time.TOLERANCE)

        meshes, for_modes = tee(on_meshes(self.population, solution, resolve))
        deep = self._deepened(solution, resolve) if needs_of(solution.model).depth else solution
        if deep is not solution:  # on whose meshes eigenvalues are ill-conditioned
            meshes = on_meshes(self.population, deep, resolve)
        compared, floor = self._refined(meshes)
        self.population.check(best := compared.best)
        if self.population.meshing.is_isolated(best):  # its sinks must spare its own cells
            check_fastest(best)
        tolerance = max(target(self.task.settings), relaxation_time.PASSING_TOLERANCE)
        modal = refined(for_modes, tolerance, alike=timed)
        spectrum, decay = examined(modal.best, modal.other)
        marginal = spectrum and is_neutral(best, spectrum.values[0])
        resolved = decay and decay.compared and not decay.is_bound
        has_density = best.system.has_density
        if has_density and (why := in_step(best.model)):
            self.task.warn(CodedWarning("marginal-stability", why))
        elif spectrum and marginal and has_density and not (spectrum.neutral or resolved):
            self.task.warn(
                CodedWarning(
                    "marginal-stability",
                    "An eigenvalue lies on the imaginary axis, as far as can be told. The state "
                    "is at a bifurcation, or is one of a continuum, or the population cycles "
                    "about it for ever. See what it does with `simulate`.",
                )
            )
        state = self._state(compared, spectrum, "full", decay, asked=True)
        error = state.quantile_error and max(state.quantile_error, floor)
        return replace(state, quantile_error=error), best

    def _is_timed(self, best: Solution, decay: Decay | None, tolerance: float) -> bool:
        fineness = self.population.meshing.fineness(best)
        is_settled = self.population.meshing.is_isolated(best)  # by two meshes already
        return is_settled or not (decay and decay.needs_finer_mesh(tolerance, fineness))

    def _refined(self, solutions: Iterable[Solution]) -> tuple[Compared, float]:
        """Refined until its shape settles too; and the least error that its quantiles can have."""
        # The elements are of third order, so quantiles that agree much sooner do so by luck.
        tolerance, floors = target(self.task.settings), [0.0, 0.0]

        def alike(a: Solution, b: Solution) -> bool:
            gaps = Discrepancy.of(self._described(a), self._described(b))
            floors.append((gaps.quantile or 0) / RATIO**3)
            return max(gaps.shape, floors[-2]) < SHAPE_TOLERANCE

        return refined(solutions, tolerance, alike=alike), floors[-2]

    def _deepened(self, solution: Solution, resolve: Resolve) -> Solution:
        """On a mesh that reaches as far towards zero as the lowest quantiles do, if it may."""
        with tolerated("the mesh goes no closer to zero"):
            for _ in range(8):
                short = unresolved(self._described(solution))
                if not (short and (guess := self.population.meshing.deepened(solution))):
                    break
                solution = resolve(guess)
        return solution

    def _described(self, solution: Solution, detail: Detail = "full") -> State:
        return self.population.describe(solution, self.task.run, detail)

    def _spectrum(self, solution: Solution, nearby: Spectrum | None = None) -> Spectrum | None:
        if not self.stability:
            return None
        search = nearby and partial(eigenvalues.tracked, nearby=nearby)
        found = search and spectrum_of(self.population, solution, search)
        thorough = partial(eigenvalues.thorough, tolerance=1e-5 if nearby else 1e-4)
        return found or spectrum_of(self.population, solution, thorough)

    def _examined(
        self, best: Solution, other: Solution | None, refined: bool
    ) -> tuple[Spectrum | None, Decay | None]:
        if not (known := self._spectra(best, other, refined)):
            return None, None
        return known[0][1], decay_on(self.population, [best, other] if other else [best], known)

    def _spectra(self, best: Solution, other: Solution | None, refined: bool) -> Spectra:
        """Search on the coarser mesh, and find only slow modes again on the best."""
        if not (refined and other and (rough := self._spectrum(other))):
            return [(best, found)] if (found := self._spectrum(best)) else []
        if rough.values[0].real < -_DAMPED * best.rate:
            return [(other, rough)]
        found = self._spectrum(best, carried_spectrum(self.population.meshing, rough, other, best))
        return [(best, found), (other, rough)] if found else []

    def _state(
        self,
        compared: Compared,
        spectrum: Spectrum | None,
        detail: Detail,
        decay: Decay | None = None,
        asked: bool = False,
    ) -> State:
        """The State, with errors and stability. If it was `asked` for, quantiles get one too."""
        best, other, floor = compared
        state = self._described(best, detail)
        in_tail = max(state.error or 0, state.cv_error or 0)
        if in_tail > DEFAULT_TOLERANCE and state.leak > 0:  # a negative leak is the mesh's
            if tails.completed(best).is_heavy:
                self.task.warn(CodedWarning("heavy-tail", _HEAVY_TAIL))
        elif other is None:  # the domain's error alone would flatter it
            state = replace(state, error=None, cv_error=None)
        if other is not None:
            gaps = Discrepancy.of(state, self._described(other, detail if asked else "numbers"))
            state = gaps._replace(mean=max(gaps.mean, floor)).added_to(state)
        if spectrum is not None and (traces := of_traces(best)).size:
            values = np.r_[spectrum.values[spectrum.values.real > -10 * best.rate], traces]
            spectrum = spectrum._replace(values=values[np.argsort(-values.real)])
            fading = -traces.real.max()
            decay = decay if decay and decay.rate < fading else Decay(fading, 0, best.rate)
        state = decay.added_to(state) if decay else state
        is_isolated = self.population.meshing.is_isolated(best)
        if spectrum is not None:
            return _with_stability(state, best, spectrum, decay, is_isolated)
        state = replace(state, unmixed=is_isolated or None)
        if self.stability and self.population.is_linear(best.model):  # no mode can grow then
            return replace(state, stable=True)
        if self.stability:
            self.task.warn(
                CodedWarning(
                    "unchecked",
                    "The stability of some states is unknown, as no eigenvalue converged. Try a "
                    "higher --resolution, or follow the state with `simulate`.",
                )
            )
        return state


def _with_stability(
    state: State, solution: Solution, spectrum: Spectrum, decay: Decay | None, is_isolated: bool
) -> State:
    values, cycles = spectrum.values.tolist(), bool(decay and decay.cycles)
    is_unmixed = is_isolated or (spectrum.neutral and not (decay and not decay.is_bound))
    if is_isolated:  # the mode that would trade it for another subpopulation
        values.insert(0, 0j)
    elif spectrum.neutral and not spectrum.unstable:
        values[0] = 0j if is_unmixed or not decay else complex(-decay.rate)
    if cycles:
        values = [complex(0, z.imag) if is_neutral(solution, z) else z for z in values]
    stable = not (spectrum.unstable or cycles)
    return replace(state, stable=stable, eigenvalues=tuple(values), unmixed=is_unmixed or None)


def once[T](function: Callable[[Solution, Any], T]) -> Callable[[Solution, Any], T]:
    """A function of two solutions that remembers its value for the first one's mesh."""
    known: dict[object, T] = {}

    def remembering(best: Solution, other: Any) -> T:
        if best.system not in known:
            known.clear()
            known[best.system] = function(best, other)
        return known[best.system]

    return remembering
