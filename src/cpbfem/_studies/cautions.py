"""The warnings that a result's states call for, one of each kind."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from .._continuation.axis import Axis
from .._population import roots
from .._population.accuracy import DEFAULT_TOLERANCE
from .._population.diagnosis import collapse
from .._population.solution import Solution
from .._results.quantities import parameter_value, quantity
from .._results.results import Diagram, Map, States, Trajectory
from .._results.state import State
from .._settings import Settings
from .seeds import samples

if TYPE_CHECKING:
    from .job import Job

_LEAK = 1e-3
_NEGATIVE = 1e-2


def cautions(result: Any, settings: Settings) -> Iterator[str]:
    states, asked = _states(result)
    if not states or settings.method == "homogeneous":
        return
    if (collapsed := next(filter(None, map(_collapse, asked)), None)) is not None:
        yield (
            f"In this model {collapsed}: the contents are tied to each other. Trust the means and "
            "spreads, not the density's shape. A model with fewer species would serve better."
        )
    if settings.method == "cells":
        return
    if unmixed := [state for state in states if state.unmixed]:
        yield (
            f"{_where(result, unmixed)} the cells form subpopulations that never mix, or only over "
            "hundreds of generations. Any mixture of them is steady, and the start decides their "
            "shares. What is shown is one such mixture; `simulate` gives that of your start."
        )
    for state in result.invasions if isinstance(result, Diagram) else ():
        yield (
            f"{_where(result, [state])} a rare kind of cell begins to outgrow the others. Beyond "
            "that invasion point a finite culture may linger in its state until such a cell arises."
        )
    if isinstance(result, Map) and result.invasion_curves:
        yield (
            "Along the invasion curves a rare kind of cell begins to outgrow the others. Beyond "
            "them a finite culture may linger in its state until such a cell arises."
        )
    if (leak := max(state.leak for state in states)) > _LEAK:
        yield _leak(leak, settings)
    if (negative := max(state.negative_mass for state in states)) > _NEGATIVE:
        yield (
            f"Up to {negative:.1%} of the density is negative, so the mesh does not resolve its "
            f"shape. {_finer(settings)}"
        )
    exact = [state for state in states if state.parameter_error is None or settings.tol]
    error = max((state.error or 0 for state in exact), default=0)
    if error > (settings.tol or 2.5 * DEFAULT_TOLERANCE):
        limit = " and no finer mesh could be solved on" if settings.tol else ""
        yield f"The means may be off by {error:.2g} of their value{limit}. {_finer(settings)}"
    if settings.mesh:
        yield "There is no error estimate on a mesh from a file. Compare with a finer one."
    elif any(state.error is None for state in asked):
        yield (
            "The error of some states is unknown, as they could not be found again on another "
            f"mesh. {_finer(settings)}"
        )
    if any(state.resolved is False for state in states):
        yield (
            "Some folds or other special points lie closer together than their error, or are "
            "missing on other meshes. They are marked unresolved, and may be the mesh's making. "
            f"{_finer(settings)}"
        )


def extinctions(job: "Job", axis: Axis | None = None) -> list[str]:
    """States that lack a species have no place on a scale of logarithms, so they are only told."""
    values, texts = samples(axis) if axis else None, []
    for lost, stable in roots.extinctions(job.model, axis.name if axis else "", values).items():
        state = "The empty state" if len(lost) == len(job.model.species) else "A state with"
        where = ""
        if axis and values is not None and not stable.all():
            ends = (job.show(axis.name, float(f"{x:.2g}")) for x in values[stable][[0, -1]])
            where = " from about " + " to ".join(ends)
        texts.append(
            f"{state} {' = '.join(lost)} = 0 is stable too{where}. It is not listed, and a "
            "population that starts near it ends there."
        )
    return texts


def lingering(job: "Job", resident: Solution, axis: Axis) -> str:
    means = zip(resident.model.species, resident.mean, strict=True)
    return (
        f"At {job.show(axis.name, resident.model._value(axis.name))} a finite culture may linger "
        f"at {', '.join(f'⟨{name}⟩ = {mean:.3g}' for name, mean in means)}. That state is not "
        "shown, since a rare kind of cell takes over once it arises."
    )


def _where(result: Any, states: list[State]) -> str:
    if not isinstance(result, Diagram):
        return "In places" if isinstance(result, Map) else "Here"
    axis = quantity(result._run, result.parameter, result.range)
    values = [parameter_value(state, axis.name) for state in states]
    low, high = axis.format(min(values)), axis.format(max(values))
    return f"At {axis.name} = {low}" if low == high else f"From {axis.name} = {low} to {high}"


def _states(result: Any) -> tuple[list[State], list[State]]:
    """All the states, and those that were asked for."""
    match result:
        case State():
            return [result], [result]
        case States():
            return list(result.states), list(result.states)
        case Trajectory():
            return [*result.history, *result.states], list(result.states) * result.complete
        case Diagram():
            points = [point for curve in result.branches for point in curve.points]
            return points, [*result.at, *(fold for fold in result.folds if fold.resolved)]
        case Map():
            curves = [
                *result._boundaries(),
                *(c for diagram in result.slices for c in diagram.branches),
            ]
            return [point for curve in curves for point in curve.points], [
                *result.at,
                *result.hopfs_at,
            ]
    raise TypeError(result)


def _collapse(state: State) -> str:
    if state._distribution is None:
        return ""
    return collapse(state._distribution.covariance, np.array(list(state.mean.values())))


def _leak(leak: float, settings: Settings) -> str:
    size = f"Up to {leak:.1%} of the new cells leak out of the domain"
    if settings.domain is None:
        return f"{size}, however wide it is made. Check the result with --method cells."
    other = " and the upwind scheme" if settings.scheme == "published" else ""
    return (
        f"{size} at λ = {', '.join(f'{end:g}' for end in dict.fromkeys(settings.domain))}, so this "
        "is the answer of a truncated model. Lost cells may divide faster than the rest, and then "
        f"the true answer is far away. For that, use --domain auto{other}."
    )


def _finer(settings: Settings) -> str:
    if settings.scheme == "published":
        return "Compare with the upwind scheme."
    if settings.mesh:
        return "Give a finer mesh."
    return "Raise --resolution, or check with --method cells."
