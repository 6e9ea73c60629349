"""The algorithm: predict, correct, control the step, and locate the zeros of the test functions."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._errors import SolveError
from ..._log import log, survived
from . import step_limits as tol
from .corrector import advance, polished
from .points import Point
from .predictor import is_leaving, to_waypoint
from .segments import Segment, cut
from .step_control import next_length


@dataclass
class Attempt:
    """A step from a to b that the step control has accepted."""

    a: Point
    b: Point
    length: float


class Retake(Exception):
    """A policy asks for the step again, with the length that is its argument."""


class Policy:
    """What a kind of problem adds to the algorithm. A SolveError from it shortens the step."""

    def instead(self, point: Point) -> Segment | None:
        """A way on from a point that takes the place of a step."""

    def review(self, attempt: Attempt) -> Segment | None:
        """What the attempt amounts to, or None to leave it to others. It may add to `attempt.b`."""

    def after(self, segment: Segment) -> Segment:
        return segment

    def failed(self, point: Point, length: float, error: SolveError) -> float | None:
        """The length to try next, if it knows better. It may raise the error, to end the curve."""


@dataclass
class Tracer:
    longest: float
    shortest: float
    error: float  # of the positions, from the problem's discretisation
    special_points: Callable[[Point, Point], list[Point]]  # those between two points
    policies: Sequence[Policy] = ()

    def follow(self, point: Point, length: float, origin: np.ndarray) -> Iterator[Segment]:
        """Each step from a point on, until the curve leaves the range or returns to `origin`."""
        before = None
        while not is_leaving(point):
            length = min(length, self.longest, to_waypoint(point))
            try:
                segment = self._step(before, point, length, origin)
                for policy in self.policies:
                    segment = policy.after(segment)
            except Retake as retake:
                (length,) = retake.args
                continue
            except SolveError as error:
                known = [policy.failed(point, length, error) for policy in self.policies]
                if length < self.shortest:
                    raise
                survived(error, "the step is shortened")
                shorter = next(filter(None, known), tol.RETRY * length)
                if shorter < tol.SHORT_STEP <= length:
                    before, point = None, polished(point)
                length = shorter
                continue
            yield segment
            if segment.end:
                return
            same_arc = segment.smooth and point.equations is segment.last.equations
            before, point, length = point if same_arc else None, segment.last, segment.step

    def _step(self, before: Point | None, a: Point, length: float, origin: np.ndarray) -> Segment:
        for policy in self.policies:
            if segment := policy.instead(a):
                return _logged(policy, segment)
        attempt = Attempt(a, advance(before, a, length), length)
        following = next_length(a, attempt.b, length, self.error)
        for policy in self.policies:
            if segment := policy.review(attempt):
                return _logged(policy, segment)
        return cut([a, *self.special_points(a, attempt.b), attempt.b], following, origin)


def _logged(policy: Policy, segment: Segment) -> Segment:
    log.info("the policy %s takes this step", type(policy).__name__)
    return segment
