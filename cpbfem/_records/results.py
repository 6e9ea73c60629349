"""What the studies compute."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .state import Run, State

KINDS = "fold", "hopf", "invasion", "branch point"  # of the points at which stability may change


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    run: Run
    complete: bool = True  # False while running, and after a failure
    # What a resumed run needs: JSON values, in which records may stand at any depth.
    checkpoint: dict[str, Any] | None = None


type Record = State | Result


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class States(Result):
    states: tuple[State, ...]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Trajectory(Result):
    states: tuple[State, ...]
    history: tuple[State, ...]

    def timeline(self) -> list[State]:
        """The history and the states asked for, in order, one for each time."""
        by_time = {state.time or 0.0: state for state in (*self.history, *self.states)}
        return [by_time[time] for time in sorted(by_time)]


@dataclass(frozen=True)
class Curve:
    points: tuple[State, ...]
    closed: bool = False
    # For drawing: [i, k] holds the varied parameters and the means, on the way from point i on.
    arcs: np.ndarray | None = field(default=None, compare=False)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Diagram(Result):
    parameter: str
    range: tuple[float, float]
    branches: tuple[Curve, ...]
    folds: tuple[State, ...]
    hopfs: tuple[State, ...]
    invasions: tuple[State, ...] = ()
    branch_points: tuple[State, ...] = ()
    at: tuple[State, ...]
    homogeneous: Diagram | None = None

    @property
    def points(self) -> list[State]:
        return [point for curve in self.branches for point in curve.points]

    def special(self) -> dict[str, tuple[State, ...]]:
        groups = self.folds, self.hopfs, self.invasions, self.branch_points
        return dict(zip(KINDS, groups, strict=True))


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Map(Result):
    parameter: str
    range: tuple[float, float]
    across: str
    across_range: tuple[float, float]
    curves: tuple[Curve, ...]
    cusps: tuple[State, ...]
    at: tuple[State, ...]
    hopf_curves: tuple[Curve, ...] = ()
    hopfs_at: tuple[State, ...] = ()
    invasion_curves: tuple[Curve, ...] = ()
    branch_point_curves: tuple[Curve, ...] = ()
    slices: tuple[Diagram, ...]
    homogeneous: Map | None = None

    def by_kind(self) -> dict[str, tuple[Curve, ...]]:
        groups = self.curves, self.hopf_curves, self.invasion_curves, self.branch_point_curves
        return dict(zip(KINDS, groups, strict=True))

    def boundaries(self) -> list[Curve]:
        return [curve for curves in self.by_kind().values() for curve in curves]
