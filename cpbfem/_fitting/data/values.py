"""Values of parameters as the data spell them, in base units and checked against the model."""

from collections.abc import Mapping
from typing import Any, Final

from ..._errors import InputError
from ..._model import CellModel, place
from ..._model.units import quantity
from .numbers import gap_error, is_gap, is_missing, parsed
from .table import Table, as_cell, as_text
from .titles import as_molar, base_unit, fold, matches, split_unit, without_before

SAME: Final = None  # as a value before time zero: whichever the sample has after it
type Before = float | None


class Values:
    def __init__(self, model: CellModel, assigned: Mapping[str, str]) -> None:
        self.model, self.notes = model, dict[str, str]()
        self._assigned = {without_before(name) or name for name in assigned}

    def column(self, table: Table, name: str, column: int) -> list[float]:
        with place(f"{table.name}, column {table.titles[column]}"):
            unit = self._unit(name, table.titles[column])
        remedy = "Give one, or leave the row out with --where or --background"
        texts = parsed(table, column, lambda text: self._checked(name, text, unit, remedy))
        values = self._numbers(table, name, column, texts)
        return [values[text] for text in texts]

    def earlier(self, table: Table, name: str, column: int, beside: str) -> list[Before]:
        """A column of values before time zero. `beside` is the title of those after it."""
        title = without_before(table.titles[column]) or table.titles[column]
        with place(f"{table.name}, column {table.titles[column]}"):
            unit = self._unit(name, title) or self._unit(name, beside)
            units = {_written(name, title), _written(name, beside)} - {""}
            if len(units) > 1 and not unit:
                raise InputError(
                    f"its unit is not that of {beside}, and the model has none to convert them "
                    "to. Give both in one unit."
                )

        def checked(text: str) -> str:
            remedy = 'Give the value before time zero in every row, or "same"'
            return "" if _is_same(text) else self._checked(name, text, unit, remedy)

        texts = parsed(table, column, checked)
        values = self._numbers(table, name, column, [text for text in texts if text])
        return [values.get(text, SAME) for text in texts]

    def given(self, before: Mapping[str, Any]) -> dict[str, Before]:
        values: dict[str, Before] = {}
        with place("--before"):
            for name, value in before.items():
                own, text = self.model.resolve(name), as_text(as_cell(value))
                values[own] = (
                    SAME if _is_same(text) else self._in_range(own, self.model.quantity(own, text))
                )
            if len(values) < len(before):
                raise InputError(f"two of {', '.join(before)} name one parameter. Give it once.")
        return values

    def _unit(self, name: str, title: str) -> str:
        """The unit of the bare numbers below a title."""
        unit, own = _written(name, title), self.model.units.get(name, "")
        if unit and own:
            unit = as_molar(unit) if own == "M" else unit
            self.model.quantity(name, f"1 {unit}")
            return unit
        if not unit:
            return ""
        remedy = f'Give {name} a unit there, as in "1 {unit}"'
        if (base := base_unit(unit)) and base in self.model.units.values():
            raise InputError(
                f"{name} has no unit in the model, but other parameters are kept in {base}. "
                f"{remedy}."
            )
        if not matches(name, list(self._assigned)):
            raise InputError(
                f"{name} has no unit in the model, so {unit} cannot be converted. {remedy}. If the "
                f'model\'s numbers are in {unit} already, say so with --column "{name}={title}".'
            )
        self.notes[f"unit of {name}"] = (
            f"The model's {name} is taken to be in {unit}, like {title}."
        )
        return ""

    def _checked(self, name: str, text: str, unit: str, remedy: str) -> str:
        """An entry with its unit."""
        times = {x for event in self.model.events for time in event.at for x in time.symbols()}
        if name in times and (is_gap(text) or is_missing(text) or text.lower() == "inf"):
            raise InputError("the time is missing. For never, give one after the last reading.")
        if is_gap(text) or is_missing(text):
            raise gap_error(text, remedy)
        value, own = quantity(text)
        if own or unit:
            text = text if own else f"{text} {unit}"
            value = self.model.quantity(name, text)
        self._in_range(name, value)
        return text

    def _numbers(self, table: Table, name: str, column: int, texts: list[str]) -> dict[str, float]:
        distinct = list(dict.fromkeys(texts))
        with place(f"{table.name}, column {table.titles[column]}"):
            values = self.model.quantities(name, distinct)
        return {text: value + 0.0 for text, value in zip(distinct, values, strict=True)}  # not -0

    def _in_range(self, name: str, value: float) -> float:
        self.model.set(**{name: value})
        return value + 0.0


def _written(name: str, title: str) -> str:
    unit = split_unit(title)[1].replace("μ", "u")
    return "" if unit in ("-", "1") or fold(title) == fold(name) else unit


def _is_same(text: str) -> bool:
    return fold(text) == "same"
