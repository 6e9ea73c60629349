"""Checks of the arguments that users give to a result's methods."""

from numbers import Integral, Real
from typing import Any

import numpy as np

from .._errors import InputError


def numbers(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> np.ndarray:
    """One number or an array of them, within bounds."""
    try:
        array = np.asarray(value)
    except ValueError:  # rows of unequal length
        array = np.asarray(None)
    if array.dtype.kind not in "fiu" or not np.all((low <= array) & (array <= high)):
        bounds = f" from {low:g} to {high:g}" if np.isfinite(low) else ""
        raise InputError(f"{name} is {value!r}. Give a number{bounds}, or an array of them.")
    return array.astype(float)


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}. Give a number between 0 and 1.")
    return float(value)


def whole(name: str, value: Any) -> int:
    if isinstance(value, float) and value.is_integer():  # such as 1e5
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} is {value!r}. Give a whole number, 0 or more.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Give True or False.")
    return bool(value)
