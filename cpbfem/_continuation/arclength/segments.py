"""What a step amounts to, once it is cut at the range's edge or where the curve closes."""

from itertools import pairwise
from typing import Literal, NamedTuple

import numpy as np

from . import special_points
from .corrector import between
from .points import Point, distance, hermite
from .predictor import is_leaving


class Segment(NamedTuple):
    points: list[Point]  # the special ones passed, then the end of the step
    step: float  # to try next
    last: Point  # from which to go on
    end: Literal["", "edge", "loop", "jump"] = ""
    seeds: tuple[Point, ...] = ()  # of other branches: crossing, back in range, or beyond a jump
    smooth: bool = True  # whether the predictor may go on along its arc
    settled: bool = False  # whether its end is to stay just as it is


def cut(points: list[Point], step: float, origin: np.ndarray) -> Segment:
    """The segment through these points, cut where it leaves the range or returns to `origin`."""
    a, b = points[0], points[-1]
    if closed := _closes(a, b, origin):
        b = between(a, b, _nearest(a, b, origin)[0])
    elif ended := b.equations.margin(b.u) < 0:
        b = special_points.end(a, b)
    special = [p for p in points[1:-1] if b is points[-1] or distance(a, p) < distance(a, b)]
    inside, seeds = _within_range([a, *special, b])
    passed = _with_marks(inside)[1:]
    if passed[-1] is not b or is_leaving(b) or (not closed and ended):
        return Segment(passed, step, passed[-1], "edge", seeds)
    if closed:
        new = [p for p in passed[:-1] if p.kind or np.linalg.norm(p.position - origin) > 1e-3]
        return Segment(new, step, b, "loop")
    return Segment(passed, step, b)


def outside(point: Point) -> list[int]:
    return [i for i in point.equations.indices if not 0 <= point.u[i] <= 1]


def _within_range(points: list[Point]) -> tuple[list[Point], tuple[Point, ...]]:
    """The points up to the edge, and the last point if it is back inside."""
    for k, point in enumerate(points[1:], 1):
        if outside(point):
            while indices := outside(point):
                edge = float(point.u[indices[0]] > 1)
                point = special_points.at_level(points[k - 1], point, indices[0], edge)
            return [*points[:k], point], () if outside(points[-1]) else (points[-1],)
    return points, ()


def _with_marks(points: list[Point]) -> list[Point]:
    axis = points[0].equations.axes[-1]
    levels = [axis.coordinate(value) for value in axis.marks]
    marked = points[:1]
    for a, b in pairwise(points):
        passed = [q for q in levels if (q - a.q) * (q - b.q) < 0]
        passed.sort(key=lambda q: abs(q - a.q))
        marked += [*(special_points.at_level(a, b, -1, q) for q in passed), b]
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
