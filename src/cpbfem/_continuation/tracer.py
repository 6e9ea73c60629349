"""Following a curve with adaptive steps, until it leaves the range or closes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from .._errors import NoPopulation, SolveError
from . import crossings, events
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
_STEEP = 0.7  # the parameter's share of a tangent, from which no fold is within a step
_ANGLE = 0.25  # radians that the tangent should turn in a step
_KINK = 2e-4  # a deviation, in position, that is too small to follow even on an exact curve
_WAVELENGTH = 0.05  # of the error along a curve, over 2π
_ARM = 0.15  # from a branch point to where an arm shows whether it is an answer


class Guide(Protocol):
    """What the tracer cannot know about the system that it follows."""

    error: float  # of positions. Smaller wiggles are not followed.

    def check(self, point: Point, previous: Point) -> Point:
        """The point with its spectrum. Raises NoPopulation if it is no answer."""

    def defect(self, point: Point) -> float:
        """How nearly the point fails to be an answer. Raises NoPopulation if it does."""

    def begin(self, point: Point) -> Point:
        """The point with a spectrum, where there is none nearby to start from."""

    def with_spectrum(self, point: Point, nearby: Point) -> Point:
        """The point with accurate eigenvalues."""

    def adapt(self, point: Point) -> Point:
        """The point, perhaps of other equations, from which to go on."""

    def sharpen(self, a: Point, b: Point) -> Point | None:
        """The point a of more accurate equations, if the step to b calls for them."""

    def leap(self, point: Point, length: float) -> Point | None:
        """A point further on, found without following the wiggles between, if there is a way."""


class Stride(NamedTuple):
    points: list[Point]  # the special ones passed, then the end of the step
    step: float  # to try next
    last: Point  # from which to go on
    end: str = ""  # "edge" or "loop"
    seeds: tuple[Point, ...] = ()  # of other pieces: crossing ones, or this one back in range
    leapt: bool = False


class _TooLong(Exception):
    """For the arc to tell where a branch point is."""


class Tracer:
    def __init__(self, guide: Guide, longest: float = LONGEST_STEP, shortest: float = 1e-5) -> None:
        self.guide, self.longest, self.shortest = guide, longest, shortest

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Stride]:
        """Collective. `origin` is the position at which the curve would close."""
        before, leaping, failures, trail = None, False, 0, [point.position]
        while not _leaving(point):
            step = min(step, self.longest)
            try:
                stride = self._leap(point) if leaping else None
                stride = stride or (self._vault(trail, point, origin) if failures == 2 else None)
                stride = stride or self._stride(before, point, step, origin)
            except _TooLong:
                step = _ARM
                continue
            except SolveError:
                if step < self.shortest:
                    raise
                # On a mesh a long step often fails only for where it lands, as a singular peak
                # then lies awkwardly in its cell. A slightly shorter one does not.
                shorter = step * (0.7 if self.guide.error and step > _ARM else 0.4)
                if shorter < _SHORT <= step:
                    before, point = None, _polished(point)
                step, leaping, failures = shorter, not failures, failures + 1
                continue
            yield stride
            if stride.end:
                return
            before, point, step = point, stride.last, stride.step
            leaping, failures, trail = stride.leapt, 0, [*trail[-30:], point.position]
            if before.equations is not point.equations or _has_corner(stride):
                before = None

    def _leap(self, point: Point) -> Stride | None:
        if (landed := self.guide.leap(point, self.longest)) is None:
            return None
        return Stride([landed], self.longest, landed, "edge" * _leaving(landed), leapt=True)

    def _vault(self, trail: list[np.ndarray], a: Point, origin: np.ndarray) -> Stride | None:
        """Straight on over a rough stretch, into which shorter steps would only lead.

        Where no eigenvalue is near zero the true curve is smooth, whatever the mesh makes of it.
        """
        behind = [p for p in trail if np.linalg.norm(a.position - p) > _ARM]
        if not (behind and _regular(a)):
            return None
        a = _heading(a, a.position - behind[-1])
        for length in np.array([0.7, 1, 0.5]) * self.longest:
            with suppress(SolveError):
                b = _advance(None, a, length)
                b = _heading(b, b.position - a.position)
                if a.direction @ b.direction > np.cos(1.5 * _ANGLE) and not events.turns(a, b):
                    b = self.guide.check(b, a)
                    if _regular(b) and not _change(a, b):
                        return self._adapted(_stretch([a, b], length, origin))
        return None

    def _stride(self, before: Point | None, a: Point, step: float, origin: np.ndarray) -> Stride:
        b = _advance(before, a, step)
        roughness = _roughness(a, b, self.guide.error)
        if roughness > 2 or _hides_turns(a, b, self.guide.error):
            raise SolveError("the curve turns too sharply")
        if events.turns(a, b) and (leap := self._leap(a)):
            return leap
        if finer := self.guide.sharpen(a, b):
            passed = [replace(a, kind="turn")] if events.turns(a, finer) else []
            return Stride(passed, step, finer)
        longer = step * float(np.clip(1 / max(roughness, 1e-9), 0.5, 1.7))
        try:
            b = self.guide.check(b, a)
        except NoPopulation:
            if crossing := self._crossing(a, b, step):
                return self._adapted(self._branch(a, crossing, None, step, origin))
            raise
        if _change(a, b) == 2 and (finer := self.guide.sharpen(a, b)) and _alike(a, finer):
            return Stride([], step, finer)
        if _unexplained(a, b) and (crossing := self._crossing(a, b, step)):
            return self._adapted(self._branch(a, crossing, b, step, origin))
        return self._adapted(_stretch([a, *self._bifurcations(a, b), b], longer, origin))

    def _adapted(self, stride: Stride) -> Stride:
        if stride.end:
            return stride
        adapted = self.guide.adapt(stride.last)
        if not _alike(stride.last, adapted):  # a change of mesh must make no bifurcation
            return stride
        return stride._replace(points=[*stride.points[:-1], adapted], last=adapted)

    def _bifurcations(self, a: Point, b: Point) -> list[Point]:
        change, turned = _change(a, b), events.turns(a, b)
        if turned and not change and _regular(a) and _regular(b):
            raise SolveError("the curve turns where no eigenvalue is near zero")
        if change > (1 if turned else 2) and distance(a, b) > 0.01:
            raise SolveError("two bifurcations lie within one step")
        if turned:
            rough = self.guide.error and len(a.equations.axes) > 1  # a cusp gets its own error bar
            return [events.turn(a, b, 1e-3 if rough else 1e-7)]
        if not change or (change == 1 and _flat(a, b)):
            return []
        found = events.hopf(a, b, self.guide.with_spectrum) if change == 2 else None
        return [found or replace(events.between(a, b, 0.5), kind="missed")]

    def _crossing(self, a: Point, b: Point, step: float) -> crossings.Crossing | None:
        if len(a.equations.axes) > 1:
            return None
        if step > _ARM:
            raise _TooLong
        found = crossings.locate(a, b, max(self.guide.error, 1e-6))
        if found and not self.guide.error:
            return crossings.near(found.point, distance(a, b) / 20, 1e-10)
        return found

    def _branch(
        self,
        a: Point,
        crossing: crossings.Crossing,
        b: Point | None,
        step: float,
        origin: np.ndarray,
    ) -> Stride:
        """Pass a branch point. If some of its arms are no answers, leave by the best."""
        point, across = crossing
        length = _ARM if self.guide.error else _ARM / 3
        arms, rejected = [], b is None
        for heading in across, -across, *[point.tangent] * (b is not None):
            try:
                arm = crossings.arm(point, heading, length)
                arms.append((self.guide.defect(arm), arm, heading is not point.tangent))
            except SolveError as error:
                rejected |= isinstance(error, NoPopulation)
        if b is not None and not rejected:
            if events.turns(a, b) and abs(point.direction[-1]) > 10 * FLAT:
                raise SolveError("a fold and a branch point lie within one step")
            stride = _stretch([a, replace(point, spectrum=b.spectrum), b], step, origin)
            seeds = [arm for _, arm, crosses in arms if crosses and not _outside(arm)]
            return stride._replace(seeds=(*stride.seeds, *seeds) * (not _outside(point)))
        if not arms:
            raise SolveError("no population lies beyond a branch point")
        arm = self.guide.begin(min(arms, key=lambda entry: entry[0])[1])
        first = _stretch([a, replace(point, kind="invasion", spectrum=a.spectrum)], step, origin)
        if first.end:
            return first
        corner = crossings.leaving(point, arm)
        turn = [events.turn(corner, arm)] if events.turns(corner, arm) else []
        second = _stretch([corner, *turn, arm], step, origin)
        return second._replace(points=first.points + second.points)


def _stretch(points: list[Point], step: float, origin: np.ndarray) -> Stride:
    """Along a smooth arc and its special points, as far as the curve is in range and not closed."""
    a, b = points[0], points[-1]
    if closed := _closes(a, b, origin):
        b = events.between(a, b, _nearest(a, b, origin)[0])
    elif ended := b.equations.margin(b.u) < 0:
        b = events.end(a, b)
    special = [
        point for point in points[1:-1] if b is points[-1] or distance(a, point) < distance(a, b)
    ]
    inside, seeds = _within_range([a, *special, b])
    passed = _with_marks(inside)[1:]
    if passed[-1] is not b or _leaving(b) or (not closed and ended):
        return Stride(passed, step, passed[-1], "edge", seeds)
    if closed:
        new = [p for p in passed[:-1] if p.kind or np.linalg.norm(p.position - origin) > 1e-3]
        return Stride(new, step, b, "loop")
    return Stride(passed, step, b)


def _has_corner(stride: Stride) -> bool:
    return any(point.kind == "invasion" for point in stride.points)


def _change(a: Point, b: Point) -> int:
    """In the number of unstable eigenvalues."""
    return abs(a.spectrum.unstable - b.spectrum.unstable) if a.spectrum and b.spectrum else 0


def _flat(a: Point, b: Point) -> bool:
    """Whether an eigenvalue is so near zero that its sign is in doubt."""
    return any(p.spectrum and np.abs(p.spectrum.values).min() < p.spectrum.doubt for p in (a, b))


def _regular(point: Point) -> bool:
    """Whether it is an inexact solution that is clearly no bifurcation."""
    spectrum = point.spectrum
    return bool(spectrum and 0 < 2 * spectrum.doubt < np.abs(spectrum.values).min())


def _heading(point: Point, chord: np.ndarray) -> Point:
    """With a tangent that moves only the position."""
    scalars = np.linalg.pinv(point.equations.metric) @ chord / np.linalg.norm(chord)
    return replace(point, tangent=np.r_[np.zeros(point.equations.layout.size), scalars])


def _unexplained(a: Point, b: Point) -> bool:
    """A real eigenvalue changes sign at every fold. Either without the other is a branch point."""
    return bool(a.spectrum and b.spectrum) and _change(a, b) % 2 != events.turns(a, b)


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
        # A change of the parameter may cost much, as one of f does. So hold it where that is safe.
        plane = np.eye(len(normal))[-1] if abs(normal[-1]) > _STEEP else normal
        u = correct(equations, guess, plane, precision)
    if not 0 < normal @ (equations.position(u) - a.position) < 2 * step:
        raise SolveError("the corrector left the curve")
    return point_at(equations, u, normal, tangent, precision)


def _roughness(a: Point, b: Point, error: float) -> float:
    """About 1 for a step of the right length.

    On a smooth arc the chord bisects the two tangents. After a jump to a neighbouring curve it
    does not, even if the two are parallel.
    """
    length = distance(a, b)
    angle = np.arccos(np.clip(a.direction @ b.direction, -1, 1))
    middle = (a.direction + b.direction) / np.linalg.norm(a.direction + b.direction)
    offset = np.linalg.norm((b.position - a.position) / length - middle)
    # A curve has small kinks where f moves daughters across cell edges, or a rate has a min or max.
    # And an error that comes and goes as the density slides over the cells tilts the tangents.
    noise = max(error, _KINK) / length + error / _WAVELENGTH
    angle, offset = (max(0, size - noise) for size in (angle, offset))
    return float(max(angle / _ANGLE, np.sqrt(offset / 0.008)))


def _hides_turns(a: Point, b: Point, error: float) -> bool:
    """Whether the parameter seems to turn twice within the step, and by more than its error."""
    cubic = arc(a, b, -1)
    turns = roots(np.polyder(cubic))
    return (
        len(turns) > 1 and distance(a, b) > 1e-3 and np.ptp(np.polyval(cubic, turns)) > error / 40
    )


def _edges_ahead(point: Point) -> list[tuple[float, int, float]]:
    """(arclength to go, index, value) of the edge that each parameter is heading for."""
    indices = [i for i in range(-len(point.equations.axes), 0) if point.tangent[i]]
    edges = [(i, float(point.tangent[i] > 0)) for i in indices]
    return [((edge - point.u[i]) / point.tangent[i], i, edge) for i, edge in edges]


def _leaving(point: Point) -> bool:
    return any(reach <= 0 for reach, _, _ in _edges_ahead(point))


def _outside(point: Point) -> list[int]:
    return [i for i in range(-len(point.equations.axes), 0) if not 0 <= point.u[i] <= 1]


def _within_range(points: list[Point]) -> tuple[list[Point], tuple[Point, ...]]:
    """The points up to the edge, and the last point if it is back inside."""
    for k, point in enumerate(points[1:], 1):
        if _outside(point):
            while indices := _outside(point):
                edge = float(point.u[indices[0]] > 1)
                point = events.at_level(points[k - 1], point, indices[0], edge)
            return [*points[:k], point], () if _outside(points[-1]) else (points[-1],)
    return points, ()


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
