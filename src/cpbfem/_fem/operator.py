"""The derivative of Eq. 2.11 by the density: the local terms and birth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .matrices import Action, Blocks, action
from .sweep import Sweeps, factorise


@dataclass
class UpwindOperator:
    comm: MPI.Intracomm
    local: Blocks
    division: PETSc.Mat  # from a density to its flux of mothers
    birth: PETSc.Mat  # from mothers to daughters
    diffusive: bool  # whether cells influence their neighbours on all sides

    @cached_property
    def local_matrix(self) -> PETSc.Mat:
        return self.local.matrix(self.comm)

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    @cached_property
    def _sweeps(self) -> Sweeps:
        return Sweeps(self.local, self.comm)

    def product(self, shift: float, transposed: bool) -> Action:
        local, division, birth = self.local_matrix, self.division, self.birth
        between = local.createVecLeft()

        def multiply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            if transposed:
                birth.multTranspose(x, between)
                division.multTranspose(between, y)
                local.multTransposeAdd(x, y, y)
            else:
                division.mult(x, between)
                birth.mult(between, y)
                local.multAdd(x, y, y)
            y.axpy(-shift, x)

        return action(multiply, *local.createVecs())

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        if not self.diffusive:
            return self._sweeps.solver(shift, transposed)
        matrix = self.local_matrix.copy()
        matrix.shift(-shift)
        return factorise(matrix, "lu", transposed)
