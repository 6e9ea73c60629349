"""The histories of single lineages."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from ..._errors import InputError
from ..quantities import in_time
from . import canvas

if TYPE_CHECKING:
    from ..results import Trajectory

_MOST_DRAWN = 5


def plot(run: Trajectory, ax: canvas.Panels | None, species: str | Sequence[str] | None) -> Figure:
    """A row for each species and any state, with the first few lineages."""
    if (rows := run.lineages) is None:
        raise InputError("This run kept no lineages. Use --method cells with --traces N.")
    names, states = run.run.model["species"], run.run.model.get("states", [])
    shown = canvas.chosen_species(run.run, species, run.states, 4) if names else []
    columns = [2 + names.index(name) for name in shown] + [-1] * (len(states) > 1 or not names)
    is_new = ax is None
    if ax is None:
        figure = canvas.ResultFigure(7, 0.8 + 1.6 * len(columns))
        ax = list(map(canvas.tidy, figure.subplots(len(columns), sharex=True, squeeze=False)[:, 0]))
    for panel, column in zip(panels := canvas.given_axes(ax), columns, strict=False):
        for lineage, color in enumerate(canvas.PALETTE[:_MOST_DRAWN], 1):
            own = rows[rows[:, 0] == lineage]
            style = "steps-post" if column < 0 or run.run.is_counted else "default"
            panel.plot(own[:, 1], own[:, column], color=color, linewidth=0.8, drawstyle=style)
        if column < 0:
            panel.set_yticks(range(len(states)), list(map(canvas.literal, states)))
        else:
            canvas.label_species(panel.yaxis, run.run, names[column - 2])
        panel.margins(x=0)
    panels[-1].set_xlabel(canvas.literal(in_time(run.run, "time")))
    title = canvas.caption(run.run, "single lineages", showing=len(shown)) if is_new else None
    return canvas.finish(panels[0], title, complete=run.complete)
