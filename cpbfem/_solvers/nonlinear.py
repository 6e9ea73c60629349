"""F(u) = 0 by PETSc's SNES."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from .._errors import SolveError
from .._parallel import may_stop
from .layout import Layout, owned, reason_name
from .linear import Krylov, Shifted
from .options import configure
from .system import Action, Jacobian, split

Linearise = Callable[[np.ndarray], Jacobian]
TOLERANCE = 1e-10  # on residuals, which are fractions of the population per unit time
_CONTRACTION = 0.03  # of the residual in a step, for which the Jacobian is good for another


def solve(
    method: str,
    layout: Layout,
    residual: Action,
    jacobian: Linearise,
    guess: np.ndarray,
    tolerance: float = TOLERANCE,
    patience: int = 1,
) -> np.ndarray:
    """Collective. `method` is "newton" or "broyden". Raises SolveError unless it converges.

    `patience` multiplies the limit on iterations.
    """
    with owned(PETSc.SNES().create(layout.comm)) as snes:
        snes.setTolerances(rtol=0, atol=tolerance, stol=0)
        setup = _newton if method == "newton" else _broyden
        function = setup(snes, layout, residual, jacobian, guess)
        snes.setTolerances(max_it=patience * snes.max_it)
        snes.setFunction(lambda _, x, f: layout.write(function(layout.read(x)), f), layout.vector())
        snes.setUpdate(lambda *_: may_stop())
        solution = layout.vector(guess)
        with np.errstate(all="ignore"):  # a wild iterate is SNES's to report
            snes.solve(None, solution)
        reason, iterations = snes.getConvergedReason(), snes.getIterationNumber()
        norm = snes.getFunctionNorm()
    # Only the residual counts: options can make SNES stop on other grounds, and with fast rates
    # round-off can hold it just above the tolerance.
    if not norm < max(tolerance, 1e-7 if reason > 0 else min(100 * tolerance, 1e-8)) * 1.001:
        name = reason_name(PETSc.SNES.ConvergedReason, reason)
        raise SolveError(
            f"{method.capitalize()}'s method stopped at a residual of {norm:.1e} after "
            f"{iterations} iterations ({name})"
        )
    return layout.read(solution)


def _newton(
    snes: PETSc.SNES, layout: Layout, residual: Action, jacobian: Linearise, _: np.ndarray
) -> Action:
    """Newton–Krylov: the exact Jacobian is applied, and only its local part is factorised."""
    krylov = Krylov(layout, snes.getKSP())
    use, norms = krylov.use, [0.0]

    def linearise(snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        norms.append(snes.getFunctionNorm())
        if norms[-1] > _CONTRACTION * norms[-2]:
            use(lambda: Shifted(jacobian(layout.read(x))))

    snes.setJacobian(linearise, krylov.matrix)
    krylov.ksp.setPCSide(PETSc.PC.Side.LEFT)  # see Solver
    krylov.ksp.setTolerances(rtol=1e-3, atol=0)
    # Backtracking on this unevenly scaled residual creeps where full steps converge.
    configure(snes, snes_max_it=14, snes_linesearch_type="none", snes_divergence_tolerance=1e6)
    snes.setLineSearchPreCheck(lambda _, step: _limit(layout, step, 1))
    return residual


def _limit(layout: Layout, step: PETSc.Vec, most: float) -> bool:
    """Shorten a step that would change a logarithm by more than `most`."""
    _, scalars = split(layout.read(step), layout.size)
    longest = np.abs(scalars[list(layout.logarithms)]).max(initial=0)
    if longest > most:
        step.scale(most / longest)
    return bool(longest > most)


def _broyden(
    snes: PETSc.SNES, layout: Layout, residual: Action, jacobian: Linearise, guess: np.ndarray
) -> Action:
    """The paper's restarted method on P⁻¹F, with P the local Jacobian at the guess.

    PETSc's own Jacobian scaling is silently dropped for this type, so P⁻¹ is part of the function.
    """
    precondition = Shifted(jacobian(guess)).precondition
    method = {"snes_type": "qn", "snes_qn_type": "broyden", "snes_qn_scale_type": "none"}
    restarts = {"snes_qn_restart_type": "periodic", "snes_qn_m": 100}
    limits = {"snes_max_it": 400, "snes_divergence_tolerance": 1e4}
    configure(snes, **method, **restarts, **limits, snes_linesearch_type="none")
    snes.setLineSearchPreCheck(lambda _, step: _limit(layout, step, 0.2))
    return lambda u: precondition(residual(u))
