"""Results as JSON documents and as pandas tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .quantities import place

if TYPE_CHECKING:
    import pandas

    from .results import Curve, Result
    from .state import Run, State

Row = tuple[dict[str, Any], "State"]  # leading columns, and the state that fills the rest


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
    return value.to_dict() if hasattr(value, "to_dict") else value


def state_document(state: State) -> dict[str, Any]:
    document = {f.name: getattr(state, f.name) for f in fields(state) if f.name[0] != "_"}
    if state.eigenvalues is not None:
        document["eigenvalues"] = [(value.real, value.imag) for value in state.eigenvalues]
    return strict(document)


def result_document(result: Result, **content: Any) -> dict[str, Any]:
    run = result._run
    origin = {key: run.settings.get(key) for key in ("method", "scheme", "domain")}
    status = {"complete": result.complete, "warnings": run.warnings}
    return strict({"model": run.model.get("name"), **origin, **status, **content})


def curve_rows(
    column: str,
    curves: Sequence[Curve],
    special: Mapping[str, Sequence[State]],
    at: Iterable[State],
) -> list[Row]:
    """The points of each curve in order, then the states that are on none."""
    marked = {place(state): (kind, state) for kind, states in special.items() for state in states}
    rows: list[Row] = []
    for number, curve in enumerate(curves, 1):
        for point in curve.points:
            kind, state = marked.get(place(point), ("point", point))
            rows.append(({column: number, "kind": kind}, state))
    passed = {place(state) for _, state in rows}
    rest = [*(v for k, v in marked.items() if k not in passed), *(("at", state) for state in at)]
    return rows + [({column: None, "kind": kind}, state) for kind, state in rest]


def data_frame(run: Run, rows: Iterable[Row]) -> pandas.DataFrame:
    import pandas

    records = [_record(lead, state) for lead, state in rows]
    if not records:
        return pandas.DataFrame(columns=[f"mean_{name}" for name in run.model["species"]])
    frame = pandas.DataFrame(records)
    # Gaps would otherwise turn piece numbers into floats and flags into objects.
    types = dict.fromkeys(("branch", "curve"), "Int64")
    types |= dict.fromkeys(("stable", "resolved", "unmixed"), "boolean")
    return frame.astype({name: kind for name, kind in types.items() if name in frame})


def _record(lead: dict[str, Any], state: State) -> dict[str, Any]:
    document = state_document(state)
    parameters = document.pop("parameters")
    if cells := document.pop("cells", None):
        document["cells"] = {key: cells[key] for key in ("mean", "standard_error")}
    if eigenvalues := document.pop("eigenvalues", None):
        document["eigenvalue"] = dict(zip(("real", "imag"), eigenvalues[0], strict=True))
    species = list(state.mean)
    measured = _flatten(document, species, "_")
    taken = {"branch", "curve", "kind", *measured, *(f.name for f in fields(state))}
    given = {
        f"parameter_{name}" if name in taken else name: value
        for name, value in _flatten(parameters, species, ".").items()
    }
    return lead | given | measured


def _flatten(document: dict[str, Any], species: list[str], joint: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in document.items():
        if isinstance(value, list) and len(value) == len(species):
            value = dict(zip(species, value, strict=True))
        if isinstance(value, dict):
            inner = _flatten(value, species, joint)
            flat |= {f"{key}{joint}{name}": item for name, item in inner.items()}
        else:
            flat[key] = value
    return flat
