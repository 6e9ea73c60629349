"""The ODE model over one period."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .._model import CellModel
from .._model.kinetics.course import course, courses, levels_in, unknowns_of
from .._model.kinetics.protocol import Protocol
from .._model.kinetics.schedule import Schedule
from .._population.homogeneous import identical_state
from .._results import Run
from .flow import Details, Flow, Landing, Shot, Trace, last_of, sizes_of
from .rhythm import Returned

_TOLERANCE, _PASSING = 1e-10, 1e-7  # the second is for laps that nobody asked for
_POINTS = 100  # at least, through a period
_RAREST = 1e-5  # the least scale of a fraction, whose nudge must stand out of the round-off


class OdeFlow(Flow):
    """It has no field. Each rank computes it alike."""

    comm, size, fineness = MPI.COMM_SELF, 0, 0.5

    def landing(self, shot: Shot, is_first: bool) -> Landing:
        steps = courses([shot.protocol], _started(shot)[:, None], _TOLERANCE)
        now = last_of(steps)
        return Landing(now.x[:, 0], now.protocols[0], now.time)

    def landings(self, shots: Sequence[Shot]) -> list[Landing]:
        """All in the same steps, if their ends are known."""
        if shots[0].protocol.end != shots[0].span:
            return super().landings(shots)
        return [landing for _, landing in sorted(_together(shots), key=lambda pair: pair[0])]

    def traced(self, shot: Shot, run: Run, details: Details, fineness: float) -> Trace:
        model, protocol = shot.protocol.model, shot.protocol
        levels = levels_in(model, _started(shot))
        states = [replace(identical_state(protocol.at(0), levels, run), time=0.0)]
        tolerance = _TOLERANCE if fineness >= 1 else _PASSING
        with suppress(Returned):
            for now in course(self.comm, protocol, levels, tolerance, shot.span / _POINTS):
                if now.ends_stretch or now.time > (states[-1].time or 0) + shot.span / _POINTS / 5:
                    state = identical_state(now.protocol.before(now.time), now.levels, run)
                    states.append(replace(state, time=float(now.time)))
        return Trace(
            states, self, Landing(unknowns_of(model, now.levels), now.protocol, now.time), np.copy
        )

    def measured(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return np.r_[u[:-1], np.exp(u[-1]), np.zeros(len(model.species))]

    def scales(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        sizes = sizes_of(model, model.definition.levels[:-1], u[:-1])
        return np.r_[
            np.where(
                np.isin(model.definition.levels[:-1], model.definition.states),
                sizes + _RAREST,
                sizes,
            ),
            1,
        ]


def _started(shot: Shot) -> np.ndarray:
    """With fractions that add up to 1, or their sum would have a multiplier."""
    parts, u = shot.protocol.model.definition, shot.u.copy()
    fractions = u[len(u) - 1 - len(parts.states) : -1]
    fractions[:] = fractions.clip(0) / (fractions.clip(0).sum() or 1)
    return u


def _together(shots: Sequence[Shot]) -> Iterator[tuple[int, Landing]]:
    stops = sorted({shot.span for shot in shots})
    protocols = [
        Protocol(Schedule(x.protocol.schedule.model, stops), x.protocol.log) for x in shots
    ]
    pending = dict(enumerate(shots))
    for now in courses(protocols, np.transpose(list(map(_started, shots))), _TOLERANCE):
        for index in [i for i, shot in pending.items() if shot.span <= now.time]:
            yield index, Landing(now.x[:, index], now.protocols[index], pending.pop(index).span)
