"""A run in time by finite elements: passes on finer and finer meshes, until two agree."""

from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from .._fem.meshing.memory import cost_of_unknown
from .._fem.meshing.mesh_limits import DEFAULT_TOLERANCE, MOST_UNKNOWNS_IN_TIME, RATIO
from .._log import log, tolerated
from .._results import SHAPE_TOLERANCE, Discrepancy, State, Trajectory
from .._results.discrepancy import number_gap
from .._solvers import converge
from .job import Job
from .moving_pass import MovingPass
from .pass_at_rest import PassAtRest
from .plan import Plan
from .result_warnings import number_error

_MOST_REFINEMENTS, _FOR_TOL = 6, 8  # with a --tol: levels, and times the usual unknowns a rank
# Adaptive steps err irregularly, so two passes may agree by chance. This share of their tolerance
# is added to every error.
_OF_STEPS = 0.2
_FOR_CHECK, _FOR_PASS = 0.2, 0.6  # of the progress that remains


def checked(job: Job, plan: Plan) -> Trajectory:
    first, last = _levels(job)

    def stands(best: tuple[int, Trajectory], _: object) -> bool:
        level, run = best
        return level >= last or not _is_worth_refining(job, run, for_quantiles=level <= first + 1)

    return converge(_passes(job, plan), stands)[0][1]


def _passes(job: Job, plan: Plan) -> Iterator[tuple[int, Trajectory]]:
    """With their levels. Each is checked against the one before, which its checkpoints keep."""
    previous = job.previous if job.previous is not None and job.previous.checkpoint else None
    first, last = _levels(job)
    fresh = {"level": first, "coarser": [], "earlier": []}
    begun: dict[str, Any] = (previous and previous.checkpoint) or fresh
    coarser, windows = begun["coarser"], begun["earlier"]
    if begun["level"] > first and not coarser:
        with tolerated("the run gets no error estimate"):
            coarser = _pass(job, plan, begun["level"] - 1, []).finish(None, None).states
    for level in range(begun["level"], max(begun["level"], last) + 1):
        one, is_check = _pass(job, plan, level, windows), level == first < last
        job.take(_FOR_CHECK if is_check else 1 if level == last else _FOR_PASS)
        with tolerated("a finer pass is taken") if is_check else nullcontext():
            resumed, previous = previous, None
            run = one.finish(resumed, {"coarser": coarser, "earlier": windows})
            if not is_check:
                yield (
                    level,
                    _with_errors(run, coarser, _OF_STEPS * one.tolerance) if coarser else run,
                )
            coarser, windows = [replace(state, field=None) for state in run.states], one.windows


def _pass(job: Job, plan: Plan, level: int, windows: list[Any]) -> MovingPass | PassAtRest:
    if _is_at_rest(job):
        return PassAtRest(job, plan, level, windows)
    return MovingPass(job, plan, level)


def _is_at_rest(job: Job) -> bool:
    return job.settings.method == "fem" and job.settings.domain is None


def _levels(job: Job) -> tuple[int, int]:
    """Of the first pass, which only checks the second, and of the last that may be taken."""
    settings, d = job.settings, len(job.model.species)
    if settings.method == "homogeneous" or settings.mesh:
        return 0, 0
    if settings.tol:
        return -1, _MOST_REFINEMENTS
    if settings.resolution or settings.has_fixed_mesh:
        return -1, 0
    return (-1 if d == 1 else -2), {1: 2, 2: 1, 3: 0}[d] if _is_at_rest(job) else 0


def _is_worth_refining(job: Job, run: Trajectory, for_quantiles: bool) -> bool:
    model, tol = job.model, job.settings.tol
    # The start has a grid of its own.
    finer = max(state.dofs for state in run.history[1:]) * RATIO ** len(model.species)
    most = MOST_UNKNOWNS_IN_TIME * (len(model.definition.states) or 1)
    if finer * cost_of_unknown(model) > most * (_FOR_TOL * job.comm.size if tol else 1):
        return False
    error = max(np.inf if state.error is None else state.error for state in run.states)
    if run.run.is_about_number:
        error = max(error, *(number_error(run, state) for state in run.states))
    if tol:
        return error > tol
    cv = max(state.cv_error or 0 for state in run.states) / SHAPE_TOLERANCE
    quantile = max(state.quantile_error or 0 for state in run.states) / SHAPE_TOLERANCE
    log.info("errors: means %.1e, cvs %.1f %%, quantiles %.1f %%", error, cv, quantile)
    # The quantiles of a spiky density converge so slowly that further passes would warn too.
    return error > DEFAULT_TOLERANCE or cv > 0.5 or (for_quantiles and 1 < quantile < 2.5)


def _with_errors(run: Trajectory, coarser: Sequence[State], least: float) -> Trajectory:
    """Add Richardson's estimate: between levels, the errors of space and time fall 3.4-fold."""

    def with_error(state: State, other: State) -> State:
        own = replace(state, error=least, cv_error=least, number_error=number_gap(state, other) / 2)
        return Discrepancy.of(state, other).added_to(own, 1 / 2)

    return replace(run, states=tuple(map(with_error, run.states, coarser)))
