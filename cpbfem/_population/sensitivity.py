"""The derivatives of a steady state's levels by all parameters, from an adjoint solve for each."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._fem.discretisation import Solution
from .._model import CellModel
from .._model.surroundings import slopes_of
from .._solvers import Shifted, Solver, dot


def sensitivities(solution: Solution) -> dict[str, dict[str, float]]:
    """Collective. With Jᵀ w = e_i, d ln⟨x_i⟩/dp = −w · ∂F/∂p."""
    system, model = solution.system, solution.model
    solve = Solver(Shifted(solution.jacobian(), transposed=True), 1e-10)
    places = system.coordinates(np.arange(len(solution.u)))
    levels, slopes = model.definition.levels, slopes_of(model, solution.levels)
    adjoints = [solve(np.eye(1, len(solution.u), place)[0]) for place in places]
    result: dict[str, dict[str, float]] = {name: {} for name in levels}
    for name in _names(solution):
        derivative = by_name(solution, name)
        for level, slope, w in zip(levels, slopes, adjoints, strict=True):
            result[level][name] = float(-slope * dot(system.comm, system.size, w, derivative))
    return result


def _names(solution: Solution) -> list[str]:
    names, species = [], solution.model.species
    for name, value in solution.model.parameters.items():
        names += [f"{name}.{one}" for one in species] if isinstance(value, tuple) else [name]
    return names


def by_name(solution: Solution, name: str) -> np.ndarray:
    """Collective. ∂F/∂p for the parameter of this name."""
    system, model, value = solution.system, solution.model, solution.model.value(name)
    # A parameter that is zero has no scale, so take the step that changes the residual a little.
    for step in [1e-5 * abs(value)] if value else np.geomspace(1e-20, 1e-3, 18):
        derivative = by_parameter(solution, lambda shift: model.set(**{name: value + shift}), step)
        if step**2 * dot(system.comm, system.size, derivative, derivative) > 1e-14:
            break
    return derivative


def by_parameter(
    solution: Solution,
    model_at: Callable[[float], CellModel],
    step: float,
    here: np.ndarray | None = None,
) -> np.ndarray:
    """Collective. ∂F/∂p at fixed unknowns. Any parameter will do.

    `model_at` gives the model with p shifted. The difference is central, unless the value `here` is
    given or p is at the end of its range.
    """
    if here is not None:
        return (replace(solution, model=model_at(step)).residual() - here) / step
    values = {}
    for shift in -step, step:
        with suppress(InputError):  # it lies beyond the parameter's range
            value = replace(solution, model=model_at(shift)).residual()
            if not solution.system.comm.allreduce(not np.isfinite(value).all()):
                values[shift] = value
    if len(values) < 2:
        values[0] = solution.residual()
    low, high = min(values), max(values)
    return (values[high] - values[low]) / ((high - low) or step)
