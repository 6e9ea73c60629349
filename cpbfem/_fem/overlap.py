"""Moving a density from scaled elements onto a mesh, by quadrature on their intersections.

The quadrature is exact, so number, contents and second moments are conserved to round-off.
Division does it with the mesh itself, scaled by the daughters' fractions. A change of mesh and
a restart do it with the old elements.
"""

from collections.abc import Sequence
from itertools import batched
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._measures import Elements
from .element import scale
from .intersections import boxes, colliding, colliding_on_layers, grid_over, integrate
from .matrices import Blocks
from .space import Space, chunks

_SCALED_CELLS = 10_000  # that a rank treats at once, for several kinds of daughter


class Daughter(NamedTuple):
    number: float  # in a division
    shares: tuple[float, ...]  # of each species
    states: tuple[int, ...] = (0,)  # in which it is born, by its mother's; −1 where there is none


def birth_matrix(space: Space, daughters: Sequence[Daughter]) -> PETSc.Mat:
    """Collective. Takes the moments of a flux q of mothers to Σ_φ ∫ q(ξ) v(φξ) dξ."""
    total, together = None, max(1, _SCALED_CELLS * space.comm.size // space.total_elements)
    for some in batched(daughters, together):
        part = _scaling_matrix(space, some)
        total = part if total is None else total + part
    assert total is not None
    total.sort_indices()
    rows = np.repeat(np.arange(space.element_count), np.diff(total.indptr))
    return Blocks(total.data, rows, total.indices, space.element_count).matrix(space.comm)


def _scaling_matrix(space: Space, daughters: Sequence[Daughter]) -> sparse.bsr_array:
    numbers, fractions, states = zip(*daughters, strict=True)
    # A scaled element for each kind of daughter and each element of mothers that has such.
    layers = np.array(states)[:, space.states]
    kinds, own = np.nonzero(layers >= 0)
    scaled = space.frames[own] * np.array(fractions)[kinds, None]
    frames, kinds, mothers, layers = send(
        space, scaled, kinds, space.global_elements[own], layers[kinds, own]
    )
    targets, sources = colliding_on_layers(boxes(space.frames), space.states, boxes(frames), layers)
    entries, entry = np.unique(
        targets * space.total_elements + mothers[sources], return_inverse=True
    )
    pairs = np.column_stack([targets, sources, entry])
    data = integrate(space.element, space.frames, frames, pairs, np.take(numbers, kinds))
    kept = data.any(axis=(1, 2))  # triangles may miss each other although their boxes meet
    rows, columns = np.divmod(entries[kept], space.total_elements)
    starts = np.searchsorted(rows, np.arange(space.element_count + 1))
    return sparse.bsr_array(
        (data[kept], columns, starts), (space.size, space.total_elements * space.element.size)
    )


def transfer(elements: Elements, stretch: np.ndarray, space: Space) -> np.ndarray:
    """Collective. The moments of a stored density whose contents are multiplied by `stretch`.

    It has the space's elements and coordinates. What falls outside the unit box is dropped.
    """
    basis = np.linalg.solve(space.element.to_monomials, elements.coefficients.T).T
    moments = basis * scale(elements.vertices)[:, None]
    states = np.zeros(len(moments), int) if elements.states is None else elements.states
    return carry(elements.vertices, states, stretch, moments[..., None], space)[0]


def carry(
    frames: np.ndarray, states: np.ndarray, stretch: np.ndarray, moments: np.ndarray, space: Space
) -> np.ndarray:
    """Collective. Several densities, given as (element, basis function, density), onto a space."""
    frames = frames * stretch
    frames, moments, states = send(space, frames, moments, states)
    targets, sources = colliding_on_layers(boxes(space.frames), space.states, boxes(frames), states)
    result = np.zeros((space.element_count, *moments.shape[1:]))
    weights = np.ones(len(frames))
    for chunk in chunks(len(targets), space.element.size):
        pairs = np.column_stack([targets[chunk], sources[chunk], range(len(targets[chunk]))])
        blocks = integrate(space.element, space.frames, frames, pairs, weights)
        elements, starts = np.unique(targets[chunk], return_index=True)
        result[elements] += np.add.reduceat(blocks @ moments[sources[chunk]], starts)
    return result.reshape(space.size, -1).T


def send(space: Space, frames: np.ndarray, *data: np.ndarray) -> list[np.ndarray]:
    """Collective. Send elements, with their data, only to the ranks whose own they may meet."""
    comm = space.comm
    if comm.size == 1:
        return [frames, *data]
    covers = comm.allgather(_cover(boxes(space.frames)))
    owner = np.repeat(np.arange(comm.size), [len(cover) for cover in covers])
    number, cover = colliding(boxes(frames), np.vstack(covers))
    wanted = [np.unique(number[owner[cover] == rank]) for rank in range(comm.size)]
    parcels = comm.alltoall([[part[some] for part in (frames, *data)] for some in wanted])
    return [np.concatenate(parts) for parts in zip(*parcels, strict=True)]


def _cover(elements: np.ndarray, count: int = 256) -> np.ndarray:
    """At most about `count` boxes that cover the boxes `elements` closely."""
    if len(elements) <= count:
        return elements
    lines = grid_over(elements, count)
    bins = [np.searchsorted(line, elements[:, 0, k], side="right") for k, line in enumerate(lines)]
    group = np.ravel_multi_index(bins, [len(line) + 1 for line in lines])
    order = np.argsort(group)
    starts = np.unique(group[order], return_index=True)[1]
    low, high = elements[order, 0], elements[order, 1]
    return np.stack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)], axis=1)
