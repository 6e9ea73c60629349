"""Solving with the local Jacobian, which is nearly triangular once cells are ordered downwind."""

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._errors import Singular
from .._parallel import together
from .matrices import Action, Blocks, action, product

_SMALL_CYCLE = 8


class Sweeps:
    """Each rank sweeps its own cells, several times over, with what flows in from the others."""

    def __init__(self, local: Blocks, comm: MPI.Intracomm) -> None:
        columns = local.columns - (comm.exscan(local.cells) or 0)
        inside = np.flatnonzero((columns >= 0) & (columns < local.cells))
        rows, columns = local.rows[inside], columns[inside]
        self._order = downwind_order(rows, columns, np.abs(local.data[inside, 0, 0]), local.cells)
        self._place = np.argsort(self._order)
        rows, columns = self._place[rows], self._place[columns]
        by_row = np.argsort(rows * local.cells + columns)
        ordered = Blocks(local.data[inside[by_row]], rows[by_row], columns[by_row], local.cells)
        self._matrix, self._width = ordered.matrix(MPI.COMM_SELF), local.data.shape[1]
        foreign = np.ones(len(local.rows), dtype=bool)
        foreign[inside] = False
        self._inflow = local.select(foreign).matrix(comm) if comm.size > 1 else None
        self._comm, self._solvers = comm, dict[tuple[float, bool], Action]()

    def solver(self, shift: float, transposed: bool) -> Action:
        """Collective. An approximate inverse of the local matrix less the shift."""
        if (key := (shift, transposed)) not in self._solvers:
            self._solvers = {key: together(self._comm, lambda: self._factorised(*key))}
        solve, order, place, width = self._solvers[key], self._order, self._place, self._width

        def sweep(r: np.ndarray) -> np.ndarray:
            x = solve(r.reshape(-1, width).take(order, axis=0).ravel())
            return x.reshape(-1, width).take(place, axis=0).ravel()

        if self._inflow is None:
            return sweep
        inflow, count = product(self._inflow, transposed), sweeps(self._comm.size)

        def repeated(r: np.ndarray) -> np.ndarray:
            x = sweep(r)
            for _ in range(count - 1):
                x = sweep(r - inflow(x))
            return x

        return repeated

    def _factorised(self, shift: float, transposed: bool) -> Action:
        matrix = self._matrix.copy() if shift else self._matrix
        if shift:
            matrix.shift(-shift)
        return factorise(matrix, "ilu", transposed)


def sweeps(ranks: int) -> int:
    """About as many as the ranks that a cell's path crosses."""
    return round(np.sqrt(2 * ranks))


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
        raise Singular("the local Jacobian is singular")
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
