"""Between the solvers' arrays and PETSc's vectors, in which rank 0 owns the scalars."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from mpi4py import MPI
from numpy.typing import ArrayLike
from petsc4py import PETSc

from .._errors import Interrupted, SolveError
from .system import Action, System, split


@dataclass(frozen=True)
class Layout:
    comm: MPI.Intracomm
    size: int
    scalars: int
    logarithms: tuple[int, ...] = ()  # see `System`
    weights: np.ndarray | None = None  # of the field's entries, in PETSc's vectors and their norms

    @classmethod
    def of(cls, system: System, borders: int = 0) -> "Layout":
        scalars = len(system.differential) + borders
        logarithms = tuple(np.flatnonzero(system.logarithms).tolist())
        return cls(system.comm, system.size, scalars, logarithms, system.weights)

    @property
    def owned(self) -> int:
        return self.size + (self.scalars if self.comm.rank == 0 else 0)

    def padded(self, scalars: ArrayLike) -> np.ndarray:
        """The vector with these scalars and a field of zeros."""
        return np.append(np.zeros(self.size), scalars)

    def vector(self, u: np.ndarray | None = None) -> PETSc.Vec:
        vector = PETSc.Vec().create(self.comm)
        vector.setSizes((self.owned, PETSc.DETERMINE))
        vector.setUp()
        if u is not None:
            self.write(u, vector)
        return vector

    def write(self, u: np.ndarray, vector: PETSc.Vec) -> None:
        vector.array_w[:] = u[: self.owned]
        if self.weights is not None:
            vector.array_w[: self.size] *= self.weights

    def read(self, vector: PETSc.Vec) -> np.ndarray:
        """Collective. A copy."""
        u = np.empty(self.size + self.scalars)
        u[: self.owned] = vector.array_r
        if self.weights is not None:
            u[: self.size] /= self.weights
        if self.comm.size > 1:
            self.comm.Bcast(split(u, self.size)[1])
        return u

    def context(self, method: str, action: Action) -> SimpleNamespace:
        """What a PETSc object of the type "python" calls."""
        return SimpleNamespace(**{method: lambda _, x, y: self.write(action(self.read(x)), y)})

    def shell(self, action: Action) -> PETSc.Mat:
        size = self.owned, PETSc.DETERMINE
        return PETSc.Mat().createPython((size, size), self.context("mult", action), self.comm)


@contextmanager
def owned[T: PETSc.Object](solver: T) -> Iterator[T]:
    """Free a solver, and whatever was dropped meanwhile, on all ranks at once.

    Python's collector frees objects at different times on different ranks, so PETSc holds them
    back until it is told that all ranks have arrived.
    """
    try:
        yield solver
    except PETSc.Error as error:
        # PETSc wraps what a callback raises. Only our own errors are sure to be on every rank.
        cause = error.__cause__
        if isinstance(cause, SolveError | Interrupted):
            _free(solver)
        raise cause or error from None
    except (SolveError, Interrupted, GeneratorExit):
        _free(solver)
        raise
    _free(solver)


def _free(solver: PETSc.Object) -> None:
    PETSc.garbage_cleanup(solver.comm)
    solver.destroy()


def reason_name(reasons: type, reason: int) -> str:
    return next((name for name, code in vars(reasons).items() if code == reason), str(reason))
