"""Bifurcation diagrams: steady states as one parameter varies."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Unpack

from .._continuation.arclength.parameter_axis import Axis
from .._continuation.arclength.step_limits import LONGEST_STEP
from .._continuation.branch_search import BranchSearch
from .._continuation.following import BranchFollower
from .._continuation.halves import Halves, handlers_for
from .._cycles.rhythm import Rhythm, is_driven
from .._cycles.search import CycleSearch
from .._errors import InputError, SolveError
from .._model import CellModel, Model
from .._model.kinetics.existence import is_immortal
from .._model.kinetics.faults import check_events, check_signs
from .._parallel import together
from .._population import Start, population_for
from .._results import Diagram, Map
from .._settings import Options, cell_for, positive, several, why_no_ode_model
from .._warning_codes import CodedWarning
from .cycle import refuse_for_cycles, start_for, use_scales
from .job import Job
from .prediction import Covariance, covariance_for, doubts_about, read_fit, with_intervals
from .steady import no_state

PLACES = 0, 0.25, 0.5, 0.75, 1  # in a range, at which a model is checked and its scales are taken

_BEFORE_CYCLES = 0.2  # of the progress


def branch(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    start: Any = None,
    step: float = LONGEST_STEP,
    fit: Any = None,
    cycles: bool = False,
    period: Any = None,
    **options: Unpack[Options],
) -> Diagram:
    """The bifurcation diagram within a range: every branch, with its stability. Collective.

    Args:
        parameter: Any of the model's, such as "iptg", "f" or "m.x".
        range: Its two ends, as numbers or with units.
        at: Values at which to give every state exactly.
        start: As for `steady`. Only the branch through that state is followed, and those it meets.
        step: The longest step, in the logarithms of the means. The range counts as 4.
        fit: The fit that the model comes from, or its folder. Each fold gets a `fit_interval`.
        cycles: Whether to follow the cycles from each Hopf point. A driven model has only cycles.
        period: That of the time in the rates, as for `cycle`.
    """
    cell = cell_for(model, options)
    axis, step = read_axis(cell, parameter, range, at), positive(step, "step")
    request: dict[str, Any] = {"study": "branch", "parameter": axis.name}
    request |= {"range": [axis.low, axis.high], "at": list(axis.marks), "step": step}
    if is_driven(cell, period):
        return _of_driven(cell.for_run_in_time(), options, request, axis, start, period)
    if period is not None:
        raise InputError("Nothing drives this model, so it has no period to give. Use --cycles.")
    job = Job(cell, options, request | ({"cycles": True} if cycles else {}))
    refuse_cells(job)
    if cycles and not job.settings.stability:
        raise InputError("Cycles begin at Hopf points, which need stability. Drop --no-stability.")
    covariance = None if fit is None else _read_covariance(job, fit, axis.name)
    axis = with_deaths(job, axis)
    check_signs(cell.set(**{axis.name: (axis.low + axis.high) / 2}))
    begin = job.read_guess(start, *(cell.set(**{axis.name: axis.value(q)}) for q in PLACES))
    if begin and not axis.low <= cell.value(axis.name) <= axis.high:
        raise InputError(
            f"The start is a state at {job.show(axis.name, cell.value(axis.name))}, outside the "
            "range. Set the parameter to a value inside it."
        )

    def compute() -> Diagram:
        diagram = job.previous
        if cycles:
            job.take(_BEFORE_CYCLES)
        if not (diagram and "ways" in diagram.checkpoint):
            diagram = _compute(job, axis, begin, step)
            diagram = diagram if covariance is None else with_intervals(job, diagram, covariance)
        return _with_cycles(job, diagram, axis, Rhythm("free"), None) if cycles else diagram

    return job.execute(compute, handlers_for(axis, step))


def _of_driven(
    model: CellModel, options: Options, request: dict, axis: Axis, start: Any, period: Any
) -> Diagram:
    rhythm, ends = Rhythm.of(model, period), [model.set(**{axis.name: x}) for x in request["range"]]
    job = Job(model, options, request | {"period": rhythm.given and str(rhythm.given)})
    refuse_for_cycles(job)
    for end in ends:
        Rhythm.of(end, period)
        check_signs(end)
    given = job.read_start(model.initial or None if start is None else start)
    use_scales(job, rhythm, [(end, start_for(job, end, given)) for end in ends])
    none: dict[str, Any] = dict.fromkeys(("branches", "folds", "hopfs", "at"), ())
    empty = Diagram(parameter=axis.name, range=(axis.low, axis.high), run=job.run, **none)
    return job.execute(lambda: _with_cycles(job, empty, axis, rhythm, given), {})


def _with_cycles(
    job: Job, diagram: Diagram, axis: Axis, rhythm: Rhythm, start: Start | None
) -> Diagram:
    model, step = replace(job.model, zero_scales={}), job.run.settings["request"]["step"]
    if rhythm.kind == "free":
        model = replace(model, events=()).for_run_in_time()
    steady = replace(diagram, complete=True, checkpoint=None, run=job.run)
    search = CycleSearch(job, model, rhythm, axis, step, steady, lambda x: start_for(job, x, start))
    if job.previous is not None and "ways" in job.previous.checkpoint:
        search.resume(job.previous.checkpoint)

    def so_far() -> Diagram:
        return replace(search.diagram(), complete=False, checkpoint=search.checkpoint())

    job.take(1)
    job.reach(so_far, search.done)
    for _ in search.advance():
        job.reach(so_far, search.done)
    if search.failures:
        remedy = "Narrow the range, or see what happens there with `simulate`."
        raise SolveError(" ".join([*search.failures, remedy]))
    if not (diagram.hopfs or search.ways):
        job.warn(CodedWarning("model", "There is no Hopf point in this range, and so no cycles."))
    return search.diagram()


def _read_covariance(job: Job, given: Any, varied: str) -> Covariance:
    fit = together(job.comm, lambda: read_fit(given))
    job.note_input(given)
    covariance = job.run.settings["request"]["fit"] = covariance_for(job.model, fit, varied)
    for warning in doubts_about(fit):
        job.warn(warning)
    return covariance


def read_axis(model: CellModel, parameter: str, range: Any, at: Any = ()) -> Axis:
    name = model.resolve(parameter)
    if len(ends := several(range)) != 2:
        raise InputError(f"The range of {name} is {range!r}. Give its two ends.")
    low, high = sorted(model.quantities(name, ends))
    if not high - low > 1e-9 * max(abs(low), abs(high)):
        raise InputError(f"The range of {name}, {low:g} to {high:g}, is empty. Give a wider one.")
    for end in low, high:
        check_events(model.set(**{name: end}))
    marks = sorted(set(model.quantities(name, several(at))))
    if outside := [value for value in marks if not low <= value <= high]:
        raise InputError(
            f"{name} = {outside[0]:g} lies outside the range, {low:g} to {high:g}. Check its unit, "
            "or widen the range."
        )
    return Axis(name, low, high, tuple(marks))


def with_deaths(job: Job, axis: Axis) -> Axis:
    """Without an end at which no cell dies, such as a chemostat's with no flow."""
    ends = [job.model.set(**{axis.name: end}) for end in (axis.low, axis.high)]
    if not is_immortal(ends[0]) or is_immortal(ends[1]):
        return axis
    low = min([axis.low + (axis.high - axis.low) / 100, *(x for x in axis.marks if x > axis.low)])
    job.warn(
        CodedWarning(
            "broken-branch",
            f"At {job.show(axis.name, axis.low)} no cell dies, so the start decides their number. "
            f"The range begins at {job.show(axis.name, low)} instead.",
        )
    )
    return replace(axis, low=low, marks=tuple(x for x in axis.marks if x >= low))


