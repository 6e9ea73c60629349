"""Krylov solves with a bordered Jacobian."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from .._errors import Singular, SolveError
from .._parallel import may_stop
from .layout import Layout, reason_name
from .options import configure
from .system import Action, Jacobian, dot, split

_RESTART = 100
_TRUE_RESIDUAL, _CORRECTIONS = 100, 3  # times the tolerance; and the most solves to get it there


class Shifted:
    """J − shift·E or its transpose, with a preconditioner that eliminates the borders exactly."""

    def __init__(self, jacobian: Jacobian, shift: float = 0, transposed: bool = False) -> None:
        self.layout = Layout(jacobian.comm, jacobian.size, len(jacobian.corner))
        self._columns, self._rows = jacobian.columns, jacobian.rows
        self._corner = jacobian.corner - shift * np.diag(jacobian.differential)
        if transposed:
            self._columns, self._rows, self._corner = self._rows, self._columns, self._corner.T
        self._field, self._which = jacobian.field, (shift, transposed)
        self._product: Action = self._field.product(*self._which) if self._field else np.copy

    @cached_property
    def _elimination(self) -> tuple[Action, np.ndarray, np.ndarray]:
        """The field's approximate inverse P, P of the columns, and the inverse Schur complement."""
        inverse: Action = self._field.preconditioner(*self._which) if self._field else np.copy
        solved = np.zeros_like(self._columns)
        for i in np.flatnonzero(self._sum(np.abs(self._columns).sum(axis=1))):
            solved[i] = inverse(self._columns[i])
        try:
            return inverse, solved, np.linalg.inv(self._corner - self._sum(self._rows @ solved.T))
        except np.linalg.LinAlgError:
            raise Singular("the Jacobian is singular") from None

    def factorised(self) -> "Shifted":
        """Collective. Do now what the first use of the preconditioner would."""
        _ = self._elimination
        return self

    def multiply(self, x: np.ndarray) -> np.ndarray:
        field, scalars = split(x, self.layout.size)
        top = self._product(field) + scalars @ self._columns
        return np.concatenate([top, self._sum(self._rows @ field) + self._corner @ scalars])

    def precondition(self, r: np.ndarray) -> np.ndarray:
        inverse, solved, schur = self._elimination
        field, scalars = split(r, self.layout.size)
        field = inverse(field)
        scalars = schur @ (scalars - self._sum(self._rows @ field))
        return np.concatenate([field - scalars @ solved, scalars])

    def _sum(self, local: np.ndarray) -> np.ndarray:
        if self.layout.comm.size > 1:
            self.layout.comm.Allreduce(MPI.IN_PLACE, local)
        return local


class Krylov:
    """GMRES on whichever operator is current."""

    def __init__(self, layout: Layout, ksp: PETSc.KSP) -> None:
        self.layout, self.ksp = layout, ksp
        # The callbacks must not refer to self, or PETSc's objects would keep each other alive.
        current = self._current = dict[str, Shifted]()
        self.matrix = layout.shell(lambda x: current["operator"].multiply(x))
        ksp.setOperators(self.matrix)
        ksp.setType("gmres")
        ksp.setGMRESRestart(_RESTART)
        ksp.setPCSide(PETSc.PC.Side.RIGHT)
        ksp.setTolerances(max_it=4 * _RESTART)
        pc = ksp.getPC()
        pc.setType("python")
        pc.setPythonContext(layout.context("apply", lambda r: current["operator"].precondition(r)))

    def use(self, operator: Callable[[], Shifted]) -> None:
        self._current.clear()  # before its successor needs the memory
        self._current["operator"] = operator().factorised()


class Solver(Krylov):
    """Repeated solves with one operator. Its PETSc options have the `prefix`."""

    def __init__(self, operator: Shifted, tolerance: float, prefix: str = "linear_") -> None:
        super().__init__(operator.layout, PETSc.KSP().create(operator.layout.comm))
        self.use(lambda: operator)
        # Where a sharp peak is a little out of place, the residual is huge in a few small elements.
        # A fraction of that norm would leave the means unsolved, so take the preconditioned one.
        self.ksp.setPCSide(PETSc.PC.Side.LEFT)
        self.ksp.setTolerances(rtol=tolerance, divtol=1e300)  # GMRES recovers from any guess
        self.ksp.setOptionsPrefix(prefix)
        # Near a singular operator one pass of Gram–Schmidt loses orthogonality, and GMRES stalls.
        configure(self.ksp, **{f"{prefix}ksp_gmres_cgs_refinement_type": "refine_ifneeded"})
        self._b, self._x = self.matrix.createVecs()
        self._allowed = _TRUE_RESIDUAL * tolerance

    def __call__(self, b: np.ndarray, guess: np.ndarray | None = None) -> np.ndarray:
        """On subdomains, the preconditioned norm can hide an error in what they exchange."""
        x, comm, size = self._solved(b, guess), self.layout.comm, self.layout.size
        for _ in range(_CORRECTIONS if comm.size > 1 else 0):
            rest = b - self._current["operator"].multiply(x)
            if dot(comm, size, rest, rest) <= self._allowed**2 * dot(comm, size, b, b):
                break
            x = x + self._solved(rest, None)
        return x

    def _solved(self, b: np.ndarray, guess: np.ndarray | None) -> np.ndarray:
        may_stop()
        self.layout.write(b, self._b)
        self.ksp.setInitialGuessNonzero(guess is not None)
        if guess is not None:
            self.layout.write(guess, self._x)
        self.ksp.solve(self._b, self._x)
        if (reason := self.ksp.getConvergedReason()) < 0:
            name = reason_name(PETSc.KSP.ConvergedReason, reason)
            raise SolveError(f"a linear solve failed ({name})")
        return self.layout.read(self._x)
