"""What bursts, and states in which nothing is made, mean for the lines of a grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._model import CellModel
from ..._model.kinetics import bounds
from . import mesh_limits as tol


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
    """Over the mean, a content that no bursts reach, or infinity for a species without them.

    Beyond it only Gibbs oscillations arrive, from elements that are wider than a burst. They fade
    too slowly for any domain to hold them, and full cells that divide faster may multiply them.
    """
    sizes = burst_sizes(model, mean)
    if not sizes.any():
        return np.full(len(mean), np.inf)
    reach = bounds.reach(model, mean) / mean * (tol.UNDIVIDED if model.definition.dilutes else 1)
    # As for a gamma law, whose tail is a Gaussian's for small bursts and exponential for large.
    top = (np.sqrt(reach) + np.sqrt(tol.TAIL_OF_BURSTS * sizes)) ** 2
    return np.where(sizes > 0, 2 * top, np.inf)


def jumpy_axes(model: CellModel, mean: np.ndarray, deep: bool) -> list[Jumpy]:
    """Only a `deep` grid follows the cells that wait for a burst far towards zero."""
    d, sizes = len(mean), burst_sizes(model, mean)
    if not (sizes.any() or model.definition.states):
        return [Jumpy()] * d
    scales = np.minimum(sizes, 1 if deep else np.sqrt(sizes))
    scales[sizes == 0] = scales[sizes > 0].min(initial=1)
    if model.definition.is_power_law and not deep:  # a root of the content feels every decade
        scales *= np.where([0 < model.value(f"m.{x}") < 1 for x in model.species], tol.FOR_ROOTS, 1)
    at_zero = [one.drifts(np.zeros((d, 1)), mean)[:, 0] for one in model.each_state()]
    is_fed = np.min(at_zero, axis=0) > 0  # which ends the descent
    least = np.where(is_fed, 0, scales * (tol.DEEPEST if deep else tol.SHALLOW)[d])
    return list(map(Jumpy, sizes, least))


def no_deeper_than_bursts(lines: Sequence[np.ndarray], axes: Sequence[Jumpy]) -> list[np.ndarray]:
    """A species that is made from a bursting one rings wherever its lines go nearer to zero."""
    first = min((x[1] for x, axis in zip(lines, axes, strict=True) if axis.size), default=0)
    return [
        np.r_[0, first, x[x > 1.3 * first]] if axis.least and not axis.size and x[1] < first else x
        for x, axis in zip(lines, axes, strict=True)
    ]
