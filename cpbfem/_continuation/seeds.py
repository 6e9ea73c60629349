"""Where to look for the branches of a diagram, going by the homogeneous population."""

from functools import lru_cache
from itertools import groupby, pairwise

import numpy as np

from .._model import CellModel
from .._model.kinetics import roots
from .._results import Diagram
from .arclength.axis import Axis

Seed = tuple[float, list[float]]  # a parameter value, and levels near which to look
_SAMPLES = 55  # inside the range, so that a branch which spans 2 % of it meets one
_OFFSET = 0.382  # of their spacing: round values often have a degenerate state


def samples(axis: Axis) -> np.ndarray:
    """The two ends, the values asked for, and others between, none of them round."""
    inside = (np.arange(_SAMPLES) + _OFFSET) / _SAMPLES
    even = axis.low + inside * (axis.high - axis.low)
    return np.unique([axis.low, axis.high, *axis.marks, *axis.values(inside), *even])


@lru_cache(1)
def _roots(model: CellModel, axis: Axis) -> list[roots.Roots]:
    return roots.along(model, axis.name, samples(axis))


def of_roots(model: CellModel, axis: Axis) -> list[Seed]:
    """Seeds for the homogeneous diagram: all its states at each sample, the ends first."""
    found = zip(samples(axis).tolist(), _roots(model, axis), strict=True)
    seeds = [(value, mean) for value, some in found for mean in some.means.tolist()]
    return sorted(seeds, key=lambda seed: seed[0] not in (axis.low, axis.high))


def of_stretches(diagram: Diagram) -> list[Seed]:
    """The ends of the homogeneous diagram's branches, and the middle of each stretch."""
    chosen = []
    for curve in diagram.branches:
        special = *diagram.folds, *diagram.branch_points
        turns = [i for i, state in enumerate(curve.points) if state in special]
        ends = [0, *turns, len(curve.points) - 1]
        if curve.closed and turns:  # it has no ends, and one stretch runs through its first point
            ends = [*turns, turns[0] + len(curve.points)]
        middles = [((a + b) // 2) % len(curve.points) for a, b in pairwise(ends)]
        tips = [] if curve.closed else [i for i in (0, -1) if curve.points[i].number != 0]
        chosen += [curve.points[i] for i in (*tips, *middles)]
    values = {state: state.value(diagram.parameter) for state in chosen}
    ordered = sorted(values, key=lambda s: (values[s] not in diagram.range, not s.stable))
    return [(values[state], state.solved_levels.tolist()) for state in ordered]


def of_near_misses(model: CellModel, axis: Axis) -> list[Seed]:
    """Seeds wherever identical cells would be bistable if they grew faster or slower.

    For a culture that washes out, one stable state is as much of a surprise.
    """
    values, seeds = samples(axis), []
    counts = [some.stable.sum() for some in _roots(model, axis)]
    for dilution in roots.DILUTIONS:
        found = roots.along(model, axis.name, values, dilution)
        for least in (1, 2) if model.definition.counts else (2,):
            for window in windows([some.stable.sum() >= least for some in found]):
                if max(counts[i] for i in window) < least:
                    ends = [i for i in window if i in (0, len(values) - 1)]
                    i = ends[0] if len(ends) == 1 else window[len(window) // 2]
                    stable = found[i].means[found[i].stable].tolist()
                    seeds += [(float(values[i]), levels) for levels in stable]
    return seeds


def windows(flags: list[bool]) -> list[list[int]]:
    """The indices of each run of true flags."""
    return [list(run) for holds, run in groupby(range(len(flags)), flags.__getitem__) if holds]
