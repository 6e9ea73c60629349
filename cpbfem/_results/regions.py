"""Which of the regions between the curves of a map are bistable.

The curves are drawn as walls on a raster. The slices that pass through a region decide it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from .stretches import count_states, outline

if TYPE_CHECKING:
    from .results import Diagram, Map
    from .state import State

PIXELS = 800
# A slice that grazes a curve can be on its wrong side for this share of a region's evidence.
_DISSENT = 0.02


class Region(IntEnum):
    UNKNOWN = 0  # no slice tells
    OTHER = 1  # fewer than two stable states
    BISTABLE = 2
    MIXED = 3  # bistable in part, as when a curve that crosses it is missing


def regions(chart: Map) -> np.ndarray:
    """The Region of each point of an even grid over the rectangle, indexed [across, parameter]."""
    from scipy import ndimage

    if not chart.complete:  # a missing curve would join regions that differ
        return np.full((PIXELS, PIXELS), Region.UNKNOWN)
    walls = _walls(chart)
    labels, count = ndimage.label(~walls)
    evidence = np.zeros((count + 1, 2))  # pixels of slice that are not bistable, and that are
    for diagram in chart.slices:
        for label, bistable, length in _evidence(chart, diagram, labels):
            evidence[label, int(bistable)] += length
    total = evidence.sum(axis=1)
    kinds = np.select(
        [total == 0, evidence[:, 1] <= _DISSENT * total, evidence[:, 0] <= _DISSENT * total],
        [Region.UNKNOWN, Region.OTHER, Region.BISTABLE],
        Region.MIXED,
    )
    nearest = ndimage.distance_transform_edt(walls, return_distances=False, return_indices=True)
    return kinds[labels[tuple(nearest)]]


def _pixels(chart: Map, states: Sequence[State]) -> np.ndarray:
    """The column and row of each state, not rounded."""
    names = chart.parameter, chart.across
    return _scaled(chart, np.reshape([[s.value(x) for x in names] for s in states], (-1, 2)))


def _scaled(chart: Map, values: np.ndarray) -> np.ndarray:
    low, high = np.transpose([chart.range, chart.across_range])
    return ((values - low) / (high - low)).clip(0, 1) * (PIXELS - 1)


def _walls(chart: Map) -> np.ndarray:
    curves = chart.boundaries()
    lines = [_raster(_scaled(chart, outline(c, chart.parameter, chart.across))) for c in curves]
    frame = _raster((PIXELS - 1) * np.array([[0, 0], [0, 1], [1, 1], [1, 0], [0, 0]]))
    walls = np.zeros((PIXELS, PIXELS), dtype=bool)
    for i, line in enumerate(lines):
        # A curve that ends on another does so only to within their errors.
        others = np.vstack([frame, *lines[:i], *lines[i + 1 :]])
        for end in () if curves[i].closed else (*line[:1], *line[-1:]):
            line = np.vstack([line, _raster([end, others[np.hypot(*(others - end).T).argmin()]])])
        walls[line[:, 1], line[:, 0]] = True
    return walls


def _raster(corners: Any) -> np.ndarray:
    """The pixels along straight lines between the corners."""
    parts = [np.linspace(a, b, 2 + int(np.abs(b - a).max())) for a, b in pairwise(corners)]
    return np.vstack([corners[:1], *parts]).round().astype(int)


def _evidence(chart: Map, diagram: Diagram, labels: np.ndarray) -> Iterator[tuple[int, bool, int]]:
    """For each part of a slice: the region that it lies in, whether it is bistable, its length."""
    if not (points := diagram.points):
        return
    row = labels[round(_pixels(chart, points[:1])[0, 1])]
    hopfs = _pixels(chart, () if chart.hopf_curves else diagram.hopfs)[:, 0].round().astype(int)
    cuts = np.unique([0, PIXELS, *(np.flatnonzero(np.diff(row)) + 1), *hopfs])
    # The middle of a part is safe from small differences between the slice's folds and the map's.
    middles = np.interp((cuts[1:] + cuts[:-1] - 1) / 2, [0, PIXELS - 1], chart.range)
    counts = count_states(diagram, middles)
    bistable = counts[True] >= 2
    ruled_out = diagram.complete & (sum(counts.values()) > 0) & (counts[True] + counts[None] < 2)
    for part in np.flatnonzero(bistable | ruled_out):
        yield row[cuts[part]], bistable[part], cuts[part + 1] - cuts[part]
