"""Systems on grids, and moving densities between them."""

import gc
from collections.abc import Sequence

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from ..._errors import SolveError
from ..._log import log
from ..._measures import Field
from ..._model import CellModel
from ..._settings import Settings
from ..._solvers import split
from .. import Grid, Space, Upwind
from ..anchors import Anchor, anchors
from ..conversion import convert
from ..density import Placement
from ..discretisation import Solution
from ..element import BOXES, element, element_of
from ..mesh_files import read_space
from ..overlap import carry, transfer
from ..published import Published
from ..space import grid_space
from .memory import shortage

SCHEMES: dict[str, type[Upwind]] = {"upwind": Upwind, "published": Published}
_LITTER = 8, 100_000  # meshes, or their unknowns, that may await the garbage collector
_BUILT: list[int] = []  # the unknowns of each system since it last ran, whatever its study


def unknowns(boxes: int, d: int) -> int:
    """At most, for each state of a cell: two triangles have more than their rectangle."""
    return boxes * (2 * element("triangle").size if d == 2 else element(BOXES[d]).size)


class Meshes:
    def __init__(self, comm: MPI.Intracomm, settings: Settings) -> None:
        self.comm, self.settings = comm, settings
        self._recent: dict[Placement, Upwind] = {}
        # In time a mesh that followed a scheduled threshold would carry the cells with it.
        self.follows_thresholds = True

    def system(self, grid: Grid, model: CellModel, mean: np.ndarray) -> Upwind:
        """The scheme on a grid at these means, or for a grid without nodes on the mesh file."""
        # A fixed domain moves with the means by definition.
        tied = () if self.settings.domain else anchors(grid, model, mean, self.follows_thresholds)
        return self.placed(Placement(grid, tied), model)

    def placed(self, placement: Placement, model: CellModel) -> Upwind:
        system = self._recent.pop(placement, None) or self._build(*placement, model)
        # A branch goes back and forth between its mesh and the one that checks it.
        self._recent = dict(list(self._recent.items())[-1:]) | {placement: system}
        return system

    def _build(self, grid: Grid, tied: tuple[Anchor, ...], model: CellModel) -> Upwind:
        d, scheme = len(grid.domain), SCHEMES[self.settings.scheme]
        self._release()
        if not grid.nodes:
            space = read_space(self.comm, str(self.settings.mesh), d)
        elif why := shortage(self.comm, unknowns(grid.boxes, d), model):
            raise SolveError(why)
        else:
            while grid.boxes < 2 * self.comm.size:  # every rank needs elements
                grid = grid.rescaled(1.5)
            triangles = grid.triangles or scheme.on_triangles
            space = grid_space(self.comm, grid.nodes, model, grid.coordinates, triangles)
        system = scheme(space, model, grid.domain, grid.fineness, tied, grid.sink)
        _BUILT.append(system.dofs)
        log.info("new mesh: %s, %d unknowns", grid, system.dofs)
        return system

    def _release(self) -> None:
        """Free old meshes, which sit in reference cycles and hold MPI's scarce communicators."""
        if self.comm.allreduce(len(_BUILT) >= _LITTER[0] or sum(_BUILT) > _LITTER[1]):
            _BUILT.clear()
            gc.collect()
            PETSc.garbage_cleanup(self.comm)

    def move(self, solution: Solution, grid: Grid, why: str, recentre: bool = False) -> Solution:
        """The same population on another grid. The log is told `why`.

        With `recentre` the means become those of the density, and its mass 1, as they are where
        nothing leaks.
        """
        log.info("changing the mesh %s", why)
        old, mean, mass = solution.density, solution.mean, 1.0
        if recentre:
            mean, mass = old.box * old.moments.first / old.moments.mass, old.moments.mass
        moved = self.place(old.space.field(old.g / mass), old.box, mean, grid, solution.model)
        return moved.changed(nu=solution.parts.nu, mu=solution.parts.mu)  # steady means stay so

    def place(
        self, field: Field, box: np.ndarray, mean: np.ndarray, grid: Grid, model: CellModel
    ) -> Solution:
        """A stored density, whose unit box reached to the contents `box`, on a grid."""
        system = self.system(grid, model, mean)
        moments = moments_on(system.space, field, box / (system.domain * mean))
        return system.solution(moments, mean, model)


def moments_on(space: Space, field: Field, stretch: np.ndarray) -> np.ndarray:
    """Collective. Those of a stored density whose contents are multiplied by `stretch`."""
    elements = field.share(space.comm.rank, space.comm.size)
    if field.coordinates == space.coordinates and element_of(elements) is space.element:
        return transfer(elements, stretch, space)
    return convert(elements, field.coordinates, stretch, space)


def carry_modes(modes: Sequence[np.ndarray], old: Solution, new: Solution) -> list[np.ndarray]:
    """Collective. Small changes of a solution, such as eigenvectors, onto another one's mesh.

    None follow into other coordinates or elements.
    """
    if not old.system.has_density:
        return list(modes)
    a, b = old.density.space, new.density.space
    if a.coordinates != b.coordinates or a.element is not b.element:
        return []
    fields, scalars = zip(*(split(old.system.embed(mode), a.size) for mode in modes), strict=True)
    moments = np.stack([a.by_element(field) for field in fields], axis=-1)
    carried = carry(a.frames, a.states, old.domain / new.domain, moments, b)
    return [new.system.project(np.append(*pair)) for pair in zip(carried, scalars, strict=True)]
