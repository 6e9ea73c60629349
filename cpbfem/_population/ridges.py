"""Choosing the coordinates in which a tensor grid wastes the fewest cells on a density."""

from itertools import combinations

import numpy as np

from .._measures.coordinates import CONTENTS, Coordinates
from . import diagnosis
from .solution import Solution

_GAIN = 1.6  # for which a change is worth its cost, and is not undone at the next step
_SYMMETRIC = 1e-4  # the relative difference of rates that the means' errors can explain
_THINNEST = 0.01  # a relative spread below which a ridge is a line to any grid


def coordinates_for(solution: Solution) -> Coordinates:
    """The moments decide, since they are right even on a grid that misses the ridge."""
    current, measured = solution.system.space.coordinates, diagnosis.moments(solution)
    covariance = measured.covariance / np.outer(measured.first, measured.first)
    found = best(covariance, current)
    return current if found != current == CONTENTS and _keeps_diagonal(solution) else found


def _keeps_diagonal(solution: Solution) -> bool:
    """Whether no cell crosses the ray through the means, as in a symmetric network.

    That ray is a line of the triangles in contents. Any other mesh would let cells across it.
    """
    if len(mean := solution.mean) != 2:
        return False
    rates = solution.model.rates(np.outer(mean, [0.3, 0.7, 1.5]), mean) / mean[:, None]
    return bool(np.ptp(rates, axis=0).max() < _SYMMETRIC * np.abs(rates).max())


def best(covariance: np.ndarray, current: Coordinates = CONTENTS) -> Coordinates:
    """From the covariance of the contents over their means. A pivot changes only via contents."""

    def volume(coordinates: Coordinates) -> float:
        """Of the box of a grid that holds the cells."""
        return np.maximum(coordinates.spreads(covariance), _THINNEST).prod()

    if not np.isfinite(covariance).all():
        return current
    axes = range(len(covariance))
    candidates = [
        Coordinates(pivot, ratios)
        for pivot in ([current.pivot] if current.ratios else axes)
        for count in axes[1:]
        for ratios in combinations([axis for axis in axes if axis != pivot], count)
    ]
    if volume(CONTENTS) < volume(current):
        return CONTENTS
    # Ties, as in a symmetric network, must not be left to round-off.
    found = min(candidates, key=lambda c: round(np.log(volume(c)), 3), default=current)
    return found if _GAIN * volume(found) < volume(current) else current
