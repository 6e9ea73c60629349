"""Checks of what the caller asks for, before any file is read."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from ..._errors import InputError
from ..._model import brief, place
from ..._model.units import quantity
from .table import as_cell, as_text


def channel_names(given: Any) -> list[str]:
    names = list(given) if isinstance(given, list | tuple) else []
    if len(names) not in (1, 2) or not all(map(_is_name, names)):
        raise InputError(f'the channels are {brief(given)}. Give one or two names, as in ["FL1"].')
    return names


def by_name(given: Any, role: str, example: str) -> dict[str, Any]:
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(map(_is_name, given)):
        raise InputError(f"{role} is {brief(given)}. Give a mapping such as {example}.")
    return dict(given)


def column_names(given: Any) -> dict[str, str]:
    columns = by_name(given, "column", '{"iptg": "IPTG_uM"}')
    for name, title in columns.items():
        if not _is_name(title):
            raise InputError(f"column {name}: {brief(title)} is not a title. Give a column's.")
    return columns


def title(given: Any, flag: str) -> str | None:
    if given is not None and not _is_name(given):
        raise InputError(f"{flag}: {brief(given)} is not a title. Give a column's.")
    return given


def data_set(given: Any) -> int | None:
    if given is None:
        return None
    text = as_text(as_cell(given))
    if not re.fullmatch("0*[1-9][0-9]{0,8}", text):
        raise InputError(f"{brief(given)} is not the number of a data set. The first is 1.")
    return int(text)


def gate_ranges(given: Any) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, ends in by_name(given, "gate", '{"FSC": (50, 900)}').items():
        with place(f"gate {name}"):
            pair = _listed(ends)
            if len(pair) != 2:
                raise InputError(f"{brief(ends)} is not a range. Give two ends, such as (50, 900).")
            low, high = ranges[name] = _end(pair[0], -math.inf), _end(pair[1], math.inf)
            if low > high:
                raise InputError(f"{low:g} is above {high:g}. Give the low end first.")
    return ranges


def selection(given: Any, role: str) -> dict[str, list[str]]:
    """The values that are wanted in each column, as text."""
    wanted = {}
    for name, value in by_name(given, role, '{"strain": "A"}').items():
        values = _listed(value)
        if not values or any(_listed(v) != [v] for v in values) or isinstance(value, Mapping):
            raise InputError(f"{role} {name} is {brief(value)}. Give a value or a list of values.")
        wanted[name] = [as_text(as_cell(v)) for v in values]
    return wanted


def _end(value: Any, unbounded: float) -> float:
    if value is None or str(value).strip() in ("", str(unbounded)):
        return unbounded
    number, unit = quantity(value)
    if unit:
        raise InputError(f"{brief(value)} has a unit. Give a plain number, on the data's scale.")
    return number


def _listed(value: Any) -> list[Any]:
    several = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if several and getattr(value, "shape", None) != () else [value]


def _is_name(value: Any) -> bool:
    return isinstance(value, str) and bool(value.strip())
