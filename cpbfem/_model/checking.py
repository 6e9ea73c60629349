"""From the names and expressions that a user gives to a checked definition."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from .._errors import InputError
from . import states
from .bursts import read_bursts
from .definition import Definition
from .division import DOUBLING_TIME, division_number, is_expression, power_law
from .expression import Expression, averages_in, number
from .names import PlacedError, brief, look_up, new_name, place
from .parameters import prefixed_units
from .reactions import read_equations, read_reactions, with_reactions
from .scope import Scope, scope_of
from .units import quantity

MAX_SPECIES = MAX_MEDIUM = 50
MAX_PARAMETERS = 1_000
_NO_RATES = 'none are given. Give a table by species, as in {"x": "1 - x"}.'


def species_names(rates: Any) -> tuple[str, ...]:
    if not isinstance(rates, Mapping):
        raise PlacedError(_NO_RATES, "rates")
    check_species_count(list(map(str, rates)))
    names: list[str] = []
    for name in rates:
        names.append(new_name(name, "rate of", names))
    return tuple(names)


def with_reactants(rates: Any, reactions: Any, taken: Collection[str]) -> dict[str, Any]:
    """With a rate of zero for each species that only reactions name."""
    species = species_names(rates)
    named = (name for changes in read_equations(reactions, taken).values() for name in changes)
    return dict(rates) | {name: 0 for name in named if name not in species}


def check_species_count(names: list[str]) -> None:
    if len(names) > MAX_SPECIES:
        raise InputError(
            f"{len(names)} species change ({', '.join(names[:6])}, ...), and the limit is "
            f"{MAX_SPECIES}. Hold some constant, or replace fast ones by their quasi-steady values."
        )


def network_parameters(
    parameters: Any, taken: Collection[str], law: str
) -> tuple[dict[str, float], dict[str, str], dict[str, str]]:
    """The values of new parameters in base units, those units, and the prefixed ones as written."""
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f'parameters: give a table such as {{"a": 1}}, {MAX_PARAMETERS} at most.')
    values: dict[str, float] = {}
    units, written = {}, dict[str, str]()
    for given, value in parameters.items():
        check_not_reserved(given, law)
        name = new_name(given, "parameter", {*taken, *values})
        check_not_reserved(name, law)
        with place(f"parameter {name}"):
            values[name], units[name] = quantity(value)
        written |= prefixed_units({name: value})
    return values, {name: unit for name, unit in units.items() if unit}, written


def check_not_reserved(name: object, law: str, kind: str = "parameter") -> None:
    if name in ("f", "m") or (name == "shape" and law == "beta"):
        raise PlacedError(
            f"the name clashes with {name} of the division law. If it belongs to the network, "
            "rename it. If not, give it with the division, or with --set.",
            f"{kind} {name}",
        )


class Tables(NamedTuple):
    """The optional parts of a model, as the user gave them."""

    division_rate: Any
    doubling_time: Any
    death_rate: Any
    bursts: Any
    medium: Any
    formulas: Any
    switches: Any
    daughters: Any
    reset: Any
    copied: Any
    f: Any
    reactions: Any


def define(
    rates: Mapping[str, Any], parameters: Collection[str], law: str, given: Tables
) -> tuple[Definition, Scope]:
    species = species_names(rates)
    if is_timed := given.doubling_time is not None:
        parameters = [*parameters, new_name(DOUBLING_TIME, "division", [*species, *parameters])]
    taken = [*species, *parameters]
    medium = _table(given.medium, "medium", taken, law, MAX_MEDIUM)
    formulas = _table(given.formulas, "formula", [*taken, *medium], law, MAX_PARAMETERS)
    switches = states.table_of_states(given.switches, "switches")
    daughters = states.table_of_states(given.daughters, "daughters")
    names = states.state_names(switches, daughters, [*taken, *medium, *formulas])
    if not (species or names):
        if given.division_rate is None:
            raise PlacedError(_NO_RATES, "rates")
        names = (new_name("cell", "state", [*taken, *medium, *formulas]),)  # as all are alike
    scope = scope_of(Scope(species, (*parameters, *medium), {}, names), formulas)

    drifts = []
    for name, rate in zip(species, rates.values(), strict=True):
        with place(f"rate of {name}"):
            drifts.append(scope.read(rate))
    reactions = read_reactions(given.reactions, read_equations(given.reactions, ()), scope)
    division = power_law(species, is_timed)
    if given.division_rate is not None:
        with place("division rate"):
            division = scope.read_rate(given.division_rate, "m")
    with place("death rate"):
        death = scope.read_rate(0 if given.death_rate is None else given.death_rate)
    reset, copied = _rules(species, given.reset, given.copied)
    parts = Definition(
        species,
        tuple(with_reactions(own, axis, reactions) for axis, own in enumerate(drifts)),
        division,
        is_power_law=given.division_rate is None and bool(species),
        law="none" if division == number(0) or not species else law,
        has_own_rate=given.division_rate is not None,
        is_timed=is_timed,
        bursts=read_bursts({} if given.bursts is None else given.bursts, scope, parameters),
        death_rate=None if death == number(0) else death,
        medium=tuple(medium),
        medium_rates=tuple(_medium_rate(scope, *item) for item in medium.items()),
        states=names,
        switches=states.read_switches(switches, scope),
        fates=states.read_fates(daughters, scope),
        reset=reset,
        copied=copied,
        reactions=reactions,
        own_rates=tuple(drifts) if reactions else (),
    )
    if parts.has_fraction and is_expression(given.f):
        parts = replace(parts, shares=_shares(scope, given.f))
    if not parts.divides and (reset or daughters):
        remedy = "these cells do not divide. Remove it, or give a division rate."
        remedy += "" if reset else ' A switch such as "a -> b" = 0 names states too.'
        raise PlacedError(remedy, "reset" if reset else "daughters")
    used = set().union(*(expression.symbols() for expression in parts.expressions))
    if DOUBLING_TIME in parameters and DOUBLING_TIME not in used:
        if is_timed:
            raise PlacedError(parts.why_unused(DOUBLING_TIME), DOUBLING_TIME)
        if not parts.has_own_rate:
            remedy = "as a parameter of the network it has no effect. Give it with the division."
            raise PlacedError(remedy, f"parameter {DOUBLING_TIME}")
    states.check_mothers(names, parts.switches, parts.fates, used)
    return _with_averages(parts), scope


def initial_levels(given: Any, parts: Definition) -> dict[str, float]:
    """The default start of a run in time."""
    if not isinstance(given, Mapping):
        raise InputError('initial: give a table such as {"x": 1}.')
    levels = {}
    for name, value in given.items():
        with place(f"initial {name}"):
            name = look_up(name, "name", dict.fromkeys([*parts.levels, "number"]), {})
            levels[name] = quantity(value)[0]
    return levels


def _shares(scope: Scope, given: Any) -> tuple[Expression, ...]:
    """The first daughter's, of each species."""
    entries, count = given if isinstance(given, list | tuple) else [given], len(scope.species)
    with place("f"):
        if len(entries) not in (1, count):
            raise InputError(f"{len(entries)} shares are given. Give one, or one for each species.")
        shares = tuple(map(scope.read, entries))
        for share in (one for one in shares if one.op == "number"):
            division_number("f", share.value)
    return shares * (count // len(entries))


def _rules(species: tuple[str, ...], *lists: Any) -> list[tuple[str, ...]]:
    """The species that division resets, and those that it copies."""
    rules: list[tuple[str, ...]] = []
    for kind, given in zip(("reset", "copied"), lists, strict=True):
        with place(kind):
            names = given.split(",") if isinstance(given, str) else given or ()
            if not isinstance(names, list | tuple | set):
                raise InputError(f'{brief(given)} is not a list of species. Write ["age"].')
            chosen = {look_up(name, "species", species, {}) for name in names}
            if twice := chosen.intersection(*rules) if rules else None:
                raise InputError(f"{min(twice)} is reset too. Keep it in one of the lists.")
        rules.append(tuple(name for name in species if name in chosen))
    return rules


def _with_averages(parts: Definition) -> Definition:
    species, medium = parts.species, parts.medium
    averages = averages_in(parts.expressions)
    parts = replace(parts, averages=tuple(averages), averaged=tuple(averages.values()))
    if "number" in medium or ("number" in species and parts.is_culture):
        where = "medium number" if "number" in medium else "rate of number"
        raise PlacedError("the name is kept for the number of cells. Rename it.", where)
    return replace(parts, counts=parts.uses_number)


def _table(given: Any, kind: str, taken: Collection[str], law: str, most: int) -> dict[str, Any]:
    """A table of expressions, by new names."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or len(given) > most:
        raise InputError(f'{kind}: give a table such as {{"S": "1 - S"}}, of {most} at most.')
    table: dict[str, Any] = {}
    for name, text in given.items():
        name = new_name(name, kind, {*taken, *table})
        check_not_reserved(name, law, kind)
        table[name] = text
    return table


def _medium_rate(scope: Scope, name: str, given: Any) -> Expression:
    with place(f"medium {name}"):
        rate = scope.read(given)
        if inside := sorted(rate.symbols().intersection(scope.species + scope.states)):
            raise InputError(
                f"{inside[0]} differs from cell to cell. Write total({inside[0]}) for its sum over "
                f"the cells, or mean({inside[0]})."
            )
    return rate
