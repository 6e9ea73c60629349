"""The warnings of a fit."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE
from .._results import Estimate
from .._results.estimates import Z
from .._results.fit_tables import labels
from .._studies.result_warnings import leaks
from .._warning_codes import CodedWarning, listed
from .condition import Iterate
from .condition_states import Review
from .descent import gain
from .intervals import Intervals
from .objective import Objective
from .optimum_search import Search

_LONG = 50  # generations, which few cultures spend in one condition
_RIVAL = 3  # in the log-likelihood, within which another optimum is as good


def warnings_of(search: Search, point: Iterate, intervals: Intervals) -> Iterator[CodedWarning]:
    objective = search.objective
    meaning = _meaning(intervals.found.by_misfit, objective.rejects(point))
    yield from objective.likelihood.warnings(
        intervals.found, meaning, partial(labels, objective.task.run)
    )
    yield from _replicates(intervals, objective.likelihood.has_moments)
    for names in intervals.confounded():
        if len(names) > 1 or names[0] not in intervals.unsolved:
            yield CodedWarning("not-identifiable", _confounded(names, intervals.estimates()))
    if unsolved := list(dict.fromkeys(intervals.unsolved)):
        yield CodedWarning(
            "not-identifiable",
            f"The interval of {listed(unsolved)} is left open where solves failed. "
            "The data may bound it more closely. Fit again with it fixed at other values.",
        )
    yield from _states(objective, search.reviews)
    yield from _optimum(search, point, intervals)
    yield from _meshes(search, intervals)
    yield from leaks(max(objective.each(partial(objective.leak, point))), objective.task.settings)
    if objective.task.model.terms:
        yield CodedWarning(
            "model",
            "The fitted model's file cannot hold your terms. Add them again with `with_terms`.",
        )


def _meaning(factor: float, is_plain: bool) -> str:
    plainly = "It is plainly rejected, so the fit stops at its best point, with rough intervals. "
    widened = f"For the misfit, the intervals are widened {factor:.2g} times. "
    return (
        f"{plainly * is_plain}{widened * bool(factor > 1.05)}The estimates are this model's best, "
        "and another model may give others. See the figure for where it fails."
    )


def _replicates(intervals: Intervals, of_cells: bool) -> Iterator[CodedWarning]:
    factors = dict(zip(intervals.estimates(), intervals.found.by_replicates, strict=True))
    chance, more = (
        ("sampling of their cells", "cells") if of_cells else ("noise", "readings of each")
    )
    if names := [name for name, factor in factors.items() if factor > intervals.found.by_misfit]:
        yield CodedWarning(
            "replicates",
            f"Replicates differ by more than the {chance} explains. For that, the intervals of "
            f"{listed(names)} are widened, up to {max(factors.values()):.2g} times. More "
            f"replicates would narrow them, and more {more} would not.",
        )


def _confounded(names: list[str], estimates: dict[str, Estimate]) -> str:
    if len(names) > 1:
        return (
            f"The data cannot tell apart {', '.join(names[:-1])} and {names[-1]}: they are not "
            "identifiable, and their values are one of many sets that fit as well. Fix one of "
            "them, or add conditions that separate them."
        )
    low, high = np.sort(np.abs(estimates[names[0]].interval or ()))
    known = "only an upper bound" if high < np.inf else "only a lower bound" if low else "no bound"
    sign = " It kept the sign of its first guess: if it may have the other, try such a guess."
    return (
        f"{names[0]} is not identifiable: the data give {known} on its size. Fix it, or add "
        f"conditions in which it matters.{'' if low else sign}"
    )


def _states(objective: Objective, reviews: Sequence[Review | None]) -> Iterator[CodedWarning]:
    def at(test: Callable[[int, Review], bool] | None) -> str:
        """Where the test holds, or without one where the review failed."""
        hits = [i for i, x in enumerate(reviews) if (x and test(i, x) if test else x is None)]
        places = list(dict.fromkeys(objective.labels[i] for i in hits))
        return (f"At {listed(places)}" if places[0] else "Here") if places else ""

    if not reviews and objective.may_fold:
        yield CodedWarning(
            "unchecked",
            "With --no-stability the fitted states may be unstable, and there may be others.",
        )
    if where := at(None):
        yield CodedWarning(
            "unchecked",
            f"{where} the fitted state's stability, and whether there are others, could not be "
            "told. Look at the fitted model with `steady --all`.",
        )
    if where := at(lambda i, one: one.stable > 1 and not objective.is_chosen(i)):
        yield CodedWarning(
            "several-states",
            f"{where} the fitted model has several stable states. You chose none, so one "
            "that suits the data was fitted. Choose with --start, or with a "
            "column `start`.",
        )
    chosen = [one for index, one in enumerate(reviews) if objective.is_chosen(index)]
    if chosen and all(one and one.stable == 1 for one in chosen):
        priming = " If the cultures remember how they were primed, fit them with --time."
        yield CodedWarning(
            "start",
            "Wherever a start is chosen, only one stable state was found. So the choice "
            f"has no effect.{priming * all(one.is_steady for one in objective.conditions)}",
        )
    if where := at(lambda _, one: not one.stable):
        yield CodedWarning(
            "fitted-state",
            f"{where} the fitted state is unstable, and no stable one was found, so a culture "
            "would not stay in it. Do not rely on this fit; see what happens with `simulate`.",
        )
    if where := at(lambda _, one: one.stable > 0 and not one.is_chosen):
        yield CodedWarning(
            "fitted-state",
            f"{where} the fit keeps returning to a state that is unstable, or is not the one "
            "that was chosen. It stops at its best point in the chosen states, which is no "
            "optimum. Do not rely on it. Check the choice, and the first guess.",
        )
    if where := at(lambda _, one: one.generations > _LONG):
        yield CodedWarning(
            "fitted-state",
            f"{where} the fitted population takes over {_LONG} generations to become steady, "
            "or its subpopulations never mix. Unless the culture grew that long, its history "
            "decided their shares, and a steady fit of them is wrong.",
        )


def _optimum(search: Search, point: Iterate, intervals: Intervals) -> Iterator[CodedWarning]:
    if (left := gain(point.misfit)) > 0.5 * search.objective.dispersion(point):
        yield CodedWarning(
            "optimum",
            "The optimiser stopped where the log-likelihood could still rise by about "
            f"{left:.2g}, as it does at a fold or where solves fail. The estimates and "
            "intervals may be off. Try another first guess, or fewer free parameters.",
        )
    best, objective = search.best, search.objective
    reach = np.maximum(
        2 * Z * intervals.errors * np.sqrt(objective.dispersion(point)), 10 * DEFAULT_TOLERANCE
    )
    elsewhere = [
        end
        for end in search.ends
        if end.failure or (np.abs(np.subtract(end.theta, best.theta)) > reach).any()
    ]
    if rival := next((end for end in elsewhere if end.value < best.value + _RIVAL), None):
        values = objective.parameters.values(np.array(rival.theta))
        shown = ", ".join(objective.task.show(k, float(f"{v:.3g}")) for k, v in values.items())
        yield CodedWarning(
            "optimum",
            f"Another optimum fits about as well: {shown}. The intervals do not include it. "
            "Fix a parameter, or add conditions that tell the two apart.",
        )
    elif 0 < len(elsewhere) == len(search.ends) - 1 < search.starts:
        yield CodedWarning(
            "optimum",
            f"Only one of the {len(search.ends)} starts led to this optimum, so there may be a "
            "better one. Try more --starts, or another first guess.",
        )


def _meshes(search: Search, intervals: Intervals) -> Iterator[CodedWarning]:
    if search.shift is None:
        yield CodedWarning(
            "unchecked",
            "The fit could not be repeated on finer meshes, so the intervals lack the meshes' "
            "error. Compare with a higher --resolution.",
        )
    least = search.objective.task.settings.tol or 5 * DEFAULT_TOLERANCE
    moved = intervals.of_meshes > np.maximum(Z * intervals.sampling, least)
    if names := [name for name, far in zip(intervals.estimates(), moved, strict=True) if far]:
        yield CodedWarning(
            "mean-error",
            f"The meshes, more than the data, limit {listed(names)}, which moved by up to "
            f"{intervals.of_meshes[moved].max():.1%} between the last two. The intervals "
            "include that. Raise --resolution, or give a --tol.",
        )
