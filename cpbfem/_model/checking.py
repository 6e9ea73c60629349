"""From the names and expressions that a user gives to a checked definition."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from .._errors import InputError
from .averages import averages_in
from .bursts import read_bursts
from .definition import Definition
from .division import power_law
from .expression import Expression, number
from .names import PlacedError, new_name, place
from .scope import Scope, scope_of
from .units import quantity

MAX_SPECIES = MAX_MEDIUM = 50
MAX_PARAMETERS = 1_000


def species_names(rates: Any) -> tuple[str, ...]:
    if not isinstance(rates, Mapping) or not rates:
        raise PlacedError('none are given. Give a table by species, as in {"x": "1 - x"}.', "rates")
    check_species_count(list(map(str, rates)))
    names: list[str] = []
    for name in rates:
        names.append(new_name(name, "rate of", names))
    return tuple(names)


def check_species_count(names: list[str]) -> None:
    if len(names) > MAX_SPECIES:
        raise InputError(
            f"{len(names)} species change ({', '.join(names[:6])}, ...), and the limit is "
            f"{MAX_SPECIES}. Hold some constant, or replace fast ones by their quasi-steady values."
        )


def network_parameters(
    parameters: Any, taken: Collection[str], law: str
) -> tuple[dict[str, float], dict[str, str]]:
    """The values of new parameters in base units, and the units of those that have one."""
    if not isinstance(parameters, Mapping) or len(parameters) > MAX_PARAMETERS:
        raise InputError(f'parameters: give a table such as {{"a": 1}}, {MAX_PARAMETERS} at most.')
    values: dict[str, float] = {}
    units = {}
    for given, value in parameters.items():
        check_not_reserved(given, law)
        name = new_name(given, "parameter", {*taken, *values})
        check_not_reserved(name, law)
        with place(f"parameter {name}"):
            values[name], units[name] = quantity(value)
    return values, {name: unit for name, unit in units.items() if unit}


def check_not_reserved(name: object, law: str, kind: str = "parameter") -> None:
    if name in ("f", "m") or (name == "shape" and law == "beta"):
        raise PlacedError(
            f"the name clashes with {name} of the division law. If it belongs to the network, "
            "rename it. If not, give it with the division, or with --set.",
            f"{kind} {name}",
        )


def define(
    rates: Mapping[str, Any],
    parameters: Collection[str],
    law: str,
    *,
    division_rate: Any,
    death_rate: Any,
    bursts: Any,
    medium: Any,
    formulas: Any,
) -> Definition:
    species = species_names(rates)
    medium = _table(medium, "medium", [*species, *parameters], law, MAX_MEDIUM)
    formulas = _table(formulas, "formula", [*species, *parameters, *medium], law, MAX_PARAMETERS)
    scope = scope_of(species, [*parameters, *medium], formulas)
    drifts = []
    for name, rate in zip(species, rates.values(), strict=True):
        with place(f"rate of {name}"):
            drifts.append(scope.read(rate))
    division = power_law(species)
    if division_rate is not None:
        division = _event_rate(scope, division_rate, "division rate", "m")
    death = number(0) if death_rate is None else _event_rate(scope, death_rate, "death rate")
    parts = Definition(
        species,
        tuple(drifts),
        division,
        is_power_law=division_rate is None,
        law="none" if division == number(0) else law,
        bursts=read_bursts({} if bursts is None else bursts, scope, parameters),
        death_rate=None if death == number(0) else death,
        medium=tuple(medium),
        medium_rates=tuple(_medium_rate(scope, *item) for item in medium.items()),
    )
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


def _event_rate(scope: Scope, given: Any, where: str, *more: str) -> Expression:
    with place(where):
        rate = scope.read(given, *more)
        if rate.op == "number" and rate.value < 0:
            raise InputError(f"{rate} is negative. Make it positive, or 0 for none.")
    return rate


def _medium_rate(scope: Scope, name: str, given: Any) -> Expression:
    with place(f"medium {name}"):
        rate = scope.read(given)
        if inside := sorted(rate.symbols().intersection(scope.species)):
            raise InputError(
                f"{inside[0]} differs from cell to cell. Write total({inside[0]}) for its sum over "
                f"the cells, or mean({inside[0]})."
            )
    return rate
