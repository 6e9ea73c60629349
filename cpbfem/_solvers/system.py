"""What the solvers need of a system E u' = F(u).

A vector u holds this rank's part of a distributed field, followed by a few scalars that every
rank holds alike. The scalars are logarithms with differential equations, or else algebraic.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from mpi4py import MPI

Action = Callable[[np.ndarray], np.ndarray]


class FieldOperator(Protocol):
    """The derivative A of the field's equations by the field, with their mass matrix M."""

    def mass(self, x: np.ndarray) -> np.ndarray: ...

    def product(self, shift: float, transposed: bool) -> Action:
        """A − shift·M."""

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        """An approximate inverse of A − shift·M, without the births that move cells."""


@dataclass(frozen=True)
class Jacobian:
    """∂F/∂u = [[A, columnsᵀ], [rows, corner]], never formed as one matrix."""

    comm: MPI.Intracomm
    field: FieldOperator | None
    columns: np.ndarray  # (scalars, field size)
    rows: np.ndarray  # (scalars, field size)
    corner: np.ndarray  # (scalars, scalars)
    differential: np.ndarray  # E's diagonal for the scalars: 0 where an equation is algebraic
    weights: np.ndarray | None = None  # as in `System`

    @property
    def size(self) -> int:
        """The length of this rank's part of the field."""
        return self.rows.shape[1]

    def mass(self, x: np.ndarray) -> np.ndarray:
        """E x."""
        field, scalars = split(x, self.size)
        return np.append(self.field.mass(field) if self.field else [], self.differential * scalars)

    def without_scalars(self) -> "Jacobian":
        none = np.zeros((0, self.size))
        return replace(self, columns=none, rows=none, corner=none[:, :0], differential=np.zeros(0))

    def bordered(self, column: np.ndarray, row: np.ndarray) -> "Jacobian":
        """With one more scalar and algebraic equation. `row` ends with their common entry."""
        n = self.size
        return replace(
            self,
            columns=np.vstack([self.columns, column[:n]]),
            rows=np.vstack([self.rows, row[:n]]),
            corner=np.vstack([np.column_stack([self.corner, column[n:]]), row[n:]]),
            differential=np.append(self.differential, 0),
        )


class System(ABC):
    """Collective throughout. `model` carries the parameters, which the solvers never look into."""

    comm: MPI.Intracomm
    size: int  # of this rank's part of the field
    differential: np.ndarray
    logarithms: np.ndarray  # which of the scalars are, so that a solver's steps in them are limited
    scales: np.ndarray  # of the scalars: the change in each that counts as one
    weights: np.ndarray | None = None  # how much an error in each entry of the field matters

    @abstractmethod
    def residual(self, u: np.ndarray, model: Any) -> np.ndarray: ...

    @abstractmethod
    def jacobian(self, u: np.ndarray, model: Any) -> Jacobian: ...

    def consistent(self, u: np.ndarray, model: Any) -> np.ndarray:
        """u with the algebraic equations solved."""
        return u

    def sizes(self, field: np.ndarray) -> np.ndarray | float:
        """Collective. What the errors of a field's entries are measured against."""
        return np.sqrt(self.comm.allreduce(field @ field))

    def mass(self, field: np.ndarray) -> np.ndarray:
        """The product with the field's mass matrix, which is the identity unless overridden."""
        return field

    def solve_mass(self, field: np.ndarray) -> np.ndarray:
        return field


def split(u: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Views of the field, which has `size` entries, and of the scalars."""
    return u[:size], u[size:]


def dot(comm: MPI.Intracomm, size: int, a: np.ndarray, b: np.ndarray) -> float:
    """Collective. The inner product of two vectors with fields of `size`."""
    end = None if comm.rank == 0 else size  # so that all ranks get the same digits
    return comm.allreduce(float(a[:end] @ b[:end]))
