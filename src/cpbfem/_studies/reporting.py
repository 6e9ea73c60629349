"""From solutions to the States that a user gets, with their stability and their errors."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._continuation.arclength import Point
from .._continuation.equations import Folds
from .._errors import SolveError
from .._population import accuracy, stability
from .._population.accuracy import Compared, Resolve, Takeover
from .._population.guide import across, pinned, solution_at, turning
from .._population.solution import Detail, Population, Solution
from .._results.state import State
from .._solvers.eigen import Spectrum
from .job import Job

_NEUTRAL = 1e-3  # of the division rate: real parts below it may have either sign


class Reporter:
    """Collective throughout."""

    def __init__(self, job: Job, population: Population, stability: bool) -> None:
        self.job, self.population, self.stability = job, population, stability

    def steady(self, solution: Solution, resolve: Resolve) -> tuple[State, Solution]:
        """A state at fixed parameters, refined as far as the settings ask."""
        compared = self._refined(solution, resolve)
        best = compared.best
        self.population.check(best)
        spectrum = self._spectrum(best)
        if spectrum and best.system.upwind and abs(spectrum.values[0].real) < _NEUTRAL * best.rate:
            self.job.warn(
                "An eigenvalue lies on the imaginary axis, as far as can be told. The state is at "
                "a bifurcation, or is one of a continuum, or the population cycles about it for "
                "ever. See what it does with `simulate`."
            )
        return self._state(compared, spectrum, "full"), best

    def on_curve(self, point: Point) -> tuple[State, str]:
        """The state, and its kind: "", "at", "fold", "hopf", "crossing" or "cusp"."""
        of_folds, axis = isinstance(point.equations, Folds), point.equations.axes[-1]
        if point.kind == "turn" and not of_folds:
            return self._fold(point, partial(turning, point), -1), "fold"
        if point.kind == "turn" and abs(point.direction[-2]) < 1e-3:
            return self._critical(point), "cusp"  # both parameters turn back at once
        if point.kind in ("hopf", "crossing"):
            return self._critical(point), point.kind
        if point.kind == "missed":
            place = self.job.show(axis.name, axis.value(point.u[-1]))
            self.job.warn(
                f"Stability changes a few steps before {place}, but the exact place was missed, so "
                "some flags there are wrong. Use a smaller --step."
            )
            point = replace(point, spectrum=self._spectrum(solution_at(point)))
        if axis.value(point.u[-1]) not in axis.marks:
            return self._passing(point, "coarse"), ""
        resolve = partial(pinned, point)
        return self._fold(point, resolve, 0) if of_folds else self._exact(point, resolve), "at"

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
        spectrum = point.spectrum or self._spectrum(compared.best)
        return self._state(compared, spectrum, detail)

    def _critical(self, point: Point) -> State:
        state = self._passing(point, "full")
        if point.kind == "hopf" and state.eigenvalues:
            critical = min(state.eigenvalues, key=lambda value: abs(value.real))
            state = replace(state, frequency=abs(critical.imag))
        return _marginal(state)

    def _fold(self, point: Point, resolve: Resolve, index: int) -> State:
        """With an error bar on the parameter of the axis `index`."""
        axis, settings = point.equations.axes[index], self.job.settings

        def difference(a: Solution, b: Solution) -> float:
            shift = float(np.ptp([axis.coordinate(s.model._value(axis.name)) for s in (a, b)]))
            return max(shift, accuracy.mean_difference(a, b)) if settings.tol else 2 * shift

        compared = self._refined(solution_at(point), resolve, difference)
        best, other, _ = compared
        nearby = point.spectrum if best.system is point.equations.system else None
        state = _marginal(self._state(compared, self._spectrum(best, nearby), "full"))
        if other is not None:
            error = abs(best.model._value(axis.name) - other.model._value(axis.name))
            return replace(state, parameter_error=error, resolved=True)
        return replace(state, resolved=False) if best.system.upwind and not settings.mesh else state

    def _refined(
        self,
        solution: Solution,
        resolve: Resolve,
        difference: accuracy.Difference = accuracy.mean_difference,
    ) -> Compared:
        self.job.report("estimating the error")
        tolerance = accuracy.target(self.job.settings)
        return accuracy.refined(self.population, solution, resolve, tolerance, difference)

    def _spectrum(self, solution: Solution, nearby: Spectrum | None = None) -> Spectrum | None:
        if self.stability:
            with suppress(SolveError):
                jacobian = solution.jacobian()
                found = nearby and stability.tracked(solution, jacobian, nearby)
                return found or stability.thorough(solution, jacobian)
        return None

    def _state(self, compared: Compared, spectrum: Spectrum | None, detail: Detail) -> State:
        best, other, floor = compared
        state = self.population.describe(best, self.job.run, detail)
        if other is not None:
            state = replace(state, error=max(accuracy.mean_difference(best, other), floor))
        if spectrum is not None:
            values = tuple(spectrum.values.tolist())
            return replace(state, stable=values[0].real < 0, eigenvalues=values)
        if self.stability:
            self.job.warn(
                "The stability of some states is unknown, as no eigenvalue converged. Try a higher "
                "--resolution, or follow the state with `simulate`."
            )
        return state


def _marginal(state: State) -> State:
    """An eigenvalue is on the axis, whatever sign round-off gave it."""
    return replace(state, stable=False) if state.eigenvalues else state
