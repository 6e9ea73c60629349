"""Bifurcation diagrams."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from ..._errors import InputError
from ..._measures import checks
from ..quantities import Quantity, in_time, quantity
from ..stretches import Stretch, stretches
from . import canvas, cycle_curves, heat_map
from .canvas import level_label

_FLAT = 1e-4  # the relative change of a level that needs no panel

if TYPE_CHECKING:
    from ..results import Diagram
    from ..state import State


LINES: dict[bool | None, tuple[str, str]] = {
    True: ("stable", "-"),
    False: ("unstable", "--"),
    None: ("stability not computed", ":"),
}
FOLD: dict[str, Any] = {"marker": "o", "markersize": 4.5, "linestyle": "none"}
HOPF: dict[str, Any] = {"marker": "D", "markersize": 4.5, "linestyle": "none"}
_MARKS = {
    "fold": ("fold", FOLD),
    "hopf": ("Hopf point", HOPF),
    "invasion": ("invasion point", FOLD | {"marker": "*", "markersize": 8}),
    "branch point": ("branch point", FOLD | {"marker": "s"}),
    "washout": ("washout", FOLD | {"marker": "X", "markersize": 7}),
}
KINDS = "mean", "cv", "fraction_above", "relaxation_time", "distribution"


class Shown(NamedTuple):
    label: str
    value: Callable[[State], float]  # NaN where a state has none


def _check_measure(diagram: Diagram, kind: str, threshold: float | None) -> None:
    if kind not in KINDS:
        raise InputError(f"There is no measure {kind!r}. Use {', '.join(KINDS)}.")
    if (threshold is None) == (kind == "fraction_above"):
        raise InputError("The measure fraction_above needs a threshold, and no other takes one.")
    if threshold is not None and checks.numbers("threshold", threshold).ndim:
        raise InputError("Give one threshold for each plot.")
    if kind == "relaxation_time" and not any(p.relaxation_time for p in diagram.points):
        raise InputError(
            "No state of this diagram has a relaxation time, which only stable ones get. If it was "
            "computed without stability, or by an earlier release, compute it again."
        )


def _shown(diagram: Diagram, kind: str, species: str, threshold: float | None) -> Shown:
    unit = quantity(diagram.run, species).unit

    def fraction(state: State) -> float:
        if state.distribution is None:
            return float(state.mean[species] > (threshold or 0))
        return float(1 - state.distribution.cdf(state.axis(species), np.array(threshold)))

    match kind:
        case "cv":
            return Shown(f"coefficient of variation of {species}", lambda state: state.cv[species])
        case "fraction_above":
            return Shown(f"fraction with {species} > {threshold:g} {unit}".strip(), fraction)
        case "relaxation_time":
            return Shown(
                in_time(diagram.run, "relaxation time"),
                lambda state: state.relaxation_time or np.nan,
            )
    return Shown(level_label(diagram.run, species), lambda state: state.levels[species])


def plot(
    diagram: Diagram,
    ax: canvas.Panels | None,
    species: str | Sequence[str] | None,
    log: bool | None,
    label: str | None,
    color: ColorType | None,
    homogeneous: bool,
    measure: str = "mean",
    threshold: float | None = None,
) -> Figure:
    run = diagram.run
    _check_measure(diagram, measure, threshold)
    if measure == "distribution":
        return heat_map.of_diagram(diagram, ax, species, log)
    if measure == "relaxation_time":  # which all species share
        species = [*run.model["species"], *run.model.get("states", ())][0]
    has_levels = measure == "mean" or not run.model["species"]
    states = diagram.points or [cycle.states[-1] for cycle in diagram.cycle_points]
    shared = canvas.shared_levels(states) if has_levels else []
    if not diagram.points and diagram.cycles:  # whose number may just grow or fall
        shared = [name for name in shared if name in diagram.cycle_points[0].range]
    if has_levels and species is None and ax is None:
        species = _varying(diagram, canvas.chosen_species(run, None, states), shared)
    panels = canvas.species_panels(ax, run, species, states, shared)
    first = next(iter(panels.values()))
    color = canvas.colour(first, color)
    canvas.key(first, label, color=color)
    layers: list[tuple[Diagram, dict[str, Any]]] = [(diagram, {"color": color, "linewidth": 1.6})]
    if homogeneous and measure == "mean" and diagram.homogeneous is not None:
        faint: dict[str, Any] = {"color": canvas.GREY, "linewidth": 1.1, "zorder": 1.5}
        layers.append((diagram.homogeneous, faint))
        canvas.key(first, canvas.homogeneous_label(diagram.homogeneous.complete), **faint)
    for name, panel in panels.items():
        if canvas.spans_decades(diagram.range):
            panel.set_xscale("log")
        axis = canvas.parameter_axis(panel, "x", run, diagram.parameter, diagram.range)
        shown, values = _shown(diagram, measure, name, threshold), list[float]()
        panel.set_ylabel(canvas.literal(shown.label))
        for layer, style in layers:
            values += _branches(panel, _lines(layer, measure, name, shown), axis, style)
        for layer, style in layers:
            _landmarks(panel, layer, axis, shown, style)
        if measure == "mean":
            values += cycle_curves.bands(panel, diagram, name, axis, color)
        if measure == "relaxation_time":
            _times(panel, diagram, axis, color)
        canvas.scale_means(panel, values, False if log is None and threshold is not None else log)
    showing = 0 if measure == "relaxation_time" else len(panels.keys() - shared)
    title = canvas.caption(run, showing=showing) if ax is None else None
    return canvas.finish(first, title, complete=diagram.complete)


def _varying(diagram: Diagram, species: list[str], shared: list[str]) -> list[str] | None:
    """The levels that get a panel unasked, unless none is flat."""
    states = [*diagram.points, *(state for x in diagram.cycle_points for state in x.states)]

    def is_flat(name: str) -> bool:
        values = np.array([state.levels[name] for state in states if state.number != 0])
        is_state = name in diagram.run.model.get("states", ())  # whose zero has round-off
        return bool(values.size and np.ptp(values) <= _FLAT * abs(values).max() + 1e-12 * is_state)

    flat = set(filter(is_flat, [*species, *shared]))
    others = [name for name in shared if name not in flat][:3]
    return (flat and [*(name for name in species if name not in flat), *others]) or None


def _lines(diagram: Diagram, measure: str, species: str, shown: Shown) -> list[Stretch]:
    """Rows of the parameter and what is shown. Only the levels are known between the points."""
    if measure == "mean":
        columns = [0, *(1 + list(state.levels).index(species) for state in diagram.points[:1])]
        return [(stable, rows[:, columns]) for stable, rows in stretches(diagram)]
    if measure == "relaxation_time":  # it rises exponentially
        lines = stretches(diagram, lambda state: np.log(shown.value(state)))
        return [(stable, np.c_[rows[:, 0], np.exp(rows[:, 1])]) for stable, rows in lines if stable]
    return list(stretches(diagram, shown.value))


def _branches(
    ax: Axes, lines: Iterable[Stretch], axis: Quantity, style: dict[str, Any]
) -> list[float]:
    """Draw the branches, and return the values drawn."""
    values = []
    for stable, rows in lines:
        meaning, line = LINES[stable]
        marker = "." if len(rows) == 1 else ""
        ax.plot(rows[:, 0] / axis.size, rows[:, 1], linestyle=line, marker=marker, **style)
        canvas.key(ax, meaning, linestyle=line, color=canvas.INK, linewidth=1.2)
        values += rows[~np.isnan(rows[:, 1]), 1].tolist()
    return values


def _times(ax: Axes, diagram: Diagram, axis: Quantity, color: ColorType) -> None:
    """Mark the computed points: between them the time has a kink wherever two modes meet."""
    for bound, shape in (None, "."), (True, "^"):
        marker: dict[str, Any] = FOLD | {"marker": shape}
        points = [p for p in diagram.points if p.relaxation_time and p.relaxation_is_bound == bound]
        times: Any = [point.relaxation_time for point in points]
        ax.plot([*map(axis.of, points)], times, color=color, **marker)
        if bound and points:
            canvas.key(ax, "lower bound", color=canvas.INK, **marker)


def _landmarks(
    ax: Axes, diagram: Diagram, axis: Quantity, shown: Shown, style: dict[str, Any]
) -> None:
    above = {"color": style["color"], "zorder": style.get("zorder", 2) + 0.2}
    for kind, states in diagram.special().items():
        for state in states:
            meaning, marker = _MARKS[kind]
            if state.resolved not in (None, True):
                meaning, marker = f"unresolved {meaning}", marker | {"markerfacecolor": "white"}
            x = axis.of(state)
            if np.isnan(y := shown.value(state)):
                continue
            if state.parameter_error:
                bar = state.parameter_error / axis.size
                ax.errorbar(x, y, xerr=bar, fmt="none", elinewidth=1.0, **above)
            if state.fit_interval:
                band = {"color": style["color"], "alpha": 0.15, "linewidth": 0}
                ax.axvspan(*np.clip(state.fit_interval, *diagram.range) / axis.size, **band)
                canvas.key(ax, "95 % interval of a fold", area=True, **band)
            ax.plot(x, y, **marker, **above)
            canvas.key(ax, meaning, color=canvas.INK, **marker)
