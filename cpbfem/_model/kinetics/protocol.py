"""A run's way through its schedule and its events. Every method that follows time uses it.

A method asks for the next `stretch`, follows it until it ends or its `Watch` sees a condition
change, and then lets the events `fire`.
"""

from bisect import bisect
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import islice
from typing import NamedTuple, Self

import numpy as np

from ..._errors import EndlessEvents, InputError
from ..._warning_codes import CodedWarning
from .. import TIME, CellModel, Expression, place
from ..evaluation import Values, evaluate
from ..events import Event, Firing, flows, shown_name
from ..expression import NUMBER
from .schedule import MOST_BREAKS, ROUNDING, ModelAt, Schedule, just_after

_LOCATED = 1e-9  # relative: how closely the two sides of a condition meet where it changes
_BURST, _BRIEF = 50, 2e-6  # so many firings, this share of the run apart, would never end

type Stretch = tuple[float, float, ModelAt]  # its ends, and the model within
# What the cells share, by symbol, given the culture: the medium, and then ln of the number.
# Simulated cells have an entry for each replica.
type Measure = Callable[[CellModel, np.ndarray], Values]


class EventLog(NamedTuple):
    """All that events have done so far, as a checkpoint holds it."""

    values: dict[str, float]  # of the parameters that they have set
    holds: tuple[bool, ...]  # for each, whether its condition did when it was last looked at
    past: float = -1  # the time of that
    pending: tuple[tuple[float, int], ...] = ()  # when each delayed one is due, and its index
    fired: tuple[Firing, ...] = ()


