"""Choosing the coordinates in which a tensor grid wastes the fewest elements on a density."""

from itertools import combinations, permutations

import numpy as np

from ..._measures import CONTENTS, Coordinates
from ..._model import CellModel
from ..._model.kinetics.bounds import relaxation_rates
from ..discretisation import Solution
from ..physics import needs_of
from . import mesh_limits as tol


def allow_ratios(model: CellModel, intervals: int | None) -> bool:
    """Whether they may be axes: not on a coarse grid, nor if a cell's ratios can jump."""
    enough = (intervals or np.inf) >= tol.FEWEST_FOR_RATIOS[len(model.species)]
    return enough and not needs_of(model).plain_axes


def coordinates_for(solution: Solution) -> Coordinates:
    """The best coordinates, by the moments, which are right even if the grid misses the ridge."""
    current, measured = solution.density.grid.coordinates, solution.density.moments
    covariance = measured.covariance / np.outer(measured.first, measured.first)
    return suited(solution.model, solution.mean, solution.rate, covariance, current, in_time=False)


def suited(
    model: CellModel,
    mean: np.ndarray,
    rate: float,
    covariance: np.ndarray,
    current: Coordinates,
    in_time: bool,
) -> Coordinates:
    """The `best` of those that the rates allow. `rate` is about that of division."""
    plain, fast = _with_jumps(model), too_fast(model, mean, rate)
    if in_time:
        # Where the pivot is near zero, the ratio of a fast species rises without bound. A steady
        # density has no cells there, but the Gibbs oscillations behind a front do arrive.
        plain |= fast - set(current.ratios)
        fast |= _consumed(model, mean, rate)
    return best(covariance, current, plain, fast)


def _with_jumps(model: CellModel) -> frozenset[int]:
    """The species that have thresholds. As ratios, their axes would cross those obliquely."""
    names = {name for level in model.definition.thresholds for name in level.symbols()}
    return frozenset(axis for axis, name in enumerate(model.species) if name in names)


def too_fast(model: CellModel, mean: np.ndarray, rate: float) -> frozenset[int]:
    """The species that relax much faster than cells divide, and than another species.

    As pivots they would move all the ratios, and elements are stable for fast motion along an axis.
    """
    speeds = relaxation_rates(model, mean)
    slow = max(rate, speeds.min())
    return frozenset(np.flatnonzero(speeds > tol.FAST * slow).tolist())


def _consumed(model: CellModel, mean: np.ndarray, rate: float) -> frozenset[int]:
    """The species that an excess of another removes fast, as in titration.

    As pivots they would drive high ratios ever higher, so that no axis is long enough.
    """
    found = set()
    for pivot, axis in permutations(range(len(mean)), 2):
        contents = mean.copy()
        contents[axis] *= tol.EXCESS
        changes = model.drifts(contents[:, None], mean)[:, 0] / contents
        if changes[axis] - changes[pivot] > tol.FAST * rate:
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
