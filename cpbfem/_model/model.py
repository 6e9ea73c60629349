"""A gene network with its division law and parameter values."""

from collections.abc import Callable, Iterable, Mapping
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from cpbfem._errors import InputError
from cpbfem._model import definition, division
from cpbfem._model.division import Daughters, Partition, Value, per_species
from cpbfem._model.evaluation import tabulate, tabulate_slopes
from cpbfem._model.expression import Expression, mean_of
from cpbfem._model.fingerprint import fingerprint, qualified_name
from cpbfem._model.names import brief, look_up, place
from cpbfem._model.units import in_unit, time_unit

if TYPE_CHECKING:
    from cpbfem._model.symbolic import Symbolic

type Term = Callable[..., Any]


class Model:
    """What happens in one cell. Immutable: `set` and `with_terms` return a new model.

    >>> Model({"x": "a - d*x"}, {"a": 1, "d": 0.5}, f=0.5, m=2).set(d=0.1).parameters["d"]
    0.1

    Args:
        rates: An expression for each of one to three species. Leave dilution out.
        parameters: Numbers, or strings with a unit such as "10 uM".
        f: The share of one daughter: one fraction, or one a species.
        m: The exponents of the division rate Π (x_i/⟨x_i⟩)^m_i: one, or one a species.
        division_rate: An expression to use instead. A mean is written `mean(x)`.
        partition: "fixed" (the default), or a random share: "uniform" or "beta".
        shape: Of the symmetric beta distribution.
        terms: Functions that add UFL terms to the weak form.
    """

    def __init__(
        self,
        rates: Mapping[str, str | float | Expression],
        parameters: Mapping[str, float | str] | None = None,
        f: Any = None,
        m: Any = None,
        *,
        division_rate: str | float | None = None,
        partition: str | None = None,
        shape: float | str | None = None,
        terms: Iterable[Term] = (),
        name: str = "model",
    ) -> None:
        law = division.partition_law(partition)
        species = definition.species_names(rates)
        given = {} if parameters is None else parameters
        values, self._units = definition.network_parameters(given, species, law)
        self._definition = definition.define(rates, values, division_rate, law)
        self._values: dict[str, Value] = {**values}
        self._terms = _checked_terms(terms)
        self._name = str(name)
        self._remarks = self._unit_notes()
        self._value_notes: dict[str, str] = {}  # by parameter; true until that is set again
        self._initial: dict[str, float] = {}
        self._aliases: dict[str, str] = {}  # other names of species and parameters
        self._unsettable: dict[str, str] = {}  # why a file's other quantities are not parameters
        for key, value in {"f": f, "shape": shape, "m": m}.items():
            if key in self._definition.division_parameters:
                self._assign(key, value)
            elif value is not None:
                raise InputError(f"{key}: {self._definition.why_unused(key)}")

    @property
    def name(self) -> str:
        return self._name

    @property
    def species(self) -> tuple[str, ...]:
        return self._definition.species

    @property
    def parameters(self) -> Mapping[str, Value]:
        """Values in base units, with f and m. A tuple holds one value a species."""
        return MappingProxyType(self._values)

    @property
    def units(self) -> Mapping[str, str]:
        """The base unit of each parameter that has one."""
        return MappingProxyType(self._units)

    @property
    def terms(self) -> tuple[Term, ...]:
        return self._terms

    def set(self, /, **values: Any) -> "Model":
        """The model with other values: `set(iptg="10 uM", m=[1, 0.5])`, `set(**{"m.x": 1})`."""
        named = {self._resolve(name): value for name, value in values.items()}
        if len(named) < len(values):
            raise InputError(f"two of {', '.join(values)} name one parameter. Give it once.")
        model = self._with(_values=dict(self._values))
        # One species' entry refines the whole, whichever is written first.
        for name in sorted(named, key=self._definition.entries.__contains__):
            model._assign(name, named[name])
        return model

    def with_terms(self, /, *terms: Term, **new_parameters: float | str) -> "Model":
        """The model with more terms in its weak form, and the parameters that they need."""
        taken = [*self.species, *self._values]
        values, units = definition.network_parameters(new_parameters, taken, self._definition.law)
        model = self._with(
            _terms=self._terms + _checked_terms(terms),
            _values=self._values | values,
            _units=self._units | units,
        )
        return model._noting(*model._unit_notes())

    def __repr__(self) -> str:
        about = self._describe()
        values = {k: f"{v!r} {self._units[k]}" if k in self._units else v for k, v in self._network}
        arguments = {"rates": about["rates"], "parameters": values}
        arguments |= {key: self._values[key] for key in self._definition.division_parameters}
        if not self._definition.is_power_law:
            arguments["division_rate"] = about["division"]["rate"]
        if self._definition.law != "fixed":
            arguments["partition"] = self._definition.law
        if self._terms:
            arguments["terms"] = [qualified_name(term) for term in self._terms]
        arguments["name"] = self._name
        return f"Model({', '.join(f'{key}={value!r}' for key, value in arguments.items())})"

    # Names and values

    def _resolve(self, name: str) -> str:
        """The canonical name of a parameter, or of one species' entry such as "m.x"."""
        entries = self._definition.entries
        if isinstance(name, str):
            if name in self._values or name in entries:
                return name
            whole, dot, species = name.partition(".")
            if whole in ("f", "m", "shape") and whole not in self._values:
                raise InputError(f"{name}: {self._definition.why_unused(whole)}")
            if dot and any(whole == parameter for parameter, _ in entries.values()):
                with place(name):
                    return f"{whole}.{self.species[self._species_index(species)]}"
            if name in self._unsettable:
                raise InputError(f"{name} cannot be set: {self._unsettable[name]}")
            if self._aliases.get(name, name) in self.species:
                raise InputError(f"{name} is a species, not a parameter. Give it as a start.")
        return look_up(name, "parameter", self._values, self._aliases)

    def _species_index(self, name: str) -> int:
        return self.species.index(look_up(name, "species", self.species, self._aliases))

    def _value(self, name: str) -> float:
        name = self._resolve(name)
        if name in self._definition.entries:
            whole, index = self._definition.entries[name]
            return per_species(self._values[whole], len(self.species))[index]
        values = per_species(self._values[name], 1)
        if min(values) != max(values):
            raise InputError(
                f"{name} differs between species, {values}, so it is not one number. "
                f"Name one entry, such as {name}.{self.species[0]}."
            )
        return values[0]

    def _quantity(self, name: str, value: float | str) -> float:
        """`value` as a number in the unit of a parameter. Its range is not checked."""
        name = self._resolve(name)
        with place(f"parameter {name}"):
            return in_unit(value, self._units.get(name, ""))

    def _assign(self, name: str, value: Any) -> None:
        """Store a checked value, in a model that nobody else holds yet."""
        counts = self._definition.division_parameters
        if name in self._definition.entries:
            whole, index = self._definition.entries[name]
            values = list(per_species(self._values[whole], counts[whole]))
            with place(name):
                values[index] = division.division_number(whole, value)
            self._values[whole] = tuple(values) if len(values) > 1 else values[0]
        elif name in counts:
            with place(name):
                self._values[name] = division.division_value(name, value, counts[name])
            self._value_notes = {k: v for k, v in self._value_notes.items() if k != name}
            if division.may_be_decimal(value):
                self._value_notes[name] = f"{name}={value} is read as two values, one a species."
        else:
            self._values[name] = self._quantity(name, value)

    def _varying(self, name: str, values: np.ndarray) -> "Model":
        """For rates alone: with a parameter that has one value for each column of contents."""
        if name not in self._definition.entries:
            return self._with(_values=self._values | {name: values})
        whole, index = self._definition.entries[name]
        entries: list[Any] = list(per_species(self._values[whole], len(self.species)))
        entries[index] = values
        return self._with(_values=self._values | {whole: tuple(entries)})

    @property
    def _is_linear(self) -> bool:
        """Whether no cell's fate depends on the others."""
        scaled = self._definition.is_power_law and np.any(self._values["m"])
        return not (scaled or self._definition.rates_use_means or self._terms)

    def _with(self, **attributes: Any) -> "Model":
        model = object.__new__(type(self))
        model.__dict__ = self.__dict__ | attributes
        return model

    @property
    def _notes(self) -> tuple[str, ...]:
        """Things to tell the user."""
        return (*self._remarks, *self._value_notes.values())

    def _noting(self, *notes: str) -> "Model":
        return self._with(_remarks=tuple(dict.fromkeys(self._remarks + notes)))

    def _unit_notes(self) -> tuple[str, ...]:
        unit = time_unit(self._units.values())
        if not (unit and self._definition.is_power_law):
            return ()
        return (
            f"Time is in {unit}, so a cell with the mean contents divides at the rate 1/{unit}. "
            "If yours do not, rescale the rates or give a division rate.",
        )

    @property
    def _network(self) -> list[tuple[str, Value]]:
        own = self._definition.division_parameters
        return [item for item in self._values.items() if item[0] not in own]

    def _describe(self) -> dict[str, Any]:
        """The model as JSON. Equal descriptions mean the same model."""
        parts = self._definition
        return {
            "name": self._name,
            "species": list(self.species),
            "rates": dict(zip(self.species, map(str, parts.rates), strict=True)),
            "division": {"rate": str(parts.division_rate), "partition": parts.law},
            "parameters": {
                k: list(v) if isinstance(v, tuple) else v for k, v in self._values.items()
            },
            "units": dict(self._units),
            "terms": [fingerprint(term) for term in self._terms],
        }

    # Rates at contents x of shape (d, n), in a population with means of shape (d,)

    def _rates(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """R, of shape (d, n)."""
        return tabulate(self._definition.rates, self._symbol_values(x, mean), np.shape(x)[1:])

    def _division_rate(self, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
        """Γ, of shape (n,)."""
        values = self._symbol_values(x, mean)
        return tabulate([self._definition.division_rate], values, np.shape(x)[1:])[0]

    def _rate_slopes(self, x: np.ndarray, mean: np.ndarray, contents: bool = True) -> np.ndarray:
        """[j, i] = ⟨x_j⟩ ∂R_i/∂⟨x_j⟩, plus with `contents` x_j ∂R_i/∂x_j, of shape (d, d, n)."""
        values = self._symbol_values(x, mean)
        return tabulate_slopes(self._definition.rates, values, self.species, contents)

    def _division_slopes(
        self, x: np.ndarray, mean: np.ndarray, contents: bool = True
    ) -> np.ndarray:
        """The same for Γ, of shape (d, n)."""
        if self._definition.is_power_law and contents:
            return np.zeros(np.shape(x))
        rate, values = self._definition.division_rate, self._symbol_values(x, mean)
        return tabulate_slopes([rate], values, self.species, contents)[:, 0]

    def _symbol_values(self, x: Any, mean: Any) -> dict[str, Any]:
        values: dict[str, Any] = self._constants()
        x, mean = np.asarray(x, dtype=float), np.asarray(mean, dtype=float)
        for i, name in enumerate(self.species):
            values[name], values[mean_of(name)] = x[i], mean[i]
        return values

    def _constants(self) -> dict[str, Any]:
        """Every parameter that an expression can hold. The keys do not change with `set`."""
        constants = dict(self._network)
        if self._definition.is_power_law:
            exponents = per_species(self._values["m"], len(self.species))
            constants |= {f"m.{name}": m for name, m in zip(self.species, exponents, strict=True)}
        elif "m" in self._values:
            constants["m"] = self._values["m"]
        return constants

    @property
    def _partition(self) -> Partition:
        if self._definition.law == "fixed":
            return Partition(fractions=per_species(self._values["f"], len(self.species)))
        return Partition(shape=self._value("shape") if self._definition.law == "beta" else 1.0)

    def _daughters(self) -> Daughters:
        return division.daughters(self._partition, len(self.species))

    # For generating code

    @property
    def _symbolic(self) -> "Symbolic":
        from cpbfem._model.symbolic import to_sympy

        parts = self._definition
        return to_sympy(parts.rates, parts.division_rate, self.species, tuple(self._constants()))

    def _vector(self) -> np.ndarray:
        """The values of `_symbolic.parameters`."""
        return np.array(list(self._constants().values()), dtype=float)


def _checked_terms(terms: Any) -> tuple[Term, ...]:
    result = tuple(terms) if isinstance(terms, Iterable) else (terms,)
    for term in result:
        if not callable(term):
            raise InputError(f"terms: {brief(term)} is not a function. Give functions.")
    return result
