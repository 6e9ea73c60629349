"""Kinds of cell that could thrive beside a steady population, although it does not make them.

A mesh that is fitted to the residents cannot tell whether such cells would take over. So a coarse
mesh over all the contents that the network can sustain follows the cells outside the residents'
range for some generations. If they keep up, the working mesh is fitted to them too.
"""

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from ..._measures import CONTENTS, Histogram
from ..._model.definition import Definition
from ..._model.kinetics import bounds
from ..._solvers import split
from .. import Space, Upwind
from ..collisions import boxes
from ..discretisation import Solution
from ..matrices import Action
from ..operator import next_generation
from ..physics import needs_of
from ..space import grid_space

# By number of species: the spacing of the grid in ln x, and the most intervals.
_SPACING = {1: 0.1, 2: 0.4, 3: 0.9}
_MOST_INTERVALS = {1: 160, 2: 28, 3: 8}
_ERROR = {1: 0.003, 2: 0.02, 3: 0.02}  # of the offspring on that grid
_RESIDENTS = np.array([0.03, 0.97])  # the quantiles between which their range lies
# Cells far out divide at once, and need this many generations to come down or to find a niche.
_GENERATIONS, _COUNTED = 30, 6
_AT_ONCE = 1e6  # times the division rate
_KEEPS_UP = 0.9  # offspring a generation, where the residents have 1
_LINGERS = 0.7  # the same where bursts lead to them, so that their fading is the slowest mode


class Invader(NamedTuple):
    """A kind of cell that nearly keeps up with the residents, or better."""

    offspring: float  # of its own kind in a generation, where the residents have 1
    marginals: tuple[Histogram, ...]  # in contents
    home: np.ndarray  # two corners of the box of contents that holds most of it

    @property
    def error(self) -> float:
        """Of its offspring, on the coarse mesh."""
        return _ERROR[len(self.marginals)]

    def persists(self, model: Definition, suspected: bool) -> bool:
        """Whether it neither fades nor takes over, as far as that mesh can tell.

        It is `suspected` to if there is other evidence. Kinds that differ in a species on which
        growth does not depend grow exactly alike, so any advantage is the mesh's.
        """
        least = 1 - self.error * (2.5 if suspected else 1)
        most = 1 + (5 * self.error if model.has_neutral_species else _ERROR[1])
        return least < self.offspring < most


class InvaderSurvey:
    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self._systems: dict[tuple[int, ...], Upwind] = {}
        self._last: tuple[np.ndarray, Invader | None] | None = None

    def of(self, solution: Solution) -> Invader | None:
        """A state's invader, if any. It is remembered, as the residents' mesh hardly matters."""
        model, last = solution.model, self._last[0] if self._last else ()
        shared = (
            solution.levels[len(solution.mean) :] if model.definition.is_culture else np.zeros(0)
        )
        place = np.r_[solution.mean, shared, model.vector(), model.daughters()[0][1]]
        within = np.full(len(place), 3e-3)
        if model.is_linear:  # whose means only tell where the residents are
            within[: len(solution.mean)] = 0.1
        if len(last) != len(place) or (np.abs(place - last) > within * np.abs(place)).any():
            self._last = place, self._survey(solution)
        assert self._last is not None
        return self._last[1]

    def _survey(self, solution: Solution) -> Invader | None:
        model, mean, own = solution.model, solution.mean, solution.density
        low, high = np.transpose([_range(h) for h in own.measures.marginals(own.g)]) * own.box
        # Between divisions a cell outgrows what it can sustain.
        top = np.maximum(3 * bounds.reach(model, mean), 2 * high)
        system = self._system(solution, top / np.minimum(bounds.floor(model, mean), mean / 4))
        system.resize(top / mean)
        space, centres = system.space, system.space.frames.mean(axis=1) * top
        inside = ((centres >= low) & (centres <= high)).all(axis=1)
        outside = np.repeat(~inside, space.element.size)

        u = np.r_[np.zeros(system.size), split(solution.u, solution.system.size)[1]]
        operator = system.field_operator(u, model)
        # Under size control the residents' own cycle leads out of their range and back.
        loss = inside * (0 if model.definition.is_power_law else _AT_ONCE * solution.rate)
        local = operator.local.less_diagonal(loss, space.global_elements)
        apart = next_generation(replace(operator, local=local))
        # Number and contents together, which a division does not double.
        size = space.project(lambda xi: 1 + (top / mean) @ xi, 2)
        size /= space.scale.repeat(space.element.size)
        sown = space.project(lambda xi: 1 / (xi.prod(axis=0) * (1 + (top / mean) @ xi)), 2)

        g, offspring = self._bred(lambda g: apart(g) * outside, sown * outside, size, _GENERATIONS)
        if not offspring > (_LINGERS if needs_of(model).crossings else _KEEPS_UP):
            return None
        if model.is_linear:  # where kinds often grow exactly alike, and share the mesh's error
            offspring /= self._bred(next_generation(operator), sown * ~outside, size, 12)[1]
        marginals = zip(system.measures.marginals(g), top, strict=True)
        return Invader(
            offspring, tuple(_body(*pair) for pair in marginals), top * _fullest(space, g)
        )

    @np.errstate(all="ignore")
    def _bred(
        self, generation: Action, g: np.ndarray, size: np.ndarray, generations: int
    ) -> tuple[np.ndarray, float]:
        """The cells after some generations, and their offspring in each of the last few."""
        totals = []
        for _ in range(generations):
            g = generation(g)
            totals.append(self.comm.allreduce(size @ g))
        return g / totals[-1], float(np.divide(totals[-1], totals[-1 - _COUNTED]) ** (1 / _COUNTED))

    def _system(self, solution: Solution, spans: np.ndarray) -> Upwind:
        """A scheme on a geometric grid. Few sizes are built, as their boxes can be stretched."""
        d = len(spans)
        unit = max(2, _MOST_INTERVALS[d] // 7)
        counts = [int(unit * np.ceil((1 + np.log(s) / _SPACING[d]) / unit)) for s in spans]
        triangles = solution.density.grid.triangles
        if (key := (*counts, triangles)) not in self._systems:
            nodes = tuple(_line(count, d) for count in counts)
            space = grid_space(self.comm, nodes, solution.model, CONTENTS, triangles)
            self._systems = dict(list(self._systems.items())[-2:])
            self._systems[key] = Upwind(space, solution.model, np.ones(d))
        return self._systems[key]


def _fullest(space: Space, g: np.ndarray) -> np.ndarray:
    """Collective. The corners of the element that holds the most cells."""
    cells = space.by_element(g)[:, 0]
    own = [(cells[i], boxes(space.frames)[i]) for i in np.argsort(cells)[-1:]]
    return max(chain(*space.comm.allgather(own)), key=lambda pair: pair[0])[1]


def _line(count: int, d: int) -> tuple[float, ...]:
    lowest = np.exp(-_SPACING[d] * (count - 1))
    return (0.0, *np.geomspace(lowest, 1, min(count, _MOST_INTERVALS[d])).tolist())


def _range(marginal: Histogram) -> np.ndarray:
    below = np.maximum.accumulate(np.r_[0, np.cumsum(marginal.mass)])
    return np.interp(_RESIDENTS, below, marginal.edges[0])


def _body(marginal: Histogram, end: float) -> Histogram:
    """The marginal in contents, without a coarse mesh's Gibbs oscillations in its tails."""
    mass = np.where(marginal.mass > 1e-3 * marginal.mass.max(), marginal.mass, 0)
    return Histogram((marginal.edges[0] * end,), mass / mass.sum())