class Protocol:
    """It never changes, so a pilot run can go ahead with it."""

    def __init__(self, schedule: Schedule, log: EventLog | None = None) -> None:
        self.schedule, self.events = schedule, schedule.model.events
        self.log = log or EventLog({}, tuple(not event.at_start for event in self.events))
        values = self.log.values
        self.model = schedule.model.set(**values) if values else schedule.model

    @classmethod
    def constant(cls, model: CellModel, end: float) -> Self:
        return cls(Schedule(replace(model, events=()), [end]))

    def of(self, model: CellModel) -> "Protocol":
        """For a model that differs from the first in neither its values nor its events."""
        (schedule := copy(self.schedule)).model = model
        return Protocol(schedule, self.log)

    @property
    def end(self) -> float:
        return self.schedule.stops[-1]

    def at(self, time: float) -> CellModel:
        """At a knot it has the later value."""
        return self.between(time, np.inf)(time)

    def before(self, time: float) -> CellModel:
        return self.between(time * (1 - 10 * ROUNDING), time)(time) if time else self.at(0)

    def between(self, begin: float, end: float) -> ModelAt:
        return self.schedule.between(self.model, begin, end)

    def next_break(self, time: float) -> float:
        """When a rate may next jump, as far as the clock tells."""
        stops, delayed = self.schedule.stops, (due for due, _ in self.log.pending)
        first = min([self.schedule.next_break(self.model, time), *delayed])
        near = bisect(stops, just_after(first)) - 1
        return stops[near] if near >= 0 and first <= just_after(stops[near]) else first

    def stretch(self, time: float, end: float = np.inf) -> Stretch:
        """Up to the next break or stop, but not beyond `end`."""
        stop = self.schedule.stops[bisect(self.schedule.stops, time)]
        end = min(self.next_break(time), stop, end)
        return time, end, self.between(time, end)

    def foreseen(self) -> Iterator[CellModel]:
        """The model at each knot, and after each event whose new values need no culture."""
        yield (model := self.at(0))
        for time in sorted({time for pairs in self.schedule.knots.values() for time, _ in pairs}):
            yield from (self.before(time), self.at(time))
        for event in self.events:
            known = model.constants().keys()
            values = {x: model.evaluate(e) for x, e in event.values if e.symbols() <= known}
            with place(f"event {event.name}"):
                yield (model := model.set(**self._of_parameters(values)))

    def idle(self, shared: Values) -> Iterator[CodedWarning]:
        """At a run's end, on events that missed their moment. The culture began with `shared`."""
        values = _pooled({**shared, **Protocol(self.schedule).at(0).constants(), TIME: 0})
        fired = {firing.name for firing in self.log.fired}
        for event in self.events:
            if event.when.uses_any(shared) and _holds(event, values) and event.name not in fired:
                yield CodedWarning(
                    "model",
                    f"Event {event.name} never fires, since its condition holds from the start and "
                    "never becomes true anew. To let it fire at once, give it at_start = true.",
                )

    def watch(self, time: float, shared: Values) -> "Watch | None":
        """For a stretch that begins at this time, unless no condition is on the culture."""
        model_at = self.between(time, np.inf)
        return Watch(self._watched, model_at, time, shared) if self._watched else None

    @cached_property
    def _watched(self) -> list[Expression]:
        changing = self.model.definition.shared.union(self.schedule.knots)
        comparisons = (one for event in self.events for one in event.comparisons)
        return [one for one in comparisons if any(flows(side, changing) for side in one.args)]

    def fire(
        self, time: float, culture: np.ndarray, measure: Measure, resolution: float = 0
    ) -> tuple[Self, np.ndarray]:
        """After all the events that are due at this time, and any that those set off.

        A method cannot tell times apart that are closer than its `resolution`.
        """
        protocol = self
        # What is due at this time comes before a condition such as `time > 6` turns true.
        for clock in (time, just_after(time, 4)) if self.events else ():
            while True:
                model = protocol.at(time).at(clock)
                values = {**measure(model, culture), **model.constants(), TIME: clock}
                protocol, due = protocol._due(time, _pooled(values))
                if not due:
                    break
                protocol, culture = protocol._applied(due, values | {TIME: time}, culture)
                for event in (event for event in due if not event.at):
                    protocol._check_pace(event, max(_BRIEF * self.end, resolution))
        return protocol, culture

    def replayed(self, time: float) -> "Protocol":
        """At a later time, if no event looks at the culture or changes it."""
        protocol, now = self, 0.0
        while just_after(now) < time:
            protocol = protocol.fire(now, np.zeros(0), lambda *_: {})[0]
            now = protocol.next_break(now)
        return protocol

    def _due(self, time: float, values: Values) -> tuple[Self, list[Event]]:
        log, timed, latest = self.log, self.schedule.timed, just_after(time)
        holds = tuple(_holds(event, values) for event in self.events)
        waiting = [
            *log.pending,
            *timed[bisect(timed, (log.past, np.inf)) : bisect(timed, (latest,))],
        ]
        for index, event in enumerate(self.events):
            if holds[index] and not log.holds[index]:
                waiting.append((time + _delay(event, values), index))
        pending = tuple(one for one in waiting if one[0] > latest)
        (protocol := copy(self)).log = log._replace(holds=holds, past=latest, pending=pending)
        due = sorted({index for moment, index in waiting if moment <= latest})
        return protocol, [self.events[index] for index in due]

    def _applied(
        self, events: list[Event], values: Values, culture: np.ndarray
    ) -> tuple[Self, np.ndarray]:
        """All right sides use the values from before."""
        time, medium, culture = values[TIME], self.model.definition.medium, culture.copy()
        changed: dict[str, float] = {}
        fired = list(self.log.fired)
        for event in events:
            new = _new_values(event, values, medium)
            for name, value in new.items():
                if changed.setdefault(name, pooled := float(np.mean(value))) != pooled:
                    raise InputError(
                        f"Event {event.name} and another give {shown_name(name)} two values at "
                        f"t = {time:g}. Correct the events."
                    )
                if name in medium:
                    culture[medium.index(name)] = value
                elif name == NUMBER:
                    culture[-1] = np.log(value)
            shown = {shown_name(x): changed[x] for x in new if x not in self.schedule.knots}
            fired.append(Firing(float(time), event.name, shown))
        parameters = self.log.values | self._of_parameters(changed)
        with place(f"event {events[-1].name}, at t = {time:g}"):
            log = self.log._replace(values=parameters, fired=tuple(fired))
            return type(self)(self.schedule, log), culture

    def _of_parameters(self, values: Values) -> dict[str, float]:
        """A parameter with knots keeps to those."""
        others = {*self.schedule.knots, *self.model.definition.medium, NUMBER}
        return {name: float(value) for name, value in values.items() if name not in others}

    def _check_pace(self, event: Event, shortest: float) -> None:
        """Of an event with a condition. Those with times were counted beforehand."""
        fired, most = self.log.fired, len(self.schedule.timed) + MOST_BREAKS
        own = (one.time for one in reversed(fired) if one.name == event.name)
        earlier, time = next(islice(own, _BURST, None), -np.inf), fired[-1].time
        if time - earlier < _BURST * shortest or len(fired) > most:
            raise EndlessEvents(f"event {event.name} fires without end at t = {time:.6g}")


