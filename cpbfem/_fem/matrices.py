"""Between blocks in NumPy arrays and PETSc's distributed matrices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import InputError, Singular

Action = Callable[[np.ndarray], np.ndarray]

# PETSc unrolls its loops for narrow blocks, which halves a product's time and thirds a solve's.
_QUICK_WIDTH = {9: 3, 10: 5, 27: 3}


class Blocks(NamedTuple):
    """A rank's rows of a sparse matrix with a dense block for each pair of coupled elements."""

    data: np.ndarray  # (blocks, width, width)
    rows: np.ndarray  # sorted
    columns: np.ndarray  # sorted within a row
    height: int  # in blocks

    def select(self, chosen: np.ndarray) -> "Blocks":
        return Blocks(self.data[chosen], self.rows[chosen], self.columns[chosen], self.height)

    def plus_diagonal(self, blocks: np.ndarray, global_elements: np.ndarray) -> "Blocks":
        """With a further block on the diagonal for each element."""
        data, own = self.data.copy(), self.columns == global_elements[self.rows]
        data[own] += blocks[self.rows[own]]
        return self._replace(data=data)

    def joined(self, *others: "Blocks") -> "Blocks":
        """With further blocks, in any order, at places where it has none."""
        *arrays, _ = zip(self, *others, strict=True)
        data, rows, columns = map(np.concatenate, arrays)
        order = np.lexsort((columns, rows))
        return Blocks(data[order], rows[order], columns[order], self.height)

    def less_diagonal(self, rates: np.ndarray, global_elements: np.ndarray) -> "Blocks":
        """With a further rate of loss in each element."""
        return self.plus_diagonal(
            -rates[:, None, None] * np.eye(self.data.shape[1]), global_elements
        )

    def matrix(self, comm: MPI.Intracomm) -> PETSc.Mat:
        """Collective. The columns must be numbered across the ranks of `comm`."""
        width: int = self.data.shape[1]
        size = (self.height * width, PETSc.DETERMINE)
        starts = np.searchsorted(self.rows, np.arange(self.height + 1)).astype(PETSc.IntType)
        if width not in _QUICK_WIDTH:
            csr = starts, self.columns.astype(PETSc.IntType), self.data
            return PETSc.Mat().createBAIJ((size, size), width, csr=csr, comm=comm)
        parts, first = width // _QUICK_WIDTH[width], comm.exscan(self.height) or 0
        own = (first <= self.columns) & (self.columns < first + self.height)
        counts = [np.bincount(self.rows[some], minlength=self.height) for some in (own, ~own)]
        room = tuple((parts * count).repeat(parts).astype(PETSc.IntType) for count in counts)
        matrix = PETSc.Mat().createBAIJ((size, size), width // parts, nnz=room, comm=comm)
        rows, columns = (
            (parts * blocks[:, None] + np.arange(parts)).astype(PETSc.IntType)
            for blocks in (first + self.rows, self.columns)
        )
        if len(rows):
            matrix.setValuesBlockedRCV(rows, columns, self.data.reshape(len(rows), -1))
        matrix.assemble()
        return matrix


def action(method: Callable, inputs: PETSc.Vec, outputs: PETSc.Vec) -> Action:
    """A PETSc `method(x, y)` as a function of arrays, working in the two vectors."""

    def apply(x: np.ndarray) -> np.ndarray:
        inputs.array_w[:] = x
        method(inputs, outputs)
        return outputs.array_r.copy()

    return apply


def product(matrix: PETSc.Mat, transposed: bool = False) -> Action:
    right, left = matrix.createVecs()
    if transposed:
        return action(matrix.multTranspose, left, right)
    return action(matrix.mult, right, left)


def factorise(matrix: PETSc.Mat, kind: str, transposed: bool = False, levels: int = 0) -> Action:
    """Collective over the matrix. `kind` is PETSc's "lu", "redundant", or "ilu" with `levels`."""
    pc = PETSc.PC().create(matrix.comm)
    pc.setOptionsPrefix("local_")
    pc.setOperators(matrix)
    pc.setType(kind)
    pc.setFactorLevels(levels)
    if kind == "lu" and matrix.comm.size > 1:
        if not PETSc.Sys.hasExternalPackage("mumps"):
            raise InputError(
                "This PETSc has no MUMPS, which this run needs on several ranks. Use one rank, or "
                "a PETSc that has it (with Spack, ^petsc+mumps)."
            )
        pc.setFactorSolverType("mumps")
    pc.setFromOptions()
    pc.setUp()
    if pc.getFailedReason():
        raise Singular("the local Jacobian is singular")
    return action(pc.applyTranspose if transposed else pc.apply, *matrix.createVecs())
