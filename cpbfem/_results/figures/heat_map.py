"""The distribution of a species along a diagram or over time, as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import InputError
from ..quantities import in_time
from ..run import Run
from ..stretches import path
from . import canvas
from .axis_ranges import Window, density_label, window

if TYPE_CHECKING:
    from ..results import Diagram, Trajectory
    from ..state import State

_COLUMNS, _BINS = 400, 160
type Columns = list[State | None]  # the state that each column shows


def of_diagram(
    diagram: Diagram,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    log: bool | None,
) -> Figure:
    """Stable states that coexist get a row each, or they would look like one bimodal state."""
    run, edges, stable = diagram.run, _edges(diagram), stable_states(diagram)
    if not any(stable):
        raise InputError(
            "This diagram has no stable state with a distribution. The ODE model has none: use "
            "the method 'fem'."
        )
    names = _species(ax, run, species, diagram.points)
    rows = _rows(stable, names[0])
    panels = _panels(ax, len(rows), len(names))
    for name, column in zip(names, panels.T, strict=True):
        shown = window([*{state for states in stable for state in states}], name, log)
        for (title, states), panel in zip(rows.items(), column, strict=True):
            panel.set_xscale("log" if canvas.spans_decades(diagram.range) else "linear")
            axis = canvas.parameter_axis(panel, "x", run, diagram.parameter, diagram.range)
            _draw(panel, run, edges / axis.size, states, shown)
            panel.set_title(canvas.literal(title), fontsize="small")
    return _finish(panels, run, len(names), ax is None, diagram.complete)


def of_trajectory(
    trajectory: Trajectory,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    log: bool | None,
) -> Figure:
    run = trajectory.run
    states = [state for state in trajectory.timeline() if state.distribution is not None]
    if len(states) < 2:
        raise InputError(
            "This run kept too few distributions to draw them over time. The ODE model has none: "
            "use the method 'fem' or 'cells'."
        )
    times = np.array([state.time or 0.0 for state in states])
    edges = np.r_[times[0], (times[1:] + times[:-1]) / 2, times[-1]]
    names = _species(ax, run, species, states)
    panels = _panels(ax, 1, len(names))
    for name, panel in zip(names, panels[0], strict=True):
        _draw(panel, run, edges, [*states], window(states, name, log))
        panel.set_xlabel(canvas.literal(in_time(run, "time")))
    return _finish(panels, run, len(names), ax is None, trajectory.complete)


def _edges(diagram: Diagram) -> np.ndarray:
    space = np.geomspace if canvas.spans_decades(diagram.range) else np.linspace
    return space(*diagram.range, _COLUMNS + 1)


def stable_states(diagram: Diagram) -> list[list[State]]:
    """For each column, the nearest computed point of every stable branch. None is interpolated."""
    edges = _edges(diagram)
    values = (edges[1:] + edges[:-1]) / 2
    special = {state.place for states in diagram.special().values() for state in states}
    found: list[list[State]] = [[] for _ in values]
    for curve in diagram.branches:
        for pair in pairwise(path(curve)):
            # A special point is on the boundary, so its own flag says nothing of either side.
            flags = [state.stable for state in pair if state.place not in special]
            if not flags or False in flags or any(state.distribution is None for state in pair):
                continue
            ends = np.array([state.value(diagram.parameter) for state in pair])
            for i in np.flatnonzero((ends.min() <= values) & (values < ends.max())):
                found[i].append(pair[np.abs(ends - values[i]).argmin()])
    return found


def _rows(stable: list[list[State]], species: str) -> dict[str, Columns]:
    """The rows by their titles, from the highest state down. A lone state is in all of them."""
    count = max(map(len, stable))
    ranked = [sorted(states, key=lambda state: -state.mean[species]) for states in stable]
    if count == 1:
        return {"": [states[0] if states else None for states in ranked]}
    ranks = ["highest", *(f"next highest ({i})" for i in range(2, count)), "lowest"]
    return {
        f"the stable state with the {rank} ⟨{species}⟩": [
            states[round(share * (len(states) - 1))] if states else None for states in ranked
        ]
        for rank, share in zip(ranks, np.linspace(0, 1, count), strict=True)
    }


def _species(
    ax: canvas.Panels | None, run: Run, species: str | Sequence[str] | None, states: Sequence[State]
) -> list[str]:
    return canvas.chosen_species(run, species, states, 3 if ax is None else 1)


def _panels(ax: canvas.Panels | None, rows: int, columns: int) -> np.ndarray:
    if ax is None:
        figure = canvas.ResultFigure(1.8 + 3.6 * columns, 1.2 + 2.2 * rows)
        return figure.subplots(rows, columns, squeeze=False)
    if len(axes := canvas.given_axes(ax)) != rows * columns:
        raise InputError(
            f"This heat map needs {rows} × {columns} Axes: a row for each coexisting stable state "
            f"and a column for each species. It got {len(axes)}."
        )
    return np.array(axes).reshape(rows, columns)


def _draw(ax: Axes, run: Run, edges: np.ndarray, states: Columns, shown: Window) -> None:
    contents = (np.geomspace if shown.log else np.linspace)(shown.low, shown.high, _BINS + 1)
    shares: dict[State | None, np.ndarray] = {None: np.full(_BINS, np.nan)}
    for state in filter(None, set(states)):
        cells = np.diff(state.spread().cdf(state.axis(shown.species), contents))
        shares[state] = cells / (cells.max() or 1)
    values = np.transpose([shares[state] for state in states])
    # As in the joint density, the page stays white where there are no cells.
    values = np.ma.masked_where(~(values > 0.01), values)
    colours = ax.pcolormesh(edges, contents, values, cmap="YlGnBu", vmin=0, vmax=1, rasterized=True)
    shown.frame(ax, "y", run)
    ax.figure.colorbar(colours, ax=ax, label=f"{density_label(shown)} / its peak")


def _finish(panels: np.ndarray, run: Run, species: int, is_new: bool, complete: bool) -> Figure:
    title = canvas.caption(run, showing=species) if is_new else None
    return canvas.finish(panels[0, 0], title, complete=complete)
