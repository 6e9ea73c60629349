"""Values of parameters as the data spell them, in base units and checked against the model."""

from collections.abc import Mapping
from typing import Any

from ..._errors import InputError
from ..._model import CellModel, place
from ..._model.units import quantity
from .numbers import is_missing, parsed
from .table import Table, as_cell, as_text
from .titles import as_molar, base_unit, fold, split_unit, without_before

_SUSPECT_FACTOR = 1000


class Values:
    def __init__(self, model: CellModel) -> None:
        self.model, self.notes = model, dict[str, str]()

    def column(self, table: Table, name: str, column: int) -> list[float]:
        with place(f"{table.name}, column {table.titles[column]}"):
            unit = self._unit(name, table.titles[column])
        return parsed(table, column, lambda text: self._value(name, text, unit))

    def earlier(self, table: Table, name: str, column: int, beside: str) -> list[float | None]:
        """A column of values before time zero. `beside` is the title of those after it."""
        title = table.titles[column]
        with place(f"{table.name}, column {title}"):
            own = self._unit(name, without_before(title) or title)
            unit = own or self._unit(name, beside)

        def value(text: str) -> float | None:
            if is_missing(text):
                return None
            number, written = quantity(text)
            if number and unit and not own and not written:
                self.notes["unit before"] = (
                    f"The column {title} has no unit, so it is read in {unit}, like {beside}."
                )
            return self._value(name, text, unit)

        return parsed(table, column, value)

    def given(self, before: Mapping[str, Any]) -> dict[str, float]:
        with place("--before"):
            values = {
                (own := self.model.resolve(name)): self._value(own, as_text(as_cell(value)), "")
                for name, value in before.items()
            }
            if len(values) < len(before):
                raise InputError(f"two of {', '.join(before)} name one parameter. Give it once.")
        return values

    def _unit(self, name: str, title: str) -> str:
        """The unit of the bare numbers below a title."""
        unit, own = split_unit(title)[1], self.model.units.get(name, "")
        if unit in ("", "-", "1") or fold(title) == fold(name):
            return ""
        if own:
            unit = as_molar(unit) if own == "M" else unit
            self.model.quantity(name, f"1 {unit}")
            return unit
        if (base := base_unit(unit)) and base in self.model.units.values():
            raise InputError(
                f"{name} has no unit in the model, but other parameters are kept in {base}. "
                f'Give {name} a unit there, as in "1 {unit}".'
            )
        self.notes["no unit"] = (
            f"The column {title} has a unit and the parameter {name} has none, so the numbers are "
            "taken as they stand. Check that the model is on that scale."
        )
        return ""

    def _value(self, name: str, text: str, unit: str) -> float:
        if is_missing(text):
            raise InputError(
                f"{name} has no value. Give one, or leave the row out with --where or --background."
            )
        value, own = quantity(text)
        if own or unit:
            value = self.model.quantity(name, text if own else f"{text} {unit}")
        else:
            self._check_scale(name, value)
        self.model.set(**{name: value})
        return value + 0.0  # not -0

    def _check_scale(self, name: str, value: float) -> None:
        unit = self.model.units.get(name)
        alike = [other for other, own in self.model.units.items() if own and own == unit]
        largest = max((abs(self.model.value(other)) for other in alike), default=0)
        if 0 < _SUSPECT_FACTOR * largest < abs(value):
            self.notes["bare numbers"] = (
                f"The data give {name} without a unit, so {value:g} means {value:g} {unit}, far "
                f"above the model's values. Put the unit after the number, or in the header as in "
                f"{name} (unit)."
            )
