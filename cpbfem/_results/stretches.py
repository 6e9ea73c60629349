"""Where along a branch the states are stable."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from .results import Curve, Diagram
    from .state import State


# A stability (None if unknown), and rows of the parameter's value and the levels.
Stretch = tuple[bool | None, np.ndarray]
type Measure = Callable[[State], float]


def path(curve: Curve) -> tuple[State, ...]:
    """The points of a curve, which return to the first if it is closed."""
    return curve.points + curve.points[:1] if curve.closed else curve.points


def arcs(curve: Curve, *parameters: str) -> list[np.ndarray]:
    """From each point to the next: rows of the parameters' values and the levels."""
    rows = [[*(p.value(x) for x in parameters), *p.levels.values()] for p in path(curve)]
    between: Any = [[] for _ in rows] if curve.arcs is None else curve.arcs
    return [np.array([start, *between[i], end]) for i, (start, end) in enumerate(pairwise(rows))]


def outline(curve: Curve, *parameters: str) -> np.ndarray:
    """The parameters' values all along a curve."""
    first = [[point.value(x) for x in parameters] for point in curve.points[:1]]
    rest = [arc[1:, : len(parameters)] for arc in arcs(curve, *parameters)]
    return np.vstack([np.reshape(first, (-1, len(parameters))), *rest])


def measured_arcs(curve: Curve, parameter: str, measure: Measure) -> list[np.ndarray]:
    """Arcs with a measure in place of the means. It is NaN next to a point that has none."""
    from scipy.interpolate import PchipInterpolator

    rows, values = arcs(curve, parameter), np.array([measure(point) for point in path(curve)])
    scale = np.ptp(np.vstack(rows)[:, 0]) or 1
    means = slice(1, 1 + len(curve.points[0].mean))
    least = 1e-9 * np.vstack(rows)[:, means].max(axis=0) + 1e-300  # for a mean of zero
    places = (np.c_[4 * arc[:, 0] / scale, np.log(arc[:, means].clip(least))] for arc in rows)
    steps = [np.diff(place, axis=0) for place in places]
    along = [
        np.r_[0, np.nan_to_num(np.linalg.norm(s, axis=1) + 1e-9, nan=1).cumsum()] for s in steps
    ]
    starts = np.r_[0, np.cumsum([lengths[-1] for lengths in along])]
    between = [np.full(len(arc), np.nan) for arc in rows]
    for known, group in groupby(range(len(values)), lambda i: np.isfinite(values[i])):
        if len(run := list(group)) > 1 and known:
            smooth = PchipInterpolator(starts[run], values[run])
            between[run[0] : run[-1]] = [smooth(starts[i] + along[i]) for i in run[:-1]]
    return [np.c_[arc[:, 0], part] for arc, part in zip(rows, between, strict=True)]


def stretches(diagram: Diagram, measure: Measure | None = None) -> Iterator[Stretch]:
    """The branches, cut wherever the stability changes. A `measure` replaces the means."""
    boundaries = {state.place for states in diagram.special().values() for state in states}
    for curve in diagram.branches:
        if len(points := path(curve)) == 1:
            values = [measure(points[0])] if measure else points[0].levels.values()
            yield points[0].stable, np.array([[points[0].value(diagram.parameter), *values]])
        if len(points) < 2:
            continue
        # A special point is on the boundary, so its own flag says nothing of either side.
        flags = [() if point.place in boundaries else (point.stable,) for point in points]
        name = diagram.parameter
        rows = measured_arcs(curve, name, measure) if measure else arcs(curve, name)
        segments = _segments(rows, flags)
        for stable, group in groupby(segments, key=lambda segment: segment[0]):
            parts = [part for _, part in group]
            yield stable, np.vstack([parts[0][:1], *(part[1:] for part in parts)])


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
