"""What sets the period: the clock, an event with a condition, or the culture itself."""

from dataclasses import dataclass, replace
from fractions import Fraction
from math import lcm
from typing import Any, Literal, Self

import numpy as np

from .._errors import InputError
from .._model import TIME, CellModel, Expression, number, place
from .._model.evaluation import Values, evaluate
from .._model.events import Event
from .._model.expression import NUMBER
from .._model.kinetics.protocol import EventLog, Protocol
from .._model.kinetics.schedule import Schedule

_MOST_REPEATS = 100  # of an event within one period
_PATIENCE = 4  # times the last period, for which an event is awaited
_PERIODIC = "floor", "ceil", "sin", "cos"  # of which `mod` is made too
_PHASES = np.sqrt(np.arange(2, 40)) % 1  # at which rates are compared with those a period later


class Returned(Exception):
    """The event with which a cycle began is due again."""


class _UntilReturn(Protocol):
    """That event is its first."""

    def _applied(self, events: list[Event], values: Values, culture: np.ndarray) -> Any:
        if self.events[0] in events and self.log.fired:
            raise Returned
        return super()._applied(events, values, culture)


@dataclass(frozen=True)
class Rhythm:
    kind: Literal["free", "clock", "event"]
    given: Expression | None = None  # the user's period
    section: int | None = None  # the event with which each cycle begins, once that is known
    holds: tuple[bool, ...] | None = None  # for each event, whether its condition does then

    @classmethod
    def of(cls, model: CellModel, period: Any) -> Self:
        with place("period"):
            given = None if period is None else model.formula(period, model.time_unit)
        _check_events(model)
        on_time = model.definition.uses_time or any(x.when.uses_any([TIME]) for x in model.events)
        if on_time and given is None and not _repeating(model):
            raise InputError("The model depends on time. Give the period of that with --period.")
        if _repeating(model) or on_time:
            (rhythm := cls("clock", given)).check(model)
            return rhythm
        return cls("event" if any(map(_on_culture(model), model.events)) else "free", given)

    def period(self, model: CellModel) -> float:
        """That of the clock. Of another rhythm it is a guess, or else infinite."""
        if self.given is not None:
            if not 0 < (period := float(model.evaluate(self.given))) < np.inf:
                raise InputError(f"The period is {period:g}. Give a time above 0.")
            return period
        if not (intervals := _intervals(model)):
            return np.inf
        ratios = (Fraction(x / intervals[0]).limit_denominator(_MOST_REPEATS) for x in intervals)
        return intervals[0] * lcm(*(ratio.numerator for ratio in ratios))

    def check(self, model: CellModel) -> None:
        """Refuse a period after which the events or the rates do not repeat."""
        period = self.period(model)
        for every in _intervals(model):
            if abs((count := period / every) - round(count)) > 1e-9 or count > _MOST_REPEATS**1.5:
                raise InputError(
                    f"An event that repeats every {every:g} does not fit the period {period:g}. "
                    "Give intervals of which one period holds a whole number."
                )
        cells = np.ones((len(model.species), len(_PHASES))) * np.geomspace(0.01, 100, len(_PHASES))
        rates = [one for one in model.definition.expressions if one.uses_any([TIME])]
        first, later = (
            np.nan_to_num(model.at(period * (_PHASES + count)).tabulated(rates, cells, cells))
            for count in (0, 7)
        )
        if (abs(later - first) > 1e-3 * abs(first).max(axis=1, keepdims=True, initial=0)).any():
            raise InputError(
                f"The rates do not repeat after the time {period:g}. Give their period with "
                "--period, or follow them with `simulate`."
            )

    def protocol(self, model: CellModel, values: dict[str, float], span: float) -> Protocol:
        """Of one period, at whose start the events have left the parameters these `values`."""
        events = [_in_first_period(event, model) for event in model.events]
        holds = list(self.holds or [False] * len(events))  # the start may lie beyond a condition
        if self.section is None:
            log = EventLog(values, tuple(holds))
            return Protocol(Schedule(replace(model, events=tuple(events)), [span]), log)
        holds[self.section] = True
        order = sorted(range(len(events)), key=lambda index: index != self.section)
        schedule = Schedule(
            replace(model, events=(*(events[i] for i in order),)), [_PATIENCE * span]
        )
        return _UntilReturn(
            schedule, EventLog(values, (*(holds[i] for i in order),), -1, ((0, 0),))
        )

    def after(self, protocol: Protocol) -> Self:
        """For the period that follows one of this protocol."""
        for _, index in protocol.log.pending if self.kind == "clock" else ():
            raise InputError(
                f"The delay of event {protocol.events[index].name} reaches into the next period, "
                "which a cycle cannot follow. Give it its times with `at` and `every`."
            )
        if self.section is None:
            return replace(self, holds=protocol.log.holds)
        first, *others = protocol.log.holds
        return replace(self, holds=(*others[: self.section], first, *others[self.section :]))


