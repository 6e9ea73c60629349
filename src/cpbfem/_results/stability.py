"""Where along a branch the states are stable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING

import numpy as np

from .quantities import parameter_value, place

if TYPE_CHECKING:
    from .results import Curve, Diagram
    from .state import State

# A stability (None if unknown), and rows of the parameter's value and the means.
Stretch = tuple[bool | None, np.ndarray]


def path(curve: Curve) -> tuple[State, ...]:
    """The points of a curve, which return to the first if it is closed."""
    return curve.points + curve.points[:1] if curve.closed else curve.points


def stretches(diagram: Diagram) -> Iterator[Stretch]:
    """The branches, cut wherever the stability changes."""
    boundaries = {place(state) for state in (*diagram.folds, *diagram.hopfs)}
    for curve in diagram.branches:
        points = path(curve)
        rows = [np.array([parameter_value(p, diagram.parameter), *p.mean.values()]) for p in points]
        if len(points) == 1:
            yield points[0].stable, np.array(rows)
        # A fold or Hopf point is on the boundary, so its own flag says nothing of either side.
        flags = [() if place(point) in boundaries else (point.stable,) for point in points]
        for stable, group in groupby(_segments(rows, flags), key=lambda segment: segment[0]):
            _, starts, ends = zip(*group, strict=True)
            yield stable, np.array([starts[0], *ends])


def _segments(
    rows: list[np.ndarray], flags: Sequence[tuple[bool | None, ...]]
) -> Iterator[tuple[bool | None, np.ndarray, np.ndarray]]:
    for i, (start, end) in enumerate(pairwise(rows)):
        known = flags[i] + flags[i + 1]
        if not known:
            # Between two boundaries. Past the end of a stable stretch, the states are unstable.
            beside_stable = (True,) in flags[max(i - 1, 0) : i + 3]
            yield (False if beside_stable else None), start, end
        elif known[0] == known[-1]:
            yield known[0], start, end
        else:
            middle = (start + end) / 2
            yield known[0], start, middle
            yield known[1], middle, end


def count_states(diagram: Diagram, values: np.ndarray) -> dict[bool | None, np.ndarray]:
    """How many states of each stability the diagram has at each value of its parameter."""
    counts = {stable: np.zeros(len(values), dtype=int) for stable in (True, False, None)}
    for stable, rows in stretches(diagram):
        left = rows[:, :1] < values
        counts[stable] += np.sum(left[1:] != left[:-1], axis=0)
    return counts
