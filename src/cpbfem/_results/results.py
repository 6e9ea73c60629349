"""What the commands return."""

from dataclasses import dataclass
from typing import Any

from .state import Run, State


@dataclass(frozen=True, kw_only=True)
class Result:
    complete: bool = True  # False while running, and after a failure
    _run: Run
    # What a resumed run needs: JSON values, in which States may stand at any depth.
    _checkpoint: dict[str, Any] | None = None


@dataclass(frozen=True, kw_only=True)
class States(Result):
    """Steady states at one set of parameters."""

    states: tuple[State, ...]


@dataclass(frozen=True, kw_only=True)
class Trajectory(Result):
    """A population in time."""

    states: tuple[State, ...]  # at the times asked for, and the end
    history: tuple[State, ...]  # at the start and after time steps; most have no distribution


@dataclass(frozen=True)
class Curve:
    """One connected piece of a diagram or a map."""

    points: tuple[State, ...]  # in order along it, with its folds, Hopf points and cusps
    closed: bool = False


@dataclass(frozen=True, kw_only=True)
class Diagram(Result):
    """Steady states as one parameter varies."""

    parameter: str
    range: tuple[float, float]
    branches: tuple[Curve, ...]
    folds: tuple[State, ...]
    hopfs: tuple[State, ...]
    at: tuple[State, ...]
    homogeneous: "Diagram | None" = None


@dataclass(frozen=True, kw_only=True)
class Map(Result):
    """Folds as two parameters vary."""

    parameter: str
    range: tuple[float, float]
    across: str
    across_range: tuple[float, float]
    curves: tuple[Curve, ...]  # each is closed or ends on the rectangle's edge, unless incomplete
    cusps: tuple[State, ...]
    at: tuple[State, ...]
    # Diagrams along `parameter` at some values of `across`. They tell which regions are bistable.
    slices: tuple[Diagram, ...]
    homogeneous: "Map | None" = None
