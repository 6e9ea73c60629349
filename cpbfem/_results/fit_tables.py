"""A fit as tables."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from .quantities import Quantity, quantity
from .run import Run
from .tables import TextTable

if TYPE_CHECKING:
    from .cultures import Culture
    from .estimates import Estimate, Fit, Sample


class Taken(Protocol):
    """The values at which something was measured."""

    @property
    def parameters(self) -> Mapping[str, float]: ...

    @property
    def before(self) -> Mapping[str, float] | None: ...


def _shown(run: Run, name: str, conditions: Sequence[Mapping[str, float]]) -> Quantity:
    """In the unit that suits the middle of a series, which may span many decades."""
    values = sorted({abs(one.get(name, 0)) for one in conditions} - {0})
    return quantity(run, name, values[(len(values) - 1) // 2 :][:1])


def _columns(run: Run, samples: Sequence[Taken], before: bool = False) -> list[Quantity]:
    """A value before time zero has the unit of that after it."""
    now, then = [one.parameters for one in samples], [one.before or {} for one in samples]
    names = dict.fromkeys(name for one in (then if before else now) for name in one)
    return [_shown(run, name, [*now, *then]) for name in names]


def _primings(run: Run, samples: Sequence[Taken]) -> list[Quantity]:
    """Those values before time zero that tell the time courses apart."""
    befores = [one.before for one in samples if one.before]
    return [
        x
        for x in _columns(run, samples, before=True)
        if len({one.get(x.name) for one in befores}) > 1
    ]


def histories(run: Run, samples: Sequence[Taken]) -> list[str]:
    """Each sample's values, and any that it had before."""
    columns, primings = _columns(run, samples), _primings(run, samples)

    def of(sample: Taken) -> str:
        before = sample.before or {}
        now = [f"{x.name} = {x.format(sample.parameters[x.name])}" for x in columns]
        then = [
            f"{x.name} before = {x.format(before[x.name])}" for x in primings if x.name in before
        ]
        return ", ".join(now + then)

    return list(map(of, samples))


def labels(run: Run, samples: Sequence[Sample]) -> list[str]:
    """The same, with the time."""
    times = ("" if sample.time is None else f"t = {sample.time:g}" for sample in samples)
    return [", ".join(filter(None, x)) for x in zip(histories(run, samples), times, strict=True)]


def tables(fit: Fit) -> list[TextTable]:
    taken: Sequence[Taken] = fit.cultures or fit.samples
    columns = _columns(fit.run, taken)
    primings = _columns(fit.run, taken, before=True)
    estimates = TextTable(
        "Estimates", [_estimate(fit, *x) for x in fit.estimates.items()], whole=True
    )
    if fit.cultures:
        rows = [_values(one, columns, primings) | _culture(one) for one in fit.cultures]
        return [estimates, TextTable("Conditions", rows)]
    in_time = any(sample.time is not None for sample in fit.samples)
    rows = [_sample(sample, _values(sample, columns, primings), in_time) for sample in fit.samples]
    return [estimates, TextTable("Samples", rows)]


def _culture(culture: Culture) -> dict[str, str]:
    censored, scatter = sum(map(bool, culture.censored)), culture.scatter()
    row = {"start": culture.start or "", "readings": str(len(culture.readings))}
    row["censored"] = str(censored or "")
    return row | {"scatter": "" if scatter is None else f"{scatter:.3g}"}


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


def _values(sample: Taken, columns: list[Quantity], primings: list[Quantity]) -> dict[str, str]:
    # The space keeps a parameter apart from another column of its name.
    row = {f" {x.label}": f"{sample.parameters[x.name] / x.size:.6g}" for x in columns}
    for x in primings:
        value = (sample.before or {}).get(x.name)
        row[f"{x.label} before"] = "" if value is None else f"{value / x.size:.6g}"
    return row


def _sample(sample: Sample, values: dict[str, str], in_time: bool) -> dict[str, str]:
    row = {"file": sample.name or ""} | values
    row["time"] = f"{sample.time:g}" if sample.time is not None else "steady" if in_time else ""
    row["background"] = sample.background or ""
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
    """One for each sample of cells, or each reading of a culture."""
    rows = [_row(one, {}, {"start": one.start} | row) for one in fit.cultures for row in one.rows()]
    for sample in fit.samples:
        keys = "time", "background", "start", "cells", "distance", "missed"
        own = {key: getattr(sample, key) for key in keys}
        own |= {f"mean_{name}": mean for name, mean in (sample.mean or {}).items()}
        rows.append(_row(sample, {"file": sample.name}, own))
    return rows


def _row(sample: Taken, first: dict[str, Any], last: dict[str, Any]) -> dict[str, Any]:
    last = {f"{name} before": value for name, value in (sample.before or {}).items()} | last
    given = {
        f"parameter_{name}" if name in first | last else name: value
        for name, value in sample.parameters.items()
    }
    return {key: value for key, value in (first | given | last).items() if value is not None}
