"""Moving a density from scaled elements onto a mesh, by quadrature on their intersections.

The quadrature is exact, so number, contents and second moments are conserved to round-off.
Division does it with the mesh itself, scaled by the daughters' fractions. A change of mesh and
a restart do it with the old elements.
"""

from collections.abc import Iterator, Sequence
from itertools import batched

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from .._measures import Elements
from .clipping import boxes, clip, colliding, grid_over
from .element import Element, element, pull_back, push_forward, scale
from .matrices import Blocks
from .space import Space, chunks

Daughters = Sequence[tuple[float, Sequence[float]]]  # (how many, fraction of each species)
_SCALED_CELLS = 10_000  # that a rank treats at once, for several kinds of daughter


def birth_matrix(space: Space, daughters: Daughters) -> PETSc.Mat:
    """Collective. Takes the moments of a flux q of mothers to Σ_φ ∫ q(ξ) v(φξ) dξ."""
    total, together = None, max(1, _SCALED_CELLS * space.comm.size // space.total_elements)
    for some in batched(daughters, together):
        part = _scaling_matrix(space, some)
        total = part if total is None else total + part
    assert total is not None
    total.sort_indices()
    rows = np.repeat(np.arange(space.element_count), np.diff(total.indptr))
    return Blocks(total.data, rows, total.indices, space.element_count).matrix(space.comm)


def _scaling_matrix(space: Space, daughters: Daughters) -> sparse.bsr_array:
    numbers, fractions = zip(*daughters, strict=True)
    scaled = space.frames * space.coordinates.from_contents(fractions)[:, None, None]
    # Each scaled element is labelled by its kind of daughter and its mother's element.
    labels = np.add.outer(
        space.total_elements * np.arange(len(numbers)), space.global_elements[: space.element_count]
    )
    frames, labels = send(space, np.concatenate(scaled), labels.ravel())
    kinds, mothers = np.divmod(labels, space.total_elements)
    targets, sources = colliding(boxes(space.frames), boxes(frames))
    entries, entry = np.unique(
        targets * space.total_elements + mothers[sources], return_inverse=True
    )
    order = np.argsort(entry, kind="stable")
    targets, sources, entry = targets[order], sources[order], entry[order]

    width = space.element.size
    data = np.zeros((len(entries), width, width))
    for pairs, blocks in _blocks(space, targets, frames, sources):
        blocks *= np.take(numbers, kinds[sources[pairs]])[:, None, None]
        met, starts = np.unique(entry[pairs], return_index=True)
        data[met] += np.add.reduceat(blocks, starts)
    kept = data.any(axis=(1, 2))  # triangles may miss each other although their boxes meet
    rows, columns = np.divmod(entries[kept], space.total_elements)
    starts = np.searchsorted(rows, np.arange(space.element_count + 1))
    return sparse.bsr_array(
        (data[kept], columns, starts), (space.size, space.total_elements * width)
    )


def transfer(elements: Elements, stretch: np.ndarray, space: Space) -> np.ndarray:
    """Collective. The moments of a stored density whose contents are multiplied by `stretch`.

    It has the space's elements and coordinates. What falls outside the unit box is dropped.
    """
    basis = np.linalg.solve(space.element.to_monomials, elements.coefficients.T).T
    moments = basis * scale(elements.vertices)[:, None]
    return carry(elements.vertices, stretch, moments[..., None], space)[0]


def carry(frames: np.ndarray, stretch: np.ndarray, moments: np.ndarray, space: Space) -> np.ndarray:
    """Collective. Several densities, given as (element, basis function, density), onto a space."""
    frames, moments = send(space, frames * space.coordinates.from_contents(stretch), moments)
    targets, sources = colliding(boxes(space.frames), boxes(frames))
    result = np.zeros((space.element_count, *moments.shape[1:]))
    for pairs, blocks in _blocks(space, targets, frames, sources):
        elements, starts = np.unique(targets[pairs], return_index=True)
        result[elements] += np.add.reduceat(blocks @ moments[sources[pairs]], starts)
    return result.reshape(space.size, -1).T


def send(space: Space, frames: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Collective. Send elements, with their data, only to the ranks whose own they may meet."""
    comm = space.comm
    if comm.size == 1:
        return frames, data
    covers = comm.allgather(_cover(boxes(space.frames)))
    owner = np.repeat(np.arange(comm.size), [len(cover) for cover in covers])
    number, cover = colliding(boxes(frames), np.vstack(covers))
    wanted = [np.unique(number[owner[cover] == rank]) for rank in range(comm.size)]
    parcels = comm.alltoall([(frames[elements], data[elements]) for elements in wanted])
    return np.concatenate([f for f, _ in parcels]), np.concatenate([d for _, d in parcels])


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


def _blocks(
    space: Space, targets: np.ndarray, frames: np.ndarray, sources: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pairs that truly meet, and the matrices from a source's moments to a target's."""
    for chunk in chunks(len(targets), len(space.element.weights)):
        relative = pull_back(frames[sources[chunk]], space.frames[targets[chunk]])
        if space.element.is_box:
            yield np.arange(chunk.start, chunk.stop), _between_boxes(space.element, relative)
            continue
        pair, pieces = clip(relative)
        met, starts = np.unique(pair, return_index=True)
        if len(met):
            integrals = _integrate(space.element, pieces, pull_back(relative[pair], pieces))
            yield chunk.start + met, np.add.reduceat(integrals, starts)


def _between_boxes(box: Element, relative: np.ndarray) -> np.ndarray:
    """Both bases are products over the axes, and so are the integrals."""
    blocks = np.ones((len(relative), box.size, box.size))
    for axis, degrees in enumerate(box.degrees):
        target = relative[:, [0, 1 + axis], axis, None]
        shared = target.clip(0, 1)
        along = _integrate(element("interval"), shared, pull_back(target, shared))
        blocks *= along[:, degrees[:, None], degrees]
    return blocks


def _integrate(element: Element, in_source: np.ndarray, in_target: np.ndarray) -> np.ndarray:
    """∫ v_i w_j over pieces, given in the reference coordinates of both their elements."""
    w = element.tabulate(push_forward(in_source, element.points))
    v = element.tabulate(push_forward(in_target, element.points))
    v *= (scale(in_source)[:, None] * element.weights)[..., None]
    return v.transpose(0, 2, 1) @ w
