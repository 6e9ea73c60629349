"""Joint densities with their marginals beside them, and the same in motion."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import Collection
from PIL import Image

from ..run import Run
from ..shown_species import shown
from . import canvas
from .axis_ranges import Window, density_label, draw_joint, draw_marginal, window

if TYPE_CHECKING:
    from ..state import State

_SECONDS = 5  # that an animation lasts


class Corner:
    """A panel for each pair of species, under the marginals. The last marginal lies on its side."""

    def __init__(self, run: Run, windows: Sequence[Window]) -> None:
        count = len(windows)
        self.windows = windows
        self.figure = canvas.ResultFigure(*{1: (5.2, 3.7), 2: (5.6, 4.8), 3: (7.0, 6.4)}[count])
        ratios = {1: [1.0], 2: [1, 0.3], 3: [1, 1, 0.45]}[count]
        shares: dict[str, Any] = {"width_ratios": ratios, "height_ratios": ratios[::-1]}
        grid = self.figure.add_gridspec(count, count, **shares)
        self.marginals = [canvas.tidy(self.figure.add_subplot(grid[i, i])) for i in range(count)]
        pairs = combinations(range(count), 2)
        self.joints = {(i, j): self.figure.add_subplot(grid[j, i]) for i, j in pairs}
        self._frame(run)
        self._has_colour_bar = False

    def draw_marginals(self, state: State, **style: Any) -> list[Artist]:
        artists = []
        for i, (ax, span) in enumerate(zip(self.marginals, self.windows, strict=True)):
            artists += draw_marginal(ax, state, span, sideways=self._sideways(i), **style)
        return artists

    def draw_joints(self, state: State, relative: bool) -> list[Collection]:
        """Draw each pair's density. Several must be `relative`, to share one colour bar."""
        contours = [
            draw_joint(ax, state, self.windows[i], self.windows[j], relative)
            for (i, j), ax in self.joints.items()
        ]
        if contours and not self._has_colour_bar:
            label = "joint " + density_label(*self.windows) + (" over its peak" if relative else "")
            beside, ticks = self.marginals[-1], canvas.round_ticks(6)
            self.figure.colorbar(contours[0], ax=beside, label=label, ticks=ticks, fraction=0.2)
            self._has_colour_bar = True
        return contours

    def _sideways(self, index: int) -> bool:
        return 0 < index == len(self.windows) - 1

    def _frame(self, run: Run) -> None:
        last = len(self.windows) - 1
        for (i, j), ax in self.joints.items():
            self.windows[i].frame(ax, "x", run)
            self.windows[j].frame(ax, "y", run)
            _unlabel(ax, x=j < last, y=i > 0)
        for i, ax in enumerate(self.marginals):
            sideways = self._sideways(i)
            self.windows[i].frame(ax, "y" if sideways else "x", run)
            _unlabel(ax, x=i < last, y=sideways)
            axis = ax.xaxis if sideways else ax.yaxis
            axis.set_label_text(density_label(self.windows[i]))
            if self.joints:  # beside which the marginals are small
                axis.label.set_fontsize("small")
                axis.set_major_locator(canvas.round_ticks(2 if sideways else 3))
                axis.set_tick_params(labelsize="small")


def _unlabel(ax: Axes, *, x: bool, y: bool) -> None:
    """Inner panels leave the labels to the outer ones."""
    for axis, hidden in ((ax.xaxis, x), (ax.yaxis, y)):
        if hidden:
            axis.set_label_text("")
            axis.set_tick_params(which="both", label1On=False)


def animate(states: Sequence[State], stream: BinaryIO) -> None:
    """Write a GIF of states that have a distribution. It plays in proportion to their times."""
    run = states[0].run
    corner = Corner(run, [window(states, name, None) for name in shown(states)])
    corner.figure.set_dpi(90)
    screen = FigureCanvasAgg(corner.figure)
    frames = []
    for state in states:
        artists = corner.draw_marginals(state, fill=True, color=canvas.PALETTE[0])
        artists += corner.draw_joints(state, relative=True)
        corner.figure.suptitle(canvas.caption(run, f"t = {state.time:.3g}"), fontsize="small")
        screen.draw()
        corner.figure.set_layout_engine("none")  # so that the panels stay where they are
        frames.append(Image.fromarray(np.asarray(screen.buffer_rgba())).convert("RGB"))
        for artist in artists:
            artist.remove()
        for ax in corner.marginals:
            ax.relim()
    gaps = np.diff([state.time or 0.0 for state in states])
    # Viewers slow down a frame that is shorter than 20 ms.
    durations = [*np.maximum(1000 * _SECONDS * gaps / gaps.sum(), 40).tolist(), 1000]
    first, *rest = frames
    first.save(stream, "GIF", save_all=True, append_images=rest, duration=durations, loop=0)
