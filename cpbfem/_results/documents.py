"""Results as JSON documents."""

import math
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

_LEFT_OUT = {"run", "distribution", "field", "checkpoint", "arcs", "history", "slices"}
_LEFT_OUT |= {"linear_widths"}
NOT_SHOWN = {"is shown": False}  # the metadata of any other field that is left out


def keys(data: Any) -> list[str]:
    """The attributes of a dataclass that its document has."""
    shown = (field for field in fields(data) if field.metadata != NOT_SHOWN)
    return [field.name for field in shown if field.name not in _LEFT_OUT]


def document(data: Any) -> dict[str, Any]:
    return strict({key: getattr(data, key) for key in keys(data)})


def strict(value: Any) -> Any:
    """`value` in plain JSON types. Keys whose value is None, NaN or infinite are left out."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        pairs = ((key, strict(item)) for key, item in value.items())
        return {key: item for key, item in pairs if item is not None}
    if isinstance(value, tuple | list):
        return [strict(item) for item in value]
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "to_dict"):
        return value.to_dict()
    return document(value) if is_dataclass(value) else value
