"""A condition: the samples that share their history, and the model that it has."""

from collections.abc import Sequence
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import GridMeshing
from .._model import CellModel
from .._population.response import Route
from .free_parameters import Parameters
from .measured import Measured
from .misfits import Deviance, Misfit, MomentMisfit
from .pinning import pinned
from .snapshot import Observed, Snapshot

_MOST_HELD = 24  # on one rank. Any others are built anew for each solve.


class Parked(NamedTuple):
    placement: Any
    u: np.ndarray
    model: CellModel
    mean: np.ndarray


class Systems:
    """The latest system of each condition's steady state."""

    def __init__(self, meshes: GridMeshing) -> None:
        self._meshes, self._held = meshes, dict[int, tuple[Any, Discretisation]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.system.placement
        if index in self._held or len(self._held) < _MOST_HELD:
            self._held[index] = placement, solution.system
        return Parked(placement, solution.u, solution.model, solution.mean)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        placement, system = self._held.get(index, (None, None))
        if system is None or placement != parked.placement:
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

    state: Parked  # the steady one, from which a time course starts
    observed: Observed | None  # unless the samples are of a time course
    course: Course | None = None  # unless a new route is due
    tangents: Sequence[np.ndarray] = ()  # du/dθ, for those first entries that act on the model
    snapshots: Sequence[Snapshot] = ()  # for each sample
    misfit: Quadratic | None = None

    def predicted(self, model: CellModel, step: np.ndarray) -> Parked:
        change = sum(t * x for t, x in zip(self.tangents, step, strict=False))
        return self.state._replace(u=self.state.u + change, model=model)


class Stage(IntEnum):
    """What a search minimises, in this order."""

    MOMENTS = 0
    PINNED = 1  # the same, with cells that sense the measured means
    LIKELIHOOD = 2


class Condition:
    """Its samples share a steady state, or a time course that starts from one."""

    def __init__(self, samples: Sequence[Measured], parameters: Parameters) -> None:
        self.samples = sorted(samples, key=lambda sample: sample.time or 0)
        self.parameters = parameters
        self.times = np.unique([one.time for one in samples if one.time is not None])
        self._moments = list(map(MomentMisfit, self.samples))

    @property
    def is_steady(self) -> bool:
        return not self.times.size

    @cached_property
    def deviances(self) -> list[Deviance]:
        return list(map(Deviance, self.samples))

    def misfits(self, stage: Stage) -> Sequence[Misfit]:
        return self.deviances if stage == Stage.LIKELIHOOD else self._moments

    def measured_means(self, theta: np.ndarray) -> np.ndarray:
        """Roughly, of the observed contents in the earliest sample."""
        scale, noise = self.parameters.readings(theta)
        return self.samples[0].signal / scale * np.exp(-(noise**2) / 2)

    def model(self, theta: np.ndarray, stage: Stage) -> CellModel:
        """That of the steady state."""
        model = self.parameters.model(theta).set(**self.samples[0].steady_values)
        means = zip(self.parameters.observed, self.measured_means(theta), strict=True)
        return pinned(model, dict(means)) if stage == Stage.PINNED else model

    def changed_model(self, theta: np.ndarray) -> CellModel:
        """That from time zero on."""
        return self.parameters.model(theta).set(**self.samples[0].parameters)
