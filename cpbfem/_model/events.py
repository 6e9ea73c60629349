"""Events: what an experimenter does to a culture, and when."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from .._errors import InputError
from . import units
from .expression import COMPARISONS, NUMBER, STEPS, TIME, Expression, number, symbol
from .names import PlacedError, brief, flag, look_up, place, tidy
from .parameters import Parameterised
from .scope import Scope

MAX_EVENTS = 1000
_KEYS = "at", "every", "until", "when", "delay", "at_start", "set", "name"
_ONLY_WITH = {"until": "every", "delay": "when", "at_start": "when"}
_NEVER = number(0)


@dataclass(frozen=True)
class Event:
    """It fires `at` some times and `every` so long after them, or `when` a condition turns true."""

    name: str
    values: tuple[tuple[str, Expression], ...]  # of parameters, the medium and the number
    at: tuple[Expression, ...] = ()
    every: Expression | None = None
    until: Expression | None = None  # after which it does not repeat
    when: Expression = _NEVER
    delay: Expression = _NEVER
    at_start: bool = False  # whether a condition that holds from the start fires then

    @property
    def times(self) -> tuple[Expression, ...]:
        return *self.at, *filter(None, [self.every, self.until])

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return *self.times, self.when, self.delay, *dict(self.values).values()

    @cached_property
    def comparisons(self) -> tuple[Expression, ...]:
        """Those in its condition."""
        return tuple(part for part in self.when.parts() if part.op in COMPARISONS)


@dataclass(frozen=True)
class Firing:
    """An event that has happened."""

    time: float
    name: str
    set: dict[str, float]  # the new values of parameters, of the medium and of the number


def flows(expression: Expression, symbols: frozenset[str]) -> bool:
    """Whether it changes with these symbols other than in jumps."""
    if expression.op == "symbol":
        return expression.name in symbols
    return expression.op not in STEPS and any(flows(arg, symbols) for arg in expression.args)


def read_events(given: Any, model: Parameterised, scope: Scope) -> tuple[Event, ...]:
    tables = [given] if isinstance(given, Mapping) else given
    if not isinstance(tables, list | tuple) or len(tables) > MAX_EVENTS:
        raise PlacedError(
            f'give a list of at most {MAX_EVENTS} tables such as {{"at": 5, "set": {{"a": 1}}}}.',
            "events",
        )
    reader, events = _Reader(model, scope), []
    for index, table in enumerate(tables, 1):
        with place(f"event {index}"):
            events.append(reader.event(table, str(index)))
    changed = {name for event in events for name, _ in event.values}
    for index, event in enumerate(events, 1):
        if moved := sorted(changed & set().union(*(time.symbols() for time in event.times))):
            raise PlacedError(
                f"its times depend on {moved[0]}, which an event sets. Use a condition such as "
                f'when = "time > {moved[0]}".',
                f"event {index}",
            )
    return tuple(events)


class _Reader:
    def __init__(self, model: Parameterised, scope: Scope) -> None:
        self._model, self._parts = model, model.definition
        alias = {} if "number" in (*scope.others, *scope.species) else {"number": symbol(NUMBER)}
        self._scope = scope._replace(formulas={**alias, **scope.formulas})

    def event(self, table: Any, name: str) -> Event:
        given = _keys_of(table)
        time = {key: self._time(given[key], key) for key in ("every", "until") if key in given}
        at = given.get("at", given.get("every", []))
        when = self._condition(given["when"]) if "when" in given else _NEVER
        return Event(
            name=str(given.get("name", name)),
            values=self._values(given["set"]),
            at=tuple(self._time(one, "at") for one in _listed(at)),
            when=when,
            delay=self._read(given.get("delay", 0), "delay", self._in_time),
            at_start=flag(
                "at_start", given.get("at_start", _is_foreseen(when, self._model.parameters))
            ),
            **time,
        )

    def _in_time(self, value: Any) -> float:
        return units.in_unit(value, self._model.time_unit)

    def _read(self, given: Any, key: str, converted: Callable[[Any], float]) -> Expression:
        """A number, which may have a unit, or an expression of what all cells share."""
        try:
            found = (
                number(converted(given)) if units.is_quantity(given) else self._scope.read(given)
            )
        except InputError as error:
            raise InputError(f"{key}: {error}") from None
        if inside := sorted(found.symbols() & {*self._parts.species, *self._parts.states}):
            raise InputError(
                f"{key}: {inside[0]} differs from cell to cell. Write mean({inside[0]}), or "
                f"total({inside[0]}) for its sum over the cells."
            )
        return found

    def _time(self, given: Any, key: str) -> Expression:
        found = self._read(given, key, self._in_time)
        if others := sorted(found.symbols() - self._model.parameters.keys()):
            raise InputError(f"{key}: {others[0]} is no parameter. For a condition, use `when`.")
        return found

    def _condition(self, given: Any) -> Expression:
        found = self._read(given, "when", self._in_time)
        changing = frozenset(found.symbols() - self._model.parameters.keys())
        shared = changing - {TIME}
        if flows(found, changing) or not found.symbols():
            raise InputError(f'when: {brief(given)} is no condition. Write "total(1) > 1".')
        for part in (part for part in found.parts() if part.op in STEPS):
            if part.op in ("==", "!=") and any(flows(side, changing) for side in part.args):
                raise InputError(f"when: {part} is true only for an instant. Use >= or <=.")
            if _runs_out(part, (*self._parts.medium, NUMBER)):
                raise InputError(
                    f"when: {part} may never be true, as what runs out only comes ever nearer to "
                    "0. Compare it with a small limit, such as 1e-6."
                )
            if part.op not in COMPARISONS and part.uses_any(shared):
                raise InputError(
                    f"when: {part} jumps as the culture changes. Write it with > or <."
                )
        return found

    def _values(self, table: Any) -> tuple[tuple[str, Expression], ...]:
        if not (isinstance(table, Mapping) and table):
            raise InputError("set: give a table of new values, such as { drug = 1 }.")
        values = {}
        for key, given in table.items():
            name = self._target(key)
            is_shared = name == NUMBER or name in self._parts.medium
            converted = self._model.level if is_shared else partial(self._model.quantity, name)
            values[name] = self._read(given, f"set {key}", converted)
        return tuple(values.items())

    def _target(self, key: Any) -> str:
        name, parts = tidy(str(key)).strip(), self._parts
        if name in parts.species + parts.states:
            raise InputError(
                f"set {name}: an event changes the number, the medium or a parameter, and not what "
                "is in the cells. Set a parameter in their rates."
            )
        if name in self._model.parameters or name in parts.entries:
            return name
        name = look_up(name, "name", [*self._model.parameters, *parts.medium, "number"], {})
        return NUMBER if name == "number" else name


def _is_foreseen(condition: Expression, parameters: Collection[str]) -> bool:
    """Whether it is on the time and the parameters alone. Then it may fire at the start."""
    return condition != _NEVER and condition.symbols() <= {TIME, *parameters}


def _runs_out(comparison: Expression, amounts: Sequence[str]) -> bool:
    sides = comparison.args if comparison.op[0] == "<" else comparison.args[::-1]
    return comparison.op[0] in "<>" and sides in [(symbol(x), number(0)) for x in amounts]


def _keys_of(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"{brief(table)} is not a table. Give `at` or `when`, and `set`.")
    given = {look_up(str(key).lower(), "key", _KEYS, {}): value for key, value in table.items()}
    if ("when" in given) == bool(given.keys() & {"at", "every"}):
        raise InputError("give it times with `at` or `every`, or else a condition with `when`.")
    if "set" not in given:
        raise InputError("it changes nothing. Add a line such as set = { drug = 1 }.")
    for key, needed in _ONLY_WITH.items():
        if key in given and needed not in given:
            raise InputError(f"`{key}` goes with `{needed}`. Add that, or remove it.")
    return given


def _listed(times: Any) -> list[Any]:
    return [times] if isinstance(times, str) or not hasattr(times, "__iter__") else list(times)


def shown_name(target: str) -> str:
    return "number" if target == NUMBER else target


def described_events(
    events: Sequence[Event], parameters: Collection[str], own_units: Mapping[str, str]
) -> Iterator[dict]:
    """As JSON, in the tables of a model file."""

    def text(expression: Expression, unit: str = "") -> Any:
        if expression.op != "number":
            return str(expression)
        return units.as_text(expression.value, unit) if unit else expression.value

    for index, event in enumerate(events, 1):
        times = list(map(text, event.at))
        table = {
            "name": event.name != str(index) and event.name,
            "at": times if len(times) > 1 else None,
            "every": event.every and text(event.every),
            "when": not times and str(event.when),
            "delay": text(event.delay),
        }
        table = {key: value for key, value in table.items() if value}
        table |= {"at": times[0]} if len(times) == 1 else {}
        if event.at_start != _is_foreseen(event.when, parameters):
            table["at_start"] = event.at_start
        table |= {"until": text(event.until)} if event.until else {}
        values = {shown_name(x): text(value, own_units.get(x, "")) for x, value in event.values}
        yield {key: table[key] for key in ("name", *_KEYS) if key in table} | {"set": values}
