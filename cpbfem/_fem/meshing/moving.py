"""Meshes of a given domain, which moves with the means."""

import gc
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._errors import SolveError
from ..._log import log
from ..._measures import CONTENTS, Field, Histogram
from ..._model import CellModel
from ..._settings import Settings
from ..._solvers import split
from ..conversion import moments_on
from ..discretisation import Solution
from ..element import BOXES, element
from ..grid import Grid
from ..mesh_files import read_space
from ..moving_density import MovingDensity
from ..overlap import carry
from ..published import Published
from ..space import grid_space
from ..upwind import Upwind
from . import grids, mesh_limits as tol
from .burst_lines import jumpy_axes
from .interface import GridMeshing, Guess
from .memory import shortage
from .shapes import wants_triangles
from .sharpness import sharp_places

SCHEMES: dict[str, type[Upwind]] = {"upwind": Upwind, "published": Published}
_LITTER = 8, 100_000  # meshes, or their unknowns, that may await the garbage collector
_BUILT: list[int] = []  # the unknowns of each system since it last ran, whatever its study


class MovingMeshing(GridMeshing):
    """Unless it is fixed, the grid follows the density."""

    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool
    ) -> None:
        super().__init__(comm, settings, model, for_curves)
        assert settings.domain is not None
        self.domain, self._recent = settings.domain, dict[Grid, Upwind]()

    def fixed_grid(self, fineness: float = 1) -> Grid:
        if self.settings.mesh:
            return Grid((), self.domain)
        grid = grids.uniform(self.domain, self.settings.resolution or tol.FIXED_INTERVALS)
        return grid if fineness == 1 else grid.rescaled(fineness)

    def first_grid(self, model: CellModel, mean: np.ndarray) -> Grid:
        """The grid for a steady state of which only the means are guessed."""
        if self.settings.has_fixed_mesh:
            return self.fixed_grid()
        grid = grids.provisional(self.domain, self.settings.resolution, self.first_fineness)
        return replace(grid, triangles=wants_triangles(model, mean))

    def refitted(self, solution: Solution, sketch: bool = False) -> Guess:
        return self._fitted(solution, sketch, deep=False)

    def deepened(self, solution: Solution) -> Guess:
        return self._fitted(solution, False, deep=True)

    def for_scans(self, solution: Solution) -> Guess:
        if self.settings.has_fixed_mesh:
            return solution
        grid = grids.provisional(self.domain, None, tol.FOR_SCANS)
        return self.moved(solution, replace(grid, fineness=self.first_fineness), "for a scan")

    def _fitted(self, solution: Solution, sketch: bool, deep: bool) -> Guess:
        if self.settings.has_fixed_mesh:
            return None
        density, model, mean = moving(solution), solution.model, solution.mean
        grid, intervals = density.grid, self.intervals(sketch)
        importance = density.measures.importance(density.g, np.array(self.domain))
        marginals = list(map(Histogram.stretched, importance, self.domain))
        sharp = sharp_places(model, mean, marginals, CONTENTS)
        shape = grid.fineness, CONTENTS, self.highest, jumpy_axes(model, mean, deep), sharp
        wanted = grids.fitted(marginals, self.domain, intervals, *shape)
        wanted = replace(wanted, triangles=wants_triangles(model, mean, grid.triangles))
        is_alike = wanted.triangles == grid.triangles and (
            not intervals or wanted.boxes == grid.boxes
        )
        if is_alike and grids.suits(grid, wanted):
            return None
        return self.moved(solution, wanted, "to fit the density")

    def unknowns(self, boxes: int) -> int:
        """Two triangles have more than their rectangle."""
        return boxes * (
            2 * element("triangle").size if self.d == 2 else element(BOXES[self.d]).size
        )

    def placed(self, placement: Grid, model: CellModel) -> Upwind:
        """The scheme on a grid, or for a grid without nodes on the mesh file."""
        system = self._recent.pop(placement, None) or self._build(placement, model)
        # A branch goes back and forth between its mesh and the one that checks it.
        self._recent = dict(list(self._recent.items())[-1:]) | {placement: system}
        return system

    def _build(self, grid: Grid, model: CellModel) -> Upwind:
        scheme = SCHEMES[self.settings.scheme]
        self._release()
        if not grid.nodes:
            space = read_space(self.comm, str(self.settings.mesh), self.d)
        elif why := shortage(self.comm, self.unknowns(grid.boxes), model):
            raise SolveError(why)
        else:
            while grid.boxes < 2 * self.comm.size:  # every rank needs elements
                grid = grid.rescaled(1.5)
            space = grid_space(self.comm, grid.nodes, model, grid.triangles or scheme.on_triangles)
        system = scheme(space, model, grid.domain, grid.fineness)
        _BUILT.append(system.dofs)
        log.info("new mesh: %s, %d unknowns", grid, system.dofs)
        return system

    def _release(self) -> None:
        """Free old meshes, which sit in reference cycles and hold MPI's scarce communicators."""
        if self.comm.allreduce(len(_BUILT) >= _LITTER[0] or sum(_BUILT) > _LITTER[1]):
            _BUILT.clear()
            gc.collect()
            PETSc.garbage_cleanup(self.comm)

    def moved(self, solution: Solution, grid: Grid, why: str, recentre: bool = False) -> Solution:
        """With `recentre` the means become those of the density, and its mass 1."""
        log.info("changing the mesh %s", why)
        old, mean, mass = moving(solution), solution.mean, 1.0
        if recentre:
            mean, mass = old.own_mean, old.moments.mass
        moved = self.place(old.space.field(old.g / mass), old.box, mean, grid, solution.model)
        return moved.changed(nu=solution.parts.nu, mu=solution.parts.mu)  # steady means stay so

    def place(
        self, field: Field, box: np.ndarray, mean: np.ndarray, grid: Grid, model: CellModel
    ) -> Solution:
        """A stored density, whose unit box reached to the contents `box`, on a grid."""
        system = self.placed(grid, model)
        moments = moments_on(system.space, field, box / (system.domain * mean))
        return system.solution(moments, mean, model)

    def carried(
        self, modes: Sequence[np.ndarray], old: Solution, new: Solution
    ) -> list[np.ndarray]:
        """None follow onto other elements."""
        a, b = moving(old).space, moving(new).space
        if a.element is not b.element:
            return []
        fields, scalars = zip(
            *(split(old.system.embed(mode), a.size) for mode in modes), strict=True
        )
        moments = np.stack([a.by_element(field) for field in fields], axis=-1)
        carried = carry(a.frames, a.states, np.ones(self.d), moments, b)
        return [new.system.project(np.append(*pair)) for pair in zip(carried, scalars, strict=True)]


def moving(solution: Solution) -> MovingDensity:
    density = solution.density
    assert isinstance(density, MovingDensity)
    return density
