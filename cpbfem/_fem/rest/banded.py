"""LU factors of banded matrices."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..._solvers.system import Action


def banded_solver(matrix: sparse.dia_array) -> Action:
    """Its inverse. That of a singular one gives values that are not finite."""
    if not matrix.shape[0]:
        return np.copy
    rows = matrix.tocsr()
    own = PETSc.Mat().createAIJ(
        rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF
    )
    order = PETSc.IS().createStride(rows.shape[0], comm=PETSc.COMM_SELF)
    order.setPermutation()
    own.factorLU(order, order, {"fill": 2, "zeropivot": 0})
    right, solution = own.createVecs()

    def solve(values: np.ndarray) -> np.ndarray:
        right.placeArray(values)
        solution.placeArray(result := np.empty(len(values)))
        own.solve(right, solution)
        right.resetArray()
        solution.resetArray()
        return result

    return solve
