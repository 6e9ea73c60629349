"""A population whose density is computed by finite elements."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from .._fem import Grid, Upwind
from .._fem.discretisation import Solution
from .._fem.element import element_of
from .._fem.meshing import grids
from .._fem.meshing.fitting import FittedMeshing
from .._fem.meshing.memory import shortage
from .._fem.meshing.meshes import SCHEMES, unknowns
from .._fem.meshing.shapes import wants_triangles
from .._fem.meshing.sharpness import sharp_places
from .._measures import CONTENTS, Histogram
from .._model import CellModel
from .._model.surroundings import at_levels
from .._parallel import together
from .._results import Run, State
from .._settings import Settings
from . import description, validity
from .guesses import plausible, relaxations
from .population import NEGATIVE, Detail, Population
from .starts import Start


class Heterogeneous(Population):
    meshing: FittedMeshing

    def __init__(
        self,
        comm: MPI.Intracomm,
        settings: Settings,
        model: CellModel,
        for_curves: bool = False,
        in_time: bool = False,
    ) -> None:
        self.comm, self.settings, d = comm, settings, len(model.species)
        self.scheme, self.untruncated = SCHEMES[settings.scheme], settings.domain is None
        self.meshing = FittedMeshing(comm, settings, model, for_curves)
        self._meshes = self.meshing.meshes
        self._meshes.follows_thresholds = not in_time
        if settings.resolution:
            count = unknowns(settings.resolution**d, d)
            if why := shortage(comm, count, model):
                raise InputError(f"The resolution is too high: {why}. Lower it, or use more nodes.")

    def guesses(self, model: CellModel, levels: np.ndarray) -> Iterator[Solution]:
        model, mean = at_levels(model, levels)
        system = self._meshes.system(self.meshing.first_grid(model, mean), model, mean)

        moments = system.space.project(partial(plausible, model, mean, system.domain), 4)
        if states := model.definition.states:  # with some cells in each, as any may take over
            fractions = np.array([model.surroundings[name] for name in states])
            moments = system.space.weighted(moments, fractions.clip(1e-3))
        for guess in relaxations(system.solution(moments, mean, model)):
            # A box that is nearly right is kept, and with it any symmetry of the network.
            off = np.abs(guess.density.moments.first * guess.domain - 1).max() > 0.3
            yield self.meshing.recentred(guess) if off and self.is_linear(model) else guess

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        solution = self._placed(at_levels(model, start.levels)[0], start, fineness)
        if solution.density.needs.wide_domain:
            return self.meshing.widened(solution) or solution
        return solution

    def _placed(self, model: CellModel, start: Start, fineness: float) -> Solution:
        mean, grid = start.centre, self._grid_for(start, model, fineness)
        if (state := start.state) and state.field and state.domain:
            solution = self._meshes.place(state.field, mean * state.domain, mean, grid, model)
            same = state.domain == grid.domain
            return (
                solution
                if same
                else self._meshes.move(solution, grid, "to centre the start", recentre=True)
            )
        system = self._meshes.system(grid, model, mean)
        moments = projected(start, model, system, system.domain * mean)
        solution = system.solution(moments, mean, model)
        return self._meshes.move(solution, grid, "to centre the start", recentre=True)

    def _grid_for(self, start: Start, model: CellModel, fineness: float) -> Grid:
        """A grid that is fitted to the start. A saved state keeps its coordinates if it may."""
        if self.settings.has_fixed_mesh:
            return self.meshing.fixed_grid(fineness)
        marginals, coordinates, state = list(start.marginals), CONTENTS, start.state
        if state and state.field and self.meshing.may_follow_ridges(model) and not model.terms:
            coordinates = state.field.coordinates
            for axis in coordinates.ratios:
                joint = state.spread().joint
                assert joint is not None
                marginals[axis] = joint.project(axis)
        scales = 1 / coordinates.from_contents(start.centre)
        marginals = list(map(Histogram.stretched, marginals, scales))
        lengths = self.settings.domain or [self.meshing.margin * grids.tail(h) for h in marginals]
        sharp = sharp_places(model, start.centre, marginals, coordinates)
        intervals = self.settings.resolution
        grid = grids.fitted(marginals, lengths, intervals, fineness, coordinates, sharp=sharp)
        return replace(grid, triangles=wants_triangles(model, start.centre))

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        assert state.field is not None and state.domain is not None
        field, (model, mean) = state.field, at_levels(model, state.solved_levels)
        triangles = not element_of(field.share(self.comm.rank, self.comm.size)).is_box
        grid = Grid(field.nodes or (), state.domain, fineness, field.coordinates, triangles)
        solution = self._meshes.place(state.field, mean * state.domain, mean, grid, model)
        if state.time is not None:
            return solution
        solution = solution.changed(nu=0)
        isolates = state.unmixed and self.is_linear(model)
        return (self.meshing.isolated(solution, suspected=True) if isolates else None) or solution

    def check(self, solution: Solution, negative: float = NEGATIVE) -> None:
        validity.check(solution, negative)

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        return description.describe(solution, run, detail, steady and self.untruncated)


def projected(start: Start, model: CellModel, system: Upwind, box: np.ndarray) -> np.ndarray:
    """Collective. The moments of a start on a mesh whose largest contents are `box`."""
    space, total = system.space, np.zeros(system.space.size)

    def density(cells: Start, xi: np.ndarray) -> np.ndarray:
        return cells.density(box[:, None] * xi)

    for state, (fraction, cells) in enumerate(start.of_states(model)):
        project = partial(space.project, partial(density, cells))
        moments = space.weighted(together(system.comm, project), np.eye(space.sheets)[state])
        if not (mass := system.measures.moments(moments).mass) > 0:
            raise InputError("The start is too narrow for the mesh. Widen it, or refine the mesh.")
        total += moments * (fraction / mass)
    return total
