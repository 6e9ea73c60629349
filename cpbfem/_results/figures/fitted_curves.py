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
_MOST_PANELS = 96
_BELOW = 30  # how far the axis follows a curve beyond the readings


def plot(fit: Fit, ax: canvas.Panels | None) -> Figure:
    """A panel for each quantity: in time, and in steady cultures. Many curves get one each."""
    steady, timed = (
        [x for x in fit.cultures if (x.times is None) == kind] for kind in (True, False)
    )
    is_crowded = ax is None and len(canvas.PALETTE) < len(timed) <= _MOST_PANELS / len(fit.observed)
    groups = [*([[one] for one in timed] if is_crowded else [timed]), steady]
    wanted = [(name, group) for name in fit.observed for group in groups if _has(group, name)]
    panels = _panels(ax, len(wanted), is_crowded)
    labels = dict(zip(fit.cultures, histories(fit.run, fit.cultures), strict=True))
    for panel, (name, group) in zip(panels, wanted, strict=True):
        if group is steady:
            _steady(panel, fit, group, name)
        else:
            _in_time(panel, fit, {one: "" if is_crowded else labels[one] for one in group}, name)
        if is_crowded and group is not steady:
            panel.set_title(canvas.literal(labels[group[0]]), fontsize="small", wrap=True)
        column = fit.observed[name]
        panel.set_ylabel(canvas.literal(name if column == name else f"{column} ({name})"))
    for name in fit.observed:
        readings = np.concatenate([x.readings[np.equal(x.quantities, name)] for x in fit.cultures])
        _scale(
            [panel for panel, one in zip(panels, wanted, strict=True) if one[0] == name], readings
        )
    used = {side for culture in fit.cultures for side in culture.censored}
    for side, text in ("<", "below the limit"), (">", "above the limit"):
        if side in used:
            canvas.key(panels[0], text, color=canvas.INK, **_style(side))
    caption = canvas.caption(fit.run) if ax is None else None
    return canvas.finish(panels[0], caption, complete=fit.complete)


def _has(cultures: list[Culture], name: str) -> bool:
    return any(name in culture.quantities for culture in cultures)


def _panels(ax: canvas.Panels | None, count: int, are_small: bool) -> list[Axes]:
    if ax is not None:
        if len(panels := canvas.given_axes(ax)) != count:
            raise InputError(
                f"This figure has {count} panels, not {len(panels)}. Give so many Axes."
            )
        return panels
    if not are_small:
        return canvas.new_panels(count, 3)
    rows = -(-count // (across := max(4, round(np.sqrt(1.4 * count)))))
    figure = canvas.ResultFigure(2.3 * across, 1.8 * rows + 0.5)
    return [canvas.tidy(figure.add_subplot(rows, across, i + 1)) for i in range(count)]


def _style(side: str) -> dict[str, Any]:
    hollow = {"markerfacecolor": "none", "markersize": 4.5} if side else {"markeredgewidth": 0}
    return {"linestyle": "none", "marker": _MARKERS[side], "markersize": 3.2} | hollow


def _readings(ax: Axes, culture: Culture, name: str, places: np.ndarray, colour: Any) -> None:
    for side in _MARKERS:
        own = np.equal(culture.quantities, name) & np.equal(culture.censored, side)
        ax.plot(places[own], culture.readings[own], color=colour, alpha=0.7, **_style(side))


def _in_time(ax: Axes, fit: Fit, cultures: dict[Culture, str], name: str) -> None:
    """Each culture has its label."""
    count, column = len(cultures), 1 + list(fit.observed).index(name)
    is_few = count <= len(canvas.PALETTE)
    colours = canvas.PALETTE if is_few else colormaps["viridis"](np.linspace(0, 0.92, count))
    keyed = np.linspace(0, count - 1, min(count, _MOST_KEYS)).round()
    for index, (culture, label) in enumerate(cultures.items()):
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


def _scale(panels: list[Axes], readings: np.ndarray) -> None:
    """Alike in all. The errors are factors, and a curve may fall far below any reading."""
    low = max(min(panel.dataLim.y0 for panel in panels), readings.min() / _BELOW)
    high = max(panel.dataLim.y1 for panel in panels)
    for panel in panels:
        panel.set_yscale("log" if high > 10 * low else "linear")
        panel.set_ylim(*(low, high) * (high / low + 0.1) ** np.array([-0.05, 0.05]))
