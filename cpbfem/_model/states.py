"""Discrete states of a cell: the switches between them, and the states of its daughters."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .expression import Expression, number, symbol
from .names import NAME, PlacedError, brief, new_name, place, tidy, unknown
from .scope import Scope

MAX_STATES = 12
_ARROW = re.compile(r"\s*(?:-+>|=>|→|⟶)\s*")
_SWITCH = '"off -> on" = 0.1'
_FATES = 'G2 = "G1", stem = ["stem", "mature"] or on = { on = "1 - p", off = "p" }'


class Switch(NamedTuple):
    source: int
    target: int
    rate: Expression


class Fate(NamedTuple):
    """With this `chance`, each daughter of a `mother` in some state is born in her own one."""

    mother: int
    first: int  # the state of the daughter with the share f
    second: int
    chance: Expression


def only_in(state: str, rate: Expression, elsewhere: Expression | None = None) -> Expression:
    """The rate for the cells in one state. It need have no value for others, which get zero."""
    return Expression("piecewise", (rate, symbol(state), elsewhere or number(0)))


def state_names(switches: Any, daughters: Any, taken: Collection[str]) -> tuple[str, ...]:
    """In the order in which they are first named."""
    names: list[str] = []
    for where, name in _mentions(switches, daughters):
        with place(where):
            if (clean := new_name(name, "state", taken)) in ("number", "f", "m"):
                raise InputError(f"the name {clean} is kept for another use. Rename the state.")
            if twins := [x for x in names if x != clean and x.lower() == clean.lower()]:
                raise InputError(f"unknown state {clean!r}. Did you mean {twins[0]!r}?")
        if clean not in names:
            names.append(clean)
    if len(names) > MAX_STATES:
        raise PlacedError(
            f"there are {len(names)} states ({', '.join(names)}), and the limit is {MAX_STATES}. "
            "Check their spelling, or merge some.",
            "switches",
        )
    return tuple(names)


def _mentions(switches: Mapping[Any, Any], daughters: Mapping[Any, Any]) -> Iterator[tuple]:
    for key in switches:
        for name in _ends(key):
            yield f"switch {key}", name
    for mother, rule in daughters.items():
        for name in mother, *(name for *pair, _ in _outcomes(mother, rule) for name in pair):
            yield "daughters", name


def table_of_states(given: Any, kind: str) -> Mapping[Any, Any]:
    if given is not None and not isinstance(given, Mapping):
        example = _SWITCH if kind == "switches" else _FATES
        raise PlacedError(f"give a table, with entries such as {example}.", kind)
    return given or {}


def _ends(key: Any) -> list[str]:
    ends = _ARROW.split(tidy(key).strip()) if isinstance(key, str) else key
    is_pair = isinstance(ends, list | tuple) and len(ends) == 2
    if not (is_pair and all(isinstance(end, str) and NAME.fullmatch(end) for end in ends)):
        raise PlacedError(
            f"this is not a switch. Give each direction a line of its own, as in {_SWITCH}.",
            f"switch {key if isinstance(key, str) else brief(key)}",
        )
    return list(ends)


def _outcomes(mother: Any, rule: Any) -> list[tuple[Any, Any, Any]]:
    """The states of the two daughters, and their chance."""
    if isinstance(rule, str):
        return [(rule, rule, 1)]
    if isinstance(rule, Mapping) and rule:
        return [(name, name, chance) for name, chance in rule.items()]
    if isinstance(rule, list | tuple) and len(rule) == 2:
        return [(rule[0], rule[1], 1)]
    raise PlacedError(
        f"{brief(rule)} is no rule for {brief(mother)}. Give one state, two, or probabilities, as "
        f"in {_FATES}.",
        "daughters",
    )


def read_switches(given: Mapping[Any, Any], scope: Scope) -> tuple[Switch, ...]:
    switches: dict[tuple[int, ...], Switch] = {}
    for key, rate in given.items():
        with place(f"switch {key}"):
            source, target = ends = tuple(map(scope.states.index, _ends(key)))
            if source == target:
                raise InputError("it leads back to the same state. Name two states.")
            if ends in switches:
                raise InputError("this is defined twice. Keep one, or add up their rates.")
            switches[ends] = Switch(source, target, scope.read_rate(rate))
    return tuple(switches.values())


def read_fates(given: Mapping[Any, Any], scope: Scope) -> tuple[Fate, ...]:
    fates = []
    for mother, rule in given.items():
        for *names, chance in _outcomes(mother, rule):
            i, j, k = (scope.states.index(tidy(name).strip()) for name in (mother, *names))
            with place("daughters"), place(f"the probability of {names[0]} after {mother}"):
                fates.append(Fate(i, j, k, scope.read_rate(chance)))
    return tuple(fates)


def check_mothers(
    states: Sequence[str], switches: Sequence[Switch], fates: Sequence[Fate], used: Collection[str]
) -> None:
    """A mother's state that nothing else names is a slip of the pen."""
    known = {end for switch in switches for end in switch[:2]}
    known |= {state for fate in fates for state in (fate.first, fate.second)}
    known |= {i for i, name in enumerate(states) if name in used}
    for fate in fates:
        if fate.mother not in known | {0}:
            others = [states[i] for i in sorted(known)]
            raise PlacedError(unknown(states[fate.mother], "state", others), "daughters")


def described(states: Sequence[str], fates: Sequence[Fate]) -> dict[str, Any]:
    """The table of daughters that reads back as these fates."""
    table: dict[str, Any] = {}
    for mother, first, second, chance in fates:
        if first != second:
            table[states[mother]] = [states[first], states[second]]
        elif chance == number(1) and sum(fate.mother == mother for fate in fates) == 1:
            table[states[mother]] = states[first]
        else:
            table.setdefault(states[mother], {})[states[first]] = str(chance)
    return table
