"""What the studies return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from .._errors import InputError
from .._model.events import Firing
from . import arrays, documents, frames, summary
from .documents import NOT_SHOWN
from .oscillation import Oscillation
from .record import Documented, Record
from .run import Run
from .state import State
from .tables import Summary

if TYPE_CHECKING:
    import pandas
    import xarray
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from .figures.canvas import Panels

# Of the points at which stability may change
KINDS = "fold", "hopf", "invasion", "branch point", "washout"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Record):
    """What one command computed."""

    run: Run
    complete: bool = True  # False while running, and after a failure
    # What a resumed run needs: JSON values, in which records may stand at any depth.
    checkpoint: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints. Keys that do not apply are left out."""
        origin = {key: self.run.settings.get(key) for key in ("method", "scheme", "domain")}
        status = {"complete": self.complete, "warnings": self.warnings}
        status["warning_codes"] = self.warning_codes
        heading = {"model": self.run.model.get("name")} | origin | status
        return documents.strict(heading) | super().to_dict()


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class States(Result, Sequence[State]):
    """Steady states at one set of parameters."""

    states: tuple[State, ...]

    @overload
    def __getitem__(self, index: int) -> State: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[State, ...]: ...
    def __getitem__(self, index: int | slice) -> State | tuple[State, ...]:
        return self.states[index]

    def __len__(self) -> int:
        return len(self.states)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
    ) -> Figure:
        """Draw the states' marginals, one panel a species. A lone state draws itself."""
        from .figures import densities

        if len(self) == 1 and self.complete:
            return self[0].plot(ax, species=species, log=log)
        return densities.plot_states(self, ax, species, log)

    def _rows(self) -> list[frames.Row]:
        return [({}, state) for state in self.states]

    def _summary(self) -> Summary:
        return summary.of_states(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    """A population in time."""

    states: tuple[State, ...]  # at the times asked for, and the end
    history: tuple[State, ...]  # at the start and after time steps; most have no distribution
    events: tuple[Firing, ...] = ()  # that have fired
    oscillation: Oscillation | None = None  # in which it ends
    # Rows of a lineage's number, a time, its contents and the index of any state
    lineages: np.ndarray | None = field(default=None, metadata=NOT_SHOWN)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        measure: str = "mean",
    ) -> Figure:
        """Draw the means over time, or with `measure="distribution"` a heat map of the cells.

        A culture's number and medium get panels of their own. `species` may name them too.
        The measure "traces" shows single lineages.
        """
        from .figures import heat_map, traces, trajectory

        if measure == "distribution":
            return heat_map.of_trajectory(self, ax, species, log)
        if measure == "traces":
            return traces.plot(self, ax, species)
        if measure != "mean":
            raise InputError(f"There is no measure {measure!r}. Use mean, distribution or traces.")
        return trajectory.plot(self, ax, species, log, label, color)

    @property
    def traces(self) -> pandas.DataFrame | None:
        """The histories of single lineages, each of which ends if its cell dies."""
        return None if self.lineages is None else frames.trace_frame(self.run, self.lineages)

    def to_xarray(self, species: str | None = None) -> xarray.DataArray:
        """The density of a species, by default the first, over time."""
        states = self.timeline()
        return arrays.densities(states, species, "time", {"time": [x.time for x in states]})

    def timeline(self) -> list[State]:
        """The history and the states asked for, in order, one for each time."""
        by_time = {state.time or 0.0: state for state in (*self.history, *self.states)}
        return [by_time[time] for time in sorted(by_time)]

    def _rows(self) -> list[frames.Row]:
        return [({"time": state.time}, state) for state in self.timeline()]

    def _summary(self) -> Summary:
        return summary.of_trajectory(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Cycle(Result):
    """A periodic state."""

    period: float
    growth_rate: float  # the mean over a period, with what events remove
    range: dict[str, tuple[float, float]]  # of each level; of the number only if that returns too
    multipliers: tuple[complex, ...]  # by which small changes grow in a period, the largest first
    stable: bool
    parameters: dict[str, Any]
    error: float | None = None  # estimated relative error of the period, ranges and growth rate
    kind: str | None = None  # of a special point of a curve
    parameter_error: float | None = None  # and its error bar
    states: tuple[State, ...]  # the last is at the period's end, before any event there
    events: tuple[Firing, ...] = ()

    def plot(self, ax: Panels | None = None, **options: Any) -> Figure:
        """Draw one period, with the options of `Trajectory.plot`."""
        return self.as_trajectory().plot(ax, **options)

    def to_xarray(self, species: str | None = None) -> xarray.DataArray:
        """The density of a species, by default the first, through one period."""
        return self.as_trajectory().to_xarray(species)

    def as_trajectory(self) -> Trajectory:
        known: dict[str, Any] = {"events": self.events, "complete": self.complete, "run": self.run}
        return Trajectory(states=self.states[-1:], history=self.states, **known)

    def value(self, name: str) -> float:
        return replace(self.states[-1], parameters=self.parameters).value(name)

    def _rows(self) -> list[frames.Row]:
        return self.as_trajectory()._rows()

    def _summary(self) -> Summary:
        return summary.of_cycle(self)


@dataclass(frozen=True, repr=False)
class Curve(Documented):
    """One connected branch of a diagram, or curve of a map."""

    points: tuple[Any, ...]  # states or cycles in order along it, with its special points
    closed: bool = False
    # For drawing: [i, k] holds the varied parameters and the levels, on the way from point i on.
    arcs: np.ndarray | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        return summary.of_curve(self).text() if self.points else "Curve: no points"

    def _repr_html_(self) -> str | None:
        return summary.of_curve(self).html() if self.points else None


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagram(Result):
    """A bifurcation diagram: the steady states as one parameter varies."""

    parameter: str
    range: tuple[float, float]
    branches: tuple[Curve, ...]
    folds: tuple[State, ...]
    hopfs: tuple[State, ...]
    invasions: tuple[State, ...] = ()
    branch_points: tuple[State, ...] = ()
    washouts: tuple[State, ...] = ()  # where the number of cells reaches zero
    at: tuple[State, ...]
    cycles: tuple[Curve, ...] = ()
    cycles_at: tuple[Cycle, ...] = ()
    extinctions: tuple[Cycle, ...] = ()  # at which the growth rate of a cycle passes zero
    homogeneous: Diagram | None = None

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        homogeneous: bool = True,
        measure: str = "mean",
        threshold: float | None = None,
    ) -> Figure:
        """Draw a measure against the parameter, one panel a species.

        It is "mean", "cv", "fraction_above" a `threshold`, "relaxation_time" in one panel, or the
        "distribution" as a heat map, with a row for each stable state where several coexist.
        Cycles have their "period" and their "growth_rate".

        A culture's means have its number and its medium beside them, which `species` may name.
        A single Axes gets the first species unless `species` names another. To compare diagrams,
        pass one figure's `axes` to the next, each with its `label`.
        """
        from .figures import cycle_curves, diagram

        if measure in cycle_curves.MEASURES:
            return cycle_curves.plot(self, ax, measure, label, color)
        style = log, label, color, homogeneous
        return diagram.plot(self, ax, species, *style, measure, threshold)

    @property
    def points(self) -> list[State]:
        return [point for curve in self.branches for point in curve.points]

    @property
    def cycle_points(self) -> list[Cycle]:
        return [point for curve in self.cycles for point in curve.points]

    def to_pandas(self, cycles: bool | None = None) -> pandas.DataFrame:
        """A table with one row a state, or with `cycles` one row a cycle, as for a driven model."""
        if cycles or (cycles is None and self.cycles and not self.branches):
            return frames.cycle_frame(self)
        return super().to_pandas()

    def to_xarray(self, species: str | None = None) -> xarray.DataArray:
        """The density of a species at each point, with its parameter, branch and stability."""
        states = self.points
        labels: dict[str, Any] = {
            "branch": [i for i, curve in enumerate(self.branches, 1) for _ in curve.points],
            "stable": [bool(state.stable) for state in states],
            self.parameter: [state.value(self.parameter) for state in states],
        }
        return arrays.densities(states, species, "point", labels)

    def special(self) -> dict[str, tuple[State, ...]]:
        groups = self.folds, self.hopfs, self.invasions, self.branch_points, self.washouts
        return dict(zip(KINDS, groups, strict=True))

    def _rows(self) -> list[frames.Row]:
        return frames.curve_rows("branch", self.branches, self.special(), self.at)

    def _summary(self) -> Summary:
        return summary.of_diagram(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Map(Result):
    """A two-parameter bifurcation diagram."""

    parameter: str
    range: tuple[float, float]
    across: str
    across_range: tuple[float, float]
    curves: tuple[Curve, ...]  # of folds
    cusps: tuple[State, ...]
    at: tuple[State, ...]
    hopf_curves: tuple[Curve, ...] = ()
    hopfs_at: tuple[State, ...] = ()
    invasion_curves: tuple[Curve, ...] = ()
    branch_point_curves: tuple[Curve, ...] = ()
    washout_curves: tuple[Curve, ...] = ()
    # Diagrams along `parameter` at some values of `across`. They tell which regions are bistable.
    slices: tuple[Diagram, ...]
    homogeneous: Map | None = None

    def plot(
        self,
        ax: Axes | None = None,
        *,
        label: str | None = None,
        color: ColorType | None = None,
        homogeneous: bool = True,
    ) -> Figure:
        """Draw the curves and shade where the population is bistable."""
        from .figures import chart

        return chart.plot(self, ax, label, color, homogeneous)

    def by_kind(self) -> dict[str, tuple[Curve, ...]]:
        groups = self.curves, self.hopf_curves, self.invasion_curves, self.branch_point_curves
        return dict(zip(KINDS, (*groups, self.washout_curves), strict=True))

    def boundaries(self) -> list[Curve]:
        return [curve for curves in self.by_kind().values() for curve in curves]

    def _rows(self) -> list[frames.Row]:
        return frames.map_rows(self)

    def _summary(self) -> Summary:
        return summary.of_map(self)
