"""A run in time by finite elements: passes on finer and finer meshes, until two agree."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import SolveError
from .._fem.meshing.memory import cost_of_unknown
from .._fem.meshing.tolerances import DEFAULT_TOLERANCE, MOST_UNKNOWNS_IN_TIME, RATIO
from .._log import log, survived, tolerated
from .._results import SHAPE_TOLERANCE, Discrepancy, State, Trajectory
from .._results.discrepancy import number_gap
from .cautions import number_error
from .job import Job
from .moving_pass import MovingPass
from .pass_at_rest import PassAtRest
from .plan import Plan

_MOST_REFINEMENTS, _FOR_TOL = 6, 8  # with a --tol: levels, and times the usual unknowns a rank
# Adaptive steps err irregularly, so two passes may agree by chance. This share of their tolerance
# is added to every error.
_OF_STEPS = 0.2


def checked(job: Job, plan: Plan) -> Trajectory:
    """Each pass is checked against the one before, whose states its checkpoints keep."""
    previous = job.previous if job.previous is not None and job.previous.checkpoint else None
    (first, last), best = _levels(job), None
    fresh = {"level": first, "coarser": [], "earlier": []}
    begun: dict[str, Any] = (previous and previous.checkpoint) or fresh
    coarser, windows = begun["coarser"], begun["earlier"]
    if begun["level"] > first and not coarser:
        with tolerated("the run gets no error estimate"):
            coarser = _pass(job, plan, begun["level"] - 1, []).finish(None, None).states
    for level in range(begun["level"], max(begun["level"], last) + 1):
        one = _pass(job, plan, level, windows)
        try:
            run = one.finish(previous, {"coarser": coarser, "earlier": windows})
        except SolveError as error:
            if best is None and (level > first or level == last):
                raise
            survived(error, "the coarser pass is kept" if best else "a finer pass is taken")
            if best is not None:
                break
            continue
        finally:
            previous = None
        best = _with_errors(run, coarser, _OF_STEPS * one.tolerance) if coarser else run
        if coarser and not _is_worth_refining(job, best, for_quantiles=level <= first + 1):
            break
        coarser, windows = [replace(state, field=None) for state in run.states], one.windows
        best = best if level > first or level == last else None
    assert best is not None
    return best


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
    if {"death", "medium"} & run.run.model.keys():  # where the number is what is asked about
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
