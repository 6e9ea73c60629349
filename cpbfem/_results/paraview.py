"""A series of densities that ParaView opens, in the physical units of the contents."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, BinaryIO
from xml.etree import ElementTree

import numpy as np

from .._measures import Histogram
from .folder import Output
from .shown_species import shown
from .state import State

if TYPE_CHECKING:
    import meshio


_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# The cell of each dimension, with its corners in VTK's order.
_CELLS: dict[int, tuple[str, Sequence[tuple[int, ...]]]] = {
    1: ("line", [(0,), (1,)]),
    2: ("quad", _SQUARE),
    3: ("hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}
# Bins beyond all but this fraction of the cells are left out, or they would fill the view.
_TAIL = 1e-6


def series(states: Sequence[State], name: str) -> Iterator[Output]:
    """A .vtu file a state in the folder of this name, and the .pvd file that lists them."""
    axes = [states[0].axis(species) for species in shown(states)]
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")

    def write(state: State, stream: BinaryIO) -> None:
        _mesh(state.spread().density(*axes)).write(stream.name, file_format="vtu")

    for number, state in enumerate(states):
        file, time = f"{name}/{number:04d}.vtu", repr(float(state.time or 0))
        ElementTree.SubElement(collection, "DataSet", timestep=time, file=file)
        yield file, partial(write, state)
    ElementTree.indent(root)
    index = ElementTree.ElementTree(root)
    yield f"{name}.pvd", partial(index.write, encoding="utf-8", xml_declaration=True)


def _mesh(histogram: Histogram) -> meshio.Mesh:
    import meshio

    dimension = histogram.mass.ndim
    shape = [_bins_kept(histogram.project(axis).mass) for axis in range(dimension)]
    lines = [edges[: count + 1] for edges, count in zip(histogram.edges, shape, strict=True)]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, dimension)
    kind, corners = _CELLS[dimension]
    vertices = np.indices(shape).reshape(dimension, -1, 1) + np.transpose(corners)[:, None]
    cells = np.ravel_multi_index(tuple(vertices), [count + 1 for count in shape])
    kept = tuple(map(slice, shape))
    values = {"density": histogram.density(), "density per decade": histogram.density(log=True)}
    return meshio.Mesh(
        np.pad(points, ((0, 0), (0, 3 - dimension))),
        [(kind, cells.astype(np.int32))],
        cell_data={name: [value[kept].ravel()] for name, value in values.items()},
    )


def _bins_kept(mass: np.ndarray) -> int:
    from_here_on = np.cumsum(np.abs(mass[::-1]))
    return int(np.sum(from_here_on > _TAIL))
