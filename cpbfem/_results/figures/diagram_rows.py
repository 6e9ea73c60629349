"""What a diagram can show against its parameter."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._measures import checks
from ..quantities import in_time, quantity
from .canvas import level_label

if TYPE_CHECKING:
    from ..results import Diagram
    from ..state import State

KINDS = "mean", "cv", "fraction_above", "relaxation_time", "distribution"


class Shown(NamedTuple):
    label: str
    value: Callable[[State], float]  # NaN where a state has none


def check(diagram: Diagram, kind: str, threshold: float | None) -> None:
    if kind not in KINDS:
        raise InputError(f"There is no measure {kind!r}. Use {', '.join(KINDS)}.")
    if (threshold is None) == (kind == "fraction_above"):
        raise InputError("The measure fraction_above needs a threshold, and no other takes one.")
    if threshold is not None and checks.numbers("threshold", threshold).ndim:
        raise InputError("Give one threshold for each plot.")
    if kind == "relaxation_time" and not any(p.relaxation_time for p in diagram.points):
        raise InputError(
            "No state of this diagram has a relaxation time, which only stable ones get. If it was "
            "computed without stability, or by an earlier release, compute it again."
        )


def shown(diagram: Diagram, kind: str, species: str, threshold: float | None) -> Shown:
    unit = quantity(diagram.run, species).unit

    def fraction(state: State) -> float:
        if state.distribution is None:
            return float(state.mean[species] > (threshold or 0))
        return float(1 - state.distribution.cdf(state.axis(species), np.array(threshold)))

    match kind:
        case "cv":
            return Shown(f"coefficient of variation of {species}", lambda state: state.cv[species])
        case "fraction_above":
            return Shown(f"fraction with {species} > {threshold:g} {unit}".strip(), fraction)
        case "relaxation_time":
            return Shown(
                in_time(diagram.run, "relaxation time"),
                lambda state: state.relaxation_time or np.nan,
            )
    return Shown(level_label(diagram.run, species), lambda state: state.levels[species])
