"""Measured and fitted histograms, on a cytometer's axes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullFormatter

from ..._errors import InputError
from ..._measures import Histogram
from ..fit_tables import labels
from . import canvas

if TYPE_CHECKING:
    from ..fit import Fit, Sample

_PANEL = 2.3, 1.7  # inches
_MOST_PIXELS = 5000


def plot(fit: Fit, ax: canvas.Panels | None) -> Figure:
    conditions: dict[str, list[Sample]] = {}
    places = labels(fit.run, [sample.parameters for sample in fit.samples])
    for sample, label in zip(fit.samples, places, strict=True):
        title = ", ".join(filter(None, [label, sample.start and f"start {sample.start}"]))
        conditions.setdefault(title, []).append(sample)
    d, count = len(fit.observed), len(fit.observed) * len(conditions)
    panels = _panels(count, d) if ax is None else canvas.given_axes(ax)
    if len(panels) != count:
        raise InputError(f"This figure has {count} panels, not {len(panels)}. Give so many Axes.")
    for index, panel in enumerate(panels):
        (title, samples), axis = list(conditions.items())[index // d], index % d
        for sample in samples:
            _draw(panel, sample, axis, fit.linear_widths[axis], len(samples))
        _scale(panel, samples[0].measured[axis].edges[0], fit.linear_widths[axis])
        panel.set_title(canvas.literal(title), fontsize="small", wrap=True)
        panel.set_xlabel(canvas.literal(list(fit.observed.values())[axis]), fontsize="small")
        if ax is not None or panel.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            panel.set_ylabel("share per decade", fontsize="small")
        if axis == 0:
            _note_distance(panel, samples)
    canvas.key(panels[0], "measured", area=True, color=canvas.GREY, alpha=0.6, linewidth=0)
    if fit.complete:
        canvas.key(panels[0], "fitted", color=canvas.PALETTE[0])
    caption = canvas.caption(fit.run) if ax is None else None
    return canvas.finish(panels[0], caption, complete=fit.complete)


def _panels(count: int, d: int) -> list[Axes]:
    most = max(4 // d, round(np.sqrt(count / d / d * 1.3)))  # conditions in a row
    rows = -(-count // (d * most))
    columns = d * -(-count // (d * rows))
    size = max(4.2, _PANEL[0] * columns), max(2.6, _PANEL[1] * rows) + 0.6
    figure = canvas.ResultFigure(*size)
    figure.set_dpi(min(figure.dpi, _MOST_PIXELS / max(size)))
    return [canvas.tidy(figure.add_subplot(rows, columns, i + 1)) for i in range(count)]


def _per_decade(histogram: Histogram, width: float) -> np.ndarray:
    (edges,) = histogram.edges
    return (
        histogram.mass * np.log(10) / np.diff(np.arcsinh(edges / width) if width else np.log(edges))
    )


def _draw(ax: Axes, sample: Sample, axis: int, width: float, replicates: int) -> None:
    measured = sample.measured[axis]
    shade = {"color": canvas.GREY, "alpha": 0.6 / np.sqrt(replicates), "linewidth": 0}
    ax.stairs(_per_decade(measured, width), measured.edges[0], fill=True, **shade)
    if sample.fitted:
        heights = _per_decade(sample.fitted[axis], width)
        ax.plot(measured.centres[0], heights, color=canvas.PALETTE[0], linewidth=1.3)


def _scale(ax: Axes, edges: np.ndarray, width: float) -> None:
    """Logarithmic, or linear around zero and logarithmic beyond, like a biexponential axis."""
    ends = edges[[0, -1]]
    if width:
        ax.set_xscale("asinh", linear_width=width)
        decades = 10.0 ** np.arange(np.ceil(np.log10(width / 2)), np.log10(abs(ends).max()) + 1)
        between = np.outer(np.r_[decades[0] / 10, decades], range(2, 10)).ravel()
        ax.xaxis.set_major_locator(FixedLocator([*-decades, 0, *decades]))
        ax.xaxis.set_minor_locator(FixedLocator([*-between, *between]))
    else:
        ax.set_xscale("log")
        if np.ptp(np.floor(logs := np.log10(ends))) < 2:  # so that two ticks have numbers
            ends = 10 ** np.array([np.floor(logs[0]), np.ceil(logs[1])])
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.set(xlim=tuple(ends), ylim=(0, 1.15 * ax.get_ylim()[1]))
    ax.yaxis.set_major_locator(canvas.round_ticks(3))
    ax.tick_params(which="both", labelsize="x-small")


def _note_distance(ax: Axes, samples: list[Sample]) -> None:
    if samples[0].distance is not None:
        missed = any(sample.missed for sample in samples)
        text = f"KS {max(s.distance or 0 for s in samples):.2g}"
        if missed:
            text += ", rejected"
        style = {"color": canvas.PALETTE[1] if missed else canvas.INK, "fontsize": "x-small"}
        ax.annotate(text, (0.03, 0.99), xycoords="axes fraction", va="top", **style)  # type: ignore[arg-type]
