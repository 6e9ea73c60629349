"""Moving a density from scaled cells onto a mesh, by quadrature on their intersections.

The quadrature is exact, so number, contents and second moments are conserved to round-off.
Division does it with the mesh itself, scaled by the daughters' fractions. A change of mesh and
a restart do it with the old cells.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._measures import Field
from .clipping import boxes, clip, colliding, grid_over
from .element import Element, pull_back, push_forward, scale
from .matrices import Blocks
from .space import Space, chunks

Daughters = Sequence[tuple[float, Sequence[float]]]  # (how many, fraction of each species)


def birth_matrix(space: Space, daughters: Daughters) -> PETSc.Mat:
    """Collective. Takes the moments of a flux q of mothers to Σ_φ ∫ q(ξ) v(φξ) dξ."""
    total = None
    for number, fractions in daughters:
        part = _scaling_matrix(space, space.coordinates.from_contents(fractions))
        part.data *= number
        total = part if total is None else total + part
    assert total is not None
    rows = np.repeat(np.arange(space.cells), np.diff(total.indptr))
    return Blocks(total.data, rows, total.indices, space.cells).matrix(space.comm)


def _scaling_matrix(space: Space, fractions: np.ndarray) -> sparse.bsr_array:
    width = space.element.size
    frames, mothers = send(space, space.frames * fractions, space.global_cells[: space.cells])
    targets, sources = colliding(boxes(space.frames), boxes(frames))
    data, kept, count = np.empty((len(targets), width, width)), np.empty(len(targets), int), 0
    for pairs, blocks in _blocks(space, targets, frames, sources):
        data[count : count + len(pairs)], kept[count : count + len(pairs)] = blocks, pairs
        count += len(pairs)
    kept = kept[:count]
    starts = np.searchsorted(targets[kept], np.arange(space.cells + 1))
    shape = space.size, space.total_cells * width
    return sparse.bsr_array((data[:count], mothers[sources[kept]], starts), shape)


def transfer(field: Field, stretch: np.ndarray, space: Space) -> np.ndarray:
    """Collective. The moments of a stored density whose contents are multiplied by `stretch`.

    It has the space's coordinates. What falls outside the unit box is dropped.
    """
    cells = field.share(space.comm.rank, space.comm.size)
    basis = np.linalg.solve(space.element.to_monomials, cells.coefficients.T).T
    moments = basis * scale(cells.vertices)[:, None]
    return carry(cells.vertices, stretch, moments[..., None], space)[0]


def carry(frames: np.ndarray, stretch: np.ndarray, moments: np.ndarray, space: Space) -> np.ndarray:
    """Collective. Several densities, given as (cell, basis function, density), onto a space."""
    frames, moments = send(space, frames * space.coordinates.from_contents(stretch), moments)
    targets, sources = colliding(boxes(space.frames), boxes(frames))
    result = np.zeros((space.cells, *moments.shape[1:]))
    for pairs, blocks in _blocks(space, targets, frames, sources):
        cells, starts = np.unique(targets[pairs], return_index=True)
        result[cells] += np.add.reduceat(blocks @ moments[sources[pairs]], starts)
    return result.reshape(space.size, -1).T


def send(space: Space, frames: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Send cells, with their data, only to the ranks whose cells they may meet."""
    comm = space.comm
    if comm.size == 1:
        return frames, data
    covers = comm.allgather(_cover(boxes(space.frames)))
    owner = np.repeat(np.arange(comm.size), [len(cover) for cover in covers])
    cell, cover = colliding(boxes(frames), np.vstack(covers))
    wanted = [np.unique(cell[owner[cover] == rank]) for rank in range(comm.size)]
    parcels = comm.alltoall([(frames[cells], data[cells]) for cells in wanted])
    return np.concatenate([f for f, _ in parcels]), np.concatenate([d for _, d in parcels])


def _cover(cells: np.ndarray, count: int = 256) -> np.ndarray:
    """At most about `count` boxes that cover the boxes `cells` closely."""
    if len(cells) <= count:
        return cells
    lines = grid_over(cells, count)
    bins = [np.searchsorted(line, cells[:, 0, k], side="right") for k, line in enumerate(lines)]
    group = np.ravel_multi_index(bins, [len(line) + 1 for line in lines])
    order = np.argsort(group)
    starts = np.unique(group[order], return_index=True)[1]
    low, high = cells[order, 0], cells[order, 1]
    return np.stack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)], axis=1)


def _blocks(
    space: Space, targets: np.ndarray, frames: np.ndarray, sources: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs that truly meet, and the matrices from a source's moments to a target's."""
    for chunk in chunks(len(targets), len(space.element.weights)):
        relative = pull_back(frames[sources[chunk]], space.frames[targets[chunk]])
        pair, pieces = clip(relative)
        met, starts = np.unique(pair, return_index=True)
        if len(met):
            integrals = _integrate(space.element, pieces, pull_back(relative[pair], pieces))
            yield chunk.start + met, np.add.reduceat(integrals, starts)


def _integrate(element: Element, in_source: np.ndarray, in_target: np.ndarray) -> np.ndarray:
    """∫ v_i w_j over pieces, given in the reference coordinates of both their cells."""
    w = element.tabulate(push_forward(in_source, element.points))
    v = element.tabulate(push_forward(in_target, element.points))
    v *= (scale(in_source)[:, None] * element.weights)[..., None]
    return v.transpose(0, 2, 1) @ w
