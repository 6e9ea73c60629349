"""Following a curve with adaptive steps, until it leaves the range or closes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._errors import SolveError
from . import events
from .arclength import (
    EXACT,
    PASSING,
    Point,
    arc,
    correct,
    distance,
    hermite,
    interpolate,
    point_at,
    roots,
)

LONGEST_STEP = 0.35
FLAT = 0.004  # a slope of the parameter so small that an error could make the curve turn
_SHORT = 0.03  # a step that the errors of a passing point might rival
_ANGLE = 0.25  # radians that the tangent should turn in a step
_KINK = 2e-4  # a deviation, in position, that is too small to follow


class Guide(Protocol):
    """What the tracer cannot know about the system that it follows."""

    def check(self, point: Point, previous: Point) -> Point:
        """The point with its spectrum. Raises SolveError if it is no answer."""

    def with_spectrum(self, point: Point) -> Point:
        """The point with accurate eigenvalues."""

    def adapt(self, point: Point) -> Point:
        """The point, perhaps of other equations, from which to go on."""

    def sharpen(self, point: Point, slope: float) -> Point | None:
        """The point of more accurate equations, if a fold between such slopes calls for them."""


class Stride(NamedTuple):
    points: list[Point]  # the special ones passed, then the end of the step
    step: float  # to try next
    last: Point  # from which to go on
    end: str = ""  # "edge" or "loop"
    beyond: Point | None = None  # where the curve is back in range, if it left within the step


class Tracer:
    def __init__(self, guide: Guide, longest: float = LONGEST_STEP, shortest: float = 1e-5) -> None:
        self.guide, self.longest, self.shortest = guide, longest, shortest

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Stride]:
        """Collective. `origin` is the position at which the curve would close."""
        before = None
        while not _leaving(point):
            step = min(step, self.longest)
            try:
                stride = self._stride(before, point, step, origin)
            except SolveError:
                if step < self.shortest:
                    raise
                step *= 0.4
                if step < _SHORT <= step / 0.4:
                    before, point = None, _polished(point)
                continue
            yield stride
            if stride.end:
                return
            before, point, step = point, stride.last, stride.step
            if before.equations is not point.equations:
                before = None

    def _stride(self, before: Point | None, a: Point, step: float, origin: np.ndarray) -> Stride:
        b = _advance(before, a, step)
        roughness = _roughness(a, b)
        if roughness > 2 or (len(roots(np.polyder(arc(a, b, -1)))) > 1 and step > 1e-3):
            raise SolveError("the curve turns too sharply")
        end = "loop" if _closes(a, b, origin) else ""
        if end:
            b = events.between(a, b, _nearest(a, b, origin)[0])
        slope = max(abs(a.direction[-1]), abs(b.direction[-1]))
        if events.turns(a, b) and (finer := self.guide.sharpen(a, slope)):
            passed = [replace(a, kind="turn")] if events.turns(a, finer) else []
            return Stride(passed, step, finer)
        b = self.guide.check(b, a)
        if _change(a, b) and not events.turns(a, b):  # coarse cells in a tail can fake one
            finer = self.guide.sharpen(a, FLAT)
            if finer and _alike(a, finer):
                return Stride([], step, finer)
        points, beyond = _within_range([a, *self._bifurcations(a, b), b])
        points = _with_marks(points)[1:]
        step *= float(np.clip(1 / max(roughness, 1e-9), 0.5, 1.7))
        if points[-1] is not b or _leaving(b):
            return Stride(points, step, points[-1], "edge", beyond)
        if end:
            new = [p for p in points[:-1] if p.kind or np.linalg.norm(p.position - origin) > 1e-3]
            return Stride(new, step, b, end)
        adapted = self.guide.adapt(b)
        adapted = adapted if _alike(b, adapted) else b  # a change of mesh must make no bifurcation
        return Stride([*points[:-1], adapted], step, adapted)

    def _bifurcations(self, a: Point, b: Point) -> list[Point]:
        change = _change(a, b)
        turned = events.turns(a, b)
        if change > (1 if turned else 2) and distance(a, b) > 0.01:
            raise SolveError("two bifurcations lie within one step")
        if turned:
            return [events.turn(a, b)]
        found = events.stability_change(a, b, self.guide.with_spectrum) if change else None
        if change and found is None:
            return [replace(events.between(a, b, 0.5), kind="missed")]
        return [found] if found else []


def _change(a: Point, b: Point) -> int:
    """In the number of unstable eigenvalues."""
    return abs(a.spectrum.unstable - b.spectrum.unstable) if a.spectrum and b.spectrum else 0


def _alike(a: Point, b: Point) -> bool:
    return not events.turns(a, b) and not _change(a, b)


def _polished(point: Point) -> Point:
    with suppress(SolveError):
        if not any(q in (0, 1) for q in point.u[-len(point.equations.axes) :]):
            u = correct(point.equations, point.u, point.direction)
            exact = point_at(point.equations, u, point.direction, point.tangent)
            return point if events.turns(point, exact) else replace(exact, spectrum=point.spectrum)
    return point


def _advance(before: Point | None, a: Point, step: float) -> Point:
    """One predictor and corrector step, which ends on the edge of the range if that is near."""
    equations, normal = a.equations, a.direction
    reach, index, edge = min(_edges_ahead(a), default=(np.inf, 0, 0.0))
    precision = EXACT if step < _SHORT else PASSING
    pinned = reach < 1.2 * step
    step = reach if pinned else step
    if before is None or step > 2 * distance(before, a):
        guess, tangent = a.u + step * a.tangent, a.tangent
    else:
        guess, tangent = interpolate(before, a, 1 + step / distance(before, a))
    if pinned:
        guess[index] = edge
        u = correct(equations, guess, np.eye(len(normal))[index])
    else:
        u = correct(equations, guess, normal, precision)
    if not 0 < normal @ (equations.position(u) - a.position) < 2 * step:
        raise SolveError("the corrector left the curve")
    return point_at(equations, u, normal, tangent, precision)


def _roughness(a: Point, b: Point) -> float:
    """About 1 for a step of the right length.

    On a smooth arc the chord bisects the two tangents. After a jump to a neighbouring curve it
    does not, even if the two are parallel.
    """
    length = distance(a, b)
    angle = np.arccos(np.clip(a.direction @ b.direction, -1, 1))
    middle = (a.direction + b.direction) / np.linalg.norm(a.direction + b.direction)
    offset = np.linalg.norm((b.position - a.position) / length - middle)
    # A curve has small kinks where f moves daughters across cell edges, or a rate has a min or max.
    angle, offset = (max(0, size - _KINK / length) for size in (angle, offset))
    return float(max(angle / _ANGLE, np.sqrt(offset / 0.008)))


def _edges_ahead(point: Point) -> list[tuple[float, int, float]]:
    """(arclength to go, index, value) of the edge that each parameter is heading for."""
    indices = [i for i in range(-len(point.equations.axes), 0) if point.tangent[i]]
    edges = [(i, float(point.tangent[i] > 0)) for i in indices]
    return [((edge - point.u[i]) / point.tangent[i], i, edge) for i, edge in edges]


def _leaving(point: Point) -> bool:
    return any(reach <= 0 for reach, _, _ in _edges_ahead(point))


def _within_range(points: list[Point]) -> tuple[list[Point], Point | None]:
    """The points up to the edge, and the last point if it is back inside."""

    def outside(point: Point) -> list[int]:
        return [i for i in range(-len(point.equations.axes), 0) if not 0 <= point.u[i] <= 1]

    for k, point in enumerate(points[1:], 1):
        if outside(point):
            while indices := outside(point):
                edge = float(point.u[indices[0]] > 1)
                point = events.at_level(points[k - 1], point, indices[0], edge)
            return [*points[:k], point], None if outside(points[-1]) else points[-1]
    return points, None


def _with_marks(points: list[Point]) -> list[Point]:
    axis = points[0].equations.axes[-1]
    levels = [axis.coordinate(value) for value in axis.marks]
    marked = points[:1]
    for a, b in pairwise(points):
        passed = [q for q in levels if (q - a.u[-1]) * (q - b.u[-1]) < 0]
        passed.sort(key=lambda q: abs(q - a.u[-1]))
        marked += [*(events.at_level(a, b, -1, q) for q in passed), b]
    return marked


def _closes(a: Point, b: Point, origin: np.ndarray) -> bool:
    if (origin - a.position) @ a.direction < 1e-7 or (origin - b.position) @ b.direction > 1e-7:
        return False
    return _nearest(a, b, origin)[1] < 2e-3 + 0.02 * distance(a, b)


def _nearest(a: Point, b: Point, position: np.ndarray) -> tuple[float, float]:
    """The fraction of the arc that is nearest to a position, and how near."""
    length, fractions = distance(a, b), np.linspace(0, 1, 1001)
    cubic = hermite(a.position, length * a.direction, b.position, length * b.direction)
    gaps = np.linalg.norm(np.vander(fractions, 4) @ cubic - position, axis=1)
    return float(fractions[gaps.argmin()]), float(gaps.min())
