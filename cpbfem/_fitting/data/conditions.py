"""The parameter values and the start that each row of a table stands for."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..._errors import InputError
from ..._model import CellModel, brief, place
from ..._model.units import quantity
from .limits import MAX_CONDITIONS, MAX_SAMPLES
from .numbers import Numbers, is_missing
from .table import Table
from .titles import as_molar, base_unit, fold, split_unit

_SUSPECT_FACTOR = 1000


class RowValues(NamedTuple):
    values: tuple[float, ...]
    start: str


class Conditions:
    """The columns of a table that set the model."""

    def __init__(
        self, model: CellModel, table: Table, given: Mapping[str, str], taken: Collection[int]
    ) -> None:
        self.model, self.notes = model, dict[str, str]()
        self.columns = _parameter_columns(model, table, given, taken)
        start = table.find("start") if table.has("start") else None
        self.start = None if start in (*taken, *self.columns.values()) else start

    @property
    def used(self) -> list[int]:
        return [*self.columns.values(), *([] if self.start is None else [self.start])]

    def parameters(self, condition: RowValues) -> dict[str, float]:
        return dict(zip(self.columns, condition.values, strict=True))

    def rows(self, table: Table) -> dict[RowValues, np.ndarray]:
        """The rows of each condition, sorted by its values."""
        values = [self._values(table, name, column) for name, column in self.columns.items()]
        starts = [""] * len(table) if self.start is None else table.texts(self.start)
        groups: dict[tuple, list[int]] = {}
        for row, key in enumerate(zip(*values, starts, strict=True)):
            groups.setdefault(key, []).append(row)
        if len(groups) > MAX_CONDITIONS:
            raise _too_many(table, max(self.used, key=lambda i: len(set(table.texts(i)))))
        return {RowValues(key[:-1], key[-1]): np.array(groups[key]) for key in sorted(groups)}

    def _values(self, table: Table, name: str, column: int) -> list[float]:
        texts = table.texts(column)
        cells = dict(zip(texts, table.cells(column).tolist(), strict=True))
        if len(cells) > MAX_SAMPLES:
            raise _too_many(table, column)
        with place(f"{table.name}, column {table.titles[column]}"):
            unit = self._unit(name, table.titles[column])
        numbers, values = Numbers(table, column), {}
        for text, cell in cells.items():
            try:
                values[text] = self._value(name, numbers.plain(cell), unit)
            except InputError as error:
                raise InputError(f"{table.at(texts.index(text), column)}: {error}") from None
        return [values[text] for text in texts]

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
                f"above the model's values. Put the unit in the header, as in {name} (unit)."
            )


def _too_many(table: Table, column: int) -> InputError:
    return InputError(
        f"{table.name}: there are over {MAX_CONDITIONS} conditions, which is the limit. The column "
        f"{table.titles[column]} has {len(set(table.texts(column)))} values. Choose some with "
        "--where, or rename the column if it is not meant to set the model."
    )


def _parameter_columns(
    model: CellModel, table: Table, given: Mapping[str, str], taken: Collection[int]
) -> dict[str, int]:
    chosen = {model.resolve(name): table.find(t, any_unit=True) for name, t in given.items()}
    if len(chosen) < len(given):
        raise InputError(f"two of {', '.join(given)} name one parameter. Give it once.")
    for name, column in chosen.items():
        if column in taken:
            raise InputError(
                f"{table.name}: the column {table.titles[column]} is observed, gated or names "
                f"files, so it cannot give {name}. Choose another."
            )
    for exact in (True, False):
        found: dict[str, int] = {}
        for column, title in enumerate(table.titles):
            if column in (*taken, *chosen.values()):
                continue
            with place(table.name):
                name = _parameter(model, title, exact)
                if name and name not in chosen and found.setdefault(name, column) != column:
                    raise InputError(
                        f"columns {found[name] + 1} and {column + 1} both give {name}. Rename one."
                    )
        chosen |= found
    return dict(sorted(chosen.items(), key=lambda item: item[1]))


def _parameter(model: CellModel, title: str, exact: bool) -> str:
    """The parameter that a title names, or ""."""
    for text in (title, split_unit(title)[0]):
        with suppress(InputError):
            return model.resolve(text)
        alike = [n for n in (*model.parameters, *model.definition.entries) if fold(n) == fold(text)]
        if alike and not exact:
            if len(alike) > 1:
                raise InputError(
                    f"the column {brief(title)} could be {' or '.join(alike)}. Spell it as the "
                    "model does, or choose with --column."
                )
            return alike[0]
    return ""
