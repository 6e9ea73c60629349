"""Eigenvalues by SLEPc: the rightmost of J v = λ E v, and the norm of an operator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from .._errors import Interrupted, SolveError
from .._parallel import may_stop
from .layout import Layout, owned, reason_name
from .linear import Shifted, Solver
from .options import configure
from .system import Action, Jacobian

# Cells that decay towards zero between rare bursts give the operator a wide pseudospectrum, where
# Ritz values wander before they settle. So the first eigenvalue gets longer than the others.
_RESTARTS, _RESTARTS_FOR_FIRST = 25, 100


class Spectrum(NamedTuple):
    values: np.ndarray  # rightmost first
    # The real and imaginary parts of their eigenvectors, and perhaps older ones of the next few.
    modes: tuple[np.ndarray, ...] = ()
    hidden: int = 0  # how many of the leading modes have values that are left out
    doubt: float = 0  # within which a real value's sign may disagree with the turns of a curve
    neutral: bool = False  # whether a value is zero because the state is one of a continuum

    @property
    def unstable(self) -> int:
        return int(np.count_nonzero(self.values.real > 0))


class Effort(NamedTuple):
    wanted: int  # eigenvalues
    dimension: int  # of the search space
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
        return Spectrum(values[_order(values)])
    operator = Shifted(jacobian, shift)
    layout = operator.layout = replace(operator.layout, weights=jacobian.weights)
    with owned(SLEPc.EPS().create(layout.comm)) as eps:
        failures = _shift_and_invert(eps, operator, jacobian.mass, effort.tolerance / 10)
        _prepare(eps, layout, effort, _RESTARTS_FOR_FIRST, [_start(layout, start)])
        eps.setStoppingTest(_has_enough)
        eps.solve()
        if failures:
            raise failures[0]
        values, modes = _converged(eps, layout, effort.wanted)
    return Spectrum(shift + values, modes)


def _has_enough(eps: SLEPc.EPS, restarts: int, most: int, converged: int, wanted: int) -> int:
    reasons = SLEPc.EPS.ConvergedReason
    if converged >= wanted:
        return reasons.CONVERGED_TOL
    if restarts >= (_RESTARTS if converged else most):
        return reasons.DIVERGED_ITS
    return reasons.CONVERGED_ITERATING


def continued(jacobian: Jacobian, target: float, effort: Effort, nearby: Spectrum) -> Spectrum:
    """Collective. Generalised Davidson from the modes of a nearby Jacobian, nearest to a target.

    It needs no linear solves and so is several times faster, but it sees only slow modes.
    """
    may_stop()
    operator = Shifted(jacobian).factorised()
    layout = replace(operator.layout, weights=jacobian.weights)
    with owned(SLEPc.EPS().create(layout.comm)) as eps:
        eps.setType("gd")
        eps.setOperators(matrix := layout.shell(operator.multiply), layout.shell(jacobian.mass))
        eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
        eps.getST().setType("precond")
        _precondition(eps.getST(), matrix, layout, operator.precondition)
        eps.setTarget(target)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
        eps.setConvergenceTest(SLEPc.EPS.Conv.ABS)
        eps.setGDInitialSize(len(nearby.modes))
        _prepare(eps, layout, effort, 4 * effort.dimension, nearby.modes)
        try:
            eps.solve()
        except (PETSc.Error, SystemError):  # LAPACK cannot always order coinciding values
            raise SolveError("Davidson's method broke down") from None
        values, modes = _converged(eps, layout, effort.wanted)
    return Spectrum(values, modes + nearby.modes[len(modes) :])


def dominant(layout: Layout, operator: Action, effort: Effort) -> complex:
    """Collective. The rightmost eigenvalue of an operator whose products alone reveal it."""
    may_stop()
    with owned(SLEPc.EPS().create(layout.comm)) as eps:
        eps.setOperators(layout.shell(operator))
        eps.setProblemType(SLEPc.EPS.ProblemType.NHEP)
        eps.setWhichEigenpairs(SLEPc.EPS.Which.LARGEST_REAL)
        _prepare(eps, layout, effort, _RESTARTS, [_start(layout, None)])
        eps.solve()
        return complex(_converged(eps, layout, 1)[0][0])


def _prepare(
    eps: SLEPc.EPS, layout: Layout, effort: Effort, iterations: int, starts: Sequence[np.ndarray]
) -> None:
    size = layout.comm.allreduce(layout.size)
    dimension = min(max(effort.dimension, 2 * effort.wanted + 2), size)
    eps.setDimensions(min(effort.wanted, max(1, dimension - 2)), dimension)
    eps.setTolerances(effort.tolerance, iterations)
    eps.setInitialSpace([layout.vector(start) for start in starts])
    configure(eps)


def _converged(eps: SLEPc.EPS, layout: Layout, wanted: int) -> tuple[np.ndarray, tuple]:
    values = np.array([eps.getEigenvalue(i) for i in range(eps.getConverged())], dtype=complex)
    if len(values) == 0 or not np.isfinite(values).all():
        name = reason_name(SLEPc.EPS.ConvergedReason, eps.getConvergedReason())
        raise SolveError(f"no eigenvalue converged ({name})")
    # Any beyond those wanted converged by luck, and others may lie between them.
    found: list[tuple[complex, np.ndarray]] = []
    real, imaginary = layout.vector(), layout.vector()
    for index in _order(values):
        if len(found) < wanted and values[index].imag >= 0:
            eps.getEigenvector(index, real, imaginary)
            found.append((values[index], layout.read(real)))
            if values[index].imag > 0:
                found.append((values[index].conjugate(), layout.read(imaginary)))
    if not found:
        raise SolveError("no eigenvalue converged")
    return np.array([value for value, _ in found]), tuple(mode for _, mode in found)


def _precondition(st: SLEPc.ST, matrix: PETSc.Mat, layout: Layout, action: Action) -> None:
    st.setMatMode(SLEPc.ST.MatMode.SHELL)
    st.setPreconditionerMat(matrix)
    st.getKSP().setType("preonly")
    pc = st.getKSP().getPC()
    pc.setType("python")
    pc.setPythonContext(layout.context("apply", action))


def _shift_and_invert(
    eps: SLEPc.EPS, operator: Shifted, mass: Action, tolerance: float
) -> list[BaseException]:
    """Returns the list in which a failed solve is noted: SLEPc does not survive an exception."""
    layout, solver, failures = operator.layout, Solver(operator, tolerance), list[BaseException]()

    def solve(b: np.ndarray) -> np.ndarray:
        try:
            return b if failures else solver(b)
        except (SolveError, Interrupted) as error:
            failures.append(type(error)(*error.args))
            return b

    eps.getST().setType("sinvert")
    _precondition(eps.getST(), solver.matrix, layout, solve)
    eps.setOperators(solver.matrix, layout.shell(mass))
    eps.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    eps.setPurify(False)
    eps.setTarget(0)  # the operator is already shifted
    eps.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_REAL)
    return failures


def _start(layout: Layout, known: np.ndarray | None) -> np.ndarray:
    """A start for the search: a known vector, with noise that holds some of every mode."""
    noise = np.random.default_rng(layout.comm.rank).random(layout.size + layout.scalars)
    noise[: layout.size] /= np.sqrt(layout.comm.allreduce(layout.size))
    if layout.weights is not None:
        noise[: layout.size] /= layout.weights
    return noise if known is None else known + 0.01 * noise


def _order(values: np.ndarray) -> np.ndarray:
    return np.lexsort((-values.imag, -values.real))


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
