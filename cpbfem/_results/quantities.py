"""Species and parameters by name, and the units in which they are shown."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .._model.units import time_unit
from .run import Run

if TYPE_CHECKING:
    from .results import Cycle
    from .state import State


_PREFIXES = ("", "m", "µ", "n", "p", "f")
# A prefix on a compound unit such as M^2 or 1/s would scale it by another factor.
_PREFIXABLE = {"M", "mol", "g", "L", "m", "s"}


@dataclass(frozen=True)
class Quantity:
    """A named number as it is shown: its value is divided by `size`."""

    name: str
    unit: str = ""
    size: float = 1.0

    @property
    def label(self) -> str:
        return f"{self.name} ({self.unit})" if self.unit else self.name

    def of(self, state: State | Cycle) -> float:
        """This parameter's value at a state, in the unit shown."""
        return state.value(self.name) / self.size

    def format(self, value: float) -> str:
        return f"{value / self.size:.6g} {self.unit}".rstrip()


def quantity(run: Run, name: str, values: Iterable[float] = ()) -> Quantity:
    """A parameter or species, with the prefix that suits the largest of `values`."""
    unit = run.model.get("units", {}).get(name) or ""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    if unit not in _PREFIXABLE or largest == 0:
        return Quantity(name, unit)
    step = min(max(math.ceil(-math.log10(largest) / 3 - 1e-9), 0), len(_PREFIXES) - 1)
    return Quantity(name, _PREFIXES[step] + unit, 1000.0**-step)


def label(state: State, name: str) -> str:
    """Of one of its levels."""
    if name in (state.fractions or ()):
        return f"fraction {name}"
    return f"⟨{name}⟩" if name in state.mean else name


def in_time(run: Run, name: str, power: int = 1) -> str:
    """The label of a time, or with `power` −1 of a rate, in the unit that the parameters have."""
    unit = time_unit(run.model.get("units", {}).values())
    return Quantity(name, unit if power > 0 or not unit else f"1/{unit}").label


def answer(run: Run) -> str:
    """Which question a result answers, since the methods and domains give different numbers."""
    return _method(run) + (", along lineages" if run.settings.get("lineage") else "")


def assumptions(run: Run) -> list[str]:
    """Those that change the answer, and not only its error."""
    *_, extent = _method(run).split("scheme, ")
    notes = {
        "ODE model": run.method == "homogeneous" and run.model["species"],
        f"truncated at {extent}": extent.startswith("λ"),
        "along lineages": run.settings.get("lineage"),
    }
    return [note for note, applies in notes.items() if applies]


def _method(run: Run) -> str:
    method, domain = run.settings.get("method"), run.settings.get("domain")
    if method == "homogeneous":
        return "ODE model"
    if method == "cells":
        return f"Monte Carlo simulation, {'counted molecules' if run.is_counted else 'untruncated'}"
    if run.is_counted:
        return "master equation"
    extent = "untruncated"
    if domain not in ("auto", None):
        widths = list(domain) if isinstance(domain, tuple | list) else [domain]
        shown = widths[:1] if len(set(widths)) == 1 else widths
        extent = "λ = " + ", ".join(f"{width:g}" for width in shown)
    return f"finite elements, {run.settings.get('scheme')} scheme, {extent}"
