"""The diagram of a linear model, which has one steady state at each value and so no folds.

The parameter is stepped, and a step is halved where the state changes fast. Where subpopulations
hardly exchange cells, the one that grows faster replaces the other within too short a range to
follow. The curve then jumps.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._log import tolerated
from .._population.eigenvalues import carried_spectrum, is_neutral
from .._population.solver import SteadySolver
from .._solvers import TOLERANCE
from . import tolerances as tol
from .arclength.points import Point, distance
from .arclength.predictor import is_leaving, point_at, to_waypoint
from .arclength.segments import Segment
from .arclength.step_control import is_smooth, scaled_length
from .arclength.step_limits import (
    EXACT,
    FIRST_STEP,
    PASSING,
    RETRY,
    ROUGHEST,
    SHORTEST_STEP,
    TO_EDGE,
)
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
                length = min(step, self.longest, to_waypoint(point))
                ahead.append(self._towards(point, _next_coordinate(point, length)))
            far = distance(point, ahead[-1]) > ROUGHEST * self.longest
            narrow = self._is_narrow(point, ahead[-1])
            if not narrow and (far or not is_smooth(point, ahead[-1], self.error)):
                ahead.append(self._towards(point, (point.q + ahead[-1].q) / 2))
            elif narrow and distance(point, ahead[-1]) > self.longest:
                yield Segment([], step, point, "jump", (ahead[-1],))
                return
            else:
                reached = self._with_spectrum(ahead.pop(), point)
                step = scaled_length(point, reached, max(step, FIRST_STEP), self.error)
                point, step = reached, min(step, self.longest)
                yield Segment([point], step, point, "edge" if is_leaving(point) else "")

    def _is_narrow(self, a: Point, b: Point) -> bool:
        """Whether a step is not to be halved. A steep stretch is followed if its cells mix."""
        if (width := abs(b.q - a.q)) > 2 * tol.NARROWEST_STEP:
            return False
        # A jump this small would not show in a figure, and may come from a change of mesh.
        if distance(a, b) < FIRST_STEP:
            return True
        is_isolated = any(self.population.meshing.is_isolated(point.solution) for point in (a, b))
        return is_isolated or width < SHORTEST_STEP**1.5

    def _towards(self, near: Point, q: float) -> Point:
        """The state at a coordinate, or on the way there if that is too far from its guess."""
        while abs(q - near.q) > 2 * tol.NARROWEST_STEP:
            with tolerated("the step is shortened"):
                return self._at(near, q)
            q = near.q + RETRY * (q - near.q)
        with tolerated("the state is sought anew"):
            return self._at(near, q)
        return self._at(near, q, anew=True)

    def _at(self, near: Point, q: float, anew: bool = False) -> Point:
        """The steady state at a coordinate. Its guess is the ODE model's if it is sought `anew`."""
        length = (q - near.q) / near.tangent[-1]
        u = near.u + min(length, self.longest) * near.tangent
        guess = near.equations.solution(np.r_[u[:-1], q])
        # Where cells switch rarely, a loose residual leaves their shares open.
        slow = not near.spectrum or is_neutral(near.solution, near.spectrum.values[0])
        precision = EXACT if slow else PASSING
        usual, tolerance = self.solver, precision.slack * TOLERANCE
        solver = SteadySolver(self.population, usual.method, usual.report, tolerance)
        for levels in solver.homogeneous_means(guess.model)[:1] if anew else ():
            guess = next(self.population.guesses(guess.model, levels), guess)
        solution = solver.solved(guess)
        equations = near.equations.on(solution.system)
        forward = np.sign(near.slope) * equations.along()
        return point_at(equations, equations.unknowns(solution), forward, precision=precision)

    def _with_spectrum(self, point: Point, previous: Point) -> Point:
        self.spectra.steps_since_search += 1
        spectrum = carried_spectrum(
            self.population.meshing, previous.spectrum, previous.solution, point.solution
        )
        return self.spectra.next(point, replace(previous, spectrum=spectrum))


def _next_coordinate(point: Point, length: float) -> float:
    """A step ahead, or at the range's edge or a value that was asked for if one comes first."""
    axis, sign = point.equations.axes[0], np.sign(point.slope)
    width = max(length * abs(point.tangent[-1]), tol.NARROWEST_STEP)
    stops = np.array([axis.coordinate(value) for value in axis.stops])
    stop = min(stops[sign * (stops - point.q) > 1e-12], key=lambda q: abs(q - point.q))
    return float(stop if abs(stop - point.q) < TO_EDGE * width else point.q + sign * width)
