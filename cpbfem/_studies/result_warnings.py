"""The warnings that a result's states call for, one of each kind."""

from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any

import numpy as np

from .._fem.meshing import ridges
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE
from .._fem.meshing.moving import SCHEMES
from .._model.surroundings import ABSENT
from .._population import TIED, collapse
from .._population.refinement import target
from .._population.relaxation_time import PASSING_TOLERANCE, TOLERANCE
from .._results import (
    LEAK_TOLERANCE,
    NEGATIVE_TOLERANCE,
    SHAPE_TOLERANCE,
    Curve,
    Cycle,
    Diagram,
    Fit,
    Map,
    State,
    States,
    Trajectory,
    unresolved,
)
from .._results.quantities import quantity
from .._settings import Settings
from .._warning_codes import CodedWarning

WASHOUT = "A culture that starts with few cells dies out."
_DRAWN, _BLURRED = 20_000, 1.1  # cells, and how much too wide their ridge may be
_IN_THE_TAIL = "Use quantiles, which do not depend on the tail."


def warnings_of(result: Any, settings: Settings) -> Iterator[CodedWarning]:
    states, asked = _states(result)
    if washed := [state for state in states if _is_washed_out(state)]:
        ends = _with_neighbours(result, washed)
        text = (
            f"{_where(result, ends)} the culture can wash out: the state without cells is stable."
        )
        yield CodedWarning("washout", f"{text} {WASHOUT}")
    if isinstance(result, State | States):
        yield from _dead_ends(states)
    if settings.method != "homogeneous":
        yield from _of_cycles(result, settings)
    if not states or settings.method == "homogeneous" or "noiseless" in result.warning_codes:
        return
    if (collapsed := next(filter(None, map(_collapse, asked)), None)) is not None:
        why = (
            "the contents are tied to each other. Marginals and moments hold, but the joint "
            "density has no width. Fewer species would serve."
        )
        if len(states[0].mean) == 1:
            why = "all cells come to hold the same amount, as when division stops. The mean holds."
        yield CodedWarning("collapse", f"In this model {collapsed}: {why}")
    yield from _tails(result, states)
    if settings.method == "cells":
        if (error := max((state.cv_error or 0 for state in asked), default=0)) > SHAPE_TOLERANCE:
            text = f"The cvs may be off by {error:.1%}. Simulate more --cells."
            yield CodedWarning("shape-error", text)
        return
    if unmixed := [state for state in states if state.unmixed and not result.run.has_jumps]:
        where = _where(result, _with_neighbours(result, unmixed))
        yield CodedWarning(
            "never-mix",
            f"{where} the cells form subpopulations that never mix, or only over very many "
            "generations. Any mixture of them is steady, and the start decides their shares. "
            "What is shown is one of them, or one mixture; `simulate` gives that of your "
            "start.",
        )
    if isinstance(result, Diagram) and result.invasions:
        sides = (f"{_side_invaded(result, x)} {_where(result, [x])[3:]}" for x in result.invasions)
        yield CodedWarning(
            "lingering",
            f"Just {' and '.join(dict.fromkeys(sides))} a rare kind of cell begins to outgrow the "
            "others. Beyond such an invasion point a finite culture may linger in its state until "
            "such a cell arises.",
        )
    if isinstance(result, Map) and result.invasion_curves:
        yield CodedWarning(
            "lingering",
            "Along the invasion curves a rare kind of cell begins to outgrow the others. "
            "Beyond them a finite culture may linger in its state until such a cell arises.",
        )
    yield from leaks(max(state.leak for state in states), settings)
    yield from _shape(result, states, asked, settings)
    if result.run.has_jumps:
        yield from _bursts(result, states, asked)
    untimed = (state.stable and not (state.relaxation_time or state.unmixed) for state in asked)
    if settings.scheme == "upwind" and any(untimed):
        yield CodedWarning(
            "relaxation-error",
            "The relaxation time did not converge. See how fast a run of `simulate` settles.",
        )
    exact = [state for state in states if state.parameter_error is None or settings.tol]
    error = max((state.error or 0 for state in exact), default=0)
    if error > (settings.tol or 2.5 * DEFAULT_TOLERANCE):
        limit = " and no finer mesh could be solved on" if settings.tol else ""
        remedy = _IN_THE_TAIL if "heavy-tail" in result.warning_codes else _finer(settings)
        yield CodedWarning(
            "mean-error", f"The means may be off by {error:.2g} of their value{limit}. {remedy}"
        )
    if error := max((s.number_error or 0 for s in asked if _is_miscounted(result, s)), default=0):
        text = f"The number of cells may be off by {error:.2g} of its value."
        yield CodedWarning("mean-error", f"{text} {_finer(settings)}")
    if settings.mesh:
        yield CodedWarning(
            "unchecked",
            "There is no error estimate on a mesh from a file. Compare with a finer one.",
        )
    elif any(state.error is None for state in asked):
        yield CodedWarning(
            "unchecked",
            "The error of some states is unknown, as they could not be found again on another "
            f"mesh. {_finer(settings)}",
        )
    if any(state.resolved is False for state in states):
        yield CodedWarning(
            "unresolved",
            "Some folds or other special points lie closer together than their error, or are "
            "missing on other meshes. They are marked unresolved, and may be the mesh's "
            f"making. {_finer(settings)}",
        )


