"""The derivatives of a steady state's means by all parameters, from one adjoint solve a mean."""

from contextlib import suppress

import numpy as np

from .._errors import InputError
from .._fem.discretisation import Solution
from .._solvers import Shifted, Solver, dot


def sensitivities(solution: Solution) -> dict[str, dict[str, float]]:
    """Collective. With Jᵀ w = e_i, d ln⟨x_i⟩/dp = −w · ∂F/∂p."""
    system, model = solution.system, solution.model
    solve = Solver(Shifted(solution.jacobian(), transposed=True), 1e-10)
    places = system.parts(np.arange(len(solution.u))).log_mean
    adjoints = [solve(np.eye(1, len(solution.u), place)[0]) for place in places]
    result: dict[str, dict[str, float]] = {name: {} for name in model.species}
    for name in _names(solution):
        slope = _slope(solution, name)
        for species, mean, w in zip(model.species, solution.mean, adjoints, strict=True):
            result[species][name] = float(-mean * dot(system.comm, system.size, w, slope))
    return result


def _names(solution: Solution) -> list[str]:
    names, species = [], solution.model.species
    for name, value in solution.model.parameters.items():
        names += [f"{name}.{one}" for one in species] if isinstance(value, tuple) else [name]
    return names


def _slope(solution: Solution, name: str) -> np.ndarray:
    """∂F/∂p by a central difference, or a one-sided one at the end of p's range."""
    system, model, u = solution.system, solution.model, solution.u
    value = model.value(name)

    def residuals(step: float) -> dict[float, np.ndarray]:
        found = {}
        for p in value - step, value + step:
            with suppress(InputError):
                residual = system.residual(u, model.set(**{name: p}))
                if system.comm.allreduce(not np.isfinite(residual).all()) == 0:
                    found[p] = residual
        return found if len(found) == 2 else found | {value: system.residual(u, model)}

    # A parameter that is zero has no scale, so take the step that changes the residual a little.
    for step in [1e-5 * abs(value)] if value else np.geomspace(1e-20, 1e-3, 18):
        (a, low), (b, high) = [*residuals(step).items(), (value + step, 0 * u)][:2]
        if dot(system.comm, system.size, high - low, high - low) > 1e-14:
            break
    return (high - low) / (b - a)
