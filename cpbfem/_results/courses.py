"""The levels and parameters of a run as functions of time, with the jumps that events make."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._model.events import Firing
from .state import State


def course_of(
    name: str, timeline: Sequence[State], events: Sequence[Firing]
) -> tuple[np.ndarray, np.ndarray]:
    """Its times and values. The time of an event is there twice: for before it, and for after."""
    changes = dict[float, dict[str, float]]()
    for event in events:
        changes.setdefault(event.time, {}).update(event.set)
    points = []
    for state in timeline:
        value, time = state.levels.get(name), state.time or 0.0
        points.append((time, value := state.value(name) if value is None else value))
        if time in changes:
            points.append((time, changes[time].get(name, value)))
    times, values = np.reshape(points, (-1, 2)).T
    return times, values


def sampled(times: np.ndarray, values: np.ndarray, begin: float, end: float) -> np.ndarray:
    """Many values within a span of time, along cubics that break at each event."""
    from scipy.interpolate import CubicSpline

    found = []
    for a, b in pairwise([0, *np.flatnonzero(np.diff(times) == 0) + 1, len(times)]):
        if (low := max(begin, times[a])) < (high := min(end, times[b - 1])):
            found.append(CubicSpline(times[a:b], values[a:b])(np.linspace(low, high, 2000)))
    return np.concatenate(found)
