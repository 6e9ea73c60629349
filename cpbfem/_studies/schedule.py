"""The model in time: parameters that follow straight lines between knots, events, and breaks."""

from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import TIME, CellModel, Expression, apply, number as constant
from .._model.expression import STEPS
from .._model.kinetics.course import Stretch
from .._settings import several

_SAMPLES = 100_001  # times at which to look for jumps and peaks
_MOST_BREAKS = 10_000
_ROUNDING = 1e-12  # within which two times are the same, relative to them


class Schedule:
    """Two knots at one time make a jump. Before the first and after the last, a value holds."""

    def __init__(
        self, model: CellModel, knots: Mapping[str, Any] | None, stops: list[float]
    ) -> None:
        if not isinstance(knots, Mapping | None):
            raise InputError("Give the schedule by parameter: {'iptg': [(0, 0), (5, '60 uM')]}.")
        self.model, self.stops = model, stops
        given = (knots or {}).items()
        self.knots = {model.resolve(name): _read(model, name, pairs) for name, pairs in given}
        self.knots = self._of_events() | self.knots
        times = list(stops)
        for knot in (knot for pairs in self.knots.values() for knot in pairs):
            knot[0] = _snapped(knot[0], times)
        knotted = [time for pairs in self.knots.values() for time, _ in pairs]
        self.breaks = sorted({*knotted, *(_snapped(time, times) for time in self._landmarks())})

    def at(self, time: float) -> CellModel:
        """The model at a time. At a jump it has the later value."""
        return self.between(time, np.inf)(time)

    def between(self, begin: float, end: float) -> Callable[[float], CellModel]:
        """The model over a stretch with no break inside, up to and including its ends."""
        lines = {}
        for name, pairs in self.knots.items():
            before = [pair for pair in pairs if pair[0] <= begin][-1:]
            after = [pair for pair in pairs if pair[0] > begin][:1]
            lines[name] = np.transpose(before + after)
        # A rate that jumps at an end must have its value from inside.
        first, last = begin * (1 + 4 * _ROUNDING) + 1e-100, end * (1 - 4 * _ROUNDING)

        def model_at(time: float) -> CellModel:
            values = {name: float(np.interp(time, *line)) for name, line in lines.items()}
            return (self.model.set(**values) if values else self.model).at(
                min(max(time, first), last)
            )

        return model_at

    def stretches(self, begin: float = 0.0, end: float | None = None) -> list[Stretch]:
        """From one time to another or the run's end, parted at every break and stop."""
        end = self.stops[-1] if end is None else end
        ends = {time for time in (*self.stops, *self.breaks, end) if begin < time <= end}
        return [(a, b, self.between(a, b)) for a, b in pairwise([begin, *sorted(ends)])]

    def _values(
        self, formula: Expression, times: Any, model: CellModel | None = None
    ) -> np.ndarray:
        model = (model or self.model).at(times)
        for name, pairs in self.knots.items():
            model = model.varying(name, np.interp(times, *np.transpose(pairs)))
        return np.broadcast_to(model.evaluate(formula), np.shape(times))

    def _jumps(self, formula: Expression) -> np.ndarray:
        """The first times at which a formula that is constant in pieces has each new value."""
        times = np.linspace(0, self.stops[-1], _SAMPLES)
        values = np.nan_to_num(self._values(formula, times))
        where = np.flatnonzero(np.diff(values))
        low, high = times[where], times[where + 1]
        for _ in range(70):
            same = np.nan_to_num(self._values(formula, middle := (low + high) / 2)) == values[where]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return np.where(low > 0, high, 0)

    def _peaks(self, formula: Expression) -> np.ndarray:
        times = np.linspace(0, self.stops[-1], _SAMPLES)
        values = self._values(formula, times)
        with np.errstate(all="ignore"):
            moves = np.flatnonzero(np.abs(np.diff(values)) > 1e-13 * np.abs(values[1:]))
            return times[moves[1:][np.diff(np.sign(np.diff(values)[moves])) != 0]]

    def _landmarks(self) -> set[float]:
        """Where time makes a rate jump or peak. A long step could otherwise pass over a pulse."""
        found: set[float] = set()
        for part in _with_time(*self.model.definition.expressions):
            found.update((self._jumps if part.op in STEPS else self._peaks)(part).tolist())
        if len(found) > _MOST_BREAKS:
            raise InputError(
                f"The rates jump or peak over {_MOST_BREAKS} times. Simulate a shorter time, or "
                "replace them by their average."
            )
        return found

    def _of_events(self) -> dict[str, list[list[float]]]:
        knots: dict[str, list[list[float]]] = {}
        model, firings = self.model, sorted(self._firings())
        for time, together in groupby(firings, key=lambda firing: firing[0]):
            values: dict[str, float] = {}
            for _, triggered, index in together:
                for name, formula in (event := model.events[index]).values:
                    if name in self.knots:  # the user's own schedule comes first
                        continue
                    value = float(self._values(formula, triggered, model))
                    if not np.isfinite(value) or values.setdefault(name, value) != value:
                        raise InputError(
                            f"Event {event.label} gives {name} two values at t = {time:g}, or "
                            "none that is finite. Correct the events."
                        )
            for name, value in values.items():
                knots.setdefault(name, []).extend([[time, model.value(name)], [time, value]])
            model = model.set(**values)
        return knots

    def _firings(self) -> Iterator[tuple[float, float, int]]:
        """When each event acts, when it was triggered, and its index."""
        for index, event in enumerate(self.model.events):
            trigger = apply("!=", event.trigger, constant(0))
            steps = [self._jumps(part) for part in _with_time(trigger) if part.op in STEPS]
            times = np.unique(np.concatenate([[0], *steps]))
            times = times[np.diff(times, prepend=-1) > _ROUNDING * times]
            after = self._values(trigger, (times + np.r_[times[1:], self.stops[-1]]) / 2) == 1
            at_zero = self._values(trigger, np.zeros(1))[0] == 1
            turns_true = after & ~np.r_[at_zero, after[:-1]]
            turns_true[0] |= at_zero and event.armed
            for time in times[turns_true]:
                if not 0 <= (delay := self._values(event.delay, np.array(time)).item()) < np.inf:
                    raise InputError(
                        f"Event {event.label} has the delay {delay:g}. Give 0 or more."
                    )
                yield float(f"{time + delay:.13g}"), time, index


def _with_time(*formulas: Expression) -> set[Expression]:
    return {part for formula in formulas for part in formula.parts() if TIME in part.symbols()}


def _snapped(time: float, known: list[float]) -> float:
    """The time among the sorted `known` ones that only rounding parts from this. Else it joins."""
    place = bisect(known, time)
    for other in known[max(place - 1, 0) : place + 1]:
        if abs(other - time) <= _ROUNDING * other:
            return other
    known.insert(place, time)
    return time


def _read(model: CellModel, name: str, pairs: Any) -> list[list[float]]:
    knots = [several(pair) for pair in several(pairs)]
    if not knots or any(len(knot) != 2 for knot in knots):
        raise InputError(f"Give the schedule of {name} as a list of (time, value) pairs.")
    values = model.quantities(name, [value for _, value in knots])
    times = [model.time_value(time, f"schedule of {name}") for time, _ in knots]
    knots = [list(knot) for knot in zip(times, values, strict=True)]
    if (np.diff([time for time, _ in knots]) < 0).any():
        raise InputError(f"The times in the schedule of {name} go backwards. Put them in order.")
    for _, value in knots:
        model.set(**{name: value})
    return knots
