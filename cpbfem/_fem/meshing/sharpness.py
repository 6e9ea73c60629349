"""Where rates jump or change steeply, so that a grid must be finer than the density asks for."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._measures import Coordinates, Histogram
from ..._model import CellModel
from ..._model.kinetics.jump_places import thresholds
from . import mesh_limits as tol

_HALVINGS = 5  # of the usual spacing, at most, for a steep law
_OCCUPIED = 1e-3, 1 - 1e-4  # the quantiles between which steep laws matter
_SMOOTH = 0.5  # the width of ramps at which jumps do not pass for steep laws


class Sharp(NamedTuple):
    """Places on one axis, in contents over their mean, and the spacing in ln x that each needs."""

    places: np.ndarray = np.zeros(0)
    spacings: np.ndarray = np.zeros(0)

    def joined(self, other: "Sharp") -> "Sharp":
        return Sharp(*map(np.append, self, other))


def sharp_places(
    model: CellModel, mean: np.ndarray, marginals: Sequence[Histogram], coordinates: Coordinates
) -> list[Sharp]:
    d, found = len(mean), []
    jumps = list(thresholds(model, mean))
    for axis, marginal in enumerate(marginals):
        steep = _steep(model.ramped(_SMOOTH), mean, axis, marginal, coordinates)
        places = [one.content / mean[axis] for one in jumps if one.axis == axis]
        places += _kept_amounts(model, mean, axis)
        spacings = np.full(len(places), tol.AT_THRESHOLDS[d])
        found.append(Sharp(np.r_[steep.places, places], np.r_[steep.spacings, spacings]))
    return found


@np.errstate(all="ignore")
def _kept_amounts(model: CellModel, mean: np.ndarray, axis: int) -> list[float]:
    """Those that a daughter gets from any large mother. The density jumps there."""
    if not model.definition.shares:
        return []
    x = np.outer(mean, [3, 5, 9])
    first = model.tabulated(model.definition.shares, x, mean)[axis]
    amounts = (share * x[axis] / mean[axis] for share in (first, 1 - first))
    return [float(y[0]) for y in amounts if np.ptp(y) < 1e-9 * y[0]]


@np.errstate(all="ignore")
def _steep(
    model: CellModel, mean: np.ndarray, axis: int, marginal: Histogram, coordinates: Coordinates
) -> Sharp:
    """Halve the spacing wherever quadratics miss the rates along the axis through the mean cell."""
    d, below = len(mean), np.r_[0, np.cumsum(np.abs(marginal.mass))]
    low, high = np.interp(_OCCUPIED, below / below[-1], marginal.edges[0])
    finest = tol.SPACING[d] / 2 ** (_HALVINGS + 1)  # between the nodes of the smallest element
    y = np.exp(np.arange(np.log(max(low, 1e-3)), np.log(high), finest))
    points = np.ones((len(y), d))
    points[:, axis] = y
    x = (coordinates.to_contents(points) * mean).T
    switches = [switch.rate for switch in model.definition.switches]
    rows = [model.tabulated(switches, x, mean)]
    for one in model.each_state():
        rows += [one.rates(x, mean) / mean[:, None], one.division_rate(x, mean)]
    values = np.vstack(rows)
    values = values[(values != values[:, :1]).any(axis=1)]
    pace = np.abs(model.rates(mean[:, None], mean)[:, 0] / mean).min()
    spacings = np.full(len(y), np.inf)
    for halvings in range(_HALVINGS):
        stride = 2 ** (_HALVINGS - halvings)
        count = max(0, len(y) - 3 * stride)
        a, b, c, e = nodes = [values[:, k * stride :][:, :count] for k in range(4)]
        least, most = np.minimum.reduce(nodes), np.maximum.reduce(nodes)
        scales = np.maximum(most, -least) + (most - least) + pace
        rough = (np.abs(e - a + 3 * (b - c)) > tol.ROUGHNESS[d] * scales).any(axis=0)
        spacings[3 * stride // 2 + np.flatnonzero(rough)] = tol.SPACING[d] / 2 ** (halvings + 1)
    strides = np.round(np.where(np.isfinite(spacings), spacings / finest, 1))
    chosen = np.isfinite(spacings) & (np.arange(len(y)) % strides == 0)  # one for each interval
    return Sharp(y[chosen], spacings[chosen])
