"""The derivative of Eq. 2.11 by the density: the local terms and birth."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .matrices import Action, Blocks, product
from .sweep import factorise, sweep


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

    def product(self, shift: float, transposed: bool) -> Action:
        local, births = product(self.local_matrix, transposed), self.births(transposed)
        return lambda x: local(x) + births(x) - shift * x

    def births(self, transposed: bool) -> Action:
        division, birth = product(self.division, transposed), product(self.birth, transposed)
        return (lambda x: division(birth(x))) if transposed else (lambda x: birth(division(x)))

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        if not self.diffusive:
            return sweep(self.local, shift, self.comm, transposed)
        matrix = self.local_matrix.copy()
        matrix.shift(-shift)
        return factorise(matrix, "lu", transposed)
