"""Readings of whole cultures, with the fitted curves."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import InputError
from ..fit_tables import histories
from ..quantities import in_time, quantity
from . import canvas

if TYPE_CHECKING:
    from ..cultures import Culture
    from ..estimates import Fit

_MARKERS = {"": "o", "<": "v", ">": "^"}
_MOST_KEYS = 16  # conditions in the legend
_BELOW = 30  # how far the axis follows a curve beyond the readings


def plot(fit: Fit, ax: canvas.Panels | None) -> Figure:
    """A panel for each quantity in time, and one for each that is read in steady cultures."""
    kinds = sorted({culture.times is None for culture in fit.cultures})
    wanted = [(name, is_steady) for is_steady in kinds for name in fit.observed]
    panels = canvas.new_panels(len(wanted), 3) if ax is None else canvas.given_axes(ax)
    if len(panels) != len(wanted):
        raise InputError(
            f"This figure has {len(wanted)} panels, not {len(panels)}. Give so many Axes."
        )
    for panel, (name, is_steady) in zip(panels, wanted, strict=True):
        cultures = [one for one in fit.cultures if (one.times is None) == is_steady]
        (_steady if is_steady else _in_time)(panel, fit, cultures, name)
        _scale(
            panel,
            np.concatenate([one.readings[np.equal(one.quantities, name)] for one in fit.cultures]),
        )
        column = fit.observed[name]
        panel.set_ylabel(canvas.literal(name if column == name else f"{column} ({name})"))
    used = {side for culture in fit.cultures for side in culture.censored}
    for side, text in ("<", "below the limit"), (">", "above the limit"):
        if side in used:
            canvas.key(panels[0], text, color=canvas.INK, **_style(side))
    caption = canvas.caption(fit.run) if ax is None else None
    return canvas.finish(panels[0], caption, complete=fit.complete)


def _style(side: str) -> dict[str, Any]:
    hollow = {"markerfacecolor": "none", "markersize": 4.5} if side else {"markeredgewidth": 0}
    return {"linestyle": "none", "marker": _MARKERS[side], "markersize": 3.2} | hollow


def _readings(ax: Axes, culture: Culture, name: str, places: np.ndarray, colour: Any) -> None:
    for side in _MARKERS:
        own = np.equal(culture.quantities, name) & np.equal(culture.censored, side)
        ax.plot(places[own], culture.readings[own], color=colour, alpha=0.7, **_style(side))


def _in_time(ax: Axes, fit: Fit, cultures: list[Culture], name: str) -> None:
    count, column = len(cultures), 1 + list(fit.observed).index(name)
    is_few = count <= len(canvas.PALETTE)
    colours = canvas.PALETTE if is_few else colormaps["viridis"](np.linspace(0, 0.92, count))
    keyed = np.linspace(0, count - 1, min(count, _MOST_KEYS)).round()
    for index, (culture, label) in enumerate(
        zip(cultures, histories(fit.run, cultures), strict=True)
    ):
        assert culture.times is not None
        _readings(ax, culture, name, culture.times, colours[index])
        if culture.curves is not None:
            ax.plot(*culture.curves[:, [0, column]].T, color=colours[index], linewidth=1.3)
        if label and index in keyed:
            canvas.key(ax, label, color=colours[index], marker="o", markersize=3.2, linewidth=1.3)
    ax.set_xlabel(canvas.literal(in_time(fit.run, "time")))


def _steady(ax: Axes, fit: Fit, cultures: list[Culture], name: str) -> None:
    """Against the parameter that has the most values."""
    names = cultures[0].parameters
    varied = max(names, key=lambda x: len({one.parameters[x] for one in cultures}), default="")
    places = np.array([one.parameters.get(varied, 0) for one in cultures])
    shown = quantity(fit.run, varied, places)
    for culture, place in zip(cultures, places / shown.size, strict=True):
        _readings(ax, culture, name, np.full(len(culture.readings), place), canvas.INK)
        if culture.fitted is not None:
            own = culture.fitted[np.equal(culture.quantities, name)][:1]
            ax.plot([place] * len(own), own, "_", color=canvas.PALETTE[0], markersize=11)
    canvas.key(ax, "fitted", color=canvas.PALETTE[0])
    ax.set_xlabel(canvas.literal(shown.label))


def _scale(ax: Axes, readings: np.ndarray) -> None:
    """The errors are factors. A curve may fall far below any limit of detection."""
    ax.set_yscale("log" if readings.max() > 4 * readings.min() else "linear")
    if ax.get_yscale() == "log" and ax.dataLim.y0 < readings.min() / _BELOW:
        ax.set_ylim(readings.min() / _BELOW, 2 * ax.dataLim.y1)