def _of_cycles(result: Any, settings: Settings) -> Iterator[CodedWarning]:
    asked = [result] if isinstance(result, Cycle) else getattr(result, "cycles_at", ())
    error = max((cycle.error or 0 for cycle in asked), default=0)
    if error > (settings.tol or 2.5 * DEFAULT_TOLERANCE):
        text = f"The period, ranges and growth rate may be off by {error:.2g} of their value."
        yield CodedWarning("mean-error", f"{text} {_finer(settings)}")
    if isinstance(result, Diagram) and not result.points:
        states = (state for cycle in result.cycle_points for state in cycle.states)
        yield from leaks(max((state.leak for state in states), default=0), settings)


def _is_washed_out(state: State) -> bool:
    """Whether it is a steady state without cells, and not the point at which those are lost."""
    return (
        state.number == 0
        and state.time is None
        and state.parameter_error is None
        and state.growth_rate < 0
    )


def _dead_ends(states: list[State]) -> Iterator[CodedWarning]:
    """A misspelt state is a new one, which no cell leaves."""
    fractions = (item for state in states for item in (state.fractions or {}).items())
    held = {name for name, fraction in fractions if fraction > ABSENT}
    if len(held) == 1 and len(states[0].fractions or {}) > 1:
        yield CodedWarning(
            "model",
            f"All the cells end up in the state {held.pop()}. If they should leave it, check its "
            "spelling under [switches], and the states of the `daughters`.",
        )


def _is_miscounted(result: Any, state: State) -> bool:
    return isinstance(result, Trajectory) and number_error(result, state) > 5 * DEFAULT_TOLERANCE


def number_error(run: Trajectory, state: State) -> float:
    """Its error adds up as the number grows, so beyond ten decades it counts for each ten."""
    if not (state.number_error and state.number and run.history[0].number):
        return 0
    return state.number_error / max(1, abs(np.log10(state.number / run.history[0].number)) / 10)


def _tails(result: Any, states: list[State]) -> Iterator[CodedWarning]:
    faults = {"is infinite": np.isinf, "has not converged, and is not given": np.isnan}
    for name, moment, (fault, has) in product(states[0].mean, ("mean", "cv"), faults.items()):
        if those := [state for state in states if has(getattr(state, moment)[name])]:
            yield CodedWarning(
                "heavy-tail",
                f"{_where(result, those)} the {moment} of {name} {fault}: a few cells hold "
                "very much of it. Use quantiles, or make its production saturate.",
            )


def _shape(
    result: Any, states: list[State], asked: list[State], settings: Settings
) -> Iterator[CodedWarning]:
    """Warnings on shape. Negative values tell little: beside a pile-up, any mesh has them."""
    asked = [state for state in asked if state.parameter_error is None]  # not special points
    errors = {
        "cvs": max((s.cv_error or 0 for s in asked), default=0),
        "quantiles and fractions": max((s.quantile_error or 0 for s in asked), default=0),
    }
    refined = target(settings) < np.inf and not isinstance(result, Trajectory)
    if errors := {what: error for what, error in errors.items() if error > SHAPE_TOLERANCE}:
        remedy = "Use --method cells for them." if refined else _finer(settings)
        remedy = (
            _IN_THE_TAIL if "cvs" in errors and "heavy-tail" in result.warning_codes else remedy
        )
        (what, size), *others = (
            (what, f"by {error:.1%}" if error < 1 else "by a factor of two or more")
            for what, error in errors.items()
        )
        more = "".join(f", and the {what} {size}" for what, size in others)
        yield CodedWarning("shape-error", f"The {what} may be off {size}{more}. {remedy}")
    rough = [state for state in states if state.negative_mass > NEGATIVE_TOLERANCE]
    if rough and settings.has_fixed_mesh:
        yield CodedWarning(
            "negative-density",
            f"Up to {max(state.negative_mass for state in rough):.1%} of the density is "
            f"negative, so the mesh does not resolve its shape. {_finer(settings)}",
        )
    elif any(_misses_ridge(state) for state in rough if state in asked):
        remedy = "--method cells"
        if settings.domain or settings.resolution:
            remedy = f"the automatic domain and mesh, or {remedy}"
        yield CodedWarning(
            "ridge",
            "The cells lie on a ridge that is thinner than the mesh, so the joint density and "
            f"samples are blurred. Marginals and correlations are not. Use {remedy}.",
        )


