import meshio
import numpy as np
import pytest
from dolfinx import io, mesh

import cpbfem as cpb
from cpbfem._fem.mesh_files import read_space

pytestmark = pytest.mark.mpi


def square(n=6):
    points = np.array([(i / n, j / n, 0) for i in range(n + 1) for j in range(n + 1)])
    low = np.array([i * (n + 1) + j for i in range(n) for j in range(n)])[:, None]
    return points, np.vstack([np.add(low, [0, 1, n + 2]), np.add(low, [0, n + 2, n + 1])])


def written(comm, folder, points, cells, kind="triangle"):
    if comm.rank == 0:
        meshio.write_points_cells(folder / "m.msh", points, {kind: cells}, file_format="gmsh22")
    comm.barrier()
    return str(folder / "m.msh")


def test_gmsh_and_xdmf_give_the_same_state(comm, shared_path):
    with io.XDMFFile(comm, shared_path / "m.xdmf", "w") as file:
        file.write_mesh(mesh.create_unit_square(comm, 12, 12))
    model = cpb.Model({"x": "1 - 0.2*x", "y": "1 - 0.9*y"}, f=0.3, m=1)
    xdmf = cpb.steady(model, mesh=shared_path / "m.xdmf", stability=False)
    gmsh = cpb.steady(model, mesh=written(comm, shared_path, *square(12)), stability=False)
    assert xdmf.dofs == gmsh.dofs == 6 * 288
    assert xdmf.mean == pytest.approx(gmsh.mean, rel=1e-8)
    assert xdmf.quantile("x", 0.5) == pytest.approx(cpb.steady(model).quantile("x", 0.5), rel=0.02)


@pytest.mark.parametrize("data_format", ["HDF", "XML"])
@pytest.mark.parametrize("lines", [False, True])
def test_xdmf_as_meshio_writes_it(comm, shared_path, data_format, lines):
    """HDF5 is compressed by default. A mesh converted from Gmsh has its boundary's lines too."""
    points, cells = square()
    blocks = [("line", cells[:3, :2])] * lines + [("triangle", cells)]
    if comm.rank == 0:
        meshio.Mesh(points, blocks).write(shared_path / "m.xdmf", data_format=data_format)
    comm.barrier()
    assert read_space(comm, str(shared_path / "m.xdmf"), 2).total_elements == len(cells)


def test_the_papers_mesh_has_about_its_size(comm):
    assert read_space(comm, "paper", 2).total_elements == pytest.approx(4088, rel=0.02)


def cracked(points, cells):
    cells = cells.copy()
    cells[15] = len(points) + np.arange(3)
    return np.vstack([points, points[square()[1][15]]]), cells


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda points, cells: (5 * points, cells), "not the unit square"),
        (lambda points, cells: (points, np.delete(cells, 15, axis=0)), "do not fill"),
        (cracked, "crack"),
    ],
)
def test_a_mesh_that_does_not_fill_the_box_is_refused(comm, shared_path, spoil, reason):
    with pytest.raises(cpb.InputError, match=reason):
        read_space(comm, written(comm, shared_path, *spoil(*square())), 2)


def test_other_files_are_refused(comm, shared_path):
    quads = written(comm, shared_path, square(1)[0], [[0, 1, 3, 2]], "quad")
    with pytest.raises(cpb.InputError, match="quad cells"):
        read_space(comm, quads, 2)
    for name, reason in ("a.msh", "cannot be read"), ("a.xdmf", "not an XDMF"), ("a.txt", "Gmsh"):
        (shared_path / name).write_text("nothing")
        with pytest.raises(cpb.InputError, match=reason):
            read_space(comm, str(shared_path / name), 2)
    with pytest.raises(cpb.InputError, match="no mesh file"):
        read_space(comm, "absent.msh", 2)
