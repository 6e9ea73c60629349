"""Whether a run in time ends in an oscillation, and if so its period and range."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from .courses import course_of, sampled

if TYPE_CHECKING:
    from .results import Trajectory

_LEAST_SWING = 0.02  # relative. Less may be the noise of simulated cells, or a mesh's error.
_SUSTAINED = 0.1  # by which the last two cycles may differ, in their lengths and their swings


@dataclass(frozen=True)
class Oscillation:
    """The last whole cycle of a run."""

    period: float
    range: dict[str, tuple[float, float]]  # of each mean, of the medium and of a culture's number
    trend: float  # how much its swing exceeds that of the cycle before, relative to that


def with_oscillation(run: Trajectory) -> Trajectory:
    states = run.timeline()
    courses = {name: course_of(name, states, run.events) for name in states[-1].levels}
    times = next(iter(courses.values()))[0]
    series = {name: values for name, (_, values) in courses.items() if np.isfinite(values).all()}
    # One that only grows is no part of the cycle. Of the others, the widest swing is the clearest.
    cycles = {name: _cycles(times, values) for name, values in series.items()}
    if not (found := {name: ends for name, ends in cycles.items() if ends is not None}):
        return run
    name = max(found, key=lambda name: _swing(series[name][times > found[name][1]]))
    first, middle, last = found[name]
    if name != "number" and "number" not in found:
        series.pop("number", None)
    ranges = {other: _range(times, values, middle, last) for other, values in series.items()}
    trend = np.ptp(ranges[name]) / np.ptp(_range(times, series[name], first, middle)) - 1
    if abs(trend) > _SUSTAINED:
        return run
    period = _of_events(run, float(last - middle))
    return replace(run, oscillation=Oscillation(period, ranges, float(trend)))


def _of_events(run: Trajectory, seen: float) -> float:
    """A culture that follows a repeated event has its period, even while it still settles."""
    times = [event.time for event in run.events if event.name == run.events[-1].name]
    repeats = len(times) > 1 and abs(seen / (gap := times[-1] - times[-2] or np.inf) - 1) < 0.05
    return gap if repeats else seen


def _cycles(times: np.ndarray, values: np.ndarray) -> np.ndarray | None:
    """The times that bound the last two cycles, if those are alike and reach to the run's end."""
    late = values[times >= 0.6 * times[-1]]
    if _swing(late) < _LEAST_SWING:
        return None
    low, middle, high = np.quantile(late[[late.argmin(), late.argmax()]], [0.35, 0.5, 0.65])
    # A rise counts once it has gone from low to high, so that noise adds none.
    clear = np.flatnonzero((values < low) | (values > high))
    rises = [(a, b) for a, b in pairwise(clear.tolist()) if values[a] < middle < values[b]][-3:]
    if len(rises) < 3:
        return None
    ends = np.array([_crossing(times, values - middle, *rise) for rise in rises])
    before, period = np.diff(ends)
    is_regular = abs(period / before - 1) < _SUSTAINED and times[-1] - ends[-1] < 1.5 * period
    return ends if is_regular else None


def _swing(values: np.ndarray) -> float:
    return float(np.ptp(values) / (np.abs(values).max() or 1))


def _crossing(times: np.ndarray, values: np.ndarray, first: int, last: int) -> float:
    from scipy.interpolate import CubicSpline

    near = slice(max(first - 2, 0), last + 3)
    if not np.diff(times[near]).all():  # beside an event
        rise = slice(first, last + 1)
        return float(np.interp(0, np.maximum.accumulate(values[rise]), times[rise]))
    zeros = CubicSpline(times[near], values[near]).roots(extrapolate=False)
    return float(np.median(zeros[(times[first] <= zeros) & (zeros <= times[last])]))


def _range(times: np.ndarray, values: np.ndarray, begin: float, end: float) -> tuple[float, float]:
    smooth = sampled(times, values, begin, end)
    return max(float(smooth.min()), 0), float(smooth.max())
