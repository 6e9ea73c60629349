"""Means over time, with a culture's number and medium, and the fractions of any states."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..quantities import in_time
from . import canvas, stacks

if TYPE_CHECKING:
    from ..results import Trajectory

_LINES = ("-", "-.", ":")  # for species that share a colour


def plot(
    trajectory: Trajectory,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    log: bool | None,
    label: str | None,
    color: ColorType | None,
) -> Figure:
    run, states = trajectory.run, trajectory.timeline()
    most, shared = len(canvas.PALETTE if color is None else _LINES), canvas.shared_levels(states)
    fractions = run.model.get("states", [])
    if species is None:
        is_asked = {"death", "medium"} & run.model.keys()  # or else the number just grows
        shared = [name for name in shared if is_asked and name not in fractions]
    names = canvas.chosen_species(run, species, states, most, shared)
    # The means share a panel. The number and each variable of the medium have units of their own.
    means = [name for name in names if name not in shared]
    groups = [*filter(None, [means]), *([name] for name in names if name in shared)]
    stacked = bool(fractions and species is None and (ax is None or not groups))
    if ax is None and len(groups) + stacked > 1:
        panels = canvas.new_panels(len(groups) + stacked, most_in_row=3)
    elif len(groups) > 1 and (species is not None or not isinstance(ax, Axes)):
        panels = list(
            canvas.species_panels(ax, run, [g[0] for g in groups], states, shared).values()
        )
    else:
        panels = [canvas.one_panel(ax)]
    for panel, group in zip(panels, groups, strict=False):
        _draw(panel, trajectory, group, log, label, color, keyed=panel is panels[0])
    if stacked:
        stacks.over_time(panels[-1], states)
    title = canvas.caption(run, showing=len(means)) if ax is None else None
    return canvas.finish(panels[0], title, complete=trajectory.complete)


def _draw(
    panel: Axes,
    trajectory: Trajectory,
    names: list[str],
    log: bool | None,
    label: str | None,
    color: ColorType | None,
    keyed: bool,
) -> None:
    run, states = trajectory.run, trajectory.timeline()
    times, of_means = [state.time or 0.0 for state in states], names[0] in run.model["species"]
    for name, line in zip(names, cycle(_LINES)):
        style = {"color": canvas.colour(panel, color), "linestyle": "-" if color is None else line}
        if not (keyed or color):  # the legend's colours are the species'
            style["color"] = canvas.INK
        values = [state.levels[name] for state in states]
        panel.plot(times, values, marker="." if len(states) == 1 else "", linewidth=1.6, **style)
        entry = canvas.level_label(run, name)
        if keyed and of_means:
            canvas.key(panel, entry if label is None else f"{entry}, {label}", **style)
        elif keyed:
            canvas.key(panel, label, **style)
        canvas.scale_means(panel, values, log)
    panel.margins(x=0)
    panel.set_xlabel(canvas.literal(in_time(run, "time")))
    panel.set_ylabel("mean content" if of_means else canvas.literal(entry))
