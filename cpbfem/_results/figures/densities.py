"""The figures of one state and of several."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..._errors import InputError
from ..quantities import answer
from ..run import Run
from . import canvas
from .axis_ranges import Window, density_label, draw_joint, draw_marginal, window
from .corner import Corner
from .diagram import LINES

if TYPE_CHECKING:
    from ..results import States
    from ..state import State

type Layer = tuple[State, str | None, dict[str, Any]]  # a state, its legend entry and its style


def plot_state(
    state: State,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    against: State | None,
    log: bool | None,
    label: str | None,
    color: ColorType | None,
) -> Figure:
    run = state.run
    names = canvas.chosen_species(run, species, [state])
    states = [state] if against is None else [state, against]
    for name in names:
        states[-1].axis(name)
    spread = state.distribution is not None
    when = [] if state.time is None else [f"t = {state.time:.6g}"]
    title = canvas.caption(run, *when, showing=len(names)) if ax is None else None
    if spread and ax is None and len(names) <= 3:
        corner = Corner(run, [window(states, name, log) for name in names])
        first = corner.marginals[0]
        corner.draw_joints(state, relative=len(names) > 2)
        for layer, entry, style in _layers(first, state, against, label, color):
            corner.draw_marginals(layer, fill=layer is state, **style)
            canvas.key(first, entry, **style)
    elif spread and isinstance(ax, Axes) and len(names) > 1:
        if against is not None or (species is not None and len(names) > 2):
            raise InputError("One Axes is too few for this. Name one `species`, or give a list.")
        first = ax
        _joint(ax, state, *(window(states, name, log) for name in names[:2]))
    else:
        panels = canvas.species_panels(ax, run, species, [state])
        first = next(iter(panels.values()))
        _marginals(panels, run, _layers(first, state, against, label, color), log)
    return canvas.finish(first, title)


def plot_states(
    states: States, ax: canvas.Panels | None, species: str | Sequence[str] | None, log: bool | None
) -> Figure:
    panels = canvas.species_panels(ax, states.run, species, states.states)
    first = next(iter(panels.values()))
    layers: list[Layer] = []
    for number, state in enumerate(states.states, 1):
        meaning, line = LINES[state.stable]
        style = {"color": canvas.colour(first), "linestyle": line}
        layers.append((state, f"state {number}, {meaning}", style))
    _marginals(panels, states.run, layers, log)
    title = canvas.caption(states.run, showing=len(panels)) if ax is None else None
    return canvas.finish(first, title, complete=states.complete)


def _layers(
    ax: Axes, state: State, against: State | None, label: str | None, color: ColorType | None
) -> list[Layer]:
    style = {"color": canvas.colour(ax, color), "linewidth": 1.6}
    if against is None:
        return [(state, label, style)]
    own, other = answer(state.run), answer(against.run)
    if own == other:
        own, other = "this state", "the other state"
    second = {"color": canvas.colour(ax) if color is None else canvas.INK, "linewidth": 0.9}
    return [(state, label or own, style), (against, other, second)]


def _marginals(panels: dict[str, Axes], run: Run, layers: list[Layer], log: bool | None) -> None:
    states = [state for state, _, _ in layers]
    for name, ax in panels.items():
        shown = _shared_window(ax, states, name, log)
        shown.frame(ax, "x", run)
        for state, entry, style in layers:
            draw_marginal(ax, state, shown, fill=len(layers) == 1, **style)
            canvas.key(ax, entry, **style)
        if any(state.distribution is not None for state in states):
            ax.set_ylabel(density_label(shown))
        elif not ax.get_ylabel():
            ax.tick_params(left=False, labelleft=False)


def _shared_window(ax: Axes, states: list[State], species: str, log: bool | None) -> Window:
    """The window for all curves on one Axes, which must all be per unit or all per decade."""
    record = canvas.drawn(ax)
    earlier = record.logs.get(species)
    if None not in (earlier, log) and log != earlier:
        raise InputError(f"These Axes already show a density with log={earlier}. Use the same.")
    own = window(states, species, log if earlier is None else earlier)
    record.logs[species] = own.log
    limits = record.limits.setdefault("x", [])
    limits += [own.low, own.high]
    return replace(own, low=min(limits), high=max(limits))


def _joint(ax: Axes, state: State, x: Window, y: Window) -> None:
    x.frame(ax, "x", state.run)
    y.frame(ax, "y", state.run)
    contours = draw_joint(ax, state, x, y, relative=False)
    ax.figure.colorbar(contours, ax=ax, label=density_label(x, y), ticks=canvas.round_ticks(6))