def _bursts(result: Any, states: list[State], asked: list[State]) -> Iterator[CodedWarning]:
    if bounded := [state for state in states if state.relaxation_is_bound]:
        yield CodedWarning(
            "rare-switching",
            f"{_where(result, bounded)} cells switch too rarely for the mesh to tell how "
            "often. The relaxation time is only a lower bound, and a real culture keeps the "
            "shares of its start. Those shown may not be the steady ones; `simulate` gives "
            "those of your start.",
        )
    errors = [
        error
        for state in states
        if (error := state.relaxation_error or 0)
        > (TOLERANCE if state in asked else PASSING_TOLERANCE)
    ]
    if errors:
        yield CodedWarning(
            "relaxation-error",
            f"The relaxation time may be off by {max(errors):.1%}. Raise --resolution.",
        )
    lowest = (unresolved(state) for state in asked if state.parameter_error is None)
    for name, (least, share) in next(filter(None, lowest), {}).items():
        yield CodedWarning(
            "near-zero",
            f"{share:.0%} of the cells hold under {least:.1g} of {name}, and quantiles below "
            "that are not resolved. Count them as zero.",
        )


def _misses_ridge(state: State) -> bool:
    """Whether drawn cells lie wider than the moments say, which are right on any mesh."""
    if not (mean := state.means).all() or state.run.is_counted:
        return False
    spread = state.spread()
    relative = spread.covariance / np.outer(mean, mean)
    if spread.coordinates.ratios or not ridges.best(relative).ratios:
        return False
    variances, directions = np.linalg.eigh(relative)
    across = directions[:, 0] / mean @ list(state.sample(_DRAWN, seed=0).values())
    return bool(across.var() > _BLURRED**2 * variances[0])


def _where(result: Any, states: list[State]) -> str:
    if not isinstance(result, Diagram):
        return "In places" if isinstance(result, Map) else "Here"
    axis = quantity(result.run, result.parameter, result.range)
    values = [state.value(axis.name) for state in states]
    low, high = axis.format(min(values)), axis.format(max(values))
    return f"At {axis.name} = {low}" if low == high else f"From {axis.name} = {low} to {high}"


def _neighbours(diagram: Diagram, states: list[State]) -> list[State]:
    places = {state.place for state in states}
    pairs = [pair for curve in diagram.branches for pair in pairwise(curve.points)]
    return [b for pair in pairs for a, b in (pair, pair[::-1]) if a.place in places]


def _with_neighbours(result: Any, states: list[State]) -> list[State]:
    """What holds at some points of a diagram may hold anywhere up to the next."""
    return states + _neighbours(result, states) if isinstance(result, Diagram) else states


def _side_invaded(diagram: Diagram, invasion: State) -> str:
    """Away from the arm of the residents, which have less spread than any mixture."""
    arms = _neighbours(diagram, [invasion])
    residents = min(arms, key=lambda state: max(state.cv.values()), default=invasion)
    below = residents.value(diagram.parameter) < invasion.value(diagram.parameter)
    return "above" if below else "below"


def _states(result: Any) -> tuple[list[State], list[State]]:
    """All the states, and those that were asked for."""
    match result:
        case State():
            return [result], [result]
        case States():
            return list(result.states), list(result.states)
        case Trajectory():
            return [*result.history, *result.states], list(result.states) if result.complete else []
        case Cycle():
            return list(result.states), []
        case Diagram():
            return result.points, [*result.at, *(fold for fold in result.folds if fold.resolved)]
        case Map():
            groups: list[Curve | Diagram] = [*result.boundaries(), *result.slices]
            asked = [*result.at, *result.hopfs_at]
            return [state for group in groups for state in group.points], asked
        case Fit():
            return [], []
    raise TypeError(result)


def _collapse(state: State) -> str:
    """Among many species some are always nearly tied, and no joint density of all is shown."""
    spread = None if state.run.is_counted else state.distribution
    if spread is None or spread.joint is None or not state.means.all():
        return ""
    covariance = spread.covariance
    return collapse(covariance, state.means, TIED) if np.isfinite(covariance).all() else ""


def leaks(leak: float, settings: Settings) -> list[CodedWarning]:
    return [CodedWarning("leak", _leak(leak, settings))] if leak > LEAK_TOLERANCE else []


def _leak(leak: float, settings: Settings) -> str:
    size = f"Up to {leak:.1%} of the new cells leak out of the domain"
    if settings.domain is None:
        return f"{size}, however wide it is made. Check the result with --method cells."
    other = f" and {substitute}" if (substitute := SCHEMES[settings.scheme].substitute) else ""
    return (
        f"{size} at λ = {', '.join(f'{end:g}' for end in dict.fromkeys(settings.domain))}, so this "
        "is the answer of a truncated model. Lost cells may divide faster than the rest, and then "
        f"the true answer is far away. For that, use --domain auto{other}."
    )


def _finer(settings: Settings) -> str:
    if substitute := SCHEMES[settings.scheme].substitute:
        return f"Compare with {substitute}."
    if settings.mesh:
        return "Give a finer mesh."
    return "Raise --resolution, or check with --method cells."
