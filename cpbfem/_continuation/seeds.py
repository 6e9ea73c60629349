"""Where to look for the branches of a diagram, going by the homogeneous population."""

from dataclasses import replace
from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from .._model import CellModel
from .._model.kinetics import roots
from .._model.kinetics.sampling import along_parameter
from .._model.surroundings import lacks
from .._results import Diagram
from .arclength.parameter_axis import Axis

Seed = tuple[float, list[float]]  # a parameter value, and levels near which to look
_SAMPLES = 55  # inside the range, so that a branch which spans 2 % of it meets one
_OFFSET = 0.382  # of their spacing: round values often have a degenerate state
_PROBES = 5000  # values at which the rates are compared
# Of a rate's whole span: its change from one sample to the next, and from one waypoint to the next
_BETWEEN_SAMPLES, _BETWEEN_WAYPOINTS = 0.04, 0.2
_MOST_SAMPLES = 300


def with_waypoints(model: CellModel, axis: Axis) -> Axis:
    """So that no step passes over a narrow range in which the rates change."""
    places = _where_rates_change(model, axis, _BETWEEN_WAYPOINTS)
    return replace(axis, waypoints=tuple(places.tolist()))


def samples(model: CellModel, axis: Axis) -> np.ndarray:
    """The two ends, the values asked for, and others between, none of them round.

    They lie closer wherever the rates change fast.
    """
    inside = (np.arange(_SAMPLES) + _OFFSET) / _SAMPLES
    even = axis.low + inside * (axis.high - axis.low)
    steep = _where_rates_change(model, axis, _BETWEEN_SAMPLES)
    steep = steep[np.gradient(steep) < 0.5 / _SAMPLES] if len(steep) > 1 else steep
    return np.unique([axis.low, axis.high, *axis.marks, *axis.values(np.r_[inside, steep]), *even])


def _where_rates_change(model: CellModel, axis: Axis, share: float) -> np.ndarray:
    """Coordinates between which no rate changes by more than a share of its span."""
    places = (np.arange(_PROBES) + _OFFSET) / _PROBES
    change = along_parameter(model, axis.name, axis.values(places))
    levels = np.arange(_OFFSET * share, change[-1], max(share, change[-1] / _MOST_SAMPLES))
    return np.unique(places[np.searchsorted(change, levels)])


@lru_cache(1)
def _roots(model: CellModel, axis: Axis) -> tuple[np.ndarray, list[roots.Roots]]:
    return (values := samples(model, axis)), roots.along(model, axis.name, values)


def of_roots(model: CellModel, axis: Axis) -> list[Seed]:
    """Seeds for the homogeneous diagram: all its states at each sample, the ends first."""
    found = zip(*_roots(model, axis), strict=True)
    seeds = [(float(value), mean) for value, some in found for mean in some.means.tolist()]
    return sorted(seeds, key=lambda seed: seed[0] not in (axis.low, axis.high))


def of_stretches(diagram: Diagram) -> list[Seed]:
    """The ends of the homogeneous diagram's branches, and the middle of each stretch."""
    chosen, corners = [], (*diagram.washouts, *diagram.invasions)
    for curve in diagram.branches:
        special = *diagram.folds, *diagram.branch_points, *diagram.invasions
        turns = [i for i, state in enumerate(curve.points) if state in special]
        ends = [0, *turns, len(curve.points) - 1]
        if curve.closed and turns:  # it has no ends, and one stretch runs through its first point
            ends = [*turns, turns[0] + len(curve.points)]
        middles = [((a + b) // 2) % len(curve.points) for a, b in pairwise(ends)]
        chosen += [curve.points[i] for i in (*([] if curve.closed else [0, -1]), *middles)]
    values = {state: state.value(diagram.parameter) for state in chosen if state not in corners}
    ordered = sorted(values, key=lambda s: (values[s] not in diagram.range, not s.stable))
    return [(values[state], state.solved_levels.tolist()) for state in ordered]


def of_near_misses(model: CellModel, axis: Axis) -> list[Seed]:
    """Seeds wherever identical cells would be bistable if they grew faster or slower.

    For a culture that washes out, one stable state is as much of a surprise.
    """

    def stable(some: roots.Roots) -> list[list[float]]:
        return some.means[some.stable & ~lacks(model, some.means.T)].tolist()

    (values, own), seeds = _roots(model, axis), []
    for dilution in roots.DILUTIONS:
        found = list(map(stable, roots.along(model, axis.name, values, dilution)))
        for least in 1, 2:
            for window in _windows([len(some) >= least for some in found]):
                if max(len(stable(own[i])) for i in window) < least:
                    ends = [i for i in window if i in (0, len(values) - 1)]
                    i = ends[0] if len(ends) == 1 else window[len(window) // 2]
                    seeds += [(float(values[i]), levels) for levels in found[i]]
    return seeds


def _windows(flags: list[bool]) -> list[list[int]]:
    """The indices of each run of true flags."""
    return [list(run) for holds, run in groupby(range(len(flags)), flags.__getitem__) if holds]
