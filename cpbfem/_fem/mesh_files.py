"""Triangle meshes of the unit square from Gmsh and XDMF files."""

import contextlib
import io
from functools import partial
from pathlib import Path

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

from .._errors import InputError
from .._parallel import on_root, together
from .mesh import create_mesh
from .space import Space

# Inside the package when it is installed, and beside it in a checkout.
_SHIPPED = [folder / "meshes" for folder in Path(__file__).parents[1:3]]


def read_space(comm: MPI.Intracomm, name: str, d: int) -> Space:
    """Collective. `name` is a file, or "paper" or "graded" for the meshes that come with cpbfem."""
    path = on_root(comm, lambda: _find(name))
    if d != 2:
        raise InputError(f"Mesh files are for two species, not {d}. Give a resolution instead.")
    is_xdmf = path.suffix.lower() == ".xdmf"
    if is_xdmf and (datasets := on_root(comm, lambda: _datasets(path))):
        topology, x = together(comm, lambda: [_rows(comm, path, *each) for each in datasets])
    else:
        empty = np.zeros((0, 3), dtype=np.int64), np.zeros((0, 2))
        read = partial(_read_whole, path, is_xdmf)
        topology, x = together(comm, read if comm.rank == 0 else lambda: empty)
    topology, x = topology.astype(np.int64), x.astype(float)
    count = comm.allreduce(len(x))
    if comm.allreduce(topology.shape[1] != 3 or not ((topology >= 0) & (topology < count)).all()):
        raise InputError(f"The triangles of {path} do not match its points. Write it again.")
    if comm.allreduce(len(topology)) < 8 * comm.size:
        raise InputError(f"{path} has too few triangles. Give at least eight for each rank.")
    space = Space(create_mesh(comm, topology, _snapped(comm, path, x)), comm, None)
    _check_filled(space, path)
    return space


def _find(name: str) -> Path:
    for path in Path(name), *(folder / f"{name}.msh" for folder in _SHIPPED):
        if path.is_file():
            if path.suffix.lower() not in (".msh", ".xdmf"):
                raise InputError(f"{path} is not a mesh file. Give a Gmsh .msh or an .xdmf file.")
            return path
    raise InputError(f"There is no mesh file {name}. Give a file, 'paper' or 'graded'.")


def _read_whole(path: Path, is_xdmf: bool) -> tuple[np.ndarray, np.ndarray]:
    """Text can only be read from start to end, so one rank does, and then distributes."""
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            data = (meshio.xdmf if is_xdmf else meshio.gmsh).read(path)
    except Exception as error:  # meshio has no error of its own for a damaged file
        kind, remedy = ("an XDMF", "with meshio") if is_xdmf else ("a Gmsh", "in format 2.2 or 4.1")
        raise InputError(
            f"{path} cannot be read as {kind} mesh ({str(error) or type(error).__name__}). "
            f"Save it again {remedy}."
        ) from None
    blocks = [block for block in data.cells if block.dim >= 2]
    if not blocks or any(not block.type.startswith("triangle") for block in blocks):
        kinds = ", ".join(sorted({block.type for block in blocks})) or "no surface"
        raise InputError(f"{path} holds {kinds} cells. Mesh the unit square with triangles.")
    corners = np.unique(np.vstack([block.data[:, :3] for block in blocks]), axis=0)
    used, topology = np.unique(corners, return_inverse=True)
    return topology.reshape(-1, 3), data.points[used]


def _datasets(path: Path) -> list[tuple[Path, str]]:
    """The HDF5 files and names of an XDMF file's triangles and points. Empty if it has others."""
    from xml.etree import ElementTree

    try:
        grid = ElementTree.parse(path).find("Domain/Grid[Topology][Geometry]")
    except (ElementTree.ParseError, OSError) as error:
        raise InputError(f"{path} is not an XDMF file ({error}). Write it again.") from None
    if grid is None:
        raise InputError(f"{path} holds no grid. Write it with DOLFINx or meshio.")
    found = []
    for part in "Topology", "Geometry":
        for item in grid.iterfind(f"{part}/DataItem[@Format='HDF']"):
            file, _, name = (item.text or "").strip().rpartition(":")
            if not (data := path.parent / file).is_file():
                raise InputError(f"{path} keeps its data in {data}, which is missing. Copy it too.")
            found.append((data, name))
    kind = grid.findall("Topology")[0].get("TopologyType", "").lower()
    return found if kind == "triangle" and len(found) == 2 else []


def _rows(comm: MPI.Intracomm, path: Path, file: Path, name: str) -> np.ndarray:
    """This rank's rows of a dataset. The HDF5 library in DOLFINx may lack meshio's compression."""
    import h5py

    try:
        with h5py.File(file, "r", locking=False) as data:
            count = len(data[name])
            return data[name][
                count * comm.rank // comm.size : count * (comm.rank + 1) // comm.size, :
            ]
    except (OSError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"{path} cannot be read ({error}). Write it again.") from None


def _snapped(comm: MPI.Intracomm, path: Path, x: np.ndarray) -> np.ndarray:
    """The plane coordinates, with the round-off of a text file taken off the boundary."""
    padded = np.zeros((len(x), 3))
    padded[:, : x.shape[1]] = x
    low = np.min(comm.allgather(padded.min(axis=0, initial=np.inf)), axis=0)
    high = np.max(comm.allgather(padded.max(axis=0, initial=-np.inf)), axis=0)
    if not np.allclose([low, high], [[0, 0, 0], [1, 1, 0]], rtol=0, atol=1e-7):
        spans = " × ".join(f"[{a:g}, {b:g}]" for a, b in zip(low, high, strict=True))
        raise InputError(
            f"{path} spans {spans}, not the unit square. The mesh is of ξ = x/(λ⟨x⟩): scale it."
        )
    x = padded[:, :2]
    return np.where(np.abs(x - x.round()) < 1e-7, np.abs(x.round()), x)


def _check_filled(space: Space, path: Path) -> None:
    comm, topology = space.comm, space.mesh.topology
    area = comm.allreduce(space.scale.sum()) / 2
    if abs(area - 1) > 1e-8 or comm.allreduce(bool((space.scale == 0).any())):
        raise InputError(
            f"The triangles of {path} have an area of {area:.9g}, so they do not fill the unit "
            "square once. Remove holes, overlaps and flat triangles."
        )
    topology.create_connectivity(1, 2)
    middles = mesh.compute_midpoints(space.mesh, 1, mesh.exterior_facet_indices(topology))[:, :2]
    if comm.allreduce(bool((np.abs(middles - 0.5) < 0.5 - 1e-9).all(axis=1).any())):
        raise InputError(
            f"{path} has a crack: some triangles inside the square share no edge with their "
            "neighbours. Merge the duplicate nodes (Coherence, in Gmsh)."
        )
