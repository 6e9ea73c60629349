"""Reactions, which add up to rates unless the molecules are counted."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from .._errors import InputError
from .expression import Expression, apply, number
from .names import NAME, brief, new_name, place, tidy
from .scope import Scope

MAX_REACTIONS = 500
_ARROW = re.compile(r"(<?)(?:-+>|=+>|→)|([⇌↔⇄])")
_TERM = re.compile(rf"(\d+\.?\d*|\.\d+)?\s*\*?\s*({NAME.pattern})")
_NOTHING = "", "0", "∅", "Ø", "ø"
_EXAMPLE = '"2 P -> P2" = "c*P*(P - 1)/2"'

type Changes = dict[str, float]  # net, by species


class Reaction(NamedTuple):
    equation: str
    changes: tuple[float, ...]  # of each species
    rate: Expression


def read_equations(given: Any, taken: Collection[str]) -> dict[str, Changes]:
    """By their texts. `taken` are the names that are of no species."""
    if not isinstance(given, Mapping) or len(given) > MAX_REACTIONS:
        raise InputError(f"reactions: give a table such as {_EXAMPLE}, of {MAX_REACTIONS} at most.")
    found = {}
    for text in given:
        with place(f"reaction {str(text)[:60]}"):
            found[text] = _changes(tidy(str(text)))
            if other := [name for name in found[text] if name in taken]:
                raise InputError(
                    f"{other[0]} is a parameter, a state or in the medium. Keep it in the rate, "
                    "and only species in the equation."
                )
    return found


def _changes(text: str) -> Changes:
    if len(arrows := list(_ARROW.finditer(text))) != 1:
        raise InputError(f"an equation has one arrow. Write {_EXAMPLE}.")
    if any(arrows[0].groups()):
        raise InputError("it runs both ways. Write each way as a reaction, with its own rate.")
    changes: Changes = {}
    for sign, side in (-1, text[: arrows[0].start()]), (1, text[arrows[0].end() :]):
        for term in () if side.strip() in _NOTHING else side.split("+"):
            if not (match := _TERM.fullmatch(term.strip())):
                raise InputError(f"{brief(term.strip())} is no species. Write {_EXAMPLE}.")
            name = new_name(match[2], "species", ())
            changes[name] = changes.get(name, 0) + sign * float(match[1] or 1)
    if not any(changes.values()):
        raise InputError("it changes nothing. Correct it, or remove it.")
    return changes


def read_reactions(
    given: Mapping[str, Any], equations: Mapping[str, Changes], scope: Scope
) -> tuple[Reaction, ...]:
    found = []
    for text, changes in equations.items():
        with place(f"reaction {text[:60]}"):
            by_species = tuple(changes.get(name, 0.0) for name in scope.species)
            found.append(Reaction(tidy(text).strip(), by_species, scope.read_rate(given[text])))
    return tuple(found)


def with_reactions(own: Expression, axis: int, reactions: Iterable[Reaction]) -> Expression:
    """The whole rate of a species."""
    for one in reactions:
        own = add_term(own, (number(one.changes[axis]), one.rate))
    return own


def add_term(total: Expression, term: tuple[Expression, Expression]) -> Expression:
    """total + count·flux, written as a person would."""
    count, flux = term
    if count == number(0):
        return total
    negative = count.op == "number" and count.value < 0
    count = number(-count.value) if negative else count
    flux = flux if count == number(1) else apply("*", count, flux)
    if total == number(0):
        return apply("negate", flux) if negative else flux
    return apply("-" if negative else "+", total, flux)


def equation_of(species: Sequence[str], changes: Sequence[float]) -> str:
    def side(sign: int) -> str:
        terms = ((sign * count, name) for name, count in zip(species, changes, strict=True))
        return " + ".join(name if n == 1 else f"{n:.15g} {name}" for n, name in terms if n > 0)

    return f"{side(-1)} -> {side(1)}".strip()


def described(reactions: Iterable[Reaction]) -> dict[str, str]:
    """Those of one equation are told apart by the length of their arrows."""
    table, seen = {}, Counter[str]()
    for equation, _, rate in reactions:
        plain = _ARROW.sub("->", equation)
        table[plain.replace("->", "-" * seen[plain] + "->")] = str(rate)
        seen[plain] += 1
    return table
