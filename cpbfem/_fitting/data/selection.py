"""The rows of a table that have given values."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np

from ..._errors import InputError
from ..._model import tidy, unknown
from ..._model.units import quantity
from .numbers import ERROR, UNCOMPUTED, Numbers, gap_error, is_gap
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


def check_gaps(table: Table, wanted: Mapping[str, list[str]], among: np.ndarray) -> None:
    """Refuse a row that a gap keeps from being chosen: an error, or one below a wanted value.

    Such a gap often means "as above". Only the rows `among` are checked.
    """
    doubtful, is_open = {}, among.copy()
    for name, values in wanted.items():
        column = table.find(name, any_unit=True)
        found, texts = _matching(table, column, values), np.array(table.texts(column), object)
        gaps = [text for text in set(texts) if is_gap(text)]
        errors = [text for text in gaps if text == UNCOMPUTED or ERROR.fullmatch(text)]
        gap = np.isin(texts, gaps) & ~found
        above = np.maximum.accumulate(np.where(gap, 0, np.arange(len(table))))
        doubtful[column] = gap & (found[above] | np.isin(texts, errors))
        is_open &= found | doubtful[column]
    for column, rows in doubtful.items():
        for row in np.flatnonzero(rows & is_open)[:1]:
            remedy = "Fill it in, as it decides whether the row is chosen"
            error = gap_error(table.texts(column)[row], remedy)
            raise InputError(f"{table.at(row, column)}: {error}")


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
