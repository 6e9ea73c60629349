"""A series of densities that ParaView opens, in the physical units of the contents."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from xml.etree import ElementTree

import numpy as np

from .._measures import Histogram
from .choice import shown
from .files import atomic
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


def write_series(states: Sequence[State], index: Path) -> None:
    """Write the .pvd file `index`, and a .vtu file a state in the folder of the same name."""
    folder, axes = index.with_suffix(""), [states[0].axis(name) for name in shown(states)]
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for number, state in enumerate(states):
        name = f"{number:04d}.vtu"
        with atomic(folder / name, overwrite=True) as stream:
            _mesh(state.spread().density(*axes)).write(stream.name, file_format="vtu")
        time = repr(float(state.time or 0))
        ElementTree.SubElement(collection, "DataSet", timestep=time, file=f"{folder.name}/{name}")
    ElementTree.indent(root)
    with atomic(index, overwrite=True) as stream:
        ElementTree.ElementTree(root).write(stream, encoding="utf-8", xml_declaration=True)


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
