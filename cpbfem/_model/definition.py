"""The checked, value-free part of a model: its species, rates, bursts and kind of division."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from .._errors import InputError
from .bursts import Burst, read_bursts
from .division import power_law
from .expression import TIME, Expression, mean_of, number
from .names import PlacedError, brief, new_name, place
from .parser import parse
from .thresholds import levels, with_ramps
from .units import quantity

MAX_SPECIES = 50
MAX_PARAMETERS = 1_000


@dataclass(frozen=True)
class Event:
    """Parameters take new values, a delay after the trigger, which is of time, turns true."""

    label: str
    trigger: Expression
    delay: Expression
    values: tuple[tuple[str, Expression], ...]
    armed: bool  # whether a trigger that is true from the start fires then


@dataclass(frozen=True)
class Definition:
    species: tuple[str, ...]
    drifts: tuple[Expression, ...]  # the rates as the user wrote them, which hold between bursts
    division_rate: Expression
    is_power_law: bool
    law: str
    bursts: tuple[Burst, ...] = ()

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """With what the bursts make on average."""
        rates = list(self.drifts)
        for axis, rate, size in self.bursts:
            rates[axis] = Expression("+", (rates[axis], Expression("*", (rate, size))))
        return tuple(rates)

    @property
    def dilutes(self) -> bool:
        """Whether daughters share their mother's contents. If not, each inherits them whole."""
        return self.law != "none"

    @cached_property
    def division_parameters(self) -> dict[str, int]:
        """Those of f, shape and m that this division has, and how many values each can take."""
        count = len(self.species)
        names = {"fixed": {"f": count}, "beta": {"shape": 1}}.get(self.law, {})
        if self.is_power_law:
            return names | {"m": count}
        uses_m = "m" in self.division_rate.symbols() and "m" not in self.species
        return names | {"m": 1} if uses_m else names

    @cached_property
    def entries(self) -> dict[str, tuple[str, int]]:
        """Names such as "m.x", each with its parameter and the index of its species."""
        whole = ["f"] if self.law == "fixed" else []
        if self.is_power_law:
            whole.append("m")
        return {f"{p}.{name}": (p, i) for p in whole for i, name in enumerate(self.species)}

    @cached_property
    def rates_use_means(self) -> bool:
        """Whether a mean stands in a rate, or in a division rate other than the power law."""
        expressions = self.rates if self.is_power_law else self.expressions
        means = set(map(mean_of, self.species))
        return any(means & expression.symbols() for expression in expressions)

    @cached_property
    def has_neutral_species(self) -> bool:
        """Whether a species has no effect on division, if the power law's exponents are zero."""
        felt = set() if self.is_power_law else set(self.division_rate.symbols())
        for _ in self.species:
            rates = (
                rate for name, rate in zip(self.species, self.rates, strict=True) if name in felt
            )
            felt = felt.union(*(rate.symbols() for rate in rates))
        return not felt >= set(self.species)

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return *self.rates, self.division_rate

    @cached_property
    def uses_time(self) -> bool:
        return any(TIME in expression.symbols() for expression in self.expressions)

    @cached_property
    def thresholds(self) -> tuple[Expression, ...]:
        """Expressions in the contents and means, at whose zeros a rate may jump."""
        return tuple(dict.fromkeys(levels(self.expressions, self.species)))

    @cached_property
    def ramped(self) -> "Definition":
        """With ramps for jumps. It is this very definition if it has none."""
        ramp = partial(with_ramps, species=self.species)
        bursts = tuple(burst._replace(rate=ramp(burst.rate)) for burst in self.bursts)
        drifts, division = tuple(map(ramp, self.drifts)), ramp(self.division_rate)
        other = replace(self, drifts=drifts, division_rate=division, bursts=bursts)
        return self if other == self else other

    def why_unused(self, name: str) -> str:
        """Why f, m or shape has no part in this division."""
        if name == "m":
            return "the division rate does not use m. Remove m, or use it in that expression."
        law = f"the {self.law} partition" if self.dilutes else 'the partition "none"'
        return f"{law} has no {name}. Remove {name}, or change the partition."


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


def check_not_reserved(name: object, law: str) -> None:
    if name in ("f", "m") or (name == "shape" and law == "beta"):
        raise PlacedError(
            f"the name clashes with {name} of the division law. If it belongs to the network, "
            "rename it. If not, give it with the division, or with --set.",
            f"parameter {name}",
        )


def define(
    rates: Mapping[str, Any], parameters: Collection[str], division_rate: Any, law: str, bursts: Any
) -> Definition:
    species = species_names(rates)
    expressions = []
    for name, rate in zip(species, rates.values(), strict=True):
        with place(f"rate of {name}"):
            expressions.append(_expression(rate, species, parameters))
    division = power_law(species)
    if division_rate is not None:
        with place("division rate"):
            division = _expression(division_rate, species, [*parameters, "m"])
            if division.op == "number" and division.value <= 0:
                raise InputError(f"cells never divide at the rate {division}. Make it positive.")
    jumps = read_bursts(
        bursts, species, partial(_expression, species=species, parameters=parameters)
    )
    return Definition(species, tuple(expressions), division, division_rate is None, law, jumps)


def _expression(given: Any, species: tuple[str, ...], parameters: Collection[str]) -> Expression:
    if isinstance(given, Expression):
        return given
    if isinstance(given, str):
        return parse(given, species, parameters)
    if isinstance(given, int | float):
        return number(quantity(given)[0])
    raise InputError(f'{brief(given)} is not an expression. Give a string, such as "a - d*x".')
