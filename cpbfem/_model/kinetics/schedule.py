"""What is known of a run beforehand: its stops, its knots, and where time changes the rates."""

from bisect import bisect
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._errors import InputError
from .. import TIME, CellModel, Expression
from ..events import Event
from ..expression import STEPS

MOST_BREAKS = 10_000
ROUNDING = 1e-12  # within which two times are the same, relative to them
_SAMPLES = 100_001  # times at which to look for jumps and peaks

type Knots = Mapping[str, list[list[float]]]  # by parameter: times and values
type ModelAt = Callable[[float], CellModel]


def just_after(time: float, roundings: int = 1) -> float:
    return time * (1 + roundings * ROUNDING) + 1e-100


class Schedule:
    """Parameters follow straight lines between their knots, and two at one time make a jump.

    A run that keeps to the steps of another needs no breaks at `peaks`.
    """

    def __init__(
        self, model: CellModel, stops: list[float], knots: Knots | None = None, peaks: bool = True
    ) -> None:
        self.model, self.stops, self.knots = model, stops, knots or {}
        # When each timed event fires, with its index
        self.timed = sorted(
            (time, index) for index, one in enumerate(model.events) for time in self._times(one)
        )
        knotted = (time for pairs in self.knots.values() for time, _ in pairs)
        self._fixed = sorted({*knotted, *(time for time, _ in self.timed)})
        in_rates = _with_time(*model.definition.expressions)
        in_conditions = _with_time(*(event.when for event in model.events))
        shared = model.definition.shared
        self._parts = [part for part in in_rates if peaks or part.op in STEPS]
        self._parts += [x for x in in_conditions if x.op in STEPS and not x.uses_any(shared)]
        self._found: dict[tuple, list[float]] = {}

    def next_break(self, model: CellModel, time: float) -> float:
        """The first after a time, with the model's present values."""
        lists = self._fixed, *(self._landmarks(part, model) for part in self._parts)
        later = (times[(i := bisect(times, just_after(time))) : i + 1] for times in lists)
        return min((time for first in later for time in first), default=np.inf)

    def between(self, model: CellModel, begin: float, end: float) -> ModelAt:
        """The model over a stretch with no break inside, up to and including its ends."""
        lines = {}
        for name, pairs in self.knots.items():
            passed = bisect(pairs, [just_after(begin)])
            lines[name] = np.transpose(pairs[max(passed - 1, 0) : passed + 1])
        # A rate that jumps at an end must have its value from inside.
        first, last = just_after(begin, 4), end * (1 - 4 * ROUNDING)

        def model_at(time: float) -> CellModel:
            values = {name: float(np.interp(time, *line)) for name, line in lines.items()}
            return (model.set(**values) if values else model).at(min(max(time, first), last))

        return model_at

    def _times(self, event: Event) -> Iterator[float]:
        """Up to the run's end. One that never comes may be infinite."""
        values = [float(self.model.evaluate(time)) for time in event.times]
        if wrong := [time for time in values if not time >= 0]:
            raise InputError(f"Event {event.name} has the time {wrong[0]:g}. Give 0 or more.")
        firsts, every = values[: len(event.at)], values[len(event.at)] if event.every else np.inf
        last = just_after(min(self.stops[-1], values[-1] if event.until else np.inf))
        if sum(last - first for first in firsts if first < last) > MOST_BREAKS * every:
            raise InputError(
                f"Event {event.name} repeats every {every:g}, which is over {MOST_BREAKS:,} times. "
                "Let it repeat less often, or write it as a rate."
            )
        for first in (first for first in firsts if first <= last):
            yield first
            yield from (first + every * i for i in range(1, int((last - first) / every) + 1))

    def _landmarks(self, part: Expression, model: CellModel) -> list[float]:
        """Where time makes a part jump or peak. A long step could otherwise pass over a pulse."""
        constants = model.constants()
        key = id(part), *(constants.get(name) for name in sorted(part.symbols() - {TIME}))
        if key not in self._found:
            times = (self._jumps if part.op in STEPS else self._peaks)(part, model)
            if len(times) > MOST_BREAKS:
                raise InputError(
                    f"The rates jump or peak over {MOST_BREAKS} times. Simulate a shorter time, or "
                    "replace them by their average."
                )
            self._found[key] = times.tolist()
        return self._found[key]

    def _values(self, formula: Expression, model: CellModel, times: Any) -> np.ndarray:
        model = model.at(times)
        for name, pairs in self.knots.items():
            model = model.varying(name, np.interp(times, *np.transpose(pairs)))
        return np.broadcast_to(model.evaluate(formula), np.shape(times))

    def _jumps(self, formula: Expression, model: CellModel) -> np.ndarray:
        """The first times at which a formula that is constant in pieces has each new value."""
        times = np.linspace(0, self.stops[-1], _SAMPLES)
        values = np.nan_to_num(self._values(formula, model, times))
        where = np.flatnonzero(np.diff(values))
        low, high = times[where], times[where + 1]
        for _ in range(70 if where.size else 0):
            middle = (low + high) / 2
            same = np.nan_to_num(self._values(formula, model, middle)) == values[where]
            low, high = np.where(same, middle, low), np.where(same, high, middle)
        return np.where(low > 0, high, 0)

    def _peaks(self, formula: Expression, model: CellModel) -> np.ndarray:
        times = np.linspace(0, self.stops[-1], _SAMPLES)
        values = self._values(formula, model, times)
        with np.errstate(all="ignore"):
            moves = np.flatnonzero(np.abs(np.diff(values)) > 1e-13 * np.abs(values[1:]))
            return times[moves[1:][np.diff(np.sign(np.diff(values)[moves])) != 0]]


def _with_time(*formulas: Expression) -> list[Expression]:
    parts = (part for one in formulas if one.uses_any([TIME]) for part in one.parts())
    return list(dict.fromkeys(part for part in parts if part.args and part.uses_any([TIME])))
