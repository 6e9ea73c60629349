"""Choosing the coordinates in which a tensor grid wastes the fewest elements on a density."""

from itertools import combinations, permutations

import numpy as np

from ..._measures import CONTENTS, Coordinates
from ..._model import CellModel
from ..._model.kinetics.bounds import relaxation_rates
from ..discretisation import Solution
from . import tolerances as tol


def coordinates_for(solution: Solution, in_time: bool = False) -> Coordinates:
    """The best coordinates, by the moments, which are right even if the grid misses the ridge."""
    density = solution.density
    current, measured = density.space.coordinates, density.moments
    covariance = measured.covariance / np.outer(measured.first, measured.first)
    plain, fast = _with_jumps(solution.model), _too_fast(solution)
    if in_time:
        # Where the pivot is near zero, the ratio of a fast species rises without bound. A steady
        # density has no cells there, but the Gibbs oscillations behind a front do arrive.
        plain |= fast - set(current.ratios)
        fast |= _consumed(solution)
    return best(covariance, current, plain, fast)


def _with_jumps(model: CellModel) -> frozenset[int]:
    """The species that have thresholds. As ratios, their axes would cross those obliquely."""
    names = {name for level in model.definition.thresholds for name in level.symbols()}
    return frozenset(axis for axis, name in enumerate(model.species) if name in names)


def _too_fast(solution: Solution) -> frozenset[int]:
    """The species that relax much faster than cells divide, and than another species.

    As pivots they would move all the ratios, and elements are stable for fast motion along an axis.
    """
    speeds = relaxation_rates(solution.model, solution.mean)
    slow = max(solution.rate, speeds.min())
    return frozenset(np.flatnonzero(speeds > tol.FAST * slow).tolist())


def _consumed(solution: Solution) -> frozenset[int]:
    """The species that an excess of another removes fast, as in titration.

    As pivots they would drive high ratios ever higher, so that no axis is long enough.
    """
    mean, found = solution.mean, set()
    for pivot, axis in permutations(range(len(mean)), 2):
        contents = mean.copy()
        contents[axis] *= tol.EXCESS
        changes = solution.model.drifts(contents[:, None], mean)[:, 0] / contents
        if changes[axis] - changes[pivot] > tol.FAST * solution.rate:
            found.add(pivot)
    return frozenset(found)


def best(
    covariance: np.ndarray,
    current: Coordinates = CONTENTS,
    plain: frozenset[int] = frozenset(),
    fast: frozenset[int] = frozenset(),
) -> Coordinates:
    """The coordinates for a covariance of contents over their means.

    Ratios keep their pivot, the `plain` species stay contents, and the `fast` are no pivots.
    """

    def volume(coordinates: Coordinates) -> float:
        """The volume of the box that holds the cells."""
        return np.maximum(coordinates.spreads(covariance), tol.THINNEST).prod()

    if not np.isfinite(covariance).all():
        return current
    axes = range(len(covariance))
    candidates = [
        Coordinates(pivot, ratios)
        for pivot in ([current.pivot] if current.ratios else axes)
        if pivot not in fast
        for count in axes[1:]
        for ratios in combinations([axis for axis in axes if axis not in {pivot, *plain}], count)
    ]
    unsuited = current.ratios and (current.pivot in fast or plain & set(current.ratios))
    if unsuited or volume(CONTENTS) < volume(current):
        return CONTENTS
    # Ties, as in a symmetric network, must not be left to round-off.
    found = min(candidates, key=lambda c: round(np.log(volume(c)), 3), default=current)
    return found if tol.RATIOS_GAIN * volume(found) < volume(current) else current
