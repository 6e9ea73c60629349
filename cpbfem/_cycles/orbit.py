"""A start from which a population may come back to itself after a period."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._fem.meshing.mesh_limits import RATIO
from .._model import CellModel
from .._model.events import Firing
from .._model.surroundings import FRACTION
from .._population import Detail
from .._results import Run, State
from .flow import Details, Flow, Shot, Trace
from .rhythm import Rhythm

TRACE = -200.0  # ln of a number of cells that is as good as none
_LEAST_CV = 0.03
_BELOW = 0.01  # of the highest that a level has had: down to which its logarithm is its coordinate


def sketch_fineness(model: CellModel) -> float:
    """Of the meshes on which cycles are sought."""
    return RATIO ** (-1 if len(model.species) == 1 else -2)


def only_numbers(_: float) -> Detail:
    return "numbers"


@dataclass(frozen=True)
class Orbit:
    flow: Flow
    u: np.ndarray
    model: CellModel
    rhythm: Rhythm
    values: dict[str, float]  # of the parameters that events set
    period: float
    counts: bool  # whether the number comes back too, or else is free to grow and fall

    @property
    def is_empty(self) -> bool:
        """Whether it follows a few cells, which leave the vessel as it would be without them."""
        return not self.counts and bool(self.u[-1] == TRACE)

    def emptied(self) -> Self:
        return replace(self, u=np.r_[self.u[:-1], TRACE], counts=False)

    @property
    def shot(self) -> Shot:
        return Shot(self.u, self.rhythm.protocol(self.model, self.values, self.period), self.period)

    def traced(
        self, run: Run, details: Details = only_numbers, fineness: float | None = None
    ) -> "Lap":
        """Collective."""
        trace = self.flow.traced(self.shot, run, details, fineness or self.flow.fineness)
        u, protocol, time = trace.landing
        following = replace(
            self,
            flow=trace.flow,
            u=u if self.counts else np.r_[u[:-1], self.u[-1]],
            rhythm=self.rhythm.after(protocol),
            values={name: protocol.model.value(name) for name in self.values},
            period=time,
        )
        return Lap(trace, following, protocol.log.fired, (u[-1] - self.u[-1]) / time)


class Lap(NamedTuple):
    """Once along an orbit."""

    trace: Trace
    following: Orbit  # from its end, on meshes that are fitted to it
    events: tuple[Firing, ...]
    growth_rate: float  # with what events remove

    @property
    def states(self) -> list[State]:
        return self.trace.states


@dataclass(frozen=True)
class Chart:
    """Coordinates for the levels and the cvs, in which a change of 0.01 is one of about 1 %."""

    scales: np.ndarray  # infinite for what is left out

    @classmethod
    def of(cls, lap: Lap) -> Self:
        parts, highest = lap.following.model.definition, np.max(list(map(_measured, lap.states)), 0)
        scales = np.where(highest > 1e-100, _BELOW * highest, 1)
        scales[len(parts.levels) :] = _LEAST_CV
        scales[np.flatnonzero(np.isin(parts.levels, parts.states))] = FRACTION
        scales[len(parts.levels) - 1] *= 1 if lap.following.counts else np.inf
        return cls(scales)

    def __call__(self, measured: np.ndarray) -> np.ndarray:
        is_shown = self.scales < np.inf
        return np.arcsinh(measured[..., is_shown] / self.scales[is_shown])

    def path(self, lap: Lap) -> np.ndarray:
        """[step, coordinate]"""
        return self(np.array(list(map(_measured, lap.states))))

    def swing(self, lap: Lap) -> float:
        """Half the size of the box that holds it."""
        return float(np.linalg.norm(np.ptp(self.path(lap), axis=0)) / 2)

    def heading(self, lap: Lap) -> np.ndarray:
        """The direction in which it sets out."""
        first, second = self.path(lap)[:2]
        return (second - first) / (np.linalg.norm(second - first) or 1)


def _measured(state: State) -> np.ndarray:
    return np.r_[state.solved_levels, np.nan_to_num(list(state.cv.values()), posinf=0)]
