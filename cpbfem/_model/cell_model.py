"""A model as the solvers use it: checked values by name, and rates at arrays of contents."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from . import division
from .description import described
from .division import DOUBLING_TIME, Daughters, Partition, Value, per_species
from .evaluation import Values, evaluate, tabulate, tabulate_derivatives, tabulate_responses
from .events import Event, described_events
from .expression import STEPS, TIME, Expression, averages_in, mean_of, number, substituted
from .fingerprint import fingerprint
from .names import PlacedError
from .parameters import Parameterised
from .thresholds import NARROWEST, width_of

if TYPE_CHECKING:
    from .symbolic import Symbolic

_UNUSED = "No rate uses these parameters"

type Term = Callable[..., Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class CellModel(Parameterised):
    """What happens in one cell. Users hold it inside a `Model`."""

    terms: tuple[Term, ...] = ()
    remarks: tuple[str, ...] = ()
    initial: dict[str, float] = field(default_factory=dict)  # the default start of a run in time
    source: Path | None = None  # the file that it was read from
    events: tuple[Event, ...] = ()
    # Of an imported species: the content that one molecule is, if not 1; or why it has no such.
    molecule_sizes: dict[str, Expression | str] = field(default_factory=dict)
    time: float = 0.0
    in_time: bool = False  # whether it is the model of a run in time
    # The values of the medium, the number and the averages, by symbol. See `surroundings.py`.
    surroundings: dict[str, Any] = field(default_factory=dict)
    scales: dict[str, float] = field(default_factory=dict)  # of those; see `kinetics/scales.py`
    # For the means and the number, the sizes below which they are not followed in logarithms
    zero_scales: dict[str, float] = field(default_factory=dict)
    widths: Any = None  # of the ramps that stand for jumps, if `ramped` has made any
    indicators: dict[str, Any] | None = None  # of the states. Without, their fractions stand in.

    def set(self, /, **values: Any) -> Self:
        model = super().set(**values)
        model._check_sizes()
        model._check_chances()
        return model

    def equals(self, other: "CellModel") -> bool:
        """Whether it has the same rates as another model of single values."""
        if self.definition is not other.definition or self.terms is not other.terms:
            return False
        same_time = self.time == other.time or not (self.definition.uses_time or self.terms)
        return same_time and self.parameters == other.parameters

    def _check_sizes(self) -> None:
        for (axis, _, size), value in zip(self.definition.bursts, self.burst_sizes(), strict=True):
            if not 0 < value < np.inf:
                raise PlacedError(
                    f"the size {size} is {value:g}. Make it a number above zero; for no bursts, "
                    "set their rate to zero.",
                    f"bursts of {self.species[axis]}",
                )

    def _check_chances(self) -> None:
        parts = self.definition
        for mother in {fate.mother for fate in parts.fates if fate.chance != number(1)}:
            cells = np.ones((len(self.species), 1)) * np.geomspace(1e-6, 1e6, 13)
            chances = [fate.chance for fate in parts.fates if fate.mother == mother]
            sums = self.in_states(mother).tabulated(chances, cells, cells[:, ::-1]).sum(axis=0)
            if (wrong := sums[np.abs(sums - 1) > 1e-9]).size:
                raise PlacedError(
                    f"the probabilities for the daughters of {parts.states[mother]} add up to "
                    f'{wrong[len(wrong) // 2]:.9g}, not to 1. Write one as the rest, like "1 - p".',
                    "daughters",
                )

    def in_states(self, states: Any) -> Self:
        """For the cells of one state, or with the index of a state for each column of contents."""
        names = enumerate(self.definition.states)
        return replace(self, indicators={name: 1.0 * (states == i) for i, name in names})

    def each_state(self) -> list[Self]:
        return [self.in_states(i) for i in range(len(self.definition.states))] or [self]

    def varying(self, name: str, values: Any) -> Self:
        """The model with a parameter that has a value for each column of contents, for rates."""
        if name not in self.definition.entries:
            return replace(self, parameters=self.parameters | {name: values})
        whole, index = self.definition.entries[name]
        entries: list[Any] = list(per_species(self.parameters[whole], len(self.species)))
        entries[index] = values
        return replace(self, parameters=self.parameters | {whole: tuple(entries)})

    def with_rate(self, axis: int, factor: Expression | None, supply: Expression | None) -> Self:
        """With one species' rate and bursts times a factor, or without them; and a supply added."""

        def scaled(rate: Expression) -> Expression:
            return Expression("*", (rate, factor)) if factor else number(0)

        drifts = list(self.definition.drifts)
        drifts[axis] = scaled(drifts[axis])
        if supply:
            drifts[axis] = Expression("+", (drifts[axis], supply))
        bursts = self.definition.bursts
        bursts = tuple(b._replace(rate=scaled(b.rate)) if b.axis == axis else b for b in bursts)
        return replace(self, definition=replace(self.definition, drifts=(*drifts,), bursts=bursts))

    def at(self, time: Any) -> Self:
        return replace(self, time=time)

    def for_run_in_time(self, *observed: Expression) -> Self:
        """With the number of cells as an unknown, and the averages that are looked at."""
        averages = averages_in([*self.definition.expressions, *self.in_events, *observed])
        more = {"averages": tuple(averages), "averaged": tuple(averages.values())}
        parts = replace(self.definition, counts=True, **more)  # type: ignore[arg-type]
        return replace(self, definition=parts, in_time=True)

    @property
    def in_events(self) -> list[Expression]:
        return [expression for event in self.events for expression in event.expressions]

    def acts_only_in_events(self, parameter: str) -> bool:
        in_rates = any(one.uses_any([parameter]) for one in self.definition.expressions)
        return not in_rates and any(one.uses_any([parameter]) for one in self.in_events)

    def before_time_zero(self) -> Self:
        """Without events, and with the rates that time leaves just before it begins."""
        return replace(self, definition=self.definition.mapped(_before_zero), events=())

    def along_lineages(self) -> Self:
        return replace(self, definition=replace(self.definition, lineage=self.definition.divides))

    def of_identical_cells(self) -> Self:
        plain = self.definition.of_identical_cells
        return self if plain is self.definition else replace(self, definition=plain)

    @property
    def jumps(self) -> bool:
        """Whether a rate jumps as a content or a mean changes."""
        return self.widths is None and self.definition.ramped is not self.definition

    def ramped(self, widths: Any = NARROWEST) -> Self:
        """With ramps for jumps. Their relative half-widths may be arrays like the contents."""
        if not self.jumps:
            return self
        return replace(self, definition=self.definition.ramped, widths=widths)

    @np.errstate(all="ignore")
    def evaluate(self, expression: Expression) -> Any:
        """The value of an expression in parameters and time. Any contents in it count as 1."""
        ones = np.ones(len(self.species))
        return evaluate(expression, self._symbol_values(ones, ones) | {TIME: self.time})

    @property
    def is_linear(self) -> bool:
        """Whether no cell's fate depends on the others."""
        parts = self.definition
        scaled = parts.is_power_law and np.any(self.parameters["m"])
        return not (scaled or parts.rates_use_means or parts.is_culture or self.terms)

    @property
    def is_noiseless(self) -> bool:
        """Whether every cell follows the same ODE, whatever the others do."""
        parts = self.definition
        is_random = parts.dilutes or parts.bursts or parts.states or parts.molecules
        return not (is_random or parts.rates_use_means or self.terms)

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the model, for every result of it."""
        return (*self.remarks, *self.value_notes.values())

    def noting(self, *notes: str) -> Self:
        return replace(self, remarks=tuple(dict.fromkeys(self.remarks + notes)))

    def noting_unused(self, used: Collection[str] = ()) -> Self:
        """With a note on the parameters that nothing uses, which may be misspelt."""
        expressions = *self.definition.expressions, *self.in_events
        used = set(used).union(*(expression.symbols() for expression in expressions))
        unused = ", ".join(name for name, _ in self.network_values if name not in used)
        others = tuple(note for note in self.remarks if not note.startswith(_UNUSED))
        return replace(self, remarks=(*others, f"{_UNUSED}: {unused}.") if unused else others)

    @property
    def has_unused(self) -> bool:
        return any(note.startswith(_UNUSED) for note in self.remarks)

    @property
    def network_values(self) -> list[tuple[str, Value]]:
        own = self.definition.division_parameters
        return [item for item in self.parameters.items() if item[0] not in own]

    def describe(self) -> dict[str, Any]:
        """The model as JSON. Equal descriptions mean the same model."""
        values = {k: list(v) if isinstance(v, tuple) else v for k, v in self.parameters.items()}
        own: dict[str, Any] = {"parameters": values, "units": dict(self.units)}
        own |= {"written_units": dict(self.written_units)} if self.written_units else {}
        if self.events:
            own_units = self.units | self.written_units
            own["events"] = list(described_events(self.events, self.parameters, own_units))
        own_terms = {"terms": [fingerprint(term) for term in self.terms]}
        return {"name": self.name} | described(self.definition) | own | own_terms

    # Rates at contents x of shape (d, n), in a population with means of shape (d,)

    def rates(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """R with what bursts make on average, of shape (d, n)."""
        return self.tabulated(self.definition.rates, x, mean)

    def drifts(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """R between bursts."""
        return self.tabulated(self.definition.drifts, x, mean)

    def burst_rates(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """k, with a row for each species that bursts."""
        return self.tabulated([burst.rate for burst in self.definition.bursts], x, mean)

    def burst_sizes(self) -> np.ndarray:
        return np.array([self.evaluate(burst.size) for burst in self.definition.bursts])

    def division_rate(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Γ, of shape (n,)."""
        return self.tabulated([self.definition.division_rate], x, mean)[0]

    def mean_division_rate(self) -> Any:
        """Γ of a cell with the mean contents, under the power law."""
        return np.log(2) / self.parameters[DOUBLING_TIME] if self.definition.is_timed else 1.0

    def death_rate(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """δ, of shape (n,)."""
        return self.tabulated([self.definition.death_rate or number(0)], x, mean)[0]

    def rate_derivatives(self, x: np.ndarray, mean: np.ndarray, contents: Any = True) -> np.ndarray:
        """[j, i] = ⟨x_j⟩ ∂R_i/∂⟨x_j⟩, plus with `contents` x_j ∂R_i/∂x_j, of shape (d, d, n)."""
        return self.derivatives(self.definition.rates, x, mean, contents)

    def drift_derivatives(
        self, x: np.ndarray, mean: np.ndarray, contents: Any = True
    ) -> np.ndarray:
        return self.derivatives(self.definition.drifts, x, mean, contents)

    def burst_derivatives(
        self, x: np.ndarray, mean: np.ndarray, contents: Any = True
    ) -> np.ndarray:
        return self.derivatives([burst.rate for burst in self.definition.bursts], x, mean, contents)

    def division_derivatives(
        self, x: np.ndarray, mean: np.ndarray, contents: Any = True
    ) -> np.ndarray:
        """The same for Γ, of shape (d, n)."""
        if self.definition.is_power_law and np.all(contents):
            return np.zeros(np.shape(x))
        return self.derivatives([self.definition.division_rate], x, mean, contents)[:, 0]

    def tabulated(self, rates: Sequence[Expression], x: Any, mean: Any) -> np.ndarray:
        """The values of any of its expressions."""
        return tabulate(rates, self._symbol_values(x, mean), np.shape(x)[1:])

    def derivatives(
        self, rates: Sequence[Expression], x: Any, mean: Any, contents: Any = True
    ) -> np.ndarray:
        """Their responses to scaling each mean, and each species for which `contents` holds."""
        values, scaled = self._symbol_values(x, mean), np.broadcast_to(contents, len(self.species))
        motions = [
            {key: values[key] for key in ([mean_of(name), name] if too else [mean_of(name)])}
            for name, too in zip(self.species, scaled, strict=True)
        ]
        return tabulate_derivatives(rates, values, motions, np.shape(x)[1:])

    def responses(
        self, rates: Sequence[Expression], x: Any, mean: Any, motions: Sequence[Values]
    ) -> np.ndarray:
        """Their derivatives as any symbols move, at the speeds of each motion."""
        return tabulate_responses(rates, self._symbol_values(x, mean), motions, np.shape(x)[1:])

    def _symbol_values(self, x: Any, mean: Any) -> dict[str, Any]:
        values: dict[str, Any] = self.constants()
        if self.definition.is_culture:  # what is not known of the surroundings counts as 1
            values |= dict.fromkeys(self.definition.shared, 1.0) | self.surroundings
        if states := self.definition.states:
            values |= dict.fromkeys(states + self.definition.fractions, 1 / len(states))
            values |= self.surroundings | (self.indicators or {})
        x, mean = np.asarray(x, dtype=float), np.asarray(mean, dtype=float)
        for i, name in enumerate(self.species):
            values[name], values[mean_of(name)] = x[i], mean[i]
            if self.widths is not None:
                values[width_of(name)] = self.widths[i] if np.ndim(self.widths) else self.widths
        return values

    def constants(self) -> dict[str, Any]:
        """Every parameter that an expression can hold. The keys do not change with `set`."""
        constants = dict(self.network_values)
        if self.definition.is_power_law:
            exponents = per_species(self.parameters["m"], len(self.species))
            constants |= {f"m.{name}": m for name, m in zip(self.species, exponents, strict=True)}
        elif "m" in self.parameters:
            constants["m"] = self.parameters["m"]
        if self.definition.law == "binomial" and self.definition.has_fraction:
            fractions = per_species(self.parameters["f"], len(self.species))
            constants |= {f"f.{name}": f for name, f in zip(self.species, fractions, strict=True)}
        if self.definition.uses_time:
            constants[TIME] = self.time
        return constants

    @property
    def partition(self) -> Partition:
        """Of a division without `first_shares`."""
        if self.definition.law == "fixed":
            return Partition(fractions=per_species(self.parameters["f"], len(self.species)))
        if self.definition.law == "none":
            return Partition()
        return Partition(shape=self.value("shape") if self.definition.law == "beta" else 1.0)

    def daughters(self, spacing: float = np.inf) -> Daughters:
        """A random fraction is stood for by a few, whose logarithms are at most `spacing` apart."""
        kinds = division.daughters(self.partition, len(self.species), spacing)
        return division.with_rules(kinds, self.definition)

    @cached_property
    def daughters_in_place(self) -> float:
        """How many of a division's are just like their mother, as where f is zero."""
        parts = self.definition
        if parts.fates or parts.first_shares or self.partition.shape:
            return 0 if parts.dilutes or parts.fates else parts.offspring
        return sum(count for count, shares in self.daughters() if min(shares, default=1) == 1)

    def daughters_of(self, x: np.ndarray, mean: np.ndarray) -> Daughters:
        """Those of one mother, who holds so much that binomial noise does not count."""
        if not (shares := self.definition.first_shares):
            return self.daughters()
        fractions = np.nan_to_num(self.tabulated(shares, x, mean), nan=0.5).clip(0, 1)
        kinds = division.daughters(Partition(tuple(fractions.tolist())), len(x), np.inf)
        return division.with_rules(kinds, self.definition)

    # For generating code

    @property
    def symbolic(self) -> "Symbolic":
        from .symbolic import to_sympy

        return to_sympy(self.definition, tuple(self.constants()))

    def vector(self) -> np.ndarray:
        """The values of `symbolic.parameters`."""
        return np.array(list(self.constants().values()), dtype=float)


def _before_zero(expression: Expression) -> Expression:
    if expression.op in STEPS or expression.name == TIME:
        return substituted(expression, {TIME: number(-1e-100 if expression.args else 0)})
    return replace(expression, args=tuple(map(_before_zero, expression.args)))
