"""The distribution of a species along a diagram or over time, as a heat map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import InputError
from ..discrepancy import unresolved
from ..quantities import in_time
from ..run import Run
from ..stretches import path
from . import canvas
from .axis_ranges import Window, density_label, window

if TYPE_CHECKING:
    from ..results import Diagram, Trajectory
    from ..state import State

_COLUMNS, _BINS = 400, 160
_ABOVE = 30  # times the least content that is resolved: from where the mesh leaves no mark
_REACH = 3  # the factor by which a state may be stretched to stand for another


class Column(NamedTuple):
    """Between two states."""

    ends: tuple[State, State]
    share: float  # of the way

    def mean(self, species: str) -> float:
        first, last = (state.mean[species] for state in self.ends)
        return first + self.share * (last - first)

    def cells(self, species: str, edges: np.ndarray) -> np.ndarray:
        """Each end is first stretched to the mean here, so that a hump moves and does not fade."""
        below = np.zeros(len(edges))
        for state, weight in zip(self.ends, (1 - self.share, self.share), strict=True):
            ratio = state.mean[species] / (self.mean(species) or np.inf)
            is_stretched = 1 / _REACH < ratio < _REACH and not state.run.is_counted
            contents = edges * ratio if is_stretched else edges
            below += weight * state.spread().cdf(state.axis(species), contents)
        return np.diff(below)


type Columns = list[Column | None]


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
        shown, note = _resolved(
            [*{x for some in stable for one in some for x in one.ends}], name, log
        )
        for (title, states), panel in zip(rows.items(), column, strict=True):
            panel.set_xscale("log" if canvas.spans_decades(diagram.range) else "linear")
            axis = canvas.parameter_axis(panel, "x", run, diagram.parameter, diagram.range)
            _draw(panel, run, edges / axis.size, states, shown)
            panel.set_title(
                canvas.literal("\n".join(filter(None, [title, note]))), fontsize="small"
            )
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
    edges = np.linspace(times[0], times[-1], _COLUMNS + 1)
    places = np.interp((edges[1:] + edges[:-1]) / 2, times, np.arange(len(times)))
    columns: Columns = [Column((states[int(x)], states[int(x) + 1]), x % 1) for x in places]
    names = _species(ax, run, species, states)
    panels = _panels(ax, 1, len(names))
    for name, panel in zip(names, panels[0], strict=True):
        shown, note = _resolved(states, name, log)
        _draw(panel, run, edges, columns, shown)
        panel.set_title(note, fontsize="small")
        panel.set_xlabel(canvas.literal(in_time(run, "time")))
    return _finish(panels, run, len(names), ax is None, trajectory.complete)


def _resolved(states: Sequence[State], species: str, log: bool | None) -> tuple[Window, str]:
    """The contents that every state resolves, and a note on the cells below those.

    A mesh gathers them in its first intervals, which would show as a peak.
    """
    shown, axis = window(states, species, log), states[0].axis(species)
    least = _ABOVE * max(unresolved(state).get(species, [0])[0] for state in states)
    if not (shown.log and shown.low < least < shown.high / 10):
        return shown, ""
    share = max(float(state.spread().cdf(axis, np.array(least))) for state in states)
    return replace(shown, low=least), f"up to {share:.0%} of the cells hold less than is shown"


def _edges(diagram: Diagram) -> np.ndarray:
    space = np.geomspace if canvas.spans_decades(diagram.range) else np.linspace
    return space(*diagram.range, _COLUMNS + 1)


def stable_states(diagram: Diagram) -> list[list[Column]]:
    """For each column, one on every stable branch."""
    edges = _edges(diagram)
    values = (edges[1:] + edges[:-1]) / 2
    special = {state.place for states in diagram.special().values() for state in states}
    found: list[list[Column]] = [[] for _ in values]
    for curve in diagram.branches:
        for pair in pairwise(path(curve)):
            # A special point is on the boundary, so its own flag says nothing of either side.
            flags = [state.stable for state in pair if state.place not in special]
            if not flags or False in flags or any(state.distribution is None for state in pair):
                continue
            ends = np.array([state.value(diagram.parameter) for state in pair])
            for i in np.flatnonzero((ends.min() <= values) & (values < ends.max())):
                found[i].append(Column(pair, (values[i] - ends[0]) / (ends[1] - ends[0])))
    return found


def _rows(stable: list[list[Column]], species: str) -> dict[str, Columns]:
    """The rows by their titles, from the highest state down. A lone state is in all of them."""
    count = max(map(len, stable))
    ranked = [sorted(states, key=lambda one: -one.mean(species)) for states in stable]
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
    if run.is_counted:
        contents = np.unique(np.r_[np.floor(contents + 0.5) - 0.5, np.ceil(shown.high) + 0.5])
    widths = np.diff(np.log(contents + 1) if shown.log else contents) if run.is_counted else 1
    nothing = np.zeros(len(contents) - 1)
    cells = np.array(
        [x.cells(shown.species, contents) / widths if x else nothing for x in states]
    ).T
    values = cells / cells.max(axis=0).clip(1e-300)
    # As in the joint density, the page stays white where there are no cells.
    values = np.ma.masked_where(~(values > 0.01), values)
    colours = ax.pcolormesh(edges, contents, values, cmap="YlGnBu", vmin=0, vmax=1, rasterized=True)
    shown.frame(ax, "y", run)
    ax.figure.colorbar(colours, ax=ax, label=f"{density_label(shown)} / its peak")


def _finish(panels: np.ndarray, run: Run, species: int, is_new: bool, complete: bool) -> Figure:
    title = canvas.caption(run, showing=species) if is_new else None
    return canvas.finish(panels[0, 0], title, complete=complete)
