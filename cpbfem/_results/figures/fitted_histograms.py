"""Measured and fitted histograms, on a cytometer's axes."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator, NullFormatter

from ..._errors import InputError
from ..._measures import Histogram
from ..fit_tables import histories
from . import canvas

if TYPE_CHECKING:
    from ..estimates import Fit, Sample

_PANEL = 2.3, 1.7  # inches
_RIDGE = 0.36  # inches for each time of a time course
_TITLE = 28  # characters that fit above a panel
_SHARED_TIMES = 16
_MOST_PIXELS = 5000
_SHADE: dict[str, Any] = {"color": canvas.GREY, "linewidth": 0}
_LINE: dict[str, Any] = {"color": canvas.PALETTE[0], "linewidth": 1.3}


def plot(fit: Fit, ax: canvas.Panels | None) -> Figure:
    conditions, d = _conditions(fit), len(fit.observed)
    times = [_times(samples, fit) for _, samples in conditions]
    panels = _panels(list(map(len, times)), d) if ax is None else canvas.given_axes(ax)
    if len(panels) != (count := d * len(conditions)):
        raise InputError(f"This figure has {count} panels, not {len(panels)}. Give so many Axes.")
    for index, panel in enumerate(panels):
        (title, samples), axis = conditions[index // d], index % d
        width, is_steady = fit.linear_widths[axis], samples[0].time is None
        if is_steady:
            _steady(panel, samples, axis, width)
        else:
            _in_time(panel, samples, axis, width, times[index // d])
        _scale(panel, samples[0].measured[axis].edges[0], width)
        panel.set_title(canvas.literal(_broken(title)), fontsize="small")
        panel.set_xlabel(canvas.literal(list(fit.observed.values())[axis]), fontsize="small")
        panel.set_ylabel("share per decade" if is_steady else "time", fontsize="small")
    canvas.key(panels[0], "measured", area=True, alpha=0.6, **_SHADE)
    if fit.complete:
        canvas.key(panels[0], "fitted", color=canvas.PALETTE[0])
    caption = canvas.caption(fit.run) if ax is None else None
    return canvas.finish(panels[0], caption, complete=fit.complete)


def _conditions(fit: Fit) -> list[tuple[str, list[Sample]]]:
    """The title and the samples of each panel, or pair of panels."""
    alike: dict[tuple[str, bool], list[Sample]] = {}
    in_time = any(sample.time is not None for sample in fit.samples)
    for sample, label in zip(fit.samples, histories(fit.run, fit.samples), strict=True):
        steady = "steady" if in_time and sample.time is None else ""
        title = ", ".join(filter(None, [label, sample.start and f"start {sample.start}", steady]))
        alike.setdefault((title, sample.time is None), []).append(sample)
    return [(title, samples) for (title, _), samples in alike.items()]


def _broken(title: str) -> str:
    """Into lines that fit a panel."""
    return title if len(title) <= _TITLE else title.replace(", ", ",\n")


def _times(samples: list[Sample], fit: Fit) -> list[float]:
    """Those of a panel's rows, from the bottom. Unless they are many, all panels have the same."""
    own, every = ({x.time for x in some if x.time is not None} for some in (samples, fit.samples))
    return sorted(every if own and len(every) <= _SHARED_TIMES else own, reverse=True)


def _panels(times: list[int], d: int) -> list[Axes]:
    """`times` has the number of each condition's."""
    most = max(4 // d, round(np.sqrt(len(times) / d * 1.3)))  # conditions in a row
    if max(times) > 1:
        most = max(most, 5 // d)
    rows = -(-len(times) // most)
    across = -(-len(times) // rows)
    longest = [max(times[row * across :][:across]) for row in range(rows)]
    heights = np.maximum(_PANEL[1], 0.9 + _RIDGE * np.array(longest))
    size = max(4.2, _PANEL[0] * d * across), max(2.6, heights.sum()) + 0.6
    figure = canvas.ResultFigure(*size)
    figure.set_dpi(min(figure.dpi, _MOST_PIXELS / max(size)))
    grid = figure.add_gridspec(rows, d * across, height_ratios=heights)
    return [canvas.tidy(figure.add_subplot(grid[i])) for i in range(d * len(times))]


def _steady(ax: Axes, samples: list[Sample], axis: int, width: float) -> None:
    for sample in samples:
        _draw(ax, sample, axis, width, len(samples), lambda heights: heights)
    top = 1.3 * ax.get_ylim()[1]
    ax.set_yscale("function", functions=(_root, np.square))
    ax.set_ylim(0, top)
    ax.set_yticks([0, *(float(f"{top * share:.1g}") for share in (0.04, 0.22, 0.6))])
    ax.yaxis.set_major_formatter("{x:g}")
    if axis == 0:
        _note_distance(ax, samples, (0.03, 0.99), "axes fraction")


def _in_time(ax: Axes, samples: list[Sample], axis: int, width: float, times: list[float]) -> None:
    for level, time in enumerate(times):
        if not (alike := [sample for sample in samples if sample.time == time]):
            continue
        shown = [one[axis] for x in alike for one in (x.measured, x.fitted) if one]
        top = max(_per_decade(histogram, width).max() for histogram in shown)
        for sample in alike:
            _draw(ax, sample, axis, width, len(alike), partial(_on_ridge, level, top))
        if axis == 0:
            _note_distance(ax, alike, (0.02, level + 0.99), ("axes fraction", "data"))
    ax.set_ylim(0, len(times))
    ax.set_yticks(range(len(times)), [f"{time:g}" for time in times])


def _on_ridge(level: int, top: float, heights: np.ndarray) -> np.ndarray:
    return level + 0.72 * _root(heights / top)


def _root(heights: np.ndarray) -> np.ndarray:
    """Heights are drawn by their square roots, so that a small mode shows beside a large one."""
    return np.sqrt(np.maximum(heights, 0))


def _per_decade(histogram: Histogram, width: float) -> np.ndarray:
    (edges,) = histogram.edges
    return (
        histogram.mass * np.log(10) / np.diff(np.arcsinh(edges / width) if width else np.log(edges))
    )


def _draw(
    ax: Axes,
    sample: Sample,
    axis: int,
    width: float,
    replicates: int,
    placed: Callable[[np.ndarray], np.ndarray],
) -> None:
    measured, alpha = sample.measured[axis], 0.6 / np.sqrt(replicates)
    heights, base = placed(_per_decade(measured, width)), placed(np.zeros(1))[0]
    ax.stairs(heights, measured.edges[0], baseline=base, fill=True, alpha=alpha, **_SHADE)
    if sample.fitted:
        ax.plot(measured.centres[0], placed(_per_decade(sample.fitted[axis], width)), **_LINE)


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
    ax.set_xlim(*ends)
    ax.tick_params(which="both", labelsize="x-small")


def _note_distance(ax: Axes, samples: list[Sample], place: tuple, coordinates: Any) -> None:
    if samples[0].distance is not None:
        missed = any(sample.missed for sample in samples)
        text = f"KS {max(s.distance or 0 for s in samples):.2g}"
        if missed:
            text += ", rejected"
        style = {"color": canvas.PALETTE[1] if missed else canvas.INK, "fontsize": "x-small"}
        ax.annotate(text, place, xycoords=coordinates, va="top", **style)  # type: ignore[arg-type]
