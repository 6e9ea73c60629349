"""E u' = F(u, t) by PETSc's TS."""

from collections.abc import Callable, Generator
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc

from .._errors import SolveError
from .eigen import norm
from .layout import Layout, owned, reason_name
from .linear import Krylov, Shifted
from .options import configure
from .system import System, split

ModelAt = Callable[[float], Any]

# A failed linear solve only shortens a step, until so many have failed and so many steps lie ahead.
_FAILURES, _MOST_STEPS = 20, 20_000


class Step(NamedTuple):
    time: float
    u: np.ndarray
    size: float  # proposed for the next step


def implicit(
    system: System, model_at: ModelAt, start: Step, end: float, tolerance: float, fourth_order: bool
) -> Generator[Step]:
    """Collective. Adaptive steps of an L-stable Rosenbrock method, by default of order three.

    That of `fourth_order` damps oscillations far less, but holds only while the model is constant.
    """
    layout = Layout.of(system)

    def function(_: Any, t: float, u: PETSc.Vec, rate: PETSc.Vec, result: PETSc.Vec) -> None:
        field, scalars = split(layout.read(rate), system.size)
        mass = np.append(system.mass(field), system.differential * scalars)
        layout.write(system.residual(layout.read(u), model_at(t)) - mass, result)

    with owned(PETSc.TS().create(system.comm)) as ts:
        ts.setType("rosw")
        ts.setIFunction(function, layout.vector())
        krylov = Krylov(layout, ts.getSNES().getKSP())
        use, attempt = krylov.use, list[float]()

        # One Jacobian serves all the stages of an attempt. Left to see to that, TS would keep it
        # for good after a linear solve has failed.
        def jacobian(ts: PETSc.TS, t: float, u: PETSc.Vec, _: Any, shift: float, *__: Any) -> None:
            if attempt != (now := [ts.getStepNumber(), shift]):
                attempt[:] = now
                use(lambda: Shifted(system.jacobian(layout.read(u), model_at(t)), shift))

        ts.setIJacobian(jacobian, krylov.matrix)
        krylov.ksp.setTolerances(rtol=min(1e-5, tolerance / 100))
        allowed = layout.vector(_absolute_errors(system, start.u, tolerance))
        ts.setTolerances(0.0, allowed)
        ts.setMaxSNESFailures(2**30)  # they count over the whole run, and rejections for each step
        ts.setMaxStepRejections(30)
        options = {"ts_adapt_clip": "0.1,3", "ts_rosw_recompute_jacobian": True}
        options["ts_rosw_type"] = "rodaspr" if fourth_order else "ra34pw2"
        failed = 0
        for step in _steps(ts, system, model_at, start, end, **options):
            fresh, failed = ts.getSNESFailures() > failed, ts.getSNESFailures()
            if fresh and failed > _FAILURES and _MOST_STEPS * step.size < end - step.time:
                raise SolveError(f"at t = {step.time:.6g} linear solves fail but for tiny steps")
            yield step
            # So a step depends on the last alone, and a resumed run takes the same ones.
            layout.write(_absolute_errors(system, step.u, tolerance), allowed)


def _absolute_errors(system: System, u: np.ndarray, tolerance: float) -> np.ndarray:
    """The error allowed in each entry. TS takes a mean square, which would drown the scalars."""
    field, _ = split(u, system.size)
    count = system.comm.allreduce(system.size)
    scalars = np.where(system.differential, system.scales, 1e30)
    allowed = np.append(np.full(system.size, 10 * system.sizes(field)), scalars)
    return tolerance * allowed / np.sqrt(count + len(system.differential))


def rk4(
    system: System, model_at: ModelAt, start: Step, end: float, limit: float
) -> Generator[Step]:
    """Collective. Classical Runge–Kutta, with stable steps of at most `limit`."""
    layout = Layout.of(system)

    def function(_: Any, t: float, u: PETSc.Vec, rate: PETSc.Vec) -> None:
        consistent = system.consistent(layout.read(u), model := model_at(t))
        field, scalars = split(system.residual(consistent, model), system.size)
        layout.write(np.append(system.solve_mass(field), system.differential * scalars), rate)

    while start.time < end:
        # The fastest rate changes with the state, so it is found anew every so many steps.
        size = min(limit, stable_step(system, start.u, model_at(start.time)))
        stop = end if end - start.time < 40 * size else start.time + 30 * size
        size = min(size, stable_step(system, start.u, model_at(stop)))
        count = np.ceil((stop - start.time) / size)
        with owned(PETSc.TS().create(system.comm)) as ts:
            ts.setType("rk")
            ts.setRKType("4")
            ts.setRHSFunction(function, layout.vector())
            first = start._replace(size=(stop - start.time) / count)
            *_, start = _steps(ts, system, model_at, first, stop, ts_adapt_type="none")
        yield start


def stable_step(system: System, u: np.ndarray, model: Any) -> float:
    """RK4 is stable in the left half disc of radius 2.6.

    The norm stands for the radius of the spectrum, which misleads for a triangular operator.
    """
    jacobian = system.jacobian(u, model)
    # The logarithms may move only a little before the step is found anew.
    speed = np.abs(system.differential * split(system.residual(u, model), system.size)[1]).max()
    fastest = np.linalg.norm(jacobian.corner, 2)
    if jacobian.field is None:
        fastest *= 40  # no mesh keeps the steps far shorter than the solution's own time scale
    else:
        forward, back = (jacobian.field.product(0, transposed) for transposed in (False, True))
        layout, solve = Layout(system.comm, system.size, 0), system.solve_mass
        fastest += norm(layout, lambda x: solve(forward(x)), lambda x: back(solve(x)))
    return float(2 / max(fastest, 200 * speed, 1e-300))


def _steps(
    ts: PETSc.TS, system: System, model_at: ModelAt, start: Step, end: float, **options: object
) -> Generator[Step]:
    layout, time = Layout.of(system), start.time
    solution = layout.vector(system.consistent(start.u, model_at(time)))
    ts.setSolution(solution)
    ts.setTime(time)
    ts.setMaxTime(end)
    ts.setTimeStep(size := min(start.size, end - time))
    ts.setExactFinalTime(PETSc.TS.ExactFinalTime.MATCHSTEP)
    ts.setErrorIfStepFails(False)
    configure(ts, **options)
    while time < end:
        with np.errstate(all="ignore"):
            ts.step()
        reason, u = ts.getConvergedReason(), layout.read(solution)
        stalled = ts.getTime() - time < 1e-13 * time < end - ts.getTime()
        if reason < 0 or stalled or system.comm.allreduce(not np.isfinite(u).all()):
            name = reason_name(PETSc.TS.ConvergedReason, reason) if reason < 0 else "no progress"
            raise SolveError(f"the time step from t = {time:.6g} failed ({name})")
        time = end if end - ts.getTime() < 1e-10 * size else ts.getTime()
        size = ts.getTimeStep()
        yield Step(time, system.consistent(u, model_at(time)), size)
        ts.monitor(ts.getStepNumber(), time, solution)
        PETSc.garbage_cleanup(system.comm)
