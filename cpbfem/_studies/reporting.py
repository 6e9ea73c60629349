"""From solutions to the States that a user gets, with their stability and their errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from .._continuation.arclength import Point
from .._continuation.boundaries import Boundary, Critical, Folds
from .._continuation.events import oscillation
from .._errors import SolveError
from .._population import accuracy, stability
from .._population.accuracy import Compared, Resolve, Takeover
from .._population.guide import Guide
from .._population.relocation import across, crossing, fold_beside, pinned, solution_at, turning
from .._population.solution import Detail, Solution
from .._records.discrepancy import SHAPE_TOLERANCE, Discrepancy
from .._records.state import State
from .._solvers.eigen import Spectrum
from .cautions import HEAVY_TAIL
from .job import Job


class Reporter:
    """Collective throughout."""

    def __init__(self, job: Job, guide: Guide) -> None:
        self.job, self.guide, self.population = job, guide, guide.population

    def steady(self, solution: Solution, resolve: Resolve) -> tuple[State, Solution]:
        """A state at fixed parameters, refined as far as the settings ask."""
        self.job.report("estimating the error")
        tolerance = accuracy.target(self.job.settings)
        compared = accuracy.refined(
            self.population, solution, resolve, tolerance, alike=self._alike
        )
        best = compared.best
        self.population.check(best)
        spectrum = self._spectrum(best)
        marginal = spectrum and abs(spectrum.values[0].real) < stability.NEUTRAL * best.rate
        if spectrum and marginal and best.system.upwind and not spectrum.neutral:
            self.job.warn(
                "An eigenvalue lies on the imaginary axis, as far as can be told. The state is at "
                "a bifurcation, or is one of a continuum, or the population cycles about it for "
                "ever. See what it does with `simulate`."
            )
        return self._state(compared, spectrum, "full", asked=True), best

    def on_curve(self, point: Point) -> tuple[State, str]:
        """The state, and its kind as in `Piece`."""
        of_states, axis = not isinstance(point.equations, Boundary), point.equations.axes[-1]
        if of_states and point.kind in ("turn", "hopf", "branch point", "invasion"):
            finders = {"turn": turning, "hopf": self.guide.oscillating}
            state = self._located(point, partial(finders.get(point.kind, crossing), point), -1)
            return state, "fold" if point.kind == "turn" else point.kind
        both_turn = point.kind == "turn" and abs(point.direction[-2]) < 1e-3
        if both_turn and isinstance(point.equations, Folds):
            return self._located(point, partial(turning, point), 0, np.inf), "cusp"
        if point.kind == "missed":
            place = self.job.show(axis.name, axis.value(point.u[-1]))
            self.job.warn(
                f"Stability changes a few steps before {place}, but the exact place was missed, so "
                "some flags there are wrong. Use a smaller --step."
            )
            point = replace(point, spectrum=self._spectrum(solution_at(point)))
        if axis.value(point.u[-1]) not in axis.marks:
            return self._passing(point, "coarse"), ""
        resolve = partial(fold_beside if isinstance(point.equations, Folds) else pinned, point)
        return self._exact(point, resolve) if of_states else self._located(point, resolve, 0), "at"

    def _exact(self, point: Point, resolve: Resolve) -> State:
        try:
            solution = accuracy.fitted(self.population, solution_at(point), resolve)
            return self.steady(accuracy.confirmed(self.population, solution, resolve), resolve)[0]
        except Takeover:
            raise
        except SolveError:  # as beside a fold; a state with no error is warned of
            return self._state(
                Compared(solution_at(point), None), self._spectrum(solution_at(point)), "full"
            )

    def _passing(self, point: Point, detail: Detail) -> State:
        """Refined only for a tolerance. Without one, only the ends of a diagram get an estimate."""
        compared, count = Compared(solution_at(point), None), len(point.equations.axes)
        ends = [i for i in range(-count, 0) if point.u[i] in (0, 1)]
        resolve = partial(pinned, point, index=ends[0]) if ends else partial(across, point)
        if self.job.settings.tol or (ends and count == 1):
            tolerance = self.job.settings.tol or np.inf
            compared = accuracy.refined(self.population, compared.best, resolve, tolerance)
        if isinstance(equations := point.equations, Critical) and equations.level:
            on_axis = replace(point, u=equations.on_axis(point.u))
            compared = compared._replace(best=solution_at(on_axis))
        spectrum = point.spectrum or self._spectrum(compared.best)
        return _with_frequency(self._state(compared, spectrum, detail), point)

    def _located(
        self, point: Point, resolve: Resolve, index: int, tolerance: float | None = None
    ) -> State:
        """A special point, with an error bar on the parameter of the axis `index`."""
        axis, settings = point.equations.axes[index], self.job.settings

        def difference(a: Solution, b: Solution) -> float:
            shift = float(np.ptp([axis.coordinate(s.model.value(axis.name)) for s in (a, b)]))
            return max(shift, accuracy.mean_difference(a, b)) if settings.tol else 2 * shift

        self.job.report("estimating the error")
        tolerance = tolerance or accuracy.target(settings)
        compared = accuracy.refined(
            self.population, solution_at(point), resolve, tolerance, difference
        )
        best, other, _ = compared
        nearby = point.spectrum if best.system is point.equations.system else None
        state = _with_frequency(self._state(compared, self._spectrum(best, nearby), "full"), point)
        # An eigenvalue is on the axis, whatever sign round-off gave it.
        state = replace(state, stable=False if state.eigenvalues else None, unmixed=None)
        if other is not None:
            error = abs(best.model.value(axis.name) - other.model.value(axis.name))
            return replace(state, parameter_error=error, resolved=True)
        return replace(state, resolved=False) if best.system.upwind and not settings.mesh else state

    def _alike(self, a: Solution, b: Solution) -> bool:
        return Discrepancy.of(self._described(a), self._described(b)).shape < SHAPE_TOLERANCE

    def _described(self, solution: Solution, detail: Detail = "full") -> State:
        return self.population.describe(solution, self.job.run, detail, steady=True)

    def _spectrum(self, solution: Solution, nearby: Spectrum | None = None) -> Spectrum | None:
        found = nearby and self.guide.spectrum(solution, partial(stability.tracked, nearby=nearby))
        return found or self.guide.spectrum(solution)

    def _state(
        self, compared: Compared, spectrum: Spectrum | None, detail: Detail, asked: bool = False
    ) -> State:
        """Only a state that was `asked` for gets an error of its quantiles."""
        best, other, floor = compared
        state = self._described(best, detail)
        in_tail = max(state.error or 0, state.cv_error or 0) * (state.leak > 0)  # or it is a ripple
        if in_tail > accuracy.DEFAULT_TOLERANCE:
            self.job.warn(HEAVY_TAIL)
        elif other is None:  # the domain's error alone would flatter it
            state = replace(state, error=None, cv_error=None)
        if other is not None:
            gaps = Discrepancy.of(state, self._described(other, detail if asked else "numbers"))
            state = gaps._replace(mean=max(gaps.mean, floor)).added_to(state)
        absent = self.population.is_unmixed(best)
        if absent or (spectrum and spectrum.neutral):
            state = replace(state, unmixed=True)
        if spectrum is not None:
            values = (0j,) * (absent and not spectrum.neutral) + tuple(spectrum.values.tolist())
            return replace(state, stable=spectrum.unstable == 0, eigenvalues=values)
        if self.guide.stability:
            self.job.warn(
                "The stability of some states is unknown, as no eigenvalue converged. Try a higher "
                "--resolution, or follow the state with `simulate`."
            )
        return state


def _with_frequency(state: State, point: Point) -> State:
    """If it is a Hopf point."""
    if isinstance(point.equations, Critical) and not point.equations.level:
        return replace(state, frequency=float(abs(point.equations.critical(point.u)[0].imag)))
    if point.kind == "hopf" and state.eigenvalues:
        return replace(state, frequency=oscillation(np.array(state.eigenvalues)).imag)
    return state
