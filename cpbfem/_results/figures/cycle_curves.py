"""Cycles along a diagram: the band of each level, and their period or growth rate."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import groupby, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..._errors import InputError
from ..quantities import Quantity, in_time
from . import canvas

if TYPE_CHECKING:
    from ..results import Cycle, Diagram

MEASURES = {"period": ("period", 1), "growth_rate": ("growth rate over a period", -1)}
_MARKERS = {
    "fold": "s",
    "period doubling": "v",
    "torus": "^",
    "branch point": "P",
    "extinction": "X",
}


def bands(ax: Axes, diagram: Diagram, name: str, axis: Quantity, color: ColorType) -> list[float]:
    """Between the lowest and the highest that a level reaches. Returns the values drawn."""
    if not any(name in cycle.range for cycle in diagram.cycle_points):
        return []
    shade: dict[str, Any] = {"color": color, "alpha": 0.18, "linewidth": 0}
    for is_stable, rows in _stretches(diagram, axis, lambda cycle: cycle.range[name]):
        if is_stable:
            ax.fill_between(*rows.T, **shade)
            canvas.key(ax, "stable cycles", area=True, **shade)
        for side in rows.T[1:]:
            _line(ax, rows[:, 0], side, is_stable, color, 1.0, "unstable cycles")
    _landmarks(ax, diagram, axis, lambda cycle: cycle.range[name], color)
    return [end for cycle in diagram.cycle_points for end in cycle.range[name]]


def plot(
    diagram: Diagram,
    ax: canvas.Panels | None,
    measure: str,
    label: str | None,
    color: ColorType | None,
) -> Figure:
    if not diagram.cycles:
        raise InputError(f"This diagram has no cycles, and so no {measure}. Use `branch --cycles`.")
    panel, (title, power) = canvas.one_panel(ax), MEASURES[measure]
    if canvas.spans_decades(diagram.range):
        panel.set_xscale("log")
    axis = canvas.parameter_axis(panel, "x", diagram.run, diagram.parameter, diagram.range)
    canvas.key(panel, label, color=(color := canvas.colour(panel, color)))

    def value(cycle: Cycle) -> tuple[float]:
        return (getattr(cycle, measure),)

    for is_stable, rows in _stretches(diagram, axis, value):
        _line(panel, rows[:, 0], rows[:, 1], is_stable, color, 1.6, "unstable")
    _landmarks(panel, diagram, axis, value, color)
    if power < 0:
        panel.axhline(0, color=canvas.GREY, linewidth=0.8, zorder=0)
    panel.set_ylabel(canvas.literal(in_time(diagram.run, title, power)))
    caption = canvas.caption(diagram.run) if ax is None else None
    return canvas.finish(panel, caption, complete=diagram.complete)


def _line(
    ax: Axes, x: np.ndarray, y: np.ndarray, is_stable: bool, color: Any, width: float, unstable: str
) -> None:
    ax.plot(x, y, color=color, linewidth=width, linestyle="-" if is_stable else ":")
    if not is_stable:
        canvas.key(ax, unstable, color=canvas.INK, linewidth=width, linestyle=":")


def _stretches(
    diagram: Diagram, axis: Quantity, values: Callable[[Cycle], tuple]
) -> Iterator[tuple[bool, np.ndarray]]:
    """Of one stability each, as rows of the parameter and the values along a smooth curve."""
    from scipy.interpolate import PchipInterpolator

    for curve in diagram.cycles:
        rows = np.array(
            [(cycle.value(axis.name) / axis.size, *values(cycle)) for cycle in curve.points]
        )
        lengths = np.linalg.norm(np.diff(rows, axis=0) / (np.ptp(rows, axis=0) + 1e-300), axis=1)
        if not len(lengths):
            continue
        along = np.r_[0, np.cumsum(lengths + 1e-9)]
        smooth, first = PchipInterpolator(along, rows), 0
        stable = [(b if a.kind else a).stable for a, b in pairwise(curve.points)]
        for is_stable, steps in groupby(stable):
            last = first + len(list(steps))
            yield is_stable, smooth(np.linspace(along[first], along[last], 10 * (last - first) + 1))
            first = last


def _landmarks(
    ax: Axes, diagram: Diagram, axis: Quantity, values: Callable[[Cycle], tuple], color: ColorType
) -> None:
    for cycle in (one for one in diagram.cycle_points if one.kind in _MARKERS):
        style: dict[str, Any] = {
            "marker": _MARKERS[cycle.kind or ""],
            "markersize": 5,
            "linestyle": "none",
        }
        places = np.full(len(values(cycle)), cycle.value(axis.name) / axis.size)
        ax.plot(places, values(cycle), color=color, clip_on=False, **style)
        canvas.key(
            ax, "fold of cycles" if cycle.kind == "fold" else cycle.kind, color=canvas.INK, **style
        )
