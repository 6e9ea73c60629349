"""The checked, value-free part of a model: its species, rates, division and medium."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from . import mixing
from .bursts import Burst
from .expression import NUMBER, TIME, Expression, apply, mean_of, number, substituted, symbol
from .reactions import Reaction
from .states import Fate, Switch
from .thresholds import levels, with_ramps

_TRACE = 1e-30  # in the place of zero, where a ratio to the mean would have no value


@dataclass(frozen=True)
class Definition:
    species: tuple[str, ...]
    drifts: tuple[Expression, ...]  # the rates as the user wrote them, which hold between bursts
    division_rate: Expression
    is_power_law: bool
    law: str
    has_own_rate: bool = True  # whether the user wrote the division rate
    is_timed: bool = False  # whether division has the parameter doubling_time
    bursts: tuple[Burst, ...] = ()
    death_rate: Expression | None = None
    medium: tuple[str, ...] = ()
    medium_rates: tuple[Expression, ...] = ()
    averages: tuple[str, ...] = ()  # the symbols for means of expressions, the inner ones first
    averaged: tuple[Expression, ...] = ()  # those expressions
    counts: bool = False  # whether the number of cells is an unknown
    states: tuple[str, ...] = ()
    switches: tuple[Switch, ...] = ()
    fates: tuple[Fate, ...] = ()  # of the mothers whose daughters may not inherit their state
    reset: tuple[str, ...] = ()  # the species that are zero in both daughters
    copied: tuple[str, ...] = ()  # and those that both inherit whole
    lineage: bool = False  # whether only one daughter of each division is kept
    fraction_rates: tuple[Expression, ...] = ()  # of the states, in the ODE model alone
    shares: tuple[Expression, ...] = ()  # f for each species, unless that is a parameter
    reactions: tuple[Reaction, ...] = ()  # which are part of the drifts
    own_rates: tuple[Expression, ...] = ()  # the rest of those, if there are reactions
    molecules: tuple[str, ...] = ()  # the species that are counted

    @cached_property
    def rates(self) -> tuple[Expression, ...]:
        """With what the bursts make on average."""
        rates = list(self.drifts)
        for axis, rate, size in self.bursts:
            rates[axis] = Expression("+", (rates[axis], Expression("*", (rate, size))))
        return tuple(rates)

    @property
    def continuous(self) -> tuple[str, ...]:
        return tuple(name for name in self.species if name not in self.molecules)

    @property
    def dilutes(self) -> bool:
        """Whether daughters get less than their mother. If not, each inherits everything whole."""
        return bool(self.reset or self.is_split.any())

    @cached_property
    def is_split(self) -> np.ndarray:
        """For each species, whether the daughters share it."""
        return ~np.isin(self.species, self.reset + self.copied) & (self.law != "none")

    @cached_property
    def first_shares(self) -> tuple[Expression, ...]:
        """The first daughter's mean share of each species, unless it is the same in all mothers."""
        if self.shares or self.law != "binomial":
            return self.shares
        return tuple(symbol(f"f.{name}") for name in self.species)

    @property
    def offspring(self) -> int:
        """The daughters of a division that stay in the population."""
        return 1 if self.lineage else 2

    @cached_property
    def dilution(self) -> np.ndarray:
        """For each species, d ln⟨x⟩/dt = R/x − dilution·Γ in identical cells."""
        inherited = np.where(self.is_split, 0.5, ~np.isin(self.species, self.reset))
        return self.offspring * (1 - inherited)

    @cached_property
    def all_fates(self) -> tuple[Fate, ...]:
        """With those of the mothers whose daughters inherit their state."""
        others = set(range(len(self.states))) - {fate.mother for fate in self.fates}
        return *self.fates, *(Fate(i, i, i, number(1)) for i in sorted(others))

    @cached_property
    def flows(self) -> mixing.Flows:
        events = self.division_rate, self.death_rate or number(0)
        return mixing.flows(self.states, self.switches, self.all_fates, *events, self.offspring)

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
        """The names of the means, the medium, the states' fractions and the number."""
        return *self.species, *self.outside, *(["number"] if self.counts else [])

    @property
    def outside(self) -> tuple[str, ...]:
        """The levels that may be zero: the medium, and the fractions."""
        return self.medium + self.states

    @property
    def fractions(self) -> tuple[str, ...]:
        """The symbols of the states' fractions."""
        return tuple(map(mean_of, self.states))

    @property
    def counted(self) -> tuple[str, ...]:
        """The symbols whose values are sums over the cells: the averages, and the fractions."""
        return self.averages + self.fractions

    @cached_property
    def shared(self) -> frozenset[str]:
        """The symbols that have one value in all cells, and are neither parameters nor time."""
        return frozenset([*map(mean_of, self.species), *self.medium, NUMBER, *self.counted])

    @cached_property
    def felt(self) -> frozenset[str]:
        """Those of them that act on single cells."""
        return self.shared & set().union(*(one.symbols() for one in self.in_cells))

    @cached_property
    def passes(self) -> int:
        """How often the cells must be counted before every sum that they feel is known."""
        return len(self.felt & {*self.averages}) + bool(self.felt & {*self.fractions})

    @property
    def has_fraction(self) -> bool:
        """Whether f is a parameter."""
        return self.law in ("fixed", "binomial") and not self.shares

    @cached_property
    def division_parameters(self) -> dict[str, int]:
        """Those of f, shape and m that this division has, and how many values each can take."""
        count = len(self.species)
        names = {"f": count} if self.has_fraction else {"shape": 1} if self.law == "beta" else {}
        if self.is_power_law:
            return names | {"m": count}
        uses_m = "m" in self.division_rate.symbols() and "m" not in self.species
        return names | {"m": 1} if uses_m else names

    @cached_property
    def entries(self) -> dict[str, tuple[str, int]]:
        """Names such as "m.x", each with its parameter and the index of its species."""
        whole = ["f"] if self.has_fraction else []
        if self.is_power_law:
            whole.append("m")
        return {f"{p}.{name}": (p, i) for p in whole for i, name in enumerate(self.species)}

    @cached_property
    def rates_use_means(self) -> bool:
        """Whether a mean stands in a cell's rates, other than in the power law."""
        law = self.division_rate if self.is_power_law else None
        expressions = [one for one in self.in_cells if one is not law]
        means = {*map(mean_of, self.species), *self.counted}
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
        events = self.division_rate, *filter(None, [self.death_rate])
        moves = *(switch.rate for switch in self.switches), *(fate.chance for fate in self.fates)
        return *self.rates, *events, *moves, *self.shares, *self.averaged

    @property
    def expressions(self) -> tuple[Expression, ...]:
        return *self.in_cells, *self.medium_rates, *self.fraction_rates

    @cached_property
    def uses_time(self) -> bool:
        return any(TIME in expression.symbols() for expression in self.expressions)

    @cached_property
    def thresholds(self) -> tuple[Expression, ...]:
        """Expressions in the contents and means, at whose zeros a rate may jump."""
        return tuple(dict.fromkeys(levels(self.expressions, {*self.continuous, *self.shared})))

    @cached_property
    def ramped(self) -> "Definition":
        """With ramps for jumps. It is this very definition if it has none."""
        return self.mapped(partial(with_ramps, species=self.continuous, shared=self.shared))

    @cached_property
    def averaged_over_states(self) -> tuple[Expression, ...]:
        """What is averaged, for cells that differ only in their states."""
        return tuple(mixing.mixed(expression, self.states) for expression in self.averaged)

    @cached_property
    def of_identical_cells(self) -> "Definition":
        """In which cells differ only in their states, over which every rate is averaged."""
        if self.fraction_rates or not (self.averages or self.states):
            return self
        if not self.averages:
            return self._mixed()
        plain: dict[str, Expression] = {}
        for name, expression in zip(self.averages, self.averaged_over_states, strict=True):
            plain[name] = substituted(expression, plain)
        parts = self._mixed() if self.states else self
        return replace(parts.mapped(partial(substituted, others=plain)), averages=(), averaged=())

    def _mixed(self) -> "Definition":
        other = replace(self, switches=(), fates=()).mapped(
            partial(mixing.mixed, states=self.states)
        )
        births = mixing.product(number(self.offspring - 1), other.division_rate)
        growth = Expression("-", (births, other.death_rate or number(0)))
        # Any rate that is above that of death would do.
        switches = (mixing.in_state(one.rate, self.states, one.source) for one in self.switches)
        events = other.division_rate, other.death_rate or number(0), *switches
        restoring = mixing.product(number(2), mixing.total(dict.fromkeys(events)))
        rates = mixing.fraction_rates(self.states, self.flows, growth, restoring)
        return replace(other, fraction_rates=rates)

    def without(self, names: tuple[str, ...], decay: float) -> "Definition":
        """In which no rate feels these species, and any trace of them decays at this rate."""
        trace = dict.fromkeys((*names, *map(mean_of, names)), number(_TRACE))
        other = self.mapped(partial(substituted, others=trace))
        drifts = (
            apply("*", number(-decay), symbol(name)) if name in names else drift
            for name, drift in zip(self.species, other.drifts, strict=True)
        )
        return replace(other, drifts=tuple(drifts)) if names else self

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
            switches=tuple(one._replace(rate=change(one.rate)) for one in self.switches),
            fates=tuple(fate._replace(chance=change(fate.chance)) for fate in self.fates),
            fraction_rates=tuple(map(change, self.fraction_rates)),
            shares=tuple(map(change, self.shares)),
            reactions=tuple(one._replace(rate=change(one.rate)) for one in self.reactions),
            own_rates=tuple(map(change, self.own_rates)),
        )
        return self if other == self else other

    def why_unused(self, name: str) -> str:
        """Why f, m, shape or doubling_time has no part in this division."""
        if name in ("m", "doubling_time"):
            return f"the division rate does not use {name}. Remove it, or use it there."
        if not self.divides:
            return f"these cells do not divide. Remove {name}, or give a division rate."
        if name == "f" and self.shares:
            return "the share is an expression. Set the parameters in it, or change the model."
        law = f"the {self.law} partition" if self.law != "none" else 'the partition "none"'
        return f"{law} has no {name}. Remove {name}, or change the partition."
