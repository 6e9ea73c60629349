"""Maps of bistability in two parameters."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..quantities import Quantity
from ..regions import PIXELS, Region, regions
from ..stretches import outline
from . import canvas
from .diagram import HOPF

if TYPE_CHECKING:
    from ..results import Map
    from ..state import State

_CUSP: dict[str, Any] = {"marker": "^", "markersize": 5.5, "linestyle": "none"}
_LINES: dict[str, tuple[str, Any]] = {
    "fold": ("folds", "-"),
    "hopf": ("Hopf points", "--"),
    "invasion": ("invasions", "-."),
    "branch point": ("branch points", ":"),
    "washout": ("washouts", (0, (5, 1.5, 1, 1.5, 1, 1.5))),
}
_SPECK = 0.002  # of the rectangle: the raster cuts such slivers from the tip of a cusp


def plot(
    chart: Map, ax: Axes | None, label: str | None, color: ColorType | None, homogeneous: bool
) -> Figure:
    run, panel = chart.run, canvas.one_panel(ax)
    color = canvas.colour(panel, color)
    axes = (
        canvas.parameter_axis(panel, "x", run, chart.parameter, chart.range),
        canvas.parameter_axis(panel, "y", run, chart.across, chart.across_range),
    )
    _layer(panel, chart, axes, label, color=color, zorder=2)
    if homogeneous and chart.homogeneous is not None:
        label = canvas.homogeneous_label(chart.homogeneous.complete)
        _layer(panel, chart.homogeneous, axes, label, color=canvas.GREY, zorder=1.5)
    panel.spines[:].set_visible(True)  # the rectangle's edges bound the regions
    title = canvas.caption(run) if ax is None else None
    return canvas.finish(panel, title, complete=chart.complete)


def _layer(ax: Axes, chart: Map, axes: Sequence[Quantity], label: str | None, **style: Any) -> None:
    def draw(states: Sequence[State], **marks: Any) -> None:
        ax.plot(*([axis.of(state) for state in states] for axis in axes), **marks, **style)

    for kind, curves in chart.by_kind().items():
        meaning, line = _LINES[kind]
        for curve in curves:
            rows = outline(curve, chart.parameter, chart.across) / [axis.size for axis in axes]
            dot = "." if len(curve.points) == 1 else ""
            ax.plot(*rows.T, linewidth=1.4, linestyle=line, marker=dot, **style)
            canvas.key(ax, _entry(meaning, label), linestyle=line, color=style["color"])
    if chart.complete:
        _shade(ax, chart, axes, label, style["color"], style["zorder"] - 1)
    # A map of the first format has Hopf points only on its slices.
    hopfs = [] if chart.hopf_curves else [s for diagram in chart.slices for s in diagram.hopfs]
    for meaning, marker, states in (("cusp", _CUSP, chart.cusps), ("Hopf point", HOPF, hopfs)):
        if states:
            draw(states, clip_on=False, **marker)
            canvas.key(ax, meaning, color=canvas.INK, **marker)


def _shade(
    ax: Axes, chart: Map, axes: Sequence[Quantity], label: str | None, color: Any, zorder: float
) -> None:
    kinds = regions(chart)
    ranges = zip((chart.range, chart.across_range), axes, strict=True)
    x, y = (np.linspace(low, high, PIXELS) / axis.size for (low, high), axis in ranges)
    hatched = {"facecolor": "none", "edgecolor": to_rgba(color, 0.6)}
    fills: dict[Region, tuple[str, dict[str, Any]]] = {
        Region.BISTABLE: ("bistable", {"facecolor": to_rgba(color, 0.25)}),
        Region.MIXED: ("bistable in part", hatched | {"hatch": "///"}),
        Region.UNKNOWN: ("not determined", hatched | {"hatch": ".."}),
    }
    for region, (meaning, fill) in fills.items():
        inside = kinds == region
        if inside.mean() > (_SPECK if region is Region.UNKNOWN else 0):
            paint: dict[str, Any] = {"colors": [fill["facecolor"]], "hatches": [fill.get("hatch")]}
            area = ax.contourf(x, y, 1.0 * inside, [0.5, 1.5], zorder=zorder, **paint)
            area.set(linewidth=0, edgecolor=fill.get("edgecolor", "none"))
            canvas.key(ax, _entry(meaning, label), area=True, linewidth=0, **fill)


def _entry(meaning: str, label: str | None) -> str:
    return meaning if label is None else f"{meaning}, {label}"
