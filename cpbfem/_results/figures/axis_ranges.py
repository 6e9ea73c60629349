"""The part of a species' axis in which the cells are, and densities drawn over it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import Collection
from matplotlib.colors import PowerNorm
from matplotlib.ticker import MaxNLocator, NullFormatter

from ..._measures import Counts
from ..run import Run
from . import canvas

if TYPE_CHECKING:
    from ..state import State

_TAIL = 0.003  # of the cells, left outside at each end


@dataclass(frozen=True)
class Window:
    species: str
    low: float
    high: float
    log: bool
    is_counted: bool = False

    def frame(self, ax: Axes, side: str, run: Run) -> None:
        """Make the side "x" or "y" of an Axes show this window."""
        ax.set(**{f"{side}scale": "log" if self.log else "linear"})
        ax.set(**{f"{side}lim": (self.low, self.high)})
        axis = ax.xaxis if side == "x" else ax.yaxis
        canvas.label_species(axis, run, self.species)
        if self.is_counted and not self.log:
            axis.set_major_locator(MaxNLocator(6, integer=True))
        if self.log and self.high > 10 * self.low:
            axis.set_minor_formatter(NullFormatter())

    def bins(self, centres: np.ndarray) -> slice:
        """The bins inside the window, and one beyond each end. They are at least two."""
        first, last = np.searchsorted(centres, [self.low, self.high])
        return slice(np.clip(first - 1, 0, len(centres) - 2), max(last + 1, 2))


def window(states: Sequence[State], species: str, log: bool | None) -> Window:
    """The window that holds nearly all the cells of all the states."""
    spans = np.array([_span(state, species) for state in states] or [np.repeat([0.0, 1.0], 2)])
    low, bulk_low = spans[:, :2].min(axis=0)
    bulk_high, high = spans[:, 2:].max(axis=0)
    if any(_is_counted(state, species) for state in states):
        low = max(low, 1) if log else low
        return Window(species, low / 1.5 if log else -0.5, bulk_high * 1.1 + 1, bool(log), True)
    if canvas.wants_log(log, 0 < 60 * bulk_low < bulk_high) and high > 0:
        return Window(species, max(low, 1e-9 * high) / 1.5, high * 1.5, log=True)
    high = bulk_high  # a long tail takes much of a linear axis
    margin = 0.1 * ((high - low) or high or 1.0)
    return Window(species, 0.0 if low < 0.3 * high else low - margin, high + margin, log=False)


def _is_counted(state: State, species: str) -> bool:
    spread = state.distribution
    return bool(spread and isinstance(spread.marginals[state.axis(species)], Counts))


def _span(state: State, species: str) -> np.ndarray:
    if state.distribution is None:
        return np.full(4, state.mean[species])
    levels = np.array([_TAIL, 0.05, 0.99, 1 - _TAIL])
    return state.distribution.quantile(state.axis(species), levels)


def density_label(*windows: Window) -> str:
    if any(window.log for window in windows):
        return "density per decade"
    return "probability" if all(window.is_counted for window in windows) else "density"


def draw_marginal(
    ax: Axes, state: State, window: Window, *, sideways: bool = False, fill: bool, **style: Any
) -> list[Artist]:
    """Draw one marginal, or for a state that has no distribution a line at its mean."""
    if state.distribution is None:
        return [(ax.axhline if sideways else ax.axvline)(state.mean[window.species], **style)]
    histogram = state.distribution.marginal(state.axis(window.species))
    contents, density = histogram.centres[0], histogram.density(window.log)
    # The curve goes on in case the axis is widened, but a spike out there must not set the scale.
    density = np.where(density <= density[window.bins(contents)].max(), density, np.nan)
    if isinstance(histogram, Counts):  # as steps
        contents, density = (contents[:, None] + [-0.5, 0.5]).ravel(), density.repeat(2)
    (line,) = ax.plot(*((density, contents) if sideways else (contents, density)), **style)
    (line.sticky_edges.x if sideways else line.sticky_edges.y).append(0)
    shade = ax.fill_betweenx if sideways else ax.fill_between
    area = shade(contents, density, color=style["color"], alpha=0.18 * fill, linewidth=0)
    return [line, area]


def draw_joint(ax: Axes, state: State, x: Window, y: Window, relative: bool) -> Collection:
    """Contours of the density of two species, `relative` to its peak or in its own unit."""
    i, j = state.axis(x.species), state.axis(y.species)
    histogram = state.spread().density(*sorted((i, j)))
    order = slice(None, None, 1 if i < j else -1)
    xs, ys = histogram.centres[order]
    density = histogram.density((x.log, y.log)[order]).transpose((1, 0)[order])
    if isinstance(histogram, Counts):  # a square for each
        shown = density[: y.bins(ys).stop, : x.bins(xs).stop] / (density.max() if relative else 1)
        squares = np.ma.masked_less(shown, 1e-4 * shown.max())
        roots = PowerNorm(1 / 3, 0)  # since the cells that hold none may outweigh any other square
        return ax.pcolormesh(
            xs[: shown.shape[1]],
            ys[: len(shown)],
            squares,
            cmap="YlGnBu",
            norm=roots,
            rasterized=True,
        )
    # The first bins reach down to their lower edges, where a density need not vanish.
    x0, y0 = (edges[0] for edges in histogram.edges[order])
    xs, ys = np.append(max(x0, 1e-3 * xs[0]), xs), np.append(max(y0, 1e-3 * ys[0]), ys)
    columns, rows = x.bins(xs), y.bins(ys)
    density = np.pad(density, (1, 0), mode="edge")[rows, columns]
    peak = density.max() or 1.0
    levels = np.linspace(0, 1, 21) if relative else MaxNLocator(20).tick_values(0, peak)
    # The lowest band starts just above 0, so that where there are no cells the page stays white.
    levels = np.append(0.2 * levels[1], levels[1:])
    values = density / peak if relative else density
    return ax.contourf(xs[columns], ys[rows], values, levels, cmap="YlGnBu")
