"""The checked, value-free part of a model: its species, rates, division and medium."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

from .bursts import Burst
from .expression import NUMBER, TIME, Expression, mean_of, number, substituted
from .thresholds import levels, with_ramps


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
    death_rate: Expression | None = None
    medium: tuple[str, ...] = ()
    medium_rates: tuple[Expression, ...] = ()
    averages: tuple[str, ...] = ()  # the symbols for means of expressions, the inner ones first
    averaged: tuple[Expression, ...] = ()  # those expressions
    counts: bool = False  # whether the number of cells is an unknown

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

    @property
    def divides(self) -> bool:
        return self.division_rate != number(0)

    @cached_property
    def uses_number(self) -> bool:
        return any(NUMBER in expression.symbols() for expression in self.expressions)

    @property
    def is_culture(self) -> bool:
        """Whether the cells share more than the means of their contents."""
        return bool(self.medium or self.averages) or self.uses_number

    @cached_property
    def levels(self) -> tuple[str, ...]:
        """The names of what has a differential equation: the means, the medium and the number."""
        return *self.species, *self.medium, *(["number"] if self.counts else [])

    @cached_property
    def shared(self) -> frozenset[str]:
        """The symbols that have one value in all cells, and are neither parameters nor time."""
        return frozenset([*map(mean_of, self.species), *self.medium, NUMBER, *self.averages])

    @cached_property
    def felt(self) -> frozenset[str]:
        """Those of them that act on single cells."""
        return self.shared & set().union(*(one.symbols() for one in self.in_cells))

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
        """Whether a mean stands in a cell's rates, other than in the power law."""
        law = self.division_rate if self.is_power_law else None
        expressions = [one for one in self.in_cells if one is not law]
        means = {*map(mean_of, self.species), *self.averages}
        return any(means & expression.symbols() for expression in expressions)

    @cached_property
    def has_neutral_species(self) -> bool:
        """Whether a species has no effect on growth, if the power law's exponents are zero."""
        felt = set() if self.is_power_law else set(self.division_rate.symbols())
        felt |= self.death_rate.symbols() if self.death_rate else set()
        for _ in self.species:
            rates = (
                rate for name, rate in zip(self.species, self.rates, strict=True) if name in felt
            )
            felt = felt.union(*(rate.symbols() for rate in rates))
        return not felt >= set(self.species)

    @property
    def in_cells(self) -> tuple[Expression, ...]:
        """The expressions that have a value in each cell."""
        return *self.rates, self.division_rate, *filter(None, [self.death_rate]), *self.averaged

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return *self.in_cells, *self.medium_rates

    @cached_property
    def uses_time(self) -> bool:
        return any(TIME in expression.symbols() for expression in self.expressions)

    @cached_property
    def thresholds(self) -> tuple[Expression, ...]:
        """Expressions in the contents and means, at whose zeros a rate may jump."""
        return tuple(dict.fromkeys(levels(self.expressions, {*self.species, *self.shared})))

    @cached_property
    def ramped(self) -> "Definition":
        """With ramps for jumps. It is this very definition if it has none."""
        return self.mapped(partial(with_ramps, species=self.species, shared=self.shared))

    @cached_property
    def of_identical_cells(self) -> "Definition":
        """In which the mean of an expression is that expression."""
        if not self.averages:
            return self
        plain: dict[str, Expression] = {}
        for name, expression in zip(self.averages, self.averaged, strict=True):
            plain[name] = substituted(expression, plain)
        return replace(self.mapped(partial(substituted, others=plain)), averages=(), averaged=())

    def mapped(self, change: Callable[[Expression], Expression]) -> "Definition":
        """With a change to every rate. It is this very definition if none is changed."""
        other = replace(
            self,
            drifts=tuple(map(change, self.drifts)),
            division_rate=change(self.division_rate),
            bursts=tuple(burst._replace(rate=change(burst.rate)) for burst in self.bursts),
            death_rate=self.death_rate and change(self.death_rate),
            medium_rates=tuple(map(change, self.medium_rates)),
            averaged=tuple(map(change, self.averaged)),
        )
        return self if other == self else other

    def why_unused(self, name: str) -> str:
        """Why f, m or shape has no part in this division."""
        if name == "m":
            return "the division rate does not use m. Remove m, or use it in that expression."
        if not self.divides:
            return f"these cells do not divide. Remove {name}, or give a division rate."
        law = f"the {self.law} partition" if self.dilutes else 'the partition "none"'
        return f"{law} has no {name}. Remove {name}, or change the partition."
