"""Curves of cycles as a parameter varies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._continuation.arclength import special_points
from .._continuation.arclength.corrector import correct
from .._continuation.arclength.parameter_axis import Axis
from .._continuation.arclength.points import Point, distance, turns
from .._continuation.arclength.predictor import point_at
from .._continuation.arclength.segments import Segment
from .._continuation.arclength.step_limits import FIRST_STEP, STEEP
from .._continuation.arclength.tracer import Policy, Tracer
from .._errors import SolveError
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, RATIO
from .._log import survived, tolerated
from .._results import Cycle
from .._task import Task
from .finding import NEUTRAL, Solved
from .orbit import Chart, Lap, Orbit
from .reporting import converged, cycle_of, for_restart, refined, thinned
from .shooting import Shooting

FIRST_SWING = 0.06  # of the first cycle beside a Hopf point
_SHORTEST = 1e-3  # step
_CLOSER = 0.6  # of the way to a Hopf point, or to the loss of the culture, that a step may go
_FEW = 0.5  # the number's coordinate, at which the culture is as good as lost
_LONG, _FLAT = 3, 0.01  # times the shortest period, and the parameter's share of a direction
_MOST_POINTS = 300
_FAR = 1e6

type Test = Callable[[Point[Shooting]], float]


@dataclass
class Way:
    """A curve so far. A checkpoint holds its fields."""

    points: list[Cycle] = field(default_factory=list)
    at: list[Cycle] = field(default_factory=list)
    end: str = ""  # "edge", "loop", "hopf", "endless", "lost", or why it fails
    # For going on: the last cycle with its density, its direction, the chart and the next step
    front: dict[str, Any] | None = None


def _excess(index: int, point: Point[Shooting]) -> float:
    """By how much a multiplier lies outside the unit circle."""
    sizes = np.r_[np.abs(point.equations.multipliers(point.u)), np.zeros(index + 1)]
    return float(np.log(sizes[index] + 1e-3) - np.log(1.001))


def _unstable(multipliers: Any) -> int:
    return int(np.count_nonzero(np.abs(multipliers) > 1 + NEUTRAL))


def _growth(point: Point[Shooting]) -> float:
    return point.equations.growth_rate(point.u)


class _Special(NamedTuple):
    kind: str  # empty if the multipliers are to tell
    test: Test | None = None  # which is zero there
    slope: float = 1  # of that, along the curve


def _zero(a: Point, b: Point, kind: str, test: Test, tolerance: float) -> tuple[Point, _Special]:
    """The change may have come with the last change of mesh, and then lies at a."""
    last, first = test(b), test(a)
    point = replace(a) if first * last > 0 else special_points.zero(a, b, test, tolerance)
    return point, _Special(kind, test, (last - first) / distance(a, b))


class CycleFollower(Policy):
    """Collective throughout. It fits the meshes and the phase anew after every step."""

    def __init__(self, task: Task, axis: Axis, longest: float, way: Way) -> None:
        self._task, self._axis, self._longest, self.way = task, axis, longest, way
        self._special: dict[int, _Special] = {}  # the points of a step that are, by their id
        self._swing = 0.0

    def point(self, lap: Lap, chart: Chart, normal: np.ndarray) -> Point:
        """The cycle near a lap's end, in the plane with that normal, which is also its way."""
        equations = Shooting(lap.following, chart, chart.heading(lap), self._axis)
        normal = equations.along() * normal if np.ndim(normal) == 0 else normal
        z = correct(equations, equations.unknowns(lap.following), normal)
        return point_at(equations, z, normal)

    def follow(self, first: Point[Shooting], step: float | None = None) -> Iterator[None]:
        """From a point, which is new unless a `step` goes on from it. Yields after each step."""
        way, error = self.way, DEFAULT_TOLERANCE * first.equations.is_rough
        tracer = Tracer(self._longest, _SHORTEST, error, self._special_points, [self])
        try:
            begun = self.after(Segment([first] * (step is None), step or FIRST_STEP, first))
            # A free curve ends at a Hopf point or at none, and never comes back to its origin.
            origin = begun.last.position + _FAR * (first.equations.first.rhythm.kind == "free")
            for segment in tracer.follow(begun.last, begun.step, origin):
                way.end = segment.end or way.end
                if way.end:
                    break
                yield
            way.end = way.end or "edge"
        except SolveError as failure:
            survived(failure, "the curve of cycles ends")
            way.end = "endless" if self._is_long(10 * _FLAT) else str(failure)
        way.front = None
        yield

    def _special_points(self, a: Point, b: Point) -> list[Point]:
        before, after = _unstable(self._multipliers), _unstable(b.equations.multipliers(b.u))
        tolerance, found = 1e-3 if b.equations.is_rough else 1e-7, []
        orbit = a.equations.first
        dies = not orbit.counts and self._growth_rate * _growth(b) < 0
        if turns(a, b):
            found.append((special_points.turn(a, b, tolerance), _Special("fold")))
        elif before != after and not (dies and orbit.is_empty):
            found.append(_zero(a, b, "", partial(_excess, min(before, after)), tolerance))
        if dies:
            found.append(_zero(a, b, "extinction", _growth, tolerance))
        self._special = {id(point): special for point, special in found}
        return sorted((point for point, _ in found), key=lambda point: distance(a, point))

    def after(self, segment: Segment) -> Segment:
        last, way, cycles, at = segment.last, self.way, [], []
        for point in segment.points:
            if id(point) in self._special:
                cycles.append(self._located(point, self._special[id(point)]))
            elif self._axis.value(point.q) in self._axis.marks:
                at.append(self._exact(point))
                cycles.append(thinned(at[-1]))
        equations, lap = last.equations, last.solution.traced(self._task.run, for_restart)
        cycle = cycle_of(self._task, lap, multipliers := equations.multipliers(last.u))
        is_new = segment.points and id(last) not in self._special
        cycles += (
            [thinned(cycle)] if is_new and self._axis.value(last.q) not in self._axis.marks else []
        )
        onward = _carried(last, lap)
        self._plan = onward.equations.first.flow.plan
        way.points, way.at, self._special = [*way.points, *cycles], [*way.at, *at], {}
        self._multipliers, self._growth_rate, self._last = multipliers, lap.growth_rate, last
        step = min(segment.step, self._room(lap, last))
        way.front = {"cycle": cycle, "direction": onward.direction, "step": step}
        way.front |= {"scales": equations.chart.scales}
        name = self._axis.name
        self._task.report(f"{self._task.show(name, cycle.value(name))}, {len(way.points)} cycles")
        if len(way.points) > _MOST_POINTS:
            way.end = f"it has {_MOST_POINTS} points and no end"
        return segment._replace(last=onward, step=step)

    def failed(self, point: Point, length: float, error: SolveError) -> None:
        """The attempt may have changed the time steps, and with them the curve."""
        point.equations.first.flow.plan = self._plan

    def _room(self, lap: Lap, point: Point[Shooting]) -> float:
        """The longest step that passes no end of the curve. It notes one that is near."""
        orbit, chart = lap.following, point.equations.chart
        if self._is_long(_FLAT):
            self.way.end = "endless"
        if orbit.rhythm.kind == "free":
            before, self._swing = self._swing, chart.swing(lap)
            if self._swing < min(before, 1.5 * FIRST_SWING):
                self.way.end = "hopf"
            return _CLOSER * self._swing if self._swing < before else np.inf
        place = len(orbit.model.definition.levels) - 1
        if not (orbit.counts and (slope := point.direction[place]) < 0):
            return np.inf
        self.way.end = "lost" if point.position[place] < _FEW / 10 else self.way.end
        return (1 + _CLOSER) / 2 * point.position[place] / -slope

    def _is_long(self, flat: float) -> bool:
        """Whether the period grows while the parameter stands still."""
        periods = [cycle.period for cycle in self.way.points]
        return (
            len(periods) > 2
            and periods[-1] > max(_LONG * min(periods), periods[-2])
            and abs(self._last.slope) < flat
        )

    def _exact(self, point: Point[Shooting]) -> Cycle:
        found = Solved(point.equations, point.u)
        return converged(self._task, refined(self._task, found, point.equations.chart))

    def _located(self, point: Point[Shooting], special: _Special) -> Cycle:
        """With the error of its parameter, from a finer mesh."""
        task, name, orbit, error = self._task, self._axis.name, point.solution, None
        multipliers = point.equations.multipliers(point.u)
        if point.equations.is_rough:
            task.report("estimating the error")
            with tolerated("the special cycle gets no error"):
                orbit = _on_finer_mesh(task, point, special)
                error = abs(orbit.model.value(name) - point.solution.model.value(name))
        cycle = cycle_of(task, orbit.traced(task.run, fineness=1), multipliers)
        critical = multipliers[np.abs(np.abs(multipliers) - 1).argmin()]
        kind = special.kind or (
            "torus" if critical.imag else "branch point" if critical.real > 0 else "period doubling"
        )
        stable = cycle.stable and kind == "extinction"
        return replace(thinned(cycle), kind=kind, parameter_error=error, stable=stable)


