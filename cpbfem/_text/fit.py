"""A fit as tables."""

import math
from typing import Any

from .._records import Estimate, Fit, Sample
from .quantities import Quantity, quantity
from .tables import Table


def _shown(fit: Fit, name: str) -> Quantity:
    return quantity(fit.run, name, [sample.parameters[name] for sample in fit.samples])


def condition_of(fit: Fit, sample: Sample) -> str:
    parts = [f"{k} = {_shown(fit, k).format(value)}" for k, value in sample.parameters.items()]
    return ", ".join(parts + [f"start {sample.start}"] * bool(sample.start))


def tables(fit: Fit) -> list[Table]:
    estimates = [_estimate(fit, *item) for item in fit.estimates.items()]
    return [
        Table("Estimates", estimates, whole=True),
        Table("Samples", [_sample(fit, s) for s in fit.samples]),
    ]


def _estimate(fit: Fit, name: str, estimate: Estimate) -> dict[str, str]:
    shown = quantity(fit.run, name, [estimate.value])
    row, digits = {"parameter": shown.label}, 4
    if estimate.interval:
        low, high = (end / shown.size for end in estimate.interval)
        if 0 < high - low < abs(low):  # enough digits to tell the ends apart
            digits = max(4, 2 + math.ceil(math.log10(abs(low) / (high - low))))
        row["95 % interval"] = f"{low:.{digits}g} to {high:.{digits}g}"
    row = {"parameter": shown.label, "value": f"{estimate.value / shown.size:.{digits}g}"} | row
    return row | {"note": "not identifiable" * (estimate.identifiable is False)}


def _sample(fit: Fit, sample: Sample) -> dict[str, str]:
    row = {"file": sample.name or ""}
    for name, value in sample.parameters.items():
        shown = _shown(fit, name)
        row[f"{shown.label} "] = f"{value / shown.size:.6g}"  # apart from a column of that name
    row |= {"start": sample.start or "", "cells": str(sample.cells)}
    row |= {f"⟨{name}⟩": f"{mean:.4g}" for name, mean in (sample.mean or {}).items()}
    distance = "" if sample.distance is None else f"{sample.distance:.3f}"
    return row | {"distance": distance, "note": "missed" * bool(sample.missed)}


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
