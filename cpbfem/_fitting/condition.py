"""A condition: the samples that share their history, and the model that it has."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import GridMeshing, Meshing
from .._model import CellModel
from .._population.response import Route
from .free_parameters import Parameters
from .snapshot import Observed

_MOST_HELD = 24  # on one rank. Any others are built anew for each solve.


class Parked(NamedTuple):
    placement: Any
    u: np.ndarray
    model: CellModel
    mean: np.ndarray


class Systems:
    """The latest system of each condition's steady state."""

    def __init__(self, meshes: Meshing) -> None:
        self._meshes, self._held = meshes, dict[int, tuple[Any, Discretisation]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.system.placement
        if index in self._held or len(self._held) < _MOST_HELD or placement is None:
            self._held[index] = placement, solution.system
        return Parked(placement, solution.u, solution.model, solution.mean)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        placement, system = self._held.get(index, (None, None))
        if system is None or placement != parked.placement:
            assert isinstance(self._meshes, GridMeshing)
            system = self._meshes.placed(parked.placement, parked.model)
        return Solution(system, parked.u, parked.model)


class Quadratic(NamedTuple):
    """A misfit near some θ."""

    value: float
    gradient: np.ndarray
    curvature: np.ndarray

    def __add__(self, other: "Quadratic") -> "Quadratic":  # type: ignore[override]
        return Quadratic(*(a + b for a, b in zip(self, other, strict=True)))  # type: ignore[operator]


class Course(NamedTuple):
    route: Route
    theta: np.ndarray  # for which the route was chosen


class Local(NamedTuple):
    """What is known of a condition at one θ, on the ranks that solve it."""

    state: Parked | None  # the steady one, unless it starts from an inoculum
    fineness: float  # of the grids of a time course
    observed: Observed | None = None  # of single cells in a steady state
    course: Course | None = None  # unless a new route is due
    tangents: Sequence[np.ndarray] = ()  # du/dθ, for those first entries that act on the model
    seen: Any = None  # what the likelihood has been given of the population
    misfit: Quadratic | None = None

    def predicted(self, model: CellModel, step: np.ndarray) -> Parked:
        assert self.state is not None
        change = sum(t * x for t, x in zip(self.tangents, step, strict=False))
        return self.state._replace(u=self.state.u + change, model=model)


class Stage(IntEnum):
    """What a search minimises, in this order."""

    MOMENTS = 0  # or for cultures, the squares of the logarithms of the readings over the model's
    PINNED = 1  # the same, with cells that sense the measured means
    LIKELIHOOD = 2


class Iterate(NamedTuple):
    theta: np.ndarray
    misfit: Quadratic
    stage: Stage
    locals: Mapping[int, Local]  # of this rank's conditions
    means: list[list[float]]  # of every condition's steady state


class History(NamedTuple):
    """What the samples of a condition share."""

    parameters: dict[str, float]
    start: str  # which names one of several stable states
    before: dict[str, float] | None  # the values until time zero, unless it is steady


class Condition:
    """Its samples share a steady state, or a time course. `in_time` is the model for those."""

    def __init__(
        self, history: History, times: Iterable[float], parameters: Parameters, in_time: CellModel
    ) -> None:
        self.history, self.parameters, self._in_time = history, parameters, in_time
        self.is_steady, self.times = history.before is None, sorted({*times} or {0.0})

    def model(self, theta: np.ndarray, stage: Stage) -> CellModel:
        """That of the steady state."""
        values, _, before = self.history
        return self.parameters.model(theta).set(**values if before is None else before)

    def changed_model(self, theta: np.ndarray) -> CellModel:
        """That from time zero on."""
        return self._in_time.set(**self.parameters.in_model(theta)).set(**self.history.parameters)
