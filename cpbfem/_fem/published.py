"""The paper's scheme: continuous quadratics, plain Galerkin, g = 0 on the whole boundary.

These functions are a subspace of the discontinuous ones, on which the upwind fluxes cancel. So the
scheme is the upwind system seen through the embedding Z: Zᵀ M Z u' = Zᵀ F(Z u).
"""

from dataclasses import dataclass, replace
from functools import cached_property

import basix.ufl
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._model.cell_model import CellModel
from .._solvers.system import Jacobian
from .balance import Balance
from .matrices import Action, product
from .operator import UpwindOperator
from .space import Space
from .sweep import factorise


class Published:
    def __init__(self, space: Space, model: CellModel, domain: np.ndarray) -> None:
        # The paper's uniform mesh is coarse where Hill functions are steep. Quadratic rates would
        # move its left folds by up to 0.8 µM.
        upwind = Balance(space, model, domain, degree=4)
        self.upwind, self.space, self.domain = upwind, upwind.space, upwind.domain
        self.comm, self.d, self.differential = upwind.comm, upwind.d, upwind.differential
        self.trial, self.test, self.dofs = _embeddings(self.space)
        self.size = self.trial.getLocalSize()[1]
        self._extend, self._restrict = product(self.trial), product(self.test, transposed=True)
        self._births: tuple[tuple[PETSc.Mat, ...], PETSc.Mat] | None = None
        mass = self.test.transposeMatMult(self.trial)
        self.mass_matrix, self.mass, self.solve_mass = mass, product(mass), factorise(mass, "lu")

    def embed(self, u: np.ndarray) -> np.ndarray:
        """The unknowns of the upwind scheme."""
        return np.concatenate([self._extend(u[: self.size]), u[self.size :]])

    def project(self, u: np.ndarray) -> np.ndarray:
        """The nearest continuous density to the upwind scheme's."""
        n = self.upwind.size
        return np.concatenate([self.solve_mass(self._restrict(u[:n])), u[n:]])

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        r, n = self.upwind.residual(self.embed(u), model), self.upwind.size
        return np.concatenate([self._restrict(r[:n]), r[n:]])

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        scalars = self.upwind.consistent(self.embed(u), model)[self.upwind.size :]
        return np.concatenate([u[: self.size], scalars])

    def restricted(self, *factors: PETSc.Mat) -> PETSc.Mat:
        """The product of matrices of the upwind scheme, as a matrix of this one."""
        matrix = self.trial
        for factor in reversed(factors):
            matrix = factor.convert("aij", PETSc.Mat()).matMult(matrix)
        return _without_round_off(self.test.transposeMatMult(matrix))

    def births(self, upwind: UpwindOperator) -> PETSc.Mat:
        factors = upwind.birth, upwind.division
        if self._births is None or self._births[0] != factors:
            self._births = factors, self.restricted(*factors)
        return self._births[1]

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        full, pull = self.upwind.jacobian(self.embed(u), model), product(self.trial, True)
        assert isinstance(full.field, UpwindOperator)
        return replace(
            full,
            field=_Operator(self, full.field),
            columns=np.array([self._restrict(column) for column in full.columns]),
            rows=np.array([pull(row) for row in full.rows]),
        )


@dataclass
class _Operator:
    scheme: Published
    upwind: UpwindOperator

    def mass(self, x: np.ndarray) -> np.ndarray:
        return self.scheme.mass(x)

    def product(self, shift: float, transposed: bool) -> Action:
        local = product(self._shifted(shift), transposed)
        births = product(self.scheme.births(self.upwind), transposed)
        return lambda x: local(x) + births(x)

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        return factorise(self._shifted(shift), "lu", transposed)

    def _shifted(self, shift: float) -> PETSc.Mat:
        matrix = self._local.copy()
        matrix.axpy(-shift, self.scheme.mass_matrix)
        return matrix

    @cached_property
    def _local(self) -> PETSc.Mat:
        return self.scheme.restricted(self.upwind.local_matrix)


def _without_round_off(matrix: PETSc.Mat) -> PETSc.Mat:
    """What is left of the fluxes between cells would make the factorisation ten times slower."""
    starts, columns, values = matrix.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    kept = np.abs(values) > 1e-13 * np.bincount(rows, np.abs(values))[rows]
    starts = np.r_[0, np.cumsum(kept)][starts].astype(PETSc.IntType)
    csr = starts, columns[kept], values[kept]
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def _embeddings(space: Space) -> tuple[PETSc.Mat, PETSc.Mat, int]:
    """The interior basis functions as moments and as coefficients, and the count of all nodes.

    The first are scaled to hold about one cell each, as the upwind scheme's unknowns do.
    """
    element, lagrange = space.element, basix.ufl.element("Lagrange", space.element.cell, 2)
    functions = fem.functionspace(space.mesh, lagrange)
    nodes, rows = functions.dofmap.index_map, space.functions.dofmap.index_map
    local = element.basis.T @ (element.weights[:, None] * lagrange.tabulate(0, element.points)[0])

    sizes = (rows.size_local, rows.size_global), (nodes.size_local, nodes.size_global)
    columns = nodes.local_to_global(functions.dofmap.list[: space.cells].ravel())
    columns = np.repeat(columns.reshape(space.cells, -1), element.size, axis=0)
    starts = np.arange(space.size + 1) * element.size
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType).ravel()
    full = PETSc.Mat().createAIJ(sizes, nnz=(element.size, element.size), comm=space.comm)
    full.setValuesCSR(*csr, np.tile(local.ravel(), space.cells))
    full.assemble()

    xi = functions.tabulate_dof_coordinates()[: nodes.size_local, : space.d]
    interior = nodes.local_range[0] + np.flatnonzero((np.abs(xi - 0.5) < 0.5 - 1e-12).all(axis=1))
    kept = [
        PETSc.IS().createGeneral(indices.astype(PETSc.IntType), space.comm)
        for indices in (np.arange(*rows.local_range), interior)
    ]
    test = full.createSubMatrix(*kept)
    trial, (support, volume) = test.copy(), test.createVecs()
    volume.array_w[:] = np.repeat(space.scale, element.size)
    trial.diagonalScale(volume, None)
    test.transposeMatMult(trial).getDiagonal(support)
    support.reciprocal()
    trial.diagonalScale(None, support)
    return trial, test, nodes.size_global
