"""Distributed meshes of the unit box from grid lines."""

from collections.abc import Callable, Sequence
from math import prod

import basix.ufl
import numpy as np
from dolfinx import graph, mesh
from mpi4py import MPI

from .element import BOXES

# An element's vertices as offsets on the grid. The triangles' diagonal points away from the origin.
_CORNERS = {
    "interval": [[(0,), (1,)]],
    "triangle": [[(0, 0), (1, 0), (1, 1)], [(0, 0), (0, 1), (1, 1)]],
    "quadrilateral": [[(i, j) for j in (0, 1) for i in (0, 1)]],
    "hexahedron": [[(i, j, k) for k in (0, 1) for j in (0, 1) for i in (0, 1)]],
}
_RADIAL_WEIGHT = 0.1  # below 1, so that sectors are cut across only once they are thin


def grid_mesh(
    comm: MPI.Intracomm,
    nodes: Sequence[Sequence[float]],
    triangles: bool = False,
    layers: int = 1,
) -> mesh.Mesh:
    """Collective. Each rank generates only a slice of the elements and vertices.

    With `triangles`, each rectangle is cut in two. Several `layers` are unconnected copies of the
    grid, one for each state of a cell. The copies of an element are numbered in a row.
    """
    lines = [np.asarray(line) for line in nodes]
    vertices = tuple(len(line) for line in lines)
    boxes = tuple(n - 1 for n in vertices)
    corners = np.array(_CORNERS["triangle" if triangles and len(lines) == 2 else BOXES[len(lines)]])

    at = np.unravel_index(_slice(comm, prod(vertices)), vertices)
    x = np.column_stack([line[i] for line, i in zip(lines, at, strict=True)])
    x = x.repeat(layers, axis=0)
    mine = np.column_stack(np.unravel_index(_slice(comm, prod(boxes)), boxes))
    elements = (mine[:, None, None] + corners).reshape(-1, *corners.shape[1:])
    topology = np.ravel_multi_index(tuple(np.moveaxis(elements, -1, 0)), vertices)
    topology = (layers * topology[:, None] + np.c_[:layers]).reshape(-1, corners.shape[1])

    def owner(number: np.ndarray) -> np.ndarray:
        return sectors(lines, number // (layers * len(corners)), comm.size)

    first = (comm.exscan(len(topology)) or 0) + np.arange(len(topology))
    return create_mesh(comm, topology, x, _partitioner(owner, first))


def create_mesh(
    comm: MPI.Intracomm, topology: np.ndarray, x: np.ndarray, partition: Callable | None = None
) -> mesh.Mesh:
    """Collective. Ranks pass consecutive slices of the elements and of the vertices."""
    ghosts = mesh.GhostMode.shared_facet
    partitioner = None
    if comm.size > 1:
        partitioner = mesh.create_cell_partitioner(partition or graph.partitioner(), ghosts, 2)
    d = x.shape[1]
    shape = "triangle" if topology.shape[1] == 3 else BOXES[d]
    geometry = basix.ufl.element("Lagrange", shape, 1, shape=(d,))
    return mesh.create_mesh(comm, topology, geometry, x, partitioner)


def _slice(comm: MPI.Intracomm, count: int) -> np.ndarray:
    return np.arange(count * comm.rank // comm.size, count * (comm.rank + 1) // comm.size)


def sectors(lines: list[np.ndarray], boxes: np.ndarray, size: int) -> np.ndarray:
    """The ranks of grid boxes, in sectors around the origin.

    Daughters lie on their mother's ray, so most births stay on their rank. Every rank finds the
    same cuts from the same bounded sample of boxes.
    """
    shape = tuple(len(line) - 1 for line in lines)
    count = prod(shape)
    sample = np.random.default_rng(0).choice(count, min(count, max(20_000, 500 * size)), False)
    at = np.unravel_index(np.concatenate([sample, boxes]), shape)
    centres = np.column_stack([line[i] + line[i + 1] for line, i in zip(lines, at, strict=True)])
    logs = np.log(centres).T
    radius = logs.mean(axis=0)
    # The small tilt parts the boxes that lie on one ray.
    keys = np.vstack([logs - (1 - 1e-6) * radius, _RADIAL_WEIGHT * radius])
    ranks = np.zeros(keys.shape[1], dtype=np.int32)

    def bisect(members: np.ndarray, first: int, parts: int) -> None:
        known = keys[:, members[members < len(sample)]]
        if parts == 1 or known.size == 0:
            ranks[members] = first
            return
        key, half = np.argmax(known.std(axis=1).round(9)), parts // 2
        low = keys[key, members] <= np.quantile(known[key], half / parts)
        bisect(members[low], first, half)
        bisect(members[~low], first + half, parts - half)

    bisect(np.arange(keys.shape[1]), 0, size)
    return ranks[len(sample) :]


def _partitioner(owner: Callable[[np.ndarray], np.ndarray], elements: np.ndarray) -> Callable:
    """Send each element to its owner and, as a ghost, to the owners of its neighbours."""

    def partition(comm: MPI.Intracomm, size: int, dual: graph.AdjacencyList, _: bool) -> object:
        local = np.arange(len(elements))
        number = np.concatenate([local, np.repeat(local, np.diff(dual.offsets))])
        rank = owner(np.concatenate([elements, dual.array]))
        kept = np.unique(number * size + rank, return_index=True)[1]
        kept = kept[np.lexsort((kept, number[kept]))]  # the owner comes first
        offsets = np.searchsorted(number[kept], np.arange(len(elements) + 1)).astype(np.int32)
        return graph.adjacencylist(rank[kept], offsets)._cpp_object

    return partition
