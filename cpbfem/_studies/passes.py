"""A run in time by finite elements: passes on finer and finer meshes, until two agree."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._crew import Errand, Handlers
from .._errors import SolveError
from .._fem.meshing import standing
from .._fem.meshing.memory import cost_of_unknown
from .._fem.meshing.tolerances import (
    DEFAULT_TOLERANCE,
    MOST_UNKNOWNS_IN_TIME,
    RATIO,
)
from .._log import log, survived, tolerated
from .._model import CellModel
from .._results import SHAPE_TOLERANCE, Discrepancy, State, Trajectory
from .._results.discrepancy import number_gap
from .._task import Task
from .cautions import number_error
from .job import Job
from .one_pass import Pass, StandingPass, margin_at
from .plan import Plan

_MOST_REFINEMENTS = 4


def errands(plan: Plan) -> Handlers:
    return {"run": partial(_attempt, plan), "check": partial(_check, plan)}


def checked(job: Job, plan: Plan) -> Trajectory:
    """The run, compared with a coarser one, and repeated more finely until the two agree."""
    previous = job.previous if job.previous is not None and job.previous.checkpoint else None
    if previous is None and _may_stand_still(job, plan):
        with tolerated("the mesh must follow the density"):
            return _standing(job, plan)
    return _following(job, plan, previous)


def _may_stand_still(job: Job, plan: Plan) -> bool:
    """Whether its matrix would be constant between breaks, and bursts smooth the density.

    Without them a narrow peak travels, and a mesh that follows it is the quicker.
    """
    if not job.model.definition.bursts:
        return False
    if _first_level(job, plan) == 0 or job.settings.domain or not plan.start.contents.all():
        return False
    ends = [(model_at(a), model_at(b)) for a, b, model_at in plan.schedule.stretches()]
    return all(first.is_linear and first.equals(last) for first, last in ends)


def _standing(job: Job, plan: Plan) -> Trajectory:
    """Each pass shows where the cells go, and so where the mesh of the next must be fine."""
    models = [model_at(end) for _, end, model_at in plan.schedule.stretches()]
    placement = standing.everywhere(models, plan.start.marginals, RATIO**-3)
    run = StandingPass(job, plan, -3, True, placement).finish()
    for level in -2, -1, 0:
        way = [state.distribution.marginals for state in run.history if state.distribution]
        mean = np.min([state.means for state in run.states], axis=0)
        shape = RATIO**level, margin_at(level)
        placement = standing.along(models[-1], [plan.start.marginals, *way], mean, *shape)
        other, run = run, StandingPass(job, plan, level, level == -2, placement).finish()
        run = _with_errors(run, other)
        if level > -2 and (_is_accurate(run, None) or _is_too_large_to_refine(job.model, run)):
            break
    return run


def _following(job: Job, plan: Plan, previous: Any) -> Trajectory:
    tol = job.settings.tol
    level = _first_level(job, plan) if previous is None else previous.checkpoint["level"]
    queue = [Errand("run", (level,), lambda: previous)]
    is_checked = job.settings.method != "homogeneous" and not job.settings.mesh
    if is_checked:
        queue.append(Errand("check", (level - 1,)))
    best, other = _done(job, queue)
    if best is None:  # on the coarse mesh
        level = 0
        best, other = _done(job, [Errand("run", (0,)), Errand("check", (-1,))])
    while is_checked:
        if other is not None:
            best = _with_errors(best, other)
        if level == (_MOST_REFINEMENTS if tol else 0) or _is_accurate(best, tol):
            break
        if not tol and _is_too_large_to_refine(job.model, best):
            break
        try:
            level, other, best = level + 1, best, _done(job, [Errand("run", (level + 1,))])[0]
        except SolveError as error:
            survived(error, "the coarser run is kept")
            break  # and its error is warned of
    return best


def _done(job: Job, queue: list[Errand]) -> tuple[Any, Any]:
    """The results of a run, and of its check if it has one."""
    run, results = queue[0], {}

    def merge(errand: Errand) -> None:
        results[errand.kind] = errand.reached()
        if results["run"] is None:
            queue.clear()

    def on_reach() -> None:
        if run.done and not run.finished:
            job.reach(run.reached, run.done)

    job.crew.work(queue, merge, on_reach)
    return results["run"], results.get("check")


def _first_level(job: Job, plan: Plan) -> int:
    """Runs of several species are costly, and most meet the tolerances on a coarse mesh."""
    settings = job.settings
    chosen = settings.resolution or settings.has_fixed_mesh or settings.tol
    usual = settings.method == "fem" and settings.scheme == "upwind" and plan.integrator != "rk4"
    return -1 if usual and not chosen and len(job.model.species) > 1 else 0


def _attempt(plan: Plan, task: Task, previous: Trajectory | None, level: int) -> Trajectory | None:
    """The run at a level, or None if that is a coarse one and fails."""
    try:
        return Pass(task, plan, level, is_check=False).finish(previous)
    except SolveError as error:
        if level >= 0:
            raise
        survived(error, "the run is repeated on a finer mesh")
        return None


def _check(plan: Plan, task: Task, _: None, level: int) -> Trajectory | None:
    with tolerated("the run gets no error estimate"):
        return Pass(task, plan, level, is_check=True).finish()
    return None


def _is_accurate(run: Trajectory, tol: float | None) -> bool:
    """Unasked, a coarse run is kept only if it meets the tolerances with a margin of two."""
    error = max(np.inf if state.error is None else state.error for state in run.states)
    if {"death", "medium"} & run.run.model.keys():  # where the number is what is asked about
        error = max(error, *(number_error(run, state) for state in run.states))
    if tol:
        return error <= tol
    shape = max(max(state.cv_error or 0, state.quantile_error or 0) for state in run.states)
    log.info("the means' error is %.1e, and the shape's %.1e", error, shape)
    return 2 * error <= DEFAULT_TOLERANCE and 2 * shape <= SHAPE_TOLERANCE


def _is_too_large_to_refine(model: CellModel, run: Trajectory) -> bool:
    sheets = len(model.definition.states) or 1
    finer = max(state.dofs or 0 for state in run.history) / sheets * RATIO ** len(model.species)
    return finer * cost_of_unknown(model) > MOST_UNKNOWNS_IN_TIME


def _with_errors(run: Trajectory, other: Trajectory) -> Trajectory:
    return replace(run, states=tuple(map(_with_error, run.states, other.states)))


def _with_error(state: State, other: State) -> State:
    """Add Richardson's estimate: between levels, the errors of space and time fall 3.4-fold."""
    gaps, number = Discrepancy.of(state, other), number_gap(state, other) / 2
    return gaps.added_to(replace(state, error=None, cv_error=None, number_error=number), 1 / 2)
