"""One step of predictor and corrector, and whether its length was right."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import SolveError
from . import events
from .arclength import EXACT, PASSING, Point, arc, correct, distance, interpolate, point_at, roots

SHORT = 0.03  # a step that the errors of a passing point might rival
_STEEP = 0.7  # the parameter's share of a tangent, from which no fold is within a step
ANGLE = 0.25  # radians that the tangent should turn in a step
_KINK = 2e-4  # a deviation, in position, that is too small to follow even on an exact curve
_WAVELENGTH = 0.05  # of the error along a curve, over 2π


def advance(before: Point | None, a: Point, step: float) -> Point:
    """One predictor and corrector step, which ends on the edge of the range if that is near."""
    equations, normal = a.equations, a.direction
    reach, index, edge = min(_edges_ahead(a), default=(np.inf, 0, 0.0))
    precision = EXACT if step < SHORT else PASSING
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


def polished(point: Point) -> Point:
    with suppress(SolveError):
        if not any(q in (0, 1) for q in point.u[-len(point.equations.axes) :]):
            u = correct(point.equations, point.u, point.direction)
            exact = point_at(point.equations, u, point.direction, point.tangent)
            return point if events.turns(point, exact) else replace(exact, spectrum=point.spectrum)
    return point


def headed(point: Point, chord: np.ndarray) -> Point:
    """With a tangent that moves only the position."""
    scalars = np.linalg.pinv(point.equations.metric) @ chord / np.linalg.norm(chord)
    return replace(point, tangent=np.r_[np.zeros(point.equations.layout.size), scalars])


def roughness_of(a: Point, b: Point, error: float) -> float:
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
    return float(max(angle / ANGLE, np.sqrt(offset / 0.008)))


def hides_turns(a: Point, b: Point, error: float) -> bool:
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


def leaving(point: Point) -> bool:
    return any(reach <= 0 for reach, _, _ in _edges_ahead(point))
