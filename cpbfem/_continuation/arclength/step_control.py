"""Step control: whether a step was of the right length, and how long the next should be."""

import numpy as np

from ..._errors import SolveError
from . import step_limits as tol
from .points import Point, arc, distance, roots


def next_length(a: Point, b: Point, step: float, error: float) -> float:
    """The step after that from a to b, on a mesh of this error. Raises if that was too long."""
    if not is_smooth(a, b, error) or _hides_turns(a, b, error):
        raise SolveError("the curve turns too sharply")
    return scaled_length(a, b, step, error)


def is_smooth(a: Point, b: Point, error: float) -> bool:
    """Whether a cubic follows the curve from a to b."""
    return _roughness(a, b, error) <= tol.ROUGHEST


def scaled_length(a: Point, b: Point, step: float, error: float) -> float:
    return step * float(np.clip(1 / max(_roughness(a, b, error), 1e-9), *tol.CHANGE))


def _roughness(a: Point, b: Point, error: float) -> float:
    """About 1 for a step of the right length.

    On a smooth arc the chord bisects the two tangents. After a jump to a neighbouring curve it
    does not, even if the two are parallel.
    """
    length = distance(a, b)
    angle = np.arccos(np.clip(a.direction @ b.direction, -1, 1))
    middle = (a.direction + b.direction) / np.linalg.norm(a.direction + b.direction)
    offset = np.linalg.norm((b.position - a.position) / length - middle)
    # A curve has small kinks where f moves daughters across mesh lines, or a rate has a min or max.
    # And an error that comes and goes as the density slides over the mesh tilts the tangents.
    noise = max(error, tol.KINK) / length + error / tol.WAVELENGTH
    angle, offset = (max(0, size - noise) for size in (angle, offset))
    return float(max(angle / tol.ANGLE, np.sqrt(offset / tol.OFFSET)))


def _hides_turns(a: Point, b: Point, error: float) -> bool:
    """Whether the parameter seems to turn twice within the step, and by more than its error."""
    cubic = arc(a, b, -1)
    places = roots(np.polyder(cubic))
    twice = len(places) > 1 and distance(a, b) > 1e-3
    return twice and np.ptp(np.polyval(cubic, places)) > max(tol.WIGGLE * error, tol.LEVEL / 100)
