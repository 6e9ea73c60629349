"""The diagram of a linear model, which has one steady state at each value and so no folds.

The parameter is stepped, and a step is halved where the state changes fast. Where subpopulations
hardly exchange cells, the one that grows faster replaces the other within too short a range to
follow. The curve then jumps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from .._fem.discretisation import Solution
from .._log import survived
from .._population import refinement
from .._population.eigenvalues import carried_spectrum, is_neutral
from .._population.solver import SteadySolver
from .._population.takeover import Takeover, check_fastest
from .._solvers import TOLERANCE
from . import tolerances as tol
from .arclength.points import Point, distance
from .arclength.predictor import is_leaving, point_at
from .arclength.segments import Segment
from .arclength.step_control import is_smooth, scaled_length
from .arclength.tolerances import EXACT, FIRST_STEP, PASSING, ROUGHEST, SHORTEST_STEP, TO_EDGE
from .spectra import Spectra


class Sweep:
    """Collective throughout. It takes the place of a `Stepper`."""

    def __init__(self, spectra: Spectra, solver: SteadySolver, longest: float) -> None:
        self.population, self.spectra, self.solver = spectra.population, spectra, solver
        self.longest, self.error = longest, self.population.meshing.error

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Segment]:
        ahead: list[Point] = []  # solved, with the nearest last
        while not is_leaving(point):
            if not ahead:
                ahead.append(self._at(point, _next_coordinate(point, min(step, self.longest))))
            far = distance(point, ahead[-1]) > ROUGHEST * self.longest
            narrow = self._is_narrow(point, ahead[-1])
            if not narrow and (far or not is_smooth(point, ahead[-1], self.error)):
                ahead.append(self._at(point, (point.q + ahead[-1].q) / 2))
            elif narrow and distance(point, ahead[-1]) > self.longest:
                yield Segment([], step, point, "jump", (ahead[-1],))
                return
            else:
                reached = self._with_spectrum(ahead.pop(), point)
                step = scaled_length(point, reached, max(step, FIRST_STEP), self.error)
                point, step = reached, min(step, self.longest)
                yield Segment([point], step, point, "edge" if is_leaving(point) else "")

    def _is_narrow(self, a: Point, b: Point) -> bool:
        """Whether a step is not to be halved. Without an invader, any steep stretch is followed."""
        if (width := abs(b.q - a.q)) > 2 * tol.NARROWEST_STEP:
            return False
        # A jump this small would not show in a figure, and may come from a change of mesh.
        if distance(a, b) < FIRST_STEP:
            return True
        if a.solution.model.definition.states:  # one may rise from nothing, steeply but smoothly
            return width < tol.NARROWEST_STEP / 50
        invaders = (self.population.meshing.invader(point.solution) for point in (b, a))
        return width < SHORTEST_STEP**2 or any(invaders)

    def _at(self, near: Point, q: float) -> Point:
        """The steady state at a coordinate, on a mesh that suits it."""
        length = (q - near.q) / near.tangent[-1]
        u = near.u + min(length, self.longest) * near.tangent
        guess = near.equations.solution(np.r_[u[:-1], q])
        # Where cells switch rarely, a loose residual leaves their shares open.
        slow = not near.spectrum or is_neutral(near.solution, near.spectrum.values[0])
        precision = EXACT if slow else PASSING
        usual, tolerance = self.solver, precision.slack * TOLERANCE
        solver = SteadySolver(self.population, usual.method, usual.report, tolerance)
        try:
            solution = self._continued(solver, guess)
        except SolveError as error:  # it lies too far from the guess
            survived(error, "the state is sought anew")
            means = solver.homogeneous_means(guess.model)
            solution = solver.first(guess.model, [near.solution.levels, *means])
        equations = near.equations.on(solution.system)
        forward = np.sign(near.slope) * equations.along()
        return point_at(equations, equations.unknowns(solution), forward, precision=precision)

    def _continued(self, solver: SteadySolver, guess: Solution) -> Solution:
        resolve = solver.resolve
        solution = refinement.fitted(self.population, resolve(guess), resolve)
        self.population.check(solution)
        try:
            if self.population.meshing.invader(solution):
                check_fastest(solution)
        except Takeover as error:
            survived(error, "the invaders are solved for")
            return solver.of_invaders(error)
        return solution

    def _with_spectrum(self, point: Point, previous: Point) -> Point:
        self.spectra.steps_since_search += 1
        spectrum = carried_spectrum(previous.spectrum, previous.solution, point.solution)
        return self.spectra.next(point, replace(previous, spectrum=spectrum))


def _next_coordinate(point: Point, length: float) -> float:
    """A step ahead, or at the range's edge or a value that was asked for if one comes first."""
    axis, sign = point.equations.axes[0], np.sign(point.slope)
    width = max(length * abs(point.tangent[-1]), tol.NARROWEST_STEP)
    stops = np.array([axis.coordinate(value) for value in axis.stops])
    stop = min(stops[sign * (stops - point.q) > 1e-12], key=lambda q: abs(q - point.q))
    return float(stop if abs(stop - point.q) < TO_EDGE * width else point.q + sign * width)