def refuse_cells(job: Job) -> None:
    if job.settings.method == "cells":
        raise InputError(
            "Simulated cells cannot follow unstable states. Use the method 'fem', and check single "
            "states with `steady --method cells`."
        )


def _compute(job: Job, axis: Axis, start: Start | None, step: float) -> Diagram:
    search = BranchSearch(job, job.model, population_for(job, for_curves=True), axis, step)
    halves = Halves(search)
    if job.previous is not None:
        halves.resume(job.previous)
    elif start is not None:
        try:
            search.from_start(start)
        except SolveError as error:
            raise no_state(job, error) from None
    else:
        search.plan()
        halves.plan()
    halves.follow(job.workers, lambda: job.reach(halves.so_far, halves.done))
    for _ in search.advance(whole=start is None, workers=job.workers):
        job.reach(search.so_far, search.done)
    job.reach(search.so_far)
    return conclude(job, [search.follower], search.diagram(), search.missing)


def conclude[R: (Diagram, Map)](
    job: Job, followers: Sequence[BranchFollower], result: R, missing: Sequence[SolveError] = ()
) -> R:
    """Fail unless the curves are whole. Those of a scheme that loses signs may break off."""
    for note in (note for follower in followers for note in follower.notes):
        job.warn(note)
    if missing and not getattr(result, "branches", ()):
        raise no_state(job, missing[0])
    failures = " ".join(failure for follower in followers for failure in follower.failures)
    if failures and not (scheme := followers[0].population.scheme).keeps_signs:
        remedy = f"{scheme.substitute.capitalize()} may go further."
        job.warn(
            CodedWarning(
                "broken-branch",
                f"The {job.settings.scheme} scheme breaks down. {failures} {remedy}",
            )
        )
    elif failures:
        narrow = any(follower.needs_narrower_range for follower in followers)
        remedy = "Narrow the range" if narrow else "Try a higher --resolution"
        raise SolveError(f"{failures} {remedy}, or see what happens there with `simulate`.")
    if why_no_ode_model(job.model, job.settings.lineage):
        return replace(result, homogeneous=None)
    return result