def _on_finer_mesh(task: Task, point: Point[Shooting], special: _Special) -> Orbit:
    """One step of the secant method serves. At a fold, where the parameter rests, none does."""
    orbit = point.solution
    near = _carried(point, orbit.traced(task.run, fineness=RATIO * orbit.flow.fineness))
    step = -special.test(near) / special.slope if special.test else 0
    z = correct(near.equations, near.u + step * near.tangent, near.direction)
    return near.equations.solution(z)


def _carried(point: Point[Shooting], lap: Lap) -> Point[Shooting]:
    """On the meshes that a lap of it has fitted, and with the plane across its own way."""
    chart, old = point.equations.chart, point.equations
    tangent, heading = point.tangent, chart.heading(lap)
    if old.first.rhythm.kind == "free":
        tangent = point_at(old.anchored(point.u, heading), point.u, point.direction).tangent
    new = Shooting(lap.following, chart, heading, old.axes[0])
    z = np.r_[new.unknowns(lap.following)[:-1], point.q]
    new.borrow(old, lap.trace.carried)
    onward = Point(new, z, old.carried(tangent, new, lap.trace.carried))
    if not new.is_rough:
        return onward
    normal = new.along() if point.edges or abs(point.slope) > STEEP else onward.direction
    return replace(onward, u=correct(new, z, normal, new.passing_precision(z, None)))


def beside_hopf(follower: CycleFollower, task: Task, steady: Orbit) -> Point:
    """Collective. A small cycle, from a steady state with the period of its critical mode."""
    chart = Chart.of(lap := steady.traced(task.run))
    equations = Shooting(lap.following, chart, 0 * chart.heading(lap))
    equations.explore(z := equations.unknowns(lap.following), thorough=True)
    values, vectors = np.linalg.eig(equations.reduced(z)[0])
    critical = vectors[:, np.abs(values - 1).argmin()]
    ways = [equations.expanded(z, part) for part in (critical.real, critical.imag)]
    way = max(ways, key=lambda one: np.linalg.norm(equations.position(one)))
    way = way / np.linalg.norm(equations.position(way))
    lap = equations.solution(z + FIRST_SWING * way).traced(task.run)
    path, heading = chart.path(lap), chart.heading(lap)
    outwards = path[-1] - (path.max(axis=0) + path.min(axis=0)) / 2
    return follower.point(lap, chart, np.r_[outwards - (outwards @ heading) * heading, 0, 0])
