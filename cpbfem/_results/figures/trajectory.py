"""Means over time."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..quantities import Quantity, in_time, quantity
from . import canvas

if TYPE_CHECKING:
    from ..results import Trajectory

_LINES = ("-", "-.", ":")  # for species that share a colour


def plot(
    trajectory: Trajectory,
    ax: Axes | None,
    species: str | Sequence[str] | None,
    log: bool | None,
    label: str | None,
    color: ColorType | None,
) -> Figure:
    run, states = trajectory.run, trajectory.timeline()
    most = len(canvas.PALETTE if color is None else _LINES)
    names, panel = canvas.chosen_species(run, species, states, most), canvas.one_panel(ax)
    times = [state.time or 0.0 for state in states]
    for name, line in zip(names, cycle(_LINES)):
        style = {"color": canvas.colour(panel, color), "linestyle": "-" if color is None else line}
        means = [state.mean[name] for state in states]
        panel.plot(times, means, marker="." if len(states) == 1 else "", linewidth=1.6, **style)
        entry = Quantity(f"⟨{name}⟩", quantity(run, name).unit).label
        canvas.key(panel, entry if label is None else f"{entry}, {label}", **style)
        canvas.scale_means(panel, means, log)
    panel.margins(x=0)
    panel.set(xlabel=canvas.literal(in_time(run, "time")), ylabel="mean content")
    title = canvas.caption(run, showing=len(names)) if ax is None else None
    return canvas.finish(panel, title, complete=trajectory.complete)
