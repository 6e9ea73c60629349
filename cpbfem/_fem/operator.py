"""The derivative of Eq. 2.11 by the density: the local terms, birth and bursts."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from .burst_flux import BurstOperator, inverse_with_bursts
from .matrices import Action, Blocks, action, factorise
from .space import Space
from .subdomains import Subdomains
from .sweep import Sweeps, along_axes, fill_levels


@dataclass
class UpwindOperator:
    subdomains: Subdomains[Space]
    local: Blocks
    # The processes fill these in.
    # Pairs of matrices: from mothers to daughters, and from a density to its flux of mothers.
    births: list[tuple[PETSc.Mat, PETSc.Mat]] = field(default_factory=list)
    bursts: list[BurstOperator] = field(default_factory=list)
    diffusive: bool = False  # whether elements influence their neighbours on all sides
    heirs: np.ndarray | None = None  # birth as diagonal blocks, if daughters stay where they are
    _inverses: dict[tuple[float, bool], Action] = field(default_factory=dict, init=False)

    @cached_property
    def local_matrix(self) -> PETSc.Mat:
        return self.local.matrix(self.subdomains.comm)

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    @cached_property
    def _with_heirs(self) -> Blocks:
        if self.heirs is None:
            return self.local
        return self.local.plus_diagonal(self.heirs, self.subdomains.space.global_elements)

    @cached_property
    def _sweeps(self) -> Sweeps:
        if (space := self.subdomains.space).layers == 1:
            return Sweeps(self._with_heirs, self.subdomains)
        # States that flow opposite ways leave no order that is downwind for all.
        return Sweeps(self._with_heirs, self.subdomains, along_axes(space), fill_levels(space))

    def product(self, shift: float, transposed: bool) -> Action:
        local, births = self.local_matrix, self.births
        between = local.createVecLeft()

        def multiply(x: PETSc.Vec, y: PETSc.Vec) -> None:
            # Birth only ever adds: with rows that are empty, PETSc's product for blocks of ten
            # leaves in y what was there.
            if transposed:
                local.multTranspose(x, y)
                for birth, division in births:
                    birth.multTranspose(x, between)
                    division.multTransposeAdd(between, y, y)
            else:
                local.mult(x, y)
                for birth, division in births:
                    division.mult(x, between)
                    birth.multAdd(between, y, y)
            y.axpy(-shift, x)

        smooth = action(multiply, *local.createVecs())
        if not self.bursts:
            return smooth
        return lambda x: smooth(x) + sum(one.product(x, transposed) for one in self.bursts)

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        if (key := (shift, transposed)) not in self._inverses:
            self._inverses.clear()  # before the next needs the memory
            self._inverses[key] = self._inverse(*key)
        return self._inverses[key]

    def _inverse(self, shift: float, transposed: bool) -> Action:
        local = self._with_heirs
        if self.bursts:
            return inverse_with_bursts(
                local, self.bursts, self.subdomains, self.diffusive, shift, transposed
            )
        if not self.diffusive:
            return self._sweeps.solver(shift, transposed)
        matrix = local.matrix(self.subdomains.comm)
        matrix.shift(-shift)
        return factorise(matrix, "lu", transposed)
