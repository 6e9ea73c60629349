"""Triangle meshes of the unit square from Gmsh and XDMF files."""

import contextlib
import io
from pathlib import Path

import numpy as np
from dolfinx import mesh
from dolfinx.io import XDMFFile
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
    if path.suffix.lower() == ".xdmf":
        topology, x = _read_xdmf(comm, path)
    else:
        empty = np.zeros((0, 3), dtype=np.int64), np.zeros((0, 2))
        topology, x = together(comm, lambda: _read_gmsh(path) if comm.rank == 0 else empty)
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


def _read_gmsh(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Gmsh's format can only be read from start to end, so one rank does, and then distributes."""
    import meshio

    try:
        with contextlib.redirect_stderr(io.StringIO()):
            data = meshio.gmsh.read(path)
    except Exception as error:  # meshio has no error of its own for a damaged file
        raise InputError(
            f"{path} cannot be read as a Gmsh mesh ({error or type(error).__name__}). "
            "Save it again in format 2.2 or 4.1."
        ) from None
    blocks = [block for block in data.cells if block.dim >= 2]
    if not blocks or any(not block.type.startswith("triangle") for block in blocks):
        kinds = ", ".join(sorted({block.type for block in blocks})) or "no surface"
        raise InputError(f"{path} holds {kinds} cells. Mesh the unit square with triangles.")
    corners = np.unique(np.vstack([block.data[:, :3] for block in blocks]), axis=0)
    used, topology = np.unique(corners, return_inverse=True)
    return topology.reshape(-1, 3), data.points[used]


def _read_xdmf(comm: MPI.Intracomm, path: Path) -> tuple[np.ndarray, np.ndarray]:
    name = on_root(comm, lambda: _grid_name(path))
    try:
        with XDMFFile(comm, path, "r") as file:
            shape, degree = file.read_cell_type(name)
            if (shape, degree) != (mesh.CellType.triangle, 1):
                raise InputError(f"{path} holds no straight triangles. Mesh the square with those.")
            return file.read_topology_data(name), file.read_geometry_data(name)
    except RuntimeError as error:
        raise InputError(f"{path} cannot be read ({error}). Write it again.") from None


def _grid_name(path: Path) -> str:
    from xml.etree import ElementTree

    try:
        grid = ElementTree.parse(path).find("Domain/Grid[Topology][@Name]")
    except (ElementTree.ParseError, OSError) as error:
        raise InputError(f"{path} is not an XDMF file ({error}). Write it again.") from None
    if grid is None:
        raise InputError(f"{path} holds no named grid. Write it with DOLFINx or meshio.")
    for item in grid.iterfind(".//DataItem[@Format='HDF']"):
        data = path.parent / (item.text or "").strip().rpartition(":")[0]
        if not data.is_file():
            raise InputError(f"{path} keeps its data in {data}, which is missing. Copy that too.")
    return grid.attrib["Name"]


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
