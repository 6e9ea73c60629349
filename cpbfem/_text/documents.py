"""Records as JSON documents."""

import math
from dataclasses import fields
from typing import Any

import numpy as np

from .._records import Curve, Estimate, Result, Sample, State

_LEFT_OUT = {"run", "distribution", "field", "checkpoint", "arcs", "history", "slices"}
_LEFT_OUT |= {"measured", "fitted", "linear_widths"}
_Documented = State | Result | Curve | Estimate | Sample


def document(record: _Documented) -> dict[str, Any]:
    content = {f.name: getattr(record, f.name) for f in fields(record) if f.name not in _LEFT_OUT}
    if isinstance(record, State) and record.eigenvalues is not None:
        content["eigenvalues"] = [(value.real, value.imag) for value in record.eigenvalues]
    if isinstance(record, Result):
        run, status = record.run, {"complete": record.complete, "warnings": record.run.warnings}
        origin = {key: run.settings.get(key) for key in ("method", "scheme", "domain")}
        content = {"model": run.model.get("name")} | origin | status | content
    return strict(content)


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
    return document(value) if isinstance(value, _Documented) else value
