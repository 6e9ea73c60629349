"""The paper's scheme: continuous quadratics, plain Galerkin, g = 0 on the whole boundary.

These functions are a subspace of the discontinuous ones, on which the upwind fluxes cancel. So the
scheme is the upwind system seen through the embedding Z: Zᵀ M Z u' = Zᵀ F(Z u).
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from .._model import CellModel
from .._solvers import FieldOperator, Jacobian, split
from .matrices import Action, factorise, product
from .operator import UpwindOperator
from .space import Space
from .upwind import Upwind


class Published(Upwind):
    keeps_signs, continuous, on_triangles = False, True, True
    substitute = "the upwind scheme"
    # The paper's uniform mesh is coarse where Hill functions are steep. Quadratic rates would move
    # its left folds by up to 0.8 µM.
    rate_degree = 4

    def __init__(self, space: Space, *arguments: Any) -> None:
        super().__init__(space, *arguments)
        self.trial, self.test, self.dofs = _embeddings(space)
        self.size, self.weights = self.trial.getLocalSize()[1], None
        self._extend, self._restrict = product(self.trial), product(self.test, transposed=True)
        self._births: tuple[tuple[PETSc.Mat, ...], PETSc.Mat] | None = None
        self.mass_matrix = self.test.transposeMatMult(self.trial)
        self._mass, self._solve_mass = product(self.mass_matrix), factorise(self.mass_matrix, "lu")

    def mass(self, field: np.ndarray) -> np.ndarray:
        return self._mass(field)

    def solve_mass(self, field: np.ndarray) -> np.ndarray:
        return self._solve_mass(field)

    def embed(self, u: np.ndarray) -> np.ndarray:
        g, scalars = split(u, self.size)
        return np.append(self._extend(g), scalars)

    def project(self, u: np.ndarray) -> np.ndarray:
        g, scalars = split(u, self.space.size)
        return np.append(self.solve_mass(self._restrict(g)), scalars)

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        g, scalars = split(super().residual(u, model), self.space.size)
        return np.append(self._restrict(g), scalars)

    def restricted(self, *factors: PETSc.Mat) -> PETSc.Mat:
        """The product of matrices of the upwind scheme, as a matrix of this one."""
        matrix = self.trial
        for factor in reversed(factors):
            matrix = factor.convert("aij", PETSc.Mat()).matMult(matrix)
        return self.test.transposeMatMult(matrix)

    def births(self, upwind: UpwindOperator) -> PETSc.Mat:
        (factors,) = upwind.births
        if self._births is None or self._births[0] != factors:
            self._births = factors, self.restricted(*factors)
        return self._births[1]

    def held(self, u: np.ndarray, model: CellModel) -> FieldOperator:
        return _Operator(self, self.field_operator(u, model))

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        upwind = self.field_operator(u, model)
        full, pull = self.bordered(upwind, u, model), product(self.trial, True)
        return replace(
            full,
            field=_Operator(self, upwind),
            columns=np.array([self._restrict(column) for column in full.columns]),
            rows=np.array([pull(row) for row in full.rows]),
        )


@dataclass
class _Operator:
    scheme: Published
    upwind: UpwindOperator
    _solvers: dict[tuple[float, bool], Action] = field(default_factory=dict)

    def mass(self, x: np.ndarray) -> np.ndarray:
        return self.scheme.mass(x)

    def product(self, shift: float, transposed: bool) -> Action:
        local = product(self._shifted(shift), transposed)
        births = product(self.scheme.births(self.upwind), transposed)
        return lambda x: local(x) + births(x)

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        if (key := (shift, transposed)) not in self._solvers:
            self._solvers = {key: factorise(self._shifted(shift), "lu", transposed)}
        return self._solvers[key]

    def _shifted(self, shift: float) -> PETSc.Mat:
        if not shift:
            return self._local
        matrix = self._local.copy()
        matrix.axpy(-shift, self.scheme.mass_matrix)
        return matrix

    @cached_property
    def _local(self) -> PETSc.Mat:
        return self.scheme.restricted(self.upwind.local_matrix)


def _embeddings(space: Space) -> tuple[PETSc.Mat, PETSc.Mat, int]:
    """The interior basis functions as moments and as coefficients, and the count of all nodes.

    The first are scaled to hold about one cell each, as the upwind scheme's unknowns do.
    """
    element, lagrange = space.element, basix.ufl.element("Lagrange", space.element.shape, 2)
    functions = fem.functionspace(space.mesh, lagrange)
    nodes, rows = functions.dofmap.index_map, space.functions.dofmap.index_map
    local = element.basis.T @ (element.weights[:, None] * lagrange.tabulate(0, element.points)[0])

    sizes = (rows.size_local, rows.size_global), (nodes.size_local, nodes.size_global)
    columns = nodes.local_to_global(functions.dofmap.list[: space.element_count].ravel())
    columns = np.repeat(columns.reshape(space.element_count, -1), element.size, axis=0)
    starts = np.arange(space.size + 1) * element.size
    csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType).ravel()
    full = PETSc.Mat().createAIJ(sizes, nnz=(element.size, element.size), comm=space.comm)
    full.setValuesCSR(*csr, np.tile(local.ravel(), space.element_count))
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
