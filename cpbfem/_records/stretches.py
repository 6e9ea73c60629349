"""Where along a branch the states are stable."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from .results import Curve, Diagram
from .state import State

# A stability (None if unknown), and rows of the parameter's value and the means.
Stretch = tuple[bool | None, np.ndarray]


def path(curve: Curve) -> tuple[State, ...]:
    """The points of a curve, which return to the first if it is closed."""
    return curve.points + curve.points[:1] if curve.closed else curve.points


def arcs(curve: Curve, *parameters: str) -> list[np.ndarray]:
    """From each point to the next: rows of the parameters' values and the means."""
    rows = [[*(p.value(x) for x in parameters), *p.mean.values()] for p in path(curve)]
    between: Any = [[] for _ in rows] if curve.arcs is None else curve.arcs
    return [np.array([start, *between[i], end]) for i, (start, end) in enumerate(pairwise(rows))]


def outline(curve: Curve, *parameters: str) -> np.ndarray:
    """The parameters' values all along a curve."""
    first = [[point.value(x) for x in parameters] for point in curve.points[:1]]
    rest = [arc[1:, : len(parameters)] for arc in arcs(curve, *parameters)]
    return np.vstack([np.reshape(first, (-1, len(parameters))), *rest])


def stretches(diagram: Diagram) -> Iterator[Stretch]:
    """The branches, cut wherever the stability changes."""
    boundaries = {state.place for states in diagram.special().values() for state in states}
    for curve in diagram.branches:
        if len(points := path(curve)) == 1:
            row = points[0].value(diagram.parameter), *points[0].mean.values()
            yield points[0].stable, np.array([row])
        # A special point is on the boundary, so its own flag says nothing of either side.
        flags = [() if point.place in boundaries else (point.stable,) for point in points]
        segments = _segments(arcs(curve, diagram.parameter), flags)
        for stable, group in groupby(segments, key=lambda segment: segment[0]):
            parts = [rows for _, rows in group]
            yield stable, np.vstack([parts[0][:1], *(rows[1:] for rows in parts)])


def _segments(
    arcs: list[np.ndarray], flags: Sequence[tuple[bool | None, ...]]
) -> Iterator[Stretch]:
    for i, rows in enumerate(arcs):
        known = flags[i] + flags[i + 1]
        if not known:
            # Between two boundaries. Past the end of a stable stretch, the states are unstable.
            beside_stable = (True,) in flags[max(i - 1, 0) : i + 3]
            yield (False if beside_stable else None), rows
        elif known[0] == known[-1]:
            yield known[0], rows
        else:
            half = len(rows) // 2
            middle = (rows[half] + rows[-half - 1]) / 2
            yield known[0], np.vstack([rows[:half], middle])
            yield known[1], np.vstack([middle, rows[-half:]])


def count_states(diagram: Diagram, values: np.ndarray) -> dict[bool | None, np.ndarray]:
    """How many states of each stability the diagram has at each value of its parameter."""
    counts = {stable: np.zeros(len(values), dtype=int) for stable in (True, False, None)}
    for stable, rows in stretches(diagram):
        left = rows[:, :1] < values
        counts[stable] += np.sum(left[1:] != left[:-1], axis=0)
    return counts
