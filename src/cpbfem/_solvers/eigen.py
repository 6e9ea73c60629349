"""Eigenvalues by SLEPc: the rightmost of J v = λ E v, and the norm of an operator."""

from typing import NamedTuple

import numpy as np
from slepc4py import SLEPc

from .._errors import SolveError
from .layout import Layout, owned, reason_name
from .linear import Shifted, Solver
from .options import configure
from .system import Action, Jacobian

_RESTARTS = 25


class Spectrum(NamedTuple):
    values: np.ndarray  # rightmost first
    modes: np.ndarray | None  # a sum of their eigenvectors, from which to start nearby

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.values.real > 0))


class Effort(NamedTuple):
    wanted: int  # eigenvalues
    dimension: int  # of the Krylov space
    tolerance: float


def rightmost(
    jacobian: Jacobian, shift: float, effort: Effort, start: np.ndarray | None = None
) -> Spectrum:
    """Collective. Krylov–Schur on (J − shift·E)⁻¹ E, selecting by real part.

    The shift must lie to the right of the spectrum. Then the left half plane maps into a disc
    with the rightmost eigenvalues on its rim, and pairs with frequencies of up to a few times the
    shift are found as readily as real ones.
    """
    if not np.isfinite(jacobian.corner).all():
        raise SolveError("the Jacobian is not finite")
    if jacobian.field is None:
        values = np.linalg.eigvals(jacobian.corner).astype(complex)
        return Spectrum(_ordered(values), None)
    operator = Shifted(jacobian, shift)
    layout = operator.layout
    with owned(SLEPc.EPS().create(layout.comm)) as eps:
        failures = _shift_and_invert(eps, operator, jacobian.mass, effort.tolerance / 10)
        unknowns = layout.comm.allreduce(layout.size)
        dimension = min(max(effort.dimension, 2 * effort.wanted + 2), unknowns)
        eps.setDimensions(min(effort.wanted, max(1, dimension - 2)), dimension)
        eps.setTolerances(effort.tolerance, _RESTARTS)
        vector = layout.vector(_start(layout, start))
        eps.setInitialSpace(vector)
        configure(eps)
        eps.solve()
        if failures:
            raise failures[0]
        if (found := eps.getConverged()) == 0:
            name = reason_name(SLEPc.EPS.ConvergedReason, eps.getConvergedReason())
            raise SolveError(f"no eigenvalue converged ({name})")
        values = shift + np.array([eps.getEigenvalue(i) for i in range(found)], dtype=complex)
        values = _ordered(values)
        # Any beyond the count converged by luck, and others may lie between them.
        values = values[values.real >= values[: effort.wanted].real.min()]
        modes = np.zeros(layout.size + layout.scalars)
        for i in range(len(values)):
            eps.getEigenvector(i, vector)
            modes += layout.read(vector)
    return Spectrum(values, modes)


def _shift_and_invert(
    eps: SLEPc.EPS, operator: Shifted, mass: Action, tolerance: float
) -> list[SolveError]:
    """Returns the list in which a failed solve is noted: SLEPc does not survive an exception."""
    layout, solver, failures = operator.layout, Solver(operator, tolerance), list[SolveError]()

    def solve(b: np.ndarray) -> np.ndarray:
        try:
            return b if failures else solver(b)
        except SolveError as error:
            failures.append(SolveError(str(error)))
            return b

    st = eps.getST()
    st.setType("sinvert")
    st.setMatMode(SLEPc.ST.MatMode.SHELL)
    st.setPreconditionerMat(solver.matrix)
    st.getKSP().setType("preonly")
    pc = st.getKSP().getPC()
    pc.setType("python")
    pc.setPythonContext(layout.context("apply", solve))
    eps.setOperators(solver.matrix, layout.shell(mass))
    eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    eps.setPurify(False)
    eps.setTarget(0)  # the operator is already shifted
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_REAL)
    return failures


def _start(layout: Layout, known: np.ndarray | None) -> np.ndarray:
    """Something of every mode, beside what is known."""
    noise = np.random.default_rng(layout.comm.rank).random(layout.size + layout.scalars)
    noise[: layout.size] /= np.sqrt(layout.comm.allreduce(layout.size))
    return noise if known is None else known + 0.01 * noise


def _ordered(values: np.ndarray) -> np.ndarray:
    return values[np.lexsort((-values.imag, -values.real))]


def norm(layout: Layout, operator: Action, transposed: Action) -> float:
    """Collective. The largest singular value, to a few per cent."""
    with owned(SLEPc.EPS().create(layout.comm)) as eps:
        eps.setOperators(layout.shell(lambda x: transposed(operator(x))))
        eps.setProblemType(SLEPc.EPS.ProblemType.HEP)
        eps.setTolerances(0.02, _RESTARTS)
        eps.solve()
        if eps.getConverged() == 0:
            raise SolveError("the fastest rate of the system could not be found")
        return float(np.sqrt(eps.getEigenvalue(0).real))
