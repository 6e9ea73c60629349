"""What bursts mean for the lines of a grid."""

from typing import NamedTuple

import numpy as np

from .._kinetics import bounds
from .._model import CellModel
from . import tolerances as tol


class Jumpy(NamedTuple):
    """One axis, in contents over their mean. As it stands, it is that of a model without bursts."""

    size: float = 0  # of its own bursts
    least: float = 0  # the content below which the grid does not follow the cells


def burst_sizes(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """Over each species' mean, or zero."""
    sizes = np.zeros(len(mean))
    sizes[[burst.axis for burst in model.definition.bursts]] = model.burst_sizes()
    return sizes / mean


def ceiling(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """Over the mean, a content that no bursts reach, or infinity if a wider domain does no harm.

    Beyond it only ripples arrive. Full cells that divide ever faster, and that nothing halves,
    would multiply those without bound.
    """
    sizes, none = burst_sizes(model, mean), np.full(len(mean), np.inf)
    if model.definition.dilutes or not sizes.any():
        return none
    usual, full = model.division_rate(np.outer(mean, [1, 1e4]), mean)
    if full < tol.SELECTIVE * usual:
        return none
    # As for a gamma law, whose tail is a Gaussian's for small bursts and exponential for large.
    top = (np.sqrt(bounds.reach(model, mean) / mean) + np.sqrt(tol.TAIL_OF_BURSTS * sizes)) ** 2
    return np.where(sizes > 0, 2 * top, none)


def jumpy_axes(model: CellModel, mean: np.ndarray, deep: bool) -> list[Jumpy]:
    """Only a `deep` grid follows the cells that wait for a burst far towards zero."""
    d, sizes = len(mean), burst_sizes(model, mean)
    if not sizes.any():
        return [Jumpy()] * d
    scales = np.where(sizes > 0, np.minimum(sizes, np.sqrt(sizes)), min(1, *sizes[sizes > 0]))
    if model.definition.is_power_law and not deep:  # a root of the content feels every decade
        scales *= np.where([0 < model.value(f"m.{x}") < 1 for x in model.species], tol.FOR_ROOTS, 1)
    is_fed = model.drifts(np.zeros((d, 1)), mean)[:, 0] > 0  # which ends the descent
    least = np.where(is_fed, 0, scales * (tol.DEEPEST if deep else tol.SHALLOW)[d])
    return list(map(Jumpy, sizes, least))
