"""Solving with the local Jacobian, which is nearly triangular once cells are ordered downwind."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._errors import SolveError
from .._parallel import together
from .matrices import Action, Blocks, action

_SMALL_CYCLE = 8


def sweep(local: Blocks, shift: float, comm: MPI.Intracomm, transposed: bool) -> Action:
    """Collective. Approximately solve (local − shift) x = r, each rank among its own cells."""
    columns = local.columns - (comm.exscan(local.count) or 0)
    inside = np.flatnonzero((columns >= 0) & (columns < local.count))
    rows, columns = local.rows[inside], columns[inside]
    order = downwind_order(rows, columns, np.abs(local.data[inside, 0, 0]), local.count)
    place = np.argsort(order)
    rows, columns = place[rows], place[columns]
    by_row = np.argsort(rows * local.count + columns)
    ordered = Blocks(local.data[inside[by_row]], rows[by_row], columns[by_row], local.count)
    width = ordered.data.shape[1]
    ordered.data[ordered.rows == ordered.columns] -= shift * np.eye(width)
    solve = together(comm, lambda: factorise(ordered.matrix(MPI.COMM_SELF), "ilu", transposed))

    def apply(r: np.ndarray) -> np.ndarray:
        x = solve(r.reshape(-1, width).take(order, axis=0).ravel())
        return x.reshape(-1, width).take(place, axis=0).ravel()

    return apply


def factorise(matrix: PETSc.Mat, kind: str, transposed: bool = False) -> Action:
    """Collective over the matrix. `kind` is PETSc's "ilu" or "lu"."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("local_")
    pc.setOperators(matrix)
    pc.setType(kind)
    if matrix.comm.size > 1:
        pc.setFactorSolverType("mumps")
    pc.setFromOptions()
    pc.setUp()
    if pc.getFailedReason():
        raise SolveError("the local Jacobian is singular")
    return action(pc.applyTranspose if transposed else pc.apply, *matrix.createVecs())


def downwind_order(to: np.ndarray, source: np.ndarray, flux: np.ndarray, count: int) -> np.ndarray:
    """An order of the cells in which most of the flux runs forwards.

    Where the flow circles there is no such order, so long cycles lose their weakest links until
    only short ones are left, which an incomplete factorisation resolves.
    """
    while True:
        graph = sparse.csr_array((np.ones(len(to)), (to, source)), (count, count))
        # SciPy labels each component after all those that it has links to: here, those upwind.
        _, label = connected_components(graph, connection="strong")
        long = np.bincount(label)[label] > _SMALL_CYCLE
        circling = long[to] & (label[to] == label[source]) & (to != source)
        if not circling.any():
            return np.argsort(label, kind="stable")
        kept = ~circling | (flux > np.quantile(flux[circling], 0.2))
        to, source, flux = to[kept], source[kept], flux[kept]
