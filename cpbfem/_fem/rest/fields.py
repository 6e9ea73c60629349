"""Between the masses on a grid at rest and a density as results keep it."""

from dataclasses import replace
from functools import cache
from math import prod

import numpy as np
from mpi4py import MPI

from ..._measures import CONTENTS, Elements, Field
from ..._measures.field import HeldElements
from ..._model import CellModel
from ..conversion import moments_on
from ..element import BOXES, element, element_of
from ..space import grid_space
from .axis import POINTS, WEIGHTS, Axis
from .counts import CountAxis
from .tensor_grid import TensorGrid

_INTERVALS = 90  # for a density from a mesh file


@cache
def _conversions(d: int) -> tuple[np.ndarray, np.ndarray]:
    """From the coefficients of an element's monomials to its masses, and back by least squares.

    A stored cube has ten monomials, which keep the cells and their first two moments.
    """
    points = np.stack(np.meshgrid(*[POINTS] * d, indexing="ij"), axis=-1).reshape(-1, d)
    values, weights = (
        element(BOXES[d]).monomials(points),
        np.prod(np.meshgrid(*[WEIGHTS] * d), axis=0).ravel(),
    )
    return values.T * weights, values @ np.linalg.inv(values.T * weights @ values)


def field_of(grid: TensorGrid, masses: np.ndarray) -> Field:
    """On the unit box, which stands for the grid's."""
    d, nodes = grid.d, [axis.edges / axis.edges[-1] for axis in grid.axes]
    counts = [size // 3 for size in grid.shape[:-1]]
    *at, states = np.indices((*counts, grid.states)).reshape(d + 1, -1)
    at[0] = at[0] + grid.slab.start // 3
    corners = np.transpose([line[i] for line, i in zip(nodes, at, strict=True)])
    widths = np.transpose([np.diff(line)[i] for line, i in zip(nodes, at, strict=True)])
    vertices = corners[:, None] + np.eye(d + 1, d, -1) * widths[:, None]
    split = masses.reshape(*(n for count in counts for n in (count, 3)), grid.states)
    by_element = split.transpose(*range(0, 2 * d + 1, 2), *range(1, 2 * d, 2)).reshape(-1, 3**d)
    coefficients = by_element  # counts keep their masses
    if not grid.is_counted:
        coefficients = by_element @ _conversions(d)[1] / widths.prod(axis=1, keepdims=True)
    own = Elements(vertices, coefficients, states if grid.states > 1 else None)
    return Field(
        HeldElements(own, grid.comm.size == 1),
        tuple(tuple(x.tolist()) for x in nodes),
        grid.coordinates,
    )


def masses_of(
    field: Field, box: np.ndarray, comm: MPI.Intracomm, model: CellModel
) -> tuple[TensorGrid, np.ndarray]:
    """Collective. With a grid of the field's own. `box` is its largest contents."""
    own, states = field.share(comm.rank, comm.size), len(model.definition.states) or 1
    is_counted = bool(model.definition.molecules)
    if not (field.nodes and (is_counted or element_of(own).is_box)):
        return masses_of(_on_boxes(field, comm, model), box, comm, model)
    nodes, ends = [np.array(line) for line in field.nodes], field.coordinates.from_contents(box)
    axes = [Axis(end * x) if end > 0 else Axis.empty() for x, end in zip(nodes, ends, strict=True)]
    axes = [CountAxis(3 * (len(line) - 1)) for line in nodes] if is_counted else axes
    grid = TensorGrid(comm, axes, states, field.coordinates)
    widths = np.einsum("eii->ei", own.vertices[:, 1:] - own.vertices[:, :1])
    masses = own.coefficients
    if not is_counted:
        masses = masses @ _conversions(grid.d)[0] * widths.prod(axis=1, keepdims=True)
    middles = (own.vertices[:, 0] + widths / 2).T
    at = [np.searchsorted(line, x) - 1 for line, x in zip(nodes, middles, strict=True)]
    within = np.indices((3,) * grid.d).reshape(grid.d, 1, -1)
    state = 0 if own.states is None else own.states[:, None]
    whole = (*(axis.size for axis in axes), states)
    places = np.ravel_multi_index((*(3 * np.array(at)[..., None] + within), state), whole)
    return grid, _to_slabs(grid, places.ravel(), masses.ravel())


def _to_slabs(grid: TensorGrid, places: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Collective. The array with these values at these places of the whole grid."""
    starts = np.array(grid.comm.allgather(grid.slab.start)) * prod(grid.shape[1:])
    owners = np.searchsorted(starts, places, "right") - 1
    sent = [(places[mine := owners == rank], values[mine]) for rank in range(grid.comm.size)]
    result = np.zeros(grid.size)
    for where, some in grid.comm.alltoall(sent):
        result[where - starts[grid.comm.rank]] = some
    return result.reshape(grid.shape)


def _on_boxes(field: Field, comm: MPI.Intracomm, model: CellModel) -> Field:
    """Collective. From triangles."""
    d = len(model.species)
    nodes = field.nodes or (tuple(np.linspace(0, 1, _INTERVALS + 1) ** 2),) * d
    space = grid_space(comm, nodes, model, triangles=False)
    moments = moments_on(space, replace(field, coordinates=CONTENTS), np.ones(d))
    return replace(space.field(moments), coordinates=field.coordinates)
