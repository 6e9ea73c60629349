"""Results as pandas tables, with one row a state."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .documents import keys
from .run import Run

if TYPE_CHECKING:
    import pandas

    from .results import Curve, Diagram, Map
    from .state import State

type Row = tuple[dict[str, Any], State]  # leading columns, and the state that fills the rest


def curve_rows(
    column: str, curves: Sequence[Curve], special: dict[str, tuple], at: Iterable[State]
) -> list[Row]:
    """The points of each curve in order, then the states that are on none."""
    marked = {state.place: (kind, state) for kind, states in special.items() for state in states}
    rows: list[Row] = []
    for number, curve in enumerate(curves, 1):
        for point in curve.points:
            kind, state = marked.get(point.place, ("point", point))
            rows.append(({column: number, "kind": kind}, state))
    passed = {state.place for _, state in rows}
    rest = [*(v for k, v in marked.items() if k not in passed), *(("at", state) for state in at)]
    return rows + [({column: None, "kind": kind}, state) for kind, state in rest]


def data_frame(states: list[Row], run: Run) -> pandas.DataFrame:
    import pandas

    rows = [_columns(lead, state) for lead, state in states]
    if not rows:
        return pandas.DataFrame(columns=[f"mean_{name}" for name in run.model["species"]])
    frame = pandas.DataFrame(rows)
    # Gaps would otherwise turn branch numbers into floats and flags into objects.
    types = dict.fromkeys(("branch", "curve"), "Int64")
    types |= dict.fromkeys(("stable", "resolved", "unmixed", "relaxation_is_bound"), "boolean")
    return frame.astype({name: kind for name, kind in types.items() if name in frame})


def _columns(lead: dict[str, Any], state: State) -> dict[str, Any]:
    values = state.to_dict()
    parameters = values.pop("parameters")
    if cells := values.pop("cells", None):
        values["cells"] = {key: cells[key] for key in ("mean", "standard_error")}
    if eigenvalues := values.pop("eigenvalues", None):
        values["eigenvalue"] = dict(zip(("real", "imag"), eigenvalues[0], strict=True))
    if interval := values.pop("fit_interval", None):
        values["fit"] = dict(zip(("low", "high"), interval, strict=True))
    species = list(state.mean)
    measured = _flatten(values, species, "_")
    taken = {"branch", "curve", "kind", *measured, *keys(state)}
    given = {
        f"parameter_{name}" if name in taken else name: value
        for name, value in _flatten(parameters, species, ".").items()
    }
    return lead | given | measured


def _flatten(values: dict[str, Any], species: list[str], joint: str) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(value, list) and len(value) == len(species):
            value = dict(zip(species, value, strict=True))
        if isinstance(value, dict):
            inner = _flatten(value, species, joint)
            flat |= {f"{key}{joint}{name}": item for name, item in inner.items()}
        else:
            flat[key] = value
    return flat


def cycle_frame(diagram: Diagram) -> pandas.DataFrame:
    import pandas

    rows = []
    for number, curve in enumerate(diagram.cycles, 1):
        for cycle in curve.points:
            own = {key: getattr(cycle, key) for key in ("period", "growth_rate", "stable", "error")}
            own["multiplier"] = abs(cycle.multipliers[0])
            for name, (low, high) in cycle.range.items():
                own |= {f"lowest_{name}": low, f"highest_{name}": high}
            first = {"curve": number, "kind": cycle.kind or "point"}
            given = _flatten(cycle.to_dict()["parameters"], list(cycle.states[0].mean), ".")
            given = {f"parameter_{x}" if x in first | own else x: y for x, y in given.items()}
            rows.append(first | given | own)
    return pandas.DataFrame(rows)


def trace_frame(run: Run, rows: np.ndarray) -> pandas.DataFrame:
    import pandas

    species, states = run.model["species"], run.model.get("states", ())
    table = {"lineage": rows[:, 0].astype(int), "time": rows[:, 1]}
    for name, contents in zip(species, rows.T[2:], strict=False):
        table[f"species_{name}" if name in ("lineage", "time", "state") else name] = contents
    return pandas.DataFrame(
        table | ({"state": np.take(states, rows[:, -1].astype(int))} if states else {})
    )


def map_rows(record: Map) -> list[Row]:
    # The folds come first, and the other curves are told from them by their kind.
    rows = curve_rows("curve", record.curves, {"cusp": record.cusps}, record.at)
    others = [(kind, c) for kind, curves in record.by_kind().items() for c in curves]
    for number, (kind, curve) in enumerate(others, 1):
        rows += [({"curve": number, "kind": kind}, s) for s in curve.points if kind != "fold"]
    return rows + [({"curve": None, "kind": "hopf at"}, state) for state in record.hopfs_at]
