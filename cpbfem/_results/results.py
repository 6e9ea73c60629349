"""What the studies return."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

from .._errors import InputError
from .._records import results as records
from .state import State
from .view import ResultView, View, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from .._figures.canvas import Panels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(ResultView):
    """What one command computed."""

    complete: bool = True  # False while running, and after a failure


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
        from .._figures import densities

        if len(self) == 1 and self.complete:
            return self[0].plot(ax, species=species, log=log)
        return densities.plot_states(record_of(self), ax, species, log)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    """A population in time."""

    states: tuple[State, ...]  # at the times asked for, and the end
    history: tuple[State, ...]  # at the start and after time steps; most have no distribution

    def plot(
        self,
        ax: Axes | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        measure: str = "mean",
    ) -> Figure:
        """Draw the means over time, or with `measure="distribution"` a heat map of the cells."""
        from .._figures import heat_map, trajectory

        if measure == "distribution":
            return heat_map.of_trajectory(record_of(self), ax, species, log)
        if measure != "mean":
            raise InputError(f"A run in time has no measure {measure!r}. Use mean or distribution.")
        return trajectory.plot(record_of(self), ax, species, log, label, color)


@dataclass(frozen=True)
class Curve(View):
    """One connected branch of a diagram, or curve of a map."""

    points: tuple[State, ...]  # in order along it, with its special points
    closed: bool = False
    _record: Any = field(default=records.Curve(()), compare=False, kw_only=True)

    def __repr__(self) -> str:
        return f"Curve({len(self.points)} points{', closed' if self.closed else ''})"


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
    at: tuple[State, ...]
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

        A single Axes gets the first species unless `species` names another. To compare diagrams,
        pass one figure's `axes` to the next, each with its `label`.
        """
        from .._figures import diagram

        style = log, label, color, homogeneous
        return diagram.plot(record_of(self), ax, species, *style, measure, threshold)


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
        from .._figures import chart

        return chart.plot(record_of(self), ax, label, color, homogeneous)
