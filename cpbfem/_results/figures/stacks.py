"""Figures that divide the cells among their discrete states."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import InputError
from ..._measures import Counts
from ..quantities import in_time
from . import canvas
from .axis_ranges import density_label, window

if TYPE_CHECKING:
    from ..state import State

_BINS = 300


def of_state(
    state: State, ax: canvas.Panels | None, species: str | Sequence[str] | None, log: bool | None
) -> Figure:
    """Each marginal as a pile of the states' parts. Without species, the fractions as bars."""
    if state.fractions is None:
        raise InputError("These cells have no discrete states to stack. Drop `stack`.")
    if state.mean:
        panels = canvas.species_panels(ax, state.run, species, [state])
        for name, panel in panels.items():
            _marginal(panel, state, name, log)
        first = next(iter(panels.values()))
        _keys(first, list(state.fractions))
    else:
        names, first = list(map(canvas.literal, state.fractions)), canvas.one_panel(ax)
        first.bar(names, list(state.fractions.values()), color=_colours(names))
        first.set_ylabel("fraction of the cells")
    when = [] if state.time is None else [f"t = {state.time:.6g}"]
    return canvas.finish(first, canvas.caption(state.run, *when) if ax is None else None)


def _marginal(ax: Axes, state: State, species: str, log: bool | None) -> None:
    assert state.fractions is not None
    state.spread()  # which says why there is none
    parts = {name: own for name, own in (state.by_state or {}).items() if own.distribution}
    spanning = [state]
    if empty := [name for name, own in parts.items() if own.mean[species] == 0]:
        parts = {name: own for name, own in parts.items() if name not in empty}
        spanning = [replace(state, distribution=own.distribution) for own in parts.values()]
        note = f"{sum(state.fractions[name] for name in empty):.0%} hold none ({', '.join(empty)})"
        ax.set_title(canvas.literal(note), loc="left", fontsize="small")
    shown, axis = window(spanning, species, log), state.axis(species)
    edges = (np.geomspace if shown.log else np.linspace)(shown.low, shown.high, _BINS + 1)
    if is_counted := isinstance(state.spread().marginals[axis], Counts):
        edges = np.unique(np.r_[np.floor(edges + 0.5) - 0.5, np.ceil(shown.high) + 0.5])
    widths = np.diff(np.log10(edges) if shown.log else edges)
    layers = np.zeros((len(state.fractions), len(widths)))
    for layer, (name, fraction) in zip(layers, state.fractions.items(), strict=True):
        if (own := parts.get(name)) and own.distribution:
            layer += fraction * np.diff(own.distribution.marginal(axis).cdf(edges)) / widths
    places = (edges[1:] + edges[:-1]) / 2
    if is_counted:  # as steps
        places, layers = edges.repeat(2)[1:-1], layers.repeat(2, axis=1)
    ax.stackplot(places, layers, colors=_colours(layers), linewidth=0)
    shown.frame(ax, "x", state.run)
    ax.set_ylabel(density_label(shown))


def over_time(ax: Axes, states: Sequence[State]) -> None:
    """The fractions as bands, with a legend of their own."""
    names = list(states[0].fractions or ())
    layers = [[state.levels[name] for state in states] for name in names]
    times, labels = [state.time or 0 for state in states], list(map(canvas.literal, names))
    bands = ax.stackplot(times, layers, colors=_colours(names), linewidth=0)
    ax.margins(0)
    ax.set(xlabel=canvas.literal(in_time(states[0].run, "time")), ylabel="fraction of the cells")
    beside: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    ax.legend(bands, labels, fontsize="small", reverse=True, **beside)


def _keys(ax: Axes, names: Sequence[str]) -> None:
    for name, colour in zip(names, _colours(names), strict=True):
        canvas.key(ax, name, area=True, color=colour)


def _colours(states: Sequence[Any] | np.ndarray) -> list[Any]:
    if len(states) <= len(canvas.PALETTE):
        return list(canvas.PALETTE[: len(states)])
    return list(colormaps["viridis"](np.linspace(0, 1, len(states))))
