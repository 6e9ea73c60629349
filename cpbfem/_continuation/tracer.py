"""Following a curve with adaptive steps, until it leaves the range or closes."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np

from .._errors import NoPopulation, SolveError
from . import crossings, events
from .arclength import Point, distance
from .steps import ANGLE, SHORT, advance, headed, hides_turns, leaving, polished, roughness_of
from .stretches import Stride, outside, stretch

LONGEST_STEP = 0.35
FLAT = 0.004  # a slope of the parameter so small that an error could make the curve turn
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


class _TooLong(Exception):
    """For the arc to tell where a branch point is."""


class Tracer:
    def __init__(self, guide: Guide, longest: float = LONGEST_STEP, shortest: float = 1e-5) -> None:
        self.guide, self.longest, self.shortest = guide, longest, shortest

    def follow(self, point: Point, step: float, origin: np.ndarray) -> Iterator[Stride]:
        """Collective. `origin` is the position at which the curve would close."""
        before, leaping, failures, trail = None, False, 0, [point.position]
        while not leaving(point):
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
                if shorter < SHORT <= step:
                    before, point = None, polished(point)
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
        return Stride([landed], self.longest, landed, "edge" * leaving(landed), leapt=True)

    def _vault(self, trail: list[np.ndarray], a: Point, origin: np.ndarray) -> Stride | None:
        """Straight on over a rough stretch, into which shorter steps would only lead.

        Where no eigenvalue is near zero the true curve is smooth, whatever the mesh makes of it.
        """
        behind = [p for p in trail if np.linalg.norm(a.position - p) > _ARM]
        if not (behind and _regular(a)):
            return None
        a = headed(a, a.position - behind[-1])
        for length in np.array([0.7, 1, 0.5]) * self.longest:
            with suppress(SolveError):
                b = advance(None, a, length)
                b = headed(b, b.position - a.position)
                if a.direction @ b.direction > np.cos(1.5 * ANGLE) and not events.turns(a, b):
                    b = self.guide.check(b, a)
                    if _regular(b) and not _change(a, b):
                        return self._adapted(stretch([a, b], length, origin))
        return None

    def _stride(self, before: Point | None, a: Point, step: float, origin: np.ndarray) -> Stride:
        b = advance(before, a, step)
        roughness = roughness_of(a, b, self.guide.error)
        if roughness > 2 or hides_turns(a, b, self.guide.error):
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
        return self._adapted(stretch([a, *self._bifurcations(a, b), b], longer, origin))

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
            stride = stretch([a, replace(point, spectrum=b.spectrum), b], step, origin)
            seeds = [arm for _, arm, crosses in arms if crosses and not outside(arm)]
            return stride._replace(seeds=(*stride.seeds, *seeds) * (not outside(point)))
        if not arms:
            raise SolveError("no population lies beyond a branch point")
        arm = self.guide.begin(min(arms, key=lambda entry: entry[0])[1])
        first = stretch([a, replace(point, kind="invasion", spectrum=a.spectrum)], step, origin)
        if first.end:
            return first
        corner = crossings.leaving(point, arm)
        turn = [events.turn(corner, arm)] if events.turns(corner, arm) else []
        second = stretch([corner, *turn, arm], step, origin)
        return second._replace(points=first.points + second.points)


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


def _unexplained(a: Point, b: Point) -> bool:
    """A real eigenvalue changes sign at every fold. Either without the other is a branch point."""
    return bool(a.spectrum and b.spectrum) and _change(a, b) % 2 != events.turns(a, b)


def _alike(a: Point, b: Point) -> bool:
    return not events.turns(a, b) and not _change(a, b)
