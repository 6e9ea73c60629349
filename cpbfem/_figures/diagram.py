"""Bifurcation diagrams."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from .._records import Diagram
from .._records.stretches import stretches
from .._text.quantities import Quantity
from . import canvas

LINES: dict[bool | None, tuple[str, str]] = {
    True: ("stable", "-"),
    False: ("unstable", "--"),
    None: ("stability not computed", ":"),
}
FOLD: dict[str, Any] = {"marker": "o", "markersize": 4.5, "linestyle": "none"}
HOPF: dict[str, Any] = {"marker": "D", "markersize": 4.5, "linestyle": "none"}
_MARKS = {
    "fold": ("fold", FOLD),
    "hopf": ("Hopf point", HOPF),
    "invasion": ("invasion point", FOLD | {"marker": "*", "markersize": 8}),
    "branch point": ("branch point", FOLD | {"marker": "s"}),
}


def plot(
    diagram: Diagram,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    log: bool | None,
    label: str | None,
    color: ColorType | None,
    homogeneous: bool,
) -> Figure:
    run = diagram.run
    panels = canvas.species_panels(ax, run, species, diagram.points)
    first = next(iter(panels.values()))
    color = canvas.colour(first, color)
    canvas.key(first, label, color=color)
    layers: list[tuple[Diagram, dict[str, Any]]] = [(diagram, {"color": color, "linewidth": 1.6})]
    if homogeneous and diagram.homogeneous is not None:
        faint: dict[str, Any] = {"color": canvas.GREY, "linewidth": 1.1, "zorder": 1.5}
        layers.append((diagram.homogeneous, faint))
        canvas.key(first, canvas.homogeneous_label(diagram.homogeneous.complete), **faint)
    for name, panel in panels.items():
        if 0 < 1000 * min(diagram.range) <= max(diagram.range):
            panel.set_xscale("log")
        axis = canvas.parameter_axis(panel, "x", run, diagram.parameter, diagram.range)
        canvas.label_species(panel.yaxis, run, name, "⟨{}⟩")
        means = [m for layer, style in layers for m in _branches(panel, layer, axis, name, style)]
        for layer, style in layers:
            _landmarks(panel, layer, axis, name, style)
        canvas.scale_means(panel, means, log)
    title = canvas.caption(run, showing=len(panels)) if ax is None else None
    return canvas.finish(first, title, complete=diagram.complete)


def _branches(
    ax: Axes, diagram: Diagram, axis: Quantity, species: str, style: dict[str, Any]
) -> list[float]:
    """Draw the branches, and return the means drawn."""
    column = 1 + diagram.run.model["species"].index(species)
    means = []
    for stable, rows in stretches(diagram):
        meaning, line = LINES[stable]
        marker = "." if len(rows) == 1 else ""
        ax.plot(rows[:, 0] / axis.size, rows[:, column], linestyle=line, marker=marker, **style)
        canvas.key(ax, meaning, linestyle=line, color=canvas.INK, linewidth=1.2)
        means += rows[:, column].tolist()
    return means


def _landmarks(
    ax: Axes, diagram: Diagram, axis: Quantity, species: str, style: dict[str, Any]
) -> None:
    above = {"color": style["color"], "zorder": style.get("zorder", 2) + 0.2}
    for kind, states in diagram.special().items():
        for state in states:
            meaning, marker = _MARKS[kind]
            if state.resolved not in (None, True):
                meaning, marker = f"unresolved {meaning}", marker | {"markerfacecolor": "white"}
            x, y = axis.of(state), state.mean[species]
            if state.parameter_error:
                bar = state.parameter_error / axis.size
                ax.errorbar(x, y, xerr=bar, fmt="none", elinewidth=1.0, **above)
            ax.plot(x, y, **marker, **above)
            canvas.key(ax, meaning, color=canvas.INK, **marker)