class Watch:
    """How near each comparison is to changing. Within ±1 it has just done so."""

    def __init__(
        self, comparisons: list[Expression], model_at: ModelAt, time: float, shared: Values
    ) -> None:
        self._comparisons, self._model_at = comparisons, model_at
        values = _pooled(self._values(time, shared))
        rising = np.array([one.op[0] == ">" for one in comparisons])
        holds = np.array([evaluate(one, values) == 1 for one in comparisons])
        self._signs = np.where(rising == holds, -1, 1)
        self._first = np.abs(self._sides(values)).sum(axis=0) + 1e-300

    @np.errstate(all="ignore")
    def __call__(self, time: float, shared: Values) -> np.ndarray:
        a, b = self._sides(self._values(time, shared))
        sizes = np.where((a == 0) | (b == 0), np.maximum(self._first, abs(a - b)), abs(a) + abs(b))
        return np.nan_to_num(self._signs * (a - b) / sizes, nan=-1) / _LOCATED - 1.5

    def sees_change(self, time: float, shared: Values) -> bool:
        return bool((self(time, shared) > -1.25).any())

    def _values(self, time: float, shared: Values) -> Values:
        return {**shared, **self._model_at(time).constants(), TIME: time}

    @np.errstate(all="ignore")
    def _sides(self, values: Values) -> np.ndarray:
        sides = [[evaluate(side, values) for side in one.args] for one in self._comparisons]
        return np.array(sides, float).T


def _pooled(values: Values) -> Values:
    """Over any replicas. It is rounded, so that a number survives its logarithm."""
    return {
        name: value if name == TIME or isinstance(value, tuple) else float(f"{np.mean(value):.13g}")
        for name, value in values.items()
    }


@np.errstate(all="ignore")
def _holds(event: Event, values: Values) -> bool:
    return bool(abs(evaluate(event.when, values)) > 0)


@np.errstate(all="ignore")
def _delay(event: Event, values: Values) -> float:
    if not 0 <= (delay := float(evaluate(event.delay, values))) < np.inf:
        raise InputError(f"Event {event.name} has the delay {delay:g}. Give 0 or more.")
    return delay


@np.errstate(all="ignore")
def _new_values(event: Event, values: Values, medium: tuple[str, ...]) -> dict[str, np.ndarray]:
    new = {name: np.asarray(evaluate(formula, values), float) for name, formula in event.values}
    for name, value in new.items():
        least = 1e-300 if name == NUMBER else 0 if name in medium else -np.inf
        if not (np.isfinite(value).all() and (value >= least).all()):
            raise InputError(
                f"Event {event.name} sets {shown_name(name)} to {value.min():g} at "
                f"t = {values[TIME]:g}, which no culture can have. Correct the event."
            )
    return new
