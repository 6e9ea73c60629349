"""Means over time, with a culture's number and medium, and the fractions of any states."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..courses import course_of
from ..quantities import in_time, quantity
from . import canvas, stacks

if TYPE_CHECKING:
    from ..results import Trajectory

_LINES = ("-", "-.", ":")  # for species that share a colour
_MOST_STRIPS = 3  # for the parameters that change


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
        is_plain = not (run.model["species"] or fractions[1:])
        shared = [
            name for name in shared if (run.is_about_number or is_plain) and name not in fractions
        ]
    names = canvas.chosen_species(run, species, states, most, shared)
    # The means share a panel. The number and each variable of the medium have units of their own.
    means = [name for name in names if name not in shared]
    groups = [*filter(None, [means]), *([name] for name in names if name in shared)]
    stacked = bool(fractions[1:] and species is None and (ax is None or not groups))
    changed = _changed_parameters(trajectory) if ax is None and species is None else []
    if changed:
        panels, strips = _above_protocol(len(groups) + stacked, len(changed))
        for strip, name in zip(strips, changed, strict=True):
            _protocol(strip, trajectory, name)
    elif ax is None and len(groups) + stacked > 1:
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
    for panel in panels if changed else ():
        panel.set_xlabel("")
    _mark_events(panels[0], trajectory)
    title = canvas.caption(run, showing=len(means)) if ax is None else None
    return canvas.finish(panels[0], title, complete=trajectory.complete)


def _changed_parameters(trajectory: Trajectory) -> list[str]:
    if not (timeline := trajectory.timeline()):
        return []
    first, *later = timeline
    names = (x for x, value in first.parameters.items() if isinstance(value, float))
    return [x for x in names if any(one.value(x) != first.value(x) for one in later)][:_MOST_STRIPS]


def _above_protocol(count: int, strips: int) -> tuple[list[Axes], list[Axes]]:
    """Panels one above the other, and low strips below them, which all share their time."""
    heights = [1.9] * count + [0.6] * strips
    figure = canvas.ResultFigure(6.0, sum(heights) + 1)
    axes = list(map(canvas.tidy, figure.subplots(len(heights), sharex=True, height_ratios=heights)))
    figure.align_ylabels()
    return axes[:count], axes[count:]


def _protocol(strip: Axes, trajectory: Trajectory, name: str) -> None:
    times, values = course_of(name, trajectory.timeline(), trajectory.events)
    if knots := trajectory.run.settings.get("request", {}).get("schedule", {}).get(name):
        inside = [knot for knot in knots if knot[0] < times[-1]]
        times, values = np.transpose([(0, values[0]), *inside, (times[-1], values[-1])])
    shown = quantity(trajectory.run, name, values)
    strip.fill_between(times, values / shown.size, color=canvas.GREY, alpha=0.35, linewidth=0)
    strip.plot(times, values / shown.size, color=canvas.INK, linewidth=1)
    strip.margins(x=0)
    strip.set_ylabel(canvas.literal(shown.label))
    if strip.get_subplotspec().is_last_row():  # type: ignore[union-attr]
        strip.set_xlabel(canvas.literal(in_time(trajectory.run, "time")))


def _mark_events(panel: Axes, trajectory: Trajectory) -> None:
    if times := [event.time for event in trajectory.events]:
        style: dict[str, Any] = {"color": canvas.INK, "linestyle": "none", "marker": 7}
        where = panel.get_xaxis_transform()
        panel.plot(times, [1] * len(times), transform=where, clip_on=False, markersize=4, **style)
        canvas.key(panel, "event", markersize=4, **style)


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
    of_means = names[0] in run.model["species"]
    for name, line in zip(names, cycle(_LINES)):
        style = {"color": canvas.colour(panel, color), "linestyle": "-" if color is None else line}
        if not (keyed or color):  # the legend's colours are the species'
            style["color"] = canvas.INK
        times, values = course_of(name, states, trajectory.events)
        panel.plot(times, values, marker="." if len(states) == 1 else "", linewidth=1.6, **style)
        entry = canvas.level_label(run, name)
        if keyed and of_means:
            canvas.key(panel, entry if label is None else f"{entry}, {label}", **style)
        elif keyed:
            canvas.key(panel, label, **style)
        canvas.scale_means(panel, values.tolist(), log)
    panel.margins(x=0)
    panel.set_xlabel(canvas.literal(in_time(run, "time")))
    panel.set_ylabel("mean content" if of_means else canvas.literal(entry))
