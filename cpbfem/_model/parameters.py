"""A model's parameters: their names, values and units, as users give them."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .._errors import InputError
from . import division, units
from .definition import Definition
from .division import DOUBLING_TIME, Value, per_species
from .expression import Expression, number
from .names import brief, look_up, place
from .parser import parse


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameterised:
    """A definition with a value for each of its parameters."""

    name: str
    definition: Definition
    parameters: dict[str, Value]  # in base units, with those of division
    units: dict[str, str]
    written_units: dict[str, str] = field(default_factory=dict)  # where they had a prefix
    value_notes: dict[str, str] = field(default_factory=dict)  # each holds until its key is set
    aliases: dict[str, str] = field(default_factory=dict)  # other names of species and parameters
    unsettable: dict[str, str] = field(default_factory=dict)  # why these are no parameters
    unstated: str = ""  # the message that asks for what an imported file does not say
    resumes: bool = False  # whether a stored run has it already, and so settles what it means

    @property
    def species(self) -> tuple[str, ...]:
        return self.definition.species

    def set(self, /, **values: Any) -> Self:
        """With other values. Bare numbers are in base units, without a doubt."""
        named = {self.resolve(name): value for name, value in values.items()}
        if len(named) < len(values):
            raise InputError(f"two of {', '.join(values)} name one parameter. Give it once.")
        model = replace(self, parameters=dict(self.parameters), value_notes=dict(self.value_notes))
        # One species' entry refines the whole, whichever is written first.
        for name in sorted(named, key=self.definition.entries.__contains__):
            model._assign(name, named[name])
        return model

    def given(self, /, **values: Any) -> Self:
        """With values from a user, who may have left out a unit, or may add a doubling time."""
        model = self._timed(values[DOUBLING_TIME]) if DOUBLING_TIME in values else self
        written = dict(model.written_units)
        for name, value in values.items():
            if (name := model.resolve(name)) in model.units:
                model.quantity(name, value)
                written |= prefixed_units({name: value})
        return replace(model.set(**values), written_units=written)

    def _timed(self, doubling_time: Any) -> Self:
        """Ready to take a doubling time, which is in the model's unit of time or else names it."""
        parts = self.definition
        if DOUBLING_TIME not in self.parameters and not parts.has_own_rate:
            rate = division.power_law(self.species, is_timed=True)
            parts = replace(parts, division_rate=rate, is_timed=True)
        if not parts.is_timed:
            return self
        with place(DOUBLING_TIME):
            own = units.quantity(doubling_time)[1]
            if own != units.time_unit([own]):
                raise InputError(f"{brief(doubling_time)} is not a time. Give one, such as 30 min.")
        unit = {DOUBLING_TIME: name} if (name := self.time_unit or own) else {}
        parameters = self.parameters | {DOUBLING_TIME: 1.0}  # until the value is assigned
        return replace(self, definition=parts, parameters=parameters, units=self.units | unit)

    @property
    def time_unit(self) -> str:
        return units.time_unit(self.units.values())

    def check_growth(self) -> None:
        """Refuse a model that leaves open how fast its cells divide, or what that dilutes."""
        if self.unstated and not self.resumes:
            raise InputError(self.unstated)
        if self.time_unit:
            self.require_doubling_time(f"The model's values are in {self.time_unit}")

    def require_doubling_time(self, cause: str) -> None:
        """In a named unit of time, the default rate of 1 would be an accident."""
        if self.definition.has_own_rate or self.definition.is_timed or self.resumes:
            return
        remedy = "Give its doubling_time in that unit, with --set or under [division]"
        if DOUBLING_TIME in self.parameters:
            remedy = "Move doubling_time from the parameters to the division"
        raise InputError(
            f"{cause}, but the model does not say how fast the culture grows. {remedy}, or give a "
            "division rate."
        )

    def resolve(self, name: str) -> str:
        """The canonical name of a parameter, or of one species' entry such as "m.x"."""
        entries = self.definition.entries
        if isinstance(name, str):
            if name in self.parameters or name in entries:
                return name
            whole, dot, species = name.partition(".")
            if whole in ("f", "m", "shape") and whole not in self.parameters:
                raise InputError(f"{name}: {self.definition.why_unused(whole)}")
            if name == DOUBLING_TIME:
                unset = "the model has none. Give it a value first, as with --set."
                why = self.definition.why_unused(name) if self.definition.has_own_rate else unset
                raise InputError(f"{name}: {why}")
            if dot and any(whole == parameter for parameter, _ in entries.values()):
                with place(name):
                    return f"{whole}.{self.species[self.species_index(species)]}"
            if name in self.unsettable:
                raise InputError(f"{name} cannot be set: {self.unsettable[name]}")
            if self.aliases.get(name, name) in self.species:
                raise InputError(f"{name} is a species, not a parameter. Give it as a start.")
            if name in self.definition.medium:
                raise InputError(f"{name} is in the medium, not a parameter. Give it as a start.")
            if name in self.definition.states:
                raise InputError(f"{name} is a state, not a parameter. Give it as a start.")
        return look_up(name, "parameter", self.parameters, self.aliases)

    def by_species(self, values: np.ndarray) -> dict[str, float]:
        return dict(zip(self.species, values.tolist(), strict=True))

    def species_index(self, name: str) -> int:
        return self.species.index(look_up(name, "species", self.species, self.aliases))

    def value(self, name: str) -> float:
        name = self.resolve(name)
        if name in self.definition.entries:
            whole, index = self.definition.entries[name]
            return per_species(self.parameters[whole], len(self.species))[index]
        values = per_species(self.parameters[name], 1)
        if min(values) != max(values):
            raise InputError(
                f"{name} differs between species, {values}, so it is not one number. "
                f"Name one entry, such as {name}.{self.species[0]}."
            )
        return values[0]

    def quantity(self, name: str, value: float | str) -> float:
        """A user's value of a parameter, in its base unit. Its range is not checked."""
        return self.quantities(name, [value])[0]

    def quantities(self, name: str, values: Iterable[float | str]) -> list[float]:
        """The same for a range or a list, in which one unit applies to every entry."""
        name, numbers = self.resolve(name), []
        with place(f"parameter {name}"):
            for value in units.with_common_unit(list(values)):
                numbers.append(units.in_unit(value, self.units.get(name, "")))
                if name in self.written_units and not units.written_unit(value):
                    units.check_bare_number(numbers[-1], self.value(name), self.written_units[name])
        return numbers

    def time_value(self, value: Any, name: str) -> float:
        """A time as a number. It may carry the unit of time that the parameters have."""
        with place(name):
            return units.in_unit(value, self.time_unit)

    def formula(self, given: Any, unit: str) -> Expression:
        """A number, which may have that unit, or an expression of the parameters."""
        if units.is_quantity(given):
            return number(units.in_unit(given, unit))
        found = parse(str(given), (), [name for name in self.parameters if name not in ("f", "m")])
        if not found.symbols() <= self.parameters.keys():
            raise InputError(f"{brief(given)} changes in time. Give a number, or a parameter.")
        return found

    def level(self, value: Any) -> float:
        """The medium has no unit of its own, so it takes any that a parameter has."""
        unit = units.quantity(value)[1]
        return units.in_unit(value, unit if unit in self.units.values() else "")

    def _assign(self, name: str, value: Any) -> None:
        """Store a checked value, in a model that nobody else holds yet."""
        counts = self.definition.division_parameters
        if name in self.definition.entries:
            whole, index = self.definition.entries[name]
            values = list(per_species(self.parameters[whole], counts[whole]))
            with place(name):
                values[index] = division.division_number(whole, value)
            self.parameters[whole] = tuple(values) if len(values) > 1 else values[0]
        elif name in counts:
            division.check_constant(name, value, self.species + self.definition.states)
            with place(name):
                self.parameters[name] = division.division_value(name, value, counts[name])
            self.value_notes.pop(name, None)
            if division.may_be_decimal(value):
                self.value_notes[name] = f"{name}={value} is read as two values, one a species."
        else:
            with place(f"parameter {name}"):
                self.parameters[name] = found = units.in_unit(value, self.units.get(name, ""))
                if name == DOUBLING_TIME and self.definition.is_timed and found <= 0:
                    raise InputError(f"{found:g} is out of range. Give a time above 0.")


def prefixed_units(values: dict[str, Any]) -> dict[str, str]:
    """Of valid values, the units that are written with a prefix."""
    written = {name: units.written_unit(value) for name, value in values.items()}
    return {name: unit for name, unit in written.items() if units.has_prefix(unit)}
