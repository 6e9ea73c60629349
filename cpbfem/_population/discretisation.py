"""Systems on grids, and moving densities between them."""

import gc
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import SolveError
from .._fem.balance import Balance
from .._fem.conversion import convert
from .._fem.element import element
from .._fem.mesh import grid_mesh
from .._fem.mesh_files import read_space
from .._fem.overlap import carry, transfer
from .._fem.published import Published
from .._fem.space import Space
from .._measures.field import Field
from .._model.cell_model import CellModel
from .._settings import Settings
from .grids import Grid
from .memory import shortage
from .solution import Solution

Scheme = Balance | Published
_LITTER = 8, 100_000  # meshes, or their unknowns, that may await the garbage collector
_BUILT: list[int] = []  # the unknowns of each system since it last ran, whatever its study


def unknowns(boxes: int, d: int) -> int:
    return boxes * element(d).size * (2 if d == 2 else 1)


class Discretisation:
    """Collective throughout."""

    def __init__(self, comm: MPI.Intracomm, settings: Settings) -> None:
        self.comm, self.settings = comm, settings
        self._recent: dict[Grid, Scheme] = {}

    def system(self, grid: Grid, model: CellModel) -> Scheme:
        """A grid without nodes stands for the mesh file."""
        system = self._recent.pop(grid, None) or self._build(grid, model)
        # A branch goes back and forth between its mesh and the one that checks it.
        self._recent = dict(list(self._recent.items())[-1:]) | {grid: system}
        return system

    def _build(self, grid: Grid, model: CellModel) -> Scheme:
        d = len(grid.domain)
        self._release()
        if not grid.nodes:
            space = read_space(self.comm, str(self.settings.mesh), d)
        elif why := shortage(self.comm, unknowns(grid.boxes, d), d, len(model.daughters())):
            raise SolveError(why)
        else:
            while grid.boxes < 2 * self.comm.size:  # every rank needs cells
                grid = grid.rescaled(1.5)
            mesh = grid_mesh(self.comm, grid.nodes, grid.coordinates)
            space = Space(mesh, self.comm, grid.nodes, grid.coordinates)
        scheme = Published if self.settings.scheme == "published" else Balance
        system = scheme(space, model, np.array(grid.domain))
        system.upwind.grid = grid
        _BUILT.append(system.dofs)
        return system

    def _release(self) -> None:
        """Meshes sit in reference cycles, and each holds some of MPI's few communicators."""
        if self.comm.allreduce(len(_BUILT) >= _LITTER[0] or sum(_BUILT) > _LITTER[1]):
            _BUILT.clear()
            gc.collect()
            PETSc.garbage_cleanup(self.comm)

    def move(self, solution: Solution, grid: Grid, recentre: bool = False) -> Solution:
        """The same population on another grid.

        With `recentre` the means become those of the density, and its mass 1, as they are where
        nothing leaks.
        """
        old = solution.system.upwind
        moments = solution.system.embed(solution.u)[: old.size]
        mean, mass = solution.mean, 1.0
        if recentre:
            measured = old.measures.moments(moments)
            mean, mass = mean * old.domain * measured.first / measured.mass, measured.mass
        field, box = old.space.field(moments / mass), old.domain * solution.mean
        moved = self.place(field, box, mean, grid, solution.model)
        moved.u[-old.d - 1 :] = solution.u[-old.d - 1 :]  # steady means stay steady
        return moved

    def place(
        self, field: Field, box: np.ndarray, mean: np.ndarray, grid: Grid, model: CellModel
    ) -> Solution:
        """A stored density, whose unit box reached to the contents `box`, on a grid."""
        system = self.system(grid, model)
        move = transfer if field.coordinates == grid.coordinates else convert
        moments = move(field, box / (system.domain * mean), system.space)
        return assemble(system, moments, mean, model)


def carry_modes(modes: Sequence[np.ndarray], old: Scheme, new: Scheme) -> tuple[np.ndarray, ...]:
    """Collective. Small changes of a solution, such as eigenvectors, onto another mesh.

    None follow into other coordinates.
    """
    space, n = old.space, old.upwind.size
    if space.coordinates != new.space.coordinates:
        return ()
    moments = np.stack([space.by_cell(old.embed(mode)[:n]) for mode in modes], axis=-1)
    fields = carry(space.frames, old.domain / new.domain, moments, new.space)
    return tuple(
        new.project(np.r_[g, mode[old.size :]]) for g, mode in zip(fields, modes, strict=True)
    )


def assemble(system: Scheme, moments: np.ndarray, mean: np.ndarray, model: CellModel) -> Solution:
    u = system.project(np.r_[moments, np.log(mean), np.zeros(len(mean) + 1)])
    return Solution(system, system.consistent(u, model), model)
