"""A density on a given domain, in the paper's frame, which moves with the means."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from .._errors import InputError, SolveError
from .._fem import Grid, Upwind
from .._fem.discretisation import Solution
from .._fem.element import element_of
from .._fem.generations import fastest
from .._fem.meshing import grids
from .._fem.meshing.moving import SCHEMES, MovingMeshing
from .._fem.meshing.shapes import wants_triangles
from .._fem.meshing.sharpness import sharp_places
from .._log import tolerated
from .._measures import CONTENTS, Histogram
from .._model import CellModel
from .._model.kinetics.bounds import undivided
from .._model.surroundings import at_levels
from .._parallel import together
from .._results import Run, State
from .._settings import Settings
from . import truncated_state
from .population import Detail, Heterogeneous
from .starts import Start

_MOST_MOVES, _CENTRED = 8, 0.03  # of a guess's means, until they are so near its own


class Truncated(Heterogeneous):
    meshing: MovingMeshing
    untruncated = False

    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool = False
    ) -> None:
        self.scheme = SCHEMES[settings.scheme]
        super().__init__(MovingMeshing(comm, settings, model, for_curves), model)

    def guesses(self, model: CellModel, levels: np.ndarray) -> Iterator[Solution]:
        """Last, the means are let go, as a domain's leak moves states far from the ODE model's."""
        for guess in super().guesses(model, levels):
            yield guess
        with tolerated("the means lead to no guess"):
            for _ in range(_MOST_MOVES):
                if np.abs((ratio := guess.density.own_mean / guess.mean) - 1).max() < _CENTRED:
                    break
                halfway = guess.parts.log_mean + np.log(ratio.clip(0.1, 10)) / 2
                guess = fastest(guess.changed(log_mean=halfway))
            yield guess

    def first_guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        model, mean = at_levels(model, levels)
        if not mean.all():
            raise SolveError("a domain that is a multiple of the means cannot hold a mean of zero")
        system = self.meshing.placed(self.meshing.first_grid(model, mean), model)

        @np.errstate(all="ignore")
        def lognormal(xi: np.ndarray) -> np.ndarray:
            y = xi * system.domain[:, None]
            density = np.prod(np.exp(-2 * np.log(y) ** 2) / xi, axis=0)
            return density * undivided(model, y * mean[:, None], mean)

        moments = system.space.project(lognormal, 4)
        if states := model.definition.states:  # with some cells in each, as any may take over
            fractions = np.array([model.surroundings[name] for name in states])
            moments = system.space.weighted(moments, fractions.clip(1e-3))
        guess = system.solution(moments, mean, model)
        return guess.with_density(guess.parts.g)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        model = at_levels(model, start.levels)[0]
        mean, grid = start.centre, self._grid_for(start, model, fineness)
        if (state := start.state) and state.field and state.domain:
            solution = self.meshing.place(state.field, mean * state.domain, mean, grid, model)
            if state.domain == grid.domain:
                return solution
        else:
            system = self.meshing.placed(grid, model)
            solution = system.solution(_projected(start, model, system), mean, model)
        return self.meshing.moved(solution, grid, "to centre the start", recentre=True)

    def _grid_for(self, start: Start, model: CellModel, fineness: float) -> Grid:
        if self.settings.has_fixed_mesh:
            return self.meshing.fixed_grid(fineness)
        marginals = list(map(Histogram.stretched, start.marginals, 1 / start.centre))
        sharp = sharp_places(model, start.centre, marginals, CONTENTS)
        shape = self.meshing.domain, self.settings.resolution, fineness
        grid = grids.fitted(marginals, *shape, sharp=sharp)
        return replace(grid, triangles=wants_triangles(model, start.centre))

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        assert state.field is not None and state.domain is not None
        field, (model, mean) = state.field, at_levels(model, state.solved_levels)
        triangles = not element_of(field.share(self.comm.rank, self.comm.size)).is_box
        grid = Grid(field.nodes or (), state.domain, fineness, CONTENTS, triangles)
        solution = self.meshing.place(state.field, mean * state.domain, mean, grid, model)
        return solution if state.time is not None else solution.changed(nu=0)

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State:
        return truncated_state.describe(solution, run, detail)


def _projected(start: Start, model: CellModel, system: Upwind) -> np.ndarray:
    """Collective. The moments of a start."""
    space, total, box = system.space, np.zeros(system.space.size), system.domain * start.centre

    def density(cells: Start, xi: np.ndarray) -> np.ndarray:
        return cells.density(box[:, None] * xi)

    for state, (fraction, cells) in enumerate(start.of_states(model)):
        project = partial(space.project, partial(density, cells))
        moments = space.weighted(together(system.comm, project), np.eye(space.layers)[state])
        if not (mass := system.measures.moments(moments).mass) > 0:
            raise InputError("The start is too narrow for the mesh. Widen it, or refine the mesh.")
        total += moments * (fraction / mass)
    return total