def is_driven(model: CellModel, period: Any) -> bool:
    """Whether a steady state would say nothing of the culture's long run."""
    has_clock = bool(_repeating(model)) or (period is not None and model.definition.uses_time)
    return has_clock or any(map(_on_culture(model), model.events))


def lasting_values(model: CellModel) -> dict[str, float]:
    """Of the parameters that events set: as those that do not repeat leave them."""
    names = [x for event in model.events for x, _ in event.values if _is_parameter(model, x)]
    once = [event for event in model.events if event.at and (event.until or not event.every)]
    for event in sorted(once, key=lambda one: max(map(model.evaluate, one.times))):
        known = model.constants().keys()
        fixed = {x: e for x, e in event.values if x in names and e.symbols() <= known}
        model = model.set(**{name: float(model.evaluate(e)) for name, e in fixed.items()})
    return {name: model.value(name) for name in names}


def feels_number(model: CellModel) -> bool:
    """Whether more cells would fare otherwise. A dilution by a fixed factor does not tell."""
    values = model.constants() | dict.fromkeys([*model.definition.shared, TIME], 1.0)
    for event in model.events:
        others = [event.when, event.delay, *(e for x, e in event.values if x != NUMBER)]
        if any(one.uses_any([NUMBER]) for one in others):
            return True
        if (formula := dict(event.values).get(NUMBER)) and event.every:
            factors = [evaluate(formula, values | {NUMBER: n}) / n for n in (1e-9, 1.0, 1e15)]
            if not np.allclose(factors, factors[0], rtol=1e-12, atol=0):
                return True
    return model.definition.uses_number


def _check_events(model: CellModel) -> None:
    """Refuse those whose effect one period cannot tell."""
    conditional = list(filter(_on_culture(model), model.events))
    for event in model.events:
        is_brief = bool(event.at and (event.until or not event.every))
        repeats = any(part.op in _PERIODIC for part in event.when.parts())
        if (event.when.uses_any([TIME]) and not repeats) or (
            is_brief and dict(event.values).keys() & {*model.definition.medium}
        ):
            raise InputError(
                f"Event {event.name} does not repeat for ever, and so is no part of a cycle. "
                "Remove it, and give what it leaves behind with --set or --start."
            )
        if event.delay != number(0) and len(conditional) > 1:
            raise InputError(
                f"A cycle cannot follow the delay of event {event.name} beside other conditions on "
                "the culture. Use `simulate`."
            )


def _is_parameter(model: CellModel, name: str) -> bool:
    return name not in (NUMBER, *model.definition.medium)


def _on_culture(model: CellModel) -> Any:
    return lambda event: event.when.uses_any(model.definition.shared)


def _repeating(model: CellModel) -> list[Event]:
    return [event for event in model.events if event.every and not event.until]


def _intervals(model: CellModel) -> list[float]:
    intervals = [float(model.evaluate(event.every or number(0))) for event in _repeating(model)]
    if wrong := [every for every in intervals if not 0 < every < np.inf]:
        raise InputError(f"An event repeats every {wrong[0]:g}. Give a time above 0.")
    return intervals


def _in_first_period(event: Event, model: CellModel) -> Event:
    """With the phases that it has in the long run. One that ends has no times then."""
    if not (event.every and event.until is None):
        return replace(event, at=(), every=None, until=None)
    every = float(model.evaluate(event.every))
    counts = np.array([model.evaluate(time) for time in event.at]) / every
    phases = (counts - np.floor(counts + 1e-9)).clip(0)
    return replace(event, at=tuple(map(number, every * phases)), every=number(every))
