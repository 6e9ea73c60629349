"""Discontinuous quadratics on a mesh.

The unknowns are the moments ∫ g w of the density against each element's orthonormal basis. They
are fractions of the population, so norms and tolerances mean the same on any mesh, and the mass
matrix is the identity.

Where cells have discrete states, the mesh has a *layer* for each: a copy of the grid that holds the
density of that state. So one vector holds all the densities, and one form serves them all.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from basix.ufl import quadrature_element
from dolfinx import cpp, fem
from dolfinx.mesh import Mesh
from mpi4py import MPI

from .._measures import Elements, Field
from .._measures.field import HeldElements
from .._model import CellModel
from .._parallel import together
from .element import element, push_forward, scale
from .intersections import compiled
from .mesh import grid_mesh

Nodes = tuple[tuple[float, ...], ...]
_WIDEST_BLOCK = 9  # that DOLFINx assembles


class Space:
    def __init__(
        self,
        mesh: Mesh,
        comm: MPI.Intracomm,
        nodes: Nodes | None,
        layers: int = 1,
    ) -> None:
        self.mesh, self.comm, self.nodes = mesh, comm, nodes
        self.d: int = mesh.topology.dim
        self.element = element(mesh.topology.cell_name())
        together(comm, lambda: compiled(self.element))  # which may fail on one rank alone
        self.functions = fem.functionspace(mesh, self.element.ufl)

        width, dofmap = self.element.size, self.functions.dofmap
        assert np.array_equal(dofmap.list.ravel(), np.arange(dofmap.list.size)), (
            "dofs follow elements"
        )
        self.size: int = dofmap.index_map.size_local
        self.element_count = self.size // width
        self.total_elements: int = dofmap.index_map.size_global // width
        starts = np.arange(0, dofmap.list.size, width, dtype=np.int32)
        self.global_elements = dofmap.index_map.local_to_global(starts) // width  # ghosts too

        vertices = mesh.geometry.dofmaps[0][:, [0, 1, 2, 4][: self.d + 1]]
        self.ghosted_frames = mesh.geometry.x[:, : self.d][vertices]
        self.frames = self.ghosted_frames[: self.element_count]
        self.scale = scale(self.frames)

        self._numbers, self.layers = np.array(mesh.topology.original_cell_index), layers
        self.ghosted_states = self._numbers % layers  # the layer of each element
        self.states = self.ghosted_states[: self.element_count]

    @property
    def first_element(self) -> int:
        return self.global_elements[0]

    @property
    def centres(self) -> np.ndarray:
        return self.frames.mean(axis=1)

    def crossed(self, ranks: int) -> int:
        """About how many lie on a cell's path, which with three species may wind many times."""
        return round(np.sqrt(2 * ranks)) * max(1, self.d - 1)

    def quadratics(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """See `subdomains.Elements`."""
        element = self.element
        points = push_forward(self.frames, element.points) - (low + high)[:, None] / 2
        values = element.monomials(2 * points / (high - low)[:, None])
        shares = (self.scale / (high - low).prod(axis=1))[:, None].repeat(element.size, axis=1)
        return (element.weights[:, None] * element.basis).T @ values, shares

    @cached_property
    def twins(self) -> np.ndarray:
        """[element, state]: its copy on that state's layer, which is on the same rank."""
        order = np.argsort(self._numbers[: self.element_count])
        return order.reshape(-1, self.layers)[np.argsort(order) // self.layers]

    def cells(self, moments: np.ndarray) -> np.ndarray:
        """The share of the population in each element."""
        return self.by_element(moments) @ (self.element.weights @ self.element.basis)

    def by_state(self, values: np.ndarray) -> np.ndarray:
        """Collective. The sums over each layer of values that have a last axis for the elements."""
        return self.sum(values @ np.eye(self.layers)[self.states])

    def weighted(self, moments: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """With a factor for each state."""
        return (self.by_element(moments) * weights[self.states, None]).ravel()

    @cached_property
    def in_blocks(self) -> fem.FunctionSpace:
        """Collective. The same functions, numbered in blocks.

        A matrix is then searched once for each block rather than for each entry.
        """
        count = 1 if self.element.size <= _WIDEST_BLOCK else 2
        points, shape = self.element.points[:count], (self.element.size // count,)
        weights = np.ones(count)
        blocks = quadrature_element(self.element.shape, shape, points=points, weights=weights)
        dofmap = fem.functionspace(self.mesh, blocks).dofmap
        parts = self.mesh, self.functions.element, dofmap
        space = cpp.fem.FunctionSpace_float64(*(part._cpp_object for part in parts))
        return fem.FunctionSpace(self.mesh, self.element.ufl, space)

    def by_element(self, moments: np.ndarray) -> np.ndarray:
        return moments.reshape(self.element_count, self.element.size)

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Collective. The sum over ranks."""
        total = np.empty(np.shape(local))
        self.comm.Allreduce(np.ascontiguousarray(local, dtype=float), total)
        return total

    def project(self, density: Callable[[np.ndarray], np.ndarray], degree: int = 8) -> np.ndarray:
        """The moments of a function of points ξ of shape (d, n)."""
        points, weights = self.element.quadrature(degree)
        tests = weights[:, None] * self.element.tabulate(points)
        moments = np.empty((self.element_count, self.element.size))
        for chunk in chunks(self.element_count, len(weights)):
            xi = push_forward(self.frames[chunk], points)
            moments[chunk] = density(xi.reshape(-1, self.d).T).reshape(xi.shape[:2]) @ tests
        return (moments * self.scale[:, None]).ravel()

    def field(self, moments: np.ndarray) -> Field:
        coefficients = self.by_element(moments) / self.scale[:, None] @ self.element.to_monomials.T
        own = Elements(self.frames, coefficients, self.states if self.layers > 1 else None)
        return Field(HeldElements(own, whole=self.comm.size == 1), self.nodes)

    @cached_property
    def lines(self) -> list[np.ndarray]:
        """Collective. The grid lines, or for a mesh from a file lines that are spaced like it."""
        if self.nodes is not None:
            return [np.array(line) for line in self.nodes]
        centres = self.frames.mean(axis=1)[:: max(1, self.total_elements // 10_000)]
        sample = np.vstack(self.comm.allgather(centres))
        levels = np.linspace(0, 1, max(3, round(np.sqrt(self.total_elements / 8))))[1:-1]
        return [np.unique(np.r_[0, np.quantile(axis, levels), 1]) for axis in sample.T]


def grid_space(comm: MPI.Intracomm, nodes: Nodes, model: CellModel, triangles: bool) -> Space:
    """Collective. With a layer for each of the model's states."""
    layers = len(model.definition.states) or 1
    mesh = grid_mesh(comm, nodes, triangles, layers)
    return Space(mesh, comm, nodes, layers)


def chunks(count: int, points: int) -> list[slice]:
    """Slices of `count` elements with `points` each, that fit in the processor's cache."""
    step = max(1, 30_000 // points)
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
