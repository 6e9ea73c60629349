"""What the commands return."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, overload

from . import documents, summary
from .record import Record
from .state import Run, State

if TYPE_CHECKING:
    import numpy as np
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType

    from .figures.canvas import Panels


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result(Record):
    """What one command computed."""

    complete: bool = True  # False while running, and after a failure
    _run: Run
    # What a resumed run needs: JSON values, in which States may stand at any depth.
    _checkpoint: dict[str, Any] | None = None

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints."""

    @abstractmethod
    def plot(self) -> Figure:
        """Draw the result, on a new figure or on the Axes given, and return the figure."""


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

    def to_dict(self) -> dict[str, Any]:
        return documents.result_document(self, states=self.states)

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

    def _rows(self) -> list[documents.Row]:
        return [({}, state) for state in self.states]

    def _summary(self) -> summary.Summary:
        return summary.of_states(self, self.states)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    """A population in time."""

    states: tuple[State, ...]  # at the times asked for, and the end
    history: tuple[State, ...]  # at the start and after time steps; most have no distribution

    def to_dict(self) -> dict[str, Any]:
        return documents.result_document(self, states=self.states)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
    ) -> Figure:
        """Draw the means over time, in one panel."""
        from .figures import trajectory

        return trajectory.plot(self, ax, species, log, label, color)

    def _timeline(self) -> list[State]:
        """The history and the states asked for, in order, one for each time."""
        by_time = {state.time or 0.0: state for state in (*self.history, *self.states)}
        return [by_time[time] for time in sorted(by_time)]

    def _rows(self) -> list[documents.Row]:
        return [({"time": state.time}, state) for state in self._timeline()]

    def _summary(self) -> summary.Summary:
        return summary.of_trajectory(self)


@dataclass(frozen=True)
class Curve:
    """One connected piece of a diagram or a map."""

    points: tuple[State, ...]  # in order along it, with its special points
    closed: bool = False
    # For drawing: [i, k] holds the varied parameters and the means, on the way from point i on.
    _arcs: np.ndarray | None = field(default=None, compare=False)

    def to_dict(self) -> dict[str, Any]:
        return documents.strict({"points": self.points, "closed": self.closed})

    def __repr__(self) -> str:
        return f"Curve({len(self.points)} points{', closed' if self.closed else ''})"


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagram(Result):
    """Steady states as one parameter varies."""

    parameter: str
    range: tuple[float, float]
    branches: tuple[Curve, ...]
    folds: tuple[State, ...]
    hopfs: tuple[State, ...]
    invasions: tuple[State, ...] = ()
    branch_points: tuple[State, ...] = ()
    at: tuple[State, ...]
    homogeneous: Diagram | None = None

    def to_dict(self) -> dict[str, Any]:
        return documents.result_document(
            self,
            parameter=self.parameter,
            range=self.range,
            branches=self.branches,
            folds=self.folds,
            hopfs=self.hopfs,
            invasions=self.invasions,
            branch_points=self.branch_points,
            at=self.at,
            homogeneous=self.homogeneous,
        )

    def plot(
        self,
        ax: Panels | None = None,
        *,
        species: str | Sequence[str] | None = None,
        log: bool | None = None,
        label: str | None = None,
        color: ColorType | None = None,
        homogeneous: bool = True,
    ) -> Figure:
        """Draw the means against the parameter, one panel a species.

        A single Axes gets the first species unless `species` names another. To compare diagrams,
        pass one figure's `axes` to the next, each with its `label`.
        """
        from .figures import diagram

        return diagram.plot(self, ax, species, log, label, color, homogeneous)

    def _special(self) -> dict[str, tuple[State, ...]]:
        """The points at which stability may change, by kind."""
        return {
            "fold": self.folds,
            "hopf": self.hopfs,
            "invasion": self.invasions,
            "branch point": self.branch_points,
        }

    def _rows(self) -> list[documents.Row]:
        return documents.curve_rows("branch", self.branches, self._special(), self.at)

    def _summary(self) -> summary.Summary:
        return summary.of_diagram(self)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Map(Result):
    """Bifurcations as two parameters vary."""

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

    def to_dict(self) -> dict[str, Any]:
        return documents.result_document(
            self,
            parameter=self.parameter,
            range=self.range,
            across=self.across,
            across_range=self.across_range,
            curves=self.curves,
            cusps=self.cusps,
            at=self.at,
            hopf_curves=self.hopf_curves,
            hopfs_at=self.hopfs_at,
            invasion_curves=self.invasion_curves,
            branch_point_curves=self.branch_point_curves,
            homogeneous=self.homogeneous,
        )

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

    def _by_kind(self) -> dict[str, tuple[Curve, ...]]:
        return {
            "fold": self.curves,
            "hopf": self.hopf_curves,
            "invasion": self.invasion_curves,
            "branch point": self.branch_point_curves,
        }

    def _boundaries(self) -> list[Curve]:
        return [curve for curves in self._by_kind().values() for curve in curves]

    def _rows(self) -> list[documents.Row]:
        """The folds come first, and the other curves are told from them by their kind."""
        rows = documents.curve_rows("curve", self.curves, {"cusp": self.cusps}, self.at)
        others = [(kind, c) for kind, curves in self._by_kind().items() for c in curves]
        for number, (kind, curve) in enumerate(others, 1):
            rows += [({"curve": number, "kind": kind}, s) for s in curve.points if kind != "fold"]
        return rows + [({"curve": None, "kind": "hopf at"}, state) for state in self.hopfs_at]

    def _summary(self) -> summary.Summary:
        return summary.of_map(self)
