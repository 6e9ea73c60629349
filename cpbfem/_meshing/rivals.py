"""Kinds of cell that could thrive beside a steady population, although it does not make them.

A mesh that is fitted to the residents cannot tell whether such cells would take over. So a coarse
mesh over all the contents that the network can sustain follows the cells outside the residents'
range for some generations. If they keep up, the working mesh is fitted to them too.
"""

from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from .._discretisation import Solution
from .._fem import Density, Space, Upwind, grid_mesh
from .._fem.operator import next_generation
from .._kinetics import bounds
from .._measures import Histogram
from .._solvers import split

# By number of species: the spacing of the grid in ln x, and the most intervals.
_SPACING = {1: 0.1, 2: 0.4, 3: 0.9}
_MOST_INTERVALS = {1: 160, 2: 28, 3: 8}
_RESIDENTS = np.array([0.03, 0.97])  # the quantiles between which their range lies
# Cells far out divide at once, and need this many generations to come down or to find a niche.
_GENERATIONS, _COUNTED = 30, 6
_KEEPS_UP = 0.9  # offspring a generation, where the residents have 1
_LINGERS = 0.7  # the same where bursts lead to them, so that their fading is the slowest mode


class Rival(NamedTuple):
    """A kind of cell that nearly keeps up with the residents, or better."""

    offspring: float  # of its own kind in a generation, where the residents have 1
    marginals: tuple[Histogram, ...]  # in contents

    @property
    def persists(self) -> bool:
        """Whether it lasts for hundreds of generations."""
        return self.offspring > 0.997


class Rivals:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self._systems: dict[tuple[int, ...], Upwind] = {}
        self._last: tuple[np.ndarray, Rival | None] | None = None

    def of(self, solution: Solution) -> Rival | None:
        """The rival of a state, if any. It is remembered, as the residents' mesh hardly matters."""
        model, last = solution.model, self._last[0] if self._last else ()
        place = np.r_[solution.mean, model.vector(), model.daughters()[0][1]]
        if len(last) != len(place) or not np.allclose(place, last, rtol=3e-3, atol=0):
            self._last = place, self._survey(solution)
        assert self._last is not None
        return self._last[1]

    def _survey(self, solution: Solution) -> Rival | None:
        model, mean, own = solution.model, solution.mean, Density(solution)
        low, high = np.transpose([_range(h) for h in own.measures.marginals(own.g)]) * own.box
        # Between divisions a cell outgrows what it can sustain.
        top = np.maximum(3 * bounds.reach(model, mean), 2 * high)
        system = self._system(solution, top / np.minimum(bounds.floor(model, mean), mean / 4))
        system.resize(top / mean)
        space, centres = system.space, system.space.frames.mean(axis=1) * top
        outside = np.repeat(((centres < low) | (centres > high)).any(axis=1), space.element.size)

        u = np.r_[np.zeros(system.size), split(solution.u, own.scheme.size)[1]]
        offspring = next_generation(system.field_operator(u, model))
        # Number and contents together, which a division does not double.
        size = space.project(lambda xi: 1 + (top / mean) @ xi, 2)
        size /= space.scale.repeat(space.element.size)
        g = space.project(lambda xi: 1 / (xi.prod(axis=0) * (1 + (top / mean) @ xi)), 2) * outside
        totals = []
        for _ in range(_GENERATIONS):
            g = offspring(g) * outside
            totals.append(self.comm.allreduce(size @ g))
        least = _LINGERS if model.definition.bursts else _KEEPS_UP
        if not totals[-1] / (totals[-1 - _COUNTED] or np.inf) > least**_COUNTED:
            return None
        marginals = system.measures.marginals(g / totals[-1])
        return Rival(
            float(totals[-1] / totals[-1 - _COUNTED]) ** (1 / _COUNTED),
            tuple(_body(h, end) for h, end in zip(marginals, top, strict=True)),
        )

    def _system(self, solution: Solution, spans: np.ndarray) -> Upwind:
        """A scheme on a geometric grid. Few sizes are built, as their boxes can be stretched."""
        d = len(spans)
        unit = max(2, _MOST_INTERVALS[d] // 7)
        key = tuple(int(unit * np.ceil((1 + np.log(s) / _SPACING[d]) / unit)) for s in spans)
        if key not in self._systems:
            nodes = tuple(_line(count, d) for count in key)
            space = Space(grid_mesh(self.comm, nodes), self.comm, nodes)
            self._systems = dict(list(self._systems.items())[-2:])
            self._systems[key] = Upwind(space, solution.model, np.ones(d))
        return self._systems[key]


def _line(count: int, d: int) -> tuple[float, ...]:
    lowest = np.exp(-_SPACING[d] * (count - 1))
    return (0.0, *np.geomspace(lowest, 1, min(count, _MOST_INTERVALS[d])).tolist())


def _range(marginal: Histogram) -> np.ndarray:
    below = np.maximum.accumulate(np.r_[0, np.cumsum(marginal.mass)])
    return np.interp(_RESIDENTS, below, marginal.edges[0])


def _body(marginal: Histogram, end: float) -> Histogram:
    """The marginal in contents, without the ripples that a coarse mesh leaves in its tails."""
    mass = np.where(marginal.mass > 1e-3 * marginal.mass.max(), marginal.mass, 0)
    return Histogram((marginal.edges[0] * end,), mass / mass.sum())
