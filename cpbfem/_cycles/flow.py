"""A population on its way through one period, in any discretisation.

Its unknowns are this rank's part of a field, and then scalars. The last is ln of the number.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._errors import SolveError
from .._fem.meshing.mesh_limits import RATIO
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._population import Detail
from .._population.windows import tolerance_at
from .._results import Run, State
from .rhythm import Returned

STEPS = 40  # that a period has at least, so that a small oscillation is not damped
_STRAYED = 6  # times the planned number of steps
FORCED = 1e4  # times the tolerance, for runs that must keep to the steps of another

type Details = Callable[[float], Detail]  # what the state at a share of the period is to hold


class Shot(NamedTuple):
    """A start. A plan of steps is stretched to the `span`."""

    u: np.ndarray
    protocol: Protocol
    span: float


class Landing(NamedTuple):
    """Where a shot ends, before any event there."""

    u: np.ndarray
    protocol: Protocol
    time: float


class Trace(NamedTuple):
    states: list[State]
    flow: "Flow"  # which is fitted to them
    landing: Landing  # on that
    carried: Callable[[np.ndarray], np.ndarray]  # takes a small change of the unknowns to it


class Flow(ABC):
    """Collective throughout."""

    comm: Any
    size: int  # of this rank's part of the field
    fineness: float
    plan = np.zeros(0)  # the shares of the period at which steps end

    def landings(self, shots: Sequence[Shot]) -> list[Landing]:
        """The first may improve the plan of steps. The others keep to that."""
        return [self.landing(shot, is_first=index == 0) for index, shot in enumerate(shots)]

    @abstractmethod
    def landing(self, shot: Shot, is_first: bool) -> Landing: ...

    @abstractmethod
    def traced(self, shot: Shot, run: Run, details: Details, fineness: float) -> Trace:
        """With a state for each step, and with the rates checked."""

    @abstractmethod
    def measured(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """The levels, and then the cvs."""

    @abstractmethod
    def scales(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """For each unknown, the change that counts as 1."""

    def unplanned(self) -> "Flow":
        """For a span of time that has nothing to do with the last."""
        return self


def last_of[T](steps: Iterable[T], planned: int = 0) -> T:
    """That before the end, or before the event that ends the cycle."""
    found = None
    with suppress(Returned):
        for count, found in enumerate(steps):  # noqa: B007
            if 0 < _STRAYED * planned < count:
                raise SolveError("a guess of the cycle takes far more steps than the last")
    if found is None:
        raise SolveError("the cycle ends as soon as it begins")
    return found


def step_tolerance(model: CellModel, fineness: float) -> float:
    """As small on the first mesh of several species as of one, since its errors add up."""
    return tolerance_at(fineness * (RATIO if len(model.species) > 1 else 1))


def finer(plan: np.ndarray, ratio: float) -> np.ndarray:
    """With all steps shorter alike, so that their errors fall regularly. Or else none."""
    if not (ratio > 1 and plan.size):
        return np.zeros(0)
    places = np.linspace(0, len(plan), round(ratio * len(plan)) + 1)[1:]
    return np.interp(places, np.arange(len(plan) + 1), np.r_[0, plan])


def sizes_of(model: CellModel, names: Iterable[str], values: np.ndarray) -> np.ndarray:
    """Of levels, which may be zero."""
    least = [model.scales.get(name, 0) for name in names]
    return np.where((sizes := np.abs(values) + least) > 1e-100, sizes, 1)
