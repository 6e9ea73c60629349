"""The model that users make and hold."""

from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from .._errors import InputError
from . import checking, division
from .cell_model import CellModel, Term
from .description import with_reactions
from .events import read_events
from .expression import Expression
from .fingerprint import qualified_name
from .molecules import counting
from .names import PlacedError, brief, flag
from .toml_writer import write_toml
from .units import as_text, time_unit

_NO_COUNTS = "These contents are not counts. For those, convert the original with --molecules."


class Model:
    """What happens in one cell. Immutable: `set` and `with_terms` return a new model.

    >>> Model({"x": "a - d*x"}, {"a": 1, "d": 0.5}, f=0.5, m=2).set(d=0.1).parameters["d"]
    0.1

    Args:
        rates: An expression for each species. Leave out dilution by division, and bursts.
            A model with states, or with a division rate, needs none.
        parameters: Numbers, or strings with a unit such as "10 uM".
        f: The share of one daughter: one, or one a species. Each is a fraction, or an expression
            of the mother's contents and state.
        m: The exponents of the division rate Π (x_i/⟨x_i⟩)^m_i: one, or one a species.
        doubling_time: Multiplies that rate by ln 2/doubling_time. A model needs it if its values
            name a unit of time. Any expression may use it.
        division_rate: An expression to use instead. A mean is written `mean(x)`. With 0, cells
            do not divide.
        partition: "fixed" (the default), or a random share: "uniform" or "beta". With "binomial",
            each molecule goes to the first daughter with the chance f. With "none", for
            concentrations, daughters inherit the contents whole and the rates must dilute them.
        shape: Of the symmetric beta distribution.
        reactions: Rates by equations such as "2 P -> P2", beside or in the place of `rates`.
        molecules: Whether to count them. Each reaction then fires at random, bursts are
            geometric, and each molecule goes to the first daughter with the chance f.
        bursts: By species, a "rate" at which it jumps by an exponential amount of a mean "size".
        death_rate: At which cells die, or are washed out.
        medium: The time derivative of each variable outside the cells. In any expression,
            `total(x)` sums over the cells in a unit of volume, so `total(1)` is their number.
        switches: The rates between discrete states, by keys such as "off -> on". In any
            expression, a state's name is 1 for the cells in that state and 0 for the others.
        daughters: By the mother's state, that of her daughters if it is another: one for both, a
            pair for the shares f and 1 − f, or a table of probabilities for each daughter.
        reset: The species that are zero in both daughters, such as an age.
        copied: The species that both daughters inherit whole, such as a concentration.
        formulas: Names for expressions, which any other may use.
        initial: The start of `simulate`, if that is given none.
        events: Tables that `set` parameters, the medium or the `number`: `at` some times, `every`
            so often, or `when` a condition on the culture becomes true.
        terms: Functions that add UFL terms to the weak form.
    """

    def __init__(
        self,
        rates: Mapping[str, str | float | Expression] | None = None,
        parameters: Mapping[str, float | str] | None = None,
        f: Any = None,
        m: Any = None,
        *,
        doubling_time: float | str | None = None,
        division_rate: str | float | None = None,
        partition: str | None = None,
        shape: float | str | None = None,
        reactions: Mapping[str, str | float] | None = None,
        molecules: bool = False,
        bursts: Mapping[str, Mapping[str, str | float]] | None = None,
        death_rate: str | float | None = None,
        medium: Mapping[str, str | float] | None = None,
        formulas: Mapping[str, str | float] | None = None,
        switches: Mapping[str, str | float] | None = None,
        daughters: Mapping[str, Any] | None = None,
        reset: Sequence[str] | None = None,
        copied: Sequence[str] | None = None,
        initial: Mapping[str, float | str] | None = None,
        events: Sequence[Mapping[str, Any]] | None = None,
        terms: Iterable[Term] = (),
        name: str = "model",
    ) -> None:
        law, rates = division.partition_law(partition), {} if rates is None else rates
        given, reactions = {} if parameters is None else parameters, reactions or {}
        others = [
            x for table in (given, medium, formulas) if isinstance(table, Mapping) for x in table
        ]
        species = checking.species_names(rates := checking.with_reactants(rates, reactions, others))
        values, units, written = checking.network_parameters(given, species, law)
        of_cells = division_rate, doubling_time, death_rate, bursts
        tables = medium, formulas, switches, daughters, reset, copied, f, reactions
        parts, scope = checking.define(rates, values, law, checking.Tables(*of_cells, *tables))
        if f is None and law == "fixed" and not parts.is_split.any():
            parts = replace(parts, law="none")
        if parts.shares and all(share.op == "number" for share in parts.shares):  # as "1/3" is
            numbers = [share.value for share in parts.shares]
            f, parts = numbers if len(set(numbers)) > 1 else numbers[0], replace(parts, shares=())
        molecules = flag("molecules", molecules)
        is_even = parts.law == "binomial" or (molecules and parts.has_fraction)
        f = None if parts.shares else 0.5 if f is None and is_even else f
        laws = {"f": f, "shape": shape, "m": m}
        for key, value in laws.items():
            is_idle = value is not None and key not in parts.division_parameters
            if is_idle and parts.divides and species:
                raise PlacedError(parts.why_unused(key), key)
        laws = {key: laws[key] for key in parts.division_parameters}
        laws |= {division.DOUBLING_TIME: doubling_time} if parts.is_timed else {}
        time_unit(units.values())  # which refuses a mixture
        cell = CellModel(
            name=str(name),
            definition=parts,
            parameters=values | laws,
            units=units,
            written_units=written,
            terms=_checked_terms(terms),
            initial=checking.initial_levels({} if initial is None else initial, parts),
        ).given(**laws)
        cell = replace(cell, events=read_events(() if events is None else events, cell, scope))
        self._cell = counting(cell) if molecules else cell

    @property
    def name(self) -> str:
        return self._cell.name

    @property
    def species(self) -> tuple[str, ...]:
        return self._cell.species

    @property
    def states(self) -> tuple[str, ...]:
        """The discrete states of a cell, in the order in which the model first names them."""
        return self._cell.definition.states

    @property
    def parameters(self) -> Mapping[str, division.Value]:
        """Values in base units, with those of division. A tuple holds one value a species."""
        return MappingProxyType(self._cell.parameters)

    @property
    def units(self) -> Mapping[str, str]:
        """The base unit of each parameter that has one."""
        return MappingProxyType(self._cell.units)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self._cell.terms

    def set(self, /, **values: Any) -> "Model":
        """The model with other values: `set(iptg="10 uM", m=[1, 0.5])`, `set(**{"m.x": 1})`."""
        return public_model(self._cell.given(**values), self)

    def with_terms(self, /, *terms: Term, **new_parameters: float | str) -> "Model":
        """The model with more terms in its weak form, and the parameters that they need."""
        cell, taken = self._cell, [*self._cell.definition.levels, *self.parameters]
        law = cell.definition.law
        values, units, written = checking.network_parameters(new_parameters, taken, law)
        cell = replace(cell, parameters=cell.parameters | values, units=cell.units | units)
        time_unit(cell.units.values())  # which refuses a mixture
        cell = replace(cell, written_units=cell.written_units | written)
        return public_model(replace(cell, terms=cell.terms + _checked_terms(terms)), self)

    def to_toml(self) -> str:
        """The text of a TOML file with this model, whatever it was read from."""
        cell = self._cell
        if cell.terms:
            raise InputError("A model file cannot hold your terms. Convert the model without them.")
        about = cell.describe() | with_reactions(cell.definition) | {"initial": cell.initial}
        heading = (*cell.notes, *[_NO_COUNTS] * bool(cell.molecule_sizes))
        return write_toml(about, heading, {})

    def __repr__(self) -> str:
        parts = self._cell.definition
        about = self._cell.describe() | with_reactions(parts)
        units = self._cell.units | self._cell.written_units
        values = {
            name: as_text(self._cell.value(name), units[name]) if name in units else value
            for name, value in self._cell.network_values
        }
        arguments = {"rates": about["rates"], "parameters": values}
        arguments |= {key: self.parameters[key] for key in parts.division_parameters}
        if parts.is_timed:
            arguments[division.DOUBLING_TIME] = values.pop(division.DOUBLING_TIME)
        if parts.has_own_rate:
            arguments["division_rate"] = about["division"]["rate"]
        if parts.law != "fixed":
            arguments["partition"] = parts.law
        if parts.bursts:
            arguments["bursts"] = about["bursts"]
        if parts.death_rate:
            arguments["death_rate"] = about["death"]["rate"]
        tables = "reactions", "molecules", "medium", "switches", "events"
        arguments |= {key: about[key] for key in tables if key in about}
        rules = about["division"]
        arguments |= {
            key: rules[key] for key in ("f", "daughters", "reset", "copied") if key in rules
        }
        if self._cell.initial:
            arguments["initial"] = self._cell.initial
        if self.terms:
            arguments["terms"] = [qualified_name(term) for term in self.terms]
        arguments["name"] = self.name
        return f"Model({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"


def cell_of(model: Model) -> CellModel:
    if not isinstance(model, Model):
        raise InputError(f"{model!r} is not a Model. Make one with cpbfem.models.load(...).")
    return model._cell


def public_model(cell: CellModel, like: Model | None = None) -> Model:
    """`like` may be of a user's subclass, which is kept."""
    model = copy(like) if like else Model.__new__(Model)
    model._cell = cell
    return model


def _checked_terms(terms: Any) -> tuple[Term, ...]:
    result = tuple(terms) if isinstance(terms, Iterable) else (terms,)
    for term in result:
        if not callable(term):
            raise InputError(f"terms: {brief(term)} is not a function. Give functions.")
    return result
