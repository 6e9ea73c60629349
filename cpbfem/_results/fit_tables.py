"""A fit as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from .quantities import Quantity, quantity
from .run import Run
from .tables import TextTable

if TYPE_CHECKING:
    from .fit import Estimate, Fit, Sample


def _shown(run: Run, name: str, conditions: Sequence[Mapping[str, float]]) -> Quantity:
    """In the unit that suits the middle of a series, which may span many decades."""
    values = sorted({abs(one[name]) for one in conditions} - {0})
    return quantity(run, name, values[(len(values) - 1) // 2 :][:1])


def labels(run: Run, conditions: Sequence[Mapping[str, float]]) -> list[str]:
    shown = [_shown(run, name, conditions) for name in conditions[0]]
    return [", ".join(f"{x.name} = {x.format(one[x.name])}" for x in shown) for one in conditions]


def tables(fit: Fit) -> list[TextTable]:
    conditions = [sample.parameters for sample in fit.samples]
    columns = [_shown(fit.run, name, conditions) for name in conditions[0]]
    return [
        TextTable(
            "Estimates", [_estimate(fit, *item) for item in fit.estimates.items()], whole=True
        ),
        TextTable("Samples", [_sample(sample, columns) for sample in fit.samples]),
    ]


def _estimate(fit: Fit, name: str, estimate: Estimate) -> dict[str, str]:
    shown = quantity(fit.run, name, [estimate.value])
    row, digits = dict[str, str](), 4
    if estimate.interval:
        low, high = (end / shown.size for end in estimate.interval)
        if 0 < high - low < abs(low):  # enough digits to tell the ends apart
            digits = max(4, 2 + math.ceil(math.log10(abs(low) / (high - low))))
        row["95 % interval"] = f"{low:.{digits}g} to {high:.{digits}g}"
    row = {"parameter": shown.label, "value": f"{estimate.value / shown.size:.{digits}g}"} | row
    return row | {"note": "not identifiable" if estimate.identifiable is False else ""}


def _sample(sample: Sample, columns: list[Quantity]) -> dict[str, str]:
    row = {"file": sample.name or ""}
    # The space keeps a parameter apart from another column of its name.
    row |= {f" {x.label}": f"{sample.parameters[x.name] / x.size:.6g}" for x in columns}
    row |= {"start": sample.start or "", "cells": str(sample.cells)}
    row |= {f"⟨{name}⟩": f"{mean:.4g}" for name, mean in (sample.mean or {}).items()}
    distance = "" if sample.distance is None else f"{sample.distance:.3f}"
    return row | {"KS statistic": distance, "note": "rejected" if sample.missed else ""}


def estimate_rows(fit: Fit) -> list[dict[str, Any]]:
    return [
        {"parameter": name, "value": one.value}
        | dict(zip(("low", "high"), one.interval or (math.nan,) * 2, strict=True))
        | {"unit": quantity(fit.run, name).unit, "identifiable": one.identifiable}
        for name, one in fit.estimates.items()
    ]


def sample_rows(fit: Fit) -> list[dict[str, Any]]:
    rows = []
    for sample in fit.samples:
        own = {key: getattr(sample, key) for key in ("start", "cells", "distance", "missed")}
        own |= {f"mean_{name}": mean for name, mean in (sample.mean or {}).items()}
        given = {
            f"parameter_{name}" if name in (*own, "file") else name: value
            for name, value in sample.parameters.items()
        }
        rows.append(
            {k: v for k, v in ({"file": sample.name} | given | own).items() if v is not None}
        )
    return rows
