"""From the points of a curve to States. Special ones are found again on other meshes."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._errors import SolveError
from .._fem import needs_of
from .._fem.discretisation import Solution
from .._log import survived
from .._population import Detail, refinement
from .._population.eigenvalues import carried_spectrum, is_neutral
from .._population.refinement import Compared, on_meshes, refined, target
from .._population.relaxation_time import PASSING_TOLERANCE, Decay, decay_on
from .._population.reporting import Reporter, once
from .._population.solver import SteadySolver
from .._population.ties import Resolve
from .._results import State
from .._solvers import Spectrum
from .._task import Task
from .._warning_codes import CodedWarning
from .arclength.points import Point
from .arclength.special_points import oscillation
from .boundaries import Boundary, Critical, Folds
from .relocation import across, crossing, fold_beside, oscillating, pinned, turning
from .spectra import Spectra

_FINEST = 2  # unasked: beyond it, an error bar would cost more than the rest of the diagram
_WITH_ONE_SPECIES = 0.02  # of the usual tolerance, for special points, as its meshes cost little
_RARELY = 0.1  # of the division rate: a decay that may be that of rare switches


class PointReporter(Reporter):
    def __init__(self, task: Task, spectra: Spectra) -> None:
        super().__init__(task, spectra.population, spectra.wanted)
        self.spectra = spectra

    def on_curve(self, point: Point) -> tuple[State, str]:
        """The state, and its kind as in `Branch`."""
        of_states, axis = not isinstance(point.equations, Boundary), point.equations.axes[-1]
        if of_states and point.kind in ("turn", "hopf", "branch point", "invasion", "washout"):
            finders: dict[str, Any] = {"turn": turning, "hopf": partial(oscillating, self.spectra)}
            finder = finders.get(point.kind, partial(crossing, self.population.meshing))
            state = self._located(point, partial(finder, point), -1)
            return state, "fold" if point.kind == "turn" else point.kind
        both_turn = point.kind == "turn" and abs(point.direction[-2]) < 1e-3
        if both_turn and isinstance(point.equations, Folds):
            return self._located(point, partial(turning, point), 0, np.inf), "cusp"
        if point.kind == "missed":
            place = self.task.show(axis.name, axis.value(point.q))
            self.task.warn(
                CodedWarning(
                    "unresolved",
                    f"Stability changes a few steps before {place}, but the exact place was "
                    "missed, so some flags there are wrong. Use a smaller --step.",
                )
            )
            point = replace(point, spectrum=self._spectrum(point.solution))
        if axis.value(point.q) not in axis.marks:
            return self._passing(point, "coarse"), ""
        if of_states:
            return self._exact(point, self._again(point, pinned)), "at"
        resolve = partial(fold_beside if isinstance(point.equations, Folds) else pinned, point)
        return self._located(point, resolve, 0), "at"

    def _again(self, point: Point, relocate: Callable[[Point, Solution], Solution]) -> Resolve:
        """How to find a point on another mesh. A linear model has just one state there."""
        if len(point.equations.axes) == 1 and self.population.is_linear(point.solution.model):
            return SteadySolver(
                self.population, self.task.settings.solver, self.task.report
            ).resolve
        return partial(relocate, point)

    def _exact(self, point: Point, resolve: Resolve) -> State:
        try:
            return self.steady(
                refinement.fitted(self.population, point.solution, resolve), resolve
            )[0]
        except SolveError as error:  # as beside a fold; a state with no error is warned of
            survived(error, "the state gets no error estimate")
            spectrum, decay = self._examined(point.solution, None, refined=False)
            return self._state(Compared(point.solution, None), spectrum, "full", decay)

    def _passing(self, point: Point, detail: Detail) -> State:
        """The state at an ordinary point. Without --tol, only a diagram's ends get an error."""
        compared, ends = Compared(own := point.solution, None), point.edges
        resolve = self._again(point, partial(pinned, index=ends[0]) if ends else across)
        of_states, spectrum = len(point.equations.axes) == 1, point.spectrum
        if of_states and spectrum and _needs_timing(own, spectrum):
            return self._timed(point, spectrum, resolve, detail)
        if self.task.settings.tol or (ends and of_states):
            compared = refined(
                on_meshes(self.population, own, resolve), self.task.settings.tol or np.inf
            )
        if isinstance(equations := point.equations, Critical) and equations.level:
            compared = compared._replace(best=equations.solution(equations.on_axis(point.u)))
        if spectrum is None:
            spectrum = self._spectrum(own := compared.best)
        decay = (
            decay_on(self.population, [own], [(own, spectrum)]) if of_states and spectrum else None
        )
        return _with_frequency(self._state(compared, spectrum, detail, decay), point)

    def _timed(self, point: Point, spectrum: Spectrum, resolve: Resolve, detail: Detail) -> State:
        """The state, with its relaxation time checked on other meshes."""

        @once
        def decay(best: Solution, other: Solution | None) -> Decay | None:
            meshes = [best, other] if other else [best]
            return decay_on(self.population, meshes, [(point.solution, spectrum)])

        def alike(a: Solution, b: Solution) -> bool:
            return self._is_timed(a, decay(a, b), PASSING_TOLERANCE)

        settings = self.task.settings
        tolerance = settings.tol or max(target(settings), PASSING_TOLERANCE)
        compared = refined(
            on_meshes(self.population, point.solution, resolve), tolerance, alike=alike
        )
        return self._state(compared, spectrum, detail, decay(*compared[:2]))

    def _located(
        self, point: Point, resolve: Resolve, index: int, tolerance: float | None = None
    ) -> State:
        """A special point, with an error bar on the parameter of the axis `index`."""
        axis, settings = point.equations.axes[index], self.task.settings

        def difference(a: Solution, b: Solution) -> float:
            shift = float(np.ptp([axis.coordinate(s.model.value(axis.name)) for s in (a, b)]))
            return max(shift, refinement.mean_difference(a, b)) if settings.tol else 2 * shift

        self.task.report("estimating the error")
        is_cheap = point.solution.system.d == 1 and not settings.tol
        tolerance = tolerance or target(settings) * (_WITH_ONE_SPECIES if is_cheap else 1)
        finest = np.inf if settings.tol else _FINEST * (3 if is_cheap else 1)
        meshes = on_meshes(self.population, point.solution, resolve, finest)
        compared = refined(meshes, tolerance, difference)
        best, other, _ = compared
        # A fold's critical eigenvalue is zero on any mesh, whereas a frequency gains from the best.
        modal = point.solution if point.kind == "turn" else best
        spectrum = self._spectrum(
            modal, carried_spectrum(self.population.meshing, point.spectrum, point.solution, modal)
        )
        state = _with_frequency(self._state(compared, spectrum, "full"), point)
        # An eigenvalue is on the axis, whatever sign round-off gave it.
        state = replace(state, stable=False if state.eigenvalues else None, unmixed=None)
        if other is not None:
            error = abs(best.model.value(axis.name) - other.model.value(axis.name))
            return replace(state, parameter_error=error, resolved=True)
        has_other_meshes = best.system.has_density and not settings.mesh
        return replace(state, resolved=False) if has_other_meshes else state


def _needs_timing(solution: Solution, spectrum: Spectrum) -> bool:
    """Bursts switch cells where the mesh is coarse, and any mesh damps an endless cycle."""
    if spectrum.unstable or not solution.system.has_density:
        return False
    leading = spectrum.values[0]
    switches = needs_of(solution.model).crossings and leading.real > -_RARELY * solution.rate
    return bool(switches or spectrum.neutral or (leading.imag and is_neutral(solution, leading)))


def _with_frequency(state: State, point: Point) -> State:
    """The state with its frequency, if the point is a Hopf point."""
    if isinstance(point.equations, Critical) and not point.equations.level:
        return replace(state, frequency=float(abs(point.equations.critical(point.u)[0].imag)))
    if point.kind == "hopf" and state.eigenvalues:
        return replace(state, frequency=oscillation(np.array(state.eigenvalues)).imag)
    return state
