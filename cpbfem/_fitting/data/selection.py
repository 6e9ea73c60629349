"""The rows of a table that have given values."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..._errors import InputError
from ..._model import tidy, unknown
from ..._model.units import quantity
from .numbers import Numbers
from .table import Table, as_text
from .titles import split_unit


def matching(table: Table, wanted: Mapping[str, list[str]]) -> np.ndarray:
    """Whether each row has one of the wanted values in every column that is named."""
    keep = np.ones(len(table), bool)
    for name, values in wanted.items():
        keep &= _matching(table, table.find(name, any_unit=True), values)
    if wanted and not keep.any():
        terms = " and ".join(f"{name}={','.join(values)}" for name, values in wanted.items())
        raise InputError(f"{table.name}: no row has {terms} together. Ask for less.")
    return keep


def _matching(table: Table, column: int, values: list[str]) -> np.ndarray:
    numbers, unit = Numbers(table, column), split_unit(table.titles[column])[1]
    texts, meanings = table.texts(column), {}
    for text, cell in dict(zip(texts, table.cells(column).tolist(), strict=True)).items():
        meanings[text] = _meanings(as_text(cell))
        with suppress(InputError):
            plain = numbers.plain(cell)
            meanings[text] = {_key(text)} | _meanings(plain) | _meanings(f"{plain} {unit}")
    accepted = set()
    for value in values:
        wanted = _meanings(value)
        found = {text for text, own in meanings.items() if own & wanted}
        if not found:
            message = unknown(value, "value", [text for text in meanings if text])
            if "," in value:
                message += " For several values, repeat the flag."
            raise InputError(f"{table.name}, column {table.titles[column]}: {message}")
        accepted |= found
    return np.array([text in accepted for text in texts], bool)


def same_label(one: str, other: str) -> bool:
    return bool(_meanings(one) & _meanings(other))


def _meanings(text: str) -> set[object]:
    with suppress(InputError):
        return {_key(text), quantity(text)}
    return {_key(text)}


def _key(text: str) -> str:
    return " ".join(tidy(text).casefold().split())
