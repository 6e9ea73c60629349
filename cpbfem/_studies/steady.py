"""Steady states at one set of parameters."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._continuation.other_states import other_states
from .._errors import (
    Collapse,
    FaultyRates,
    InputError,
    SolveError,
    Unlimited,
    WashedOut,
    or_elements,
)
from .._fem import needs_of
from .._fem.discretisation import Solution
from .._log import tolerated
from .._model import CellModel, Model
from .._model.expression import NUMBER
from .._model.kinetics.faults import check_signs
from .._model.surroundings import at_levels, lacks, resolved, scales_of, with_number
from .._parallel import on_root
from .._population import Kept, Population, Start, around, population_for, read_start, tails
from .._population.finding import StateSearch, from_start
from .._population.refinement import mean_difference
from .._population.reporting import Reporter
from .._population.sensitivity import sensitivities
from .._population.solver import SteadySolver
from .._population.starts import completed
from .._population.ties import is_washed_out
from .._results import State, States
from .._results.quantities import label
from .._settings import Options, cell_for
from .._task import Task
from .._warning_codes import CodedWarning, code_of
from .._work_queue import Handlers, WorkItem
from .job import Job
from .result_warnings import WASHOUT

_MANY_STATES = 30  # a tenth of the starts from which they are sought
_IN_TAIL = 1e-4  # of a mean. The tail's share of a derivative can be twenty times that.


def steady(
    model: Model,
    *,
    start: Any = None,
    sensitivity: bool = False,
    check: bool = False,
    **options: Unpack[Options],
) -> State:
    """One steady state, with its stability and the estimated error of its means. Collective.

    Args:
        start: Mean contents by species, a state or a saved result. The steady state near it is
            returned, stable or not. By default a stable one is sought.
        sensitivity: Also give the derivative of each mean by each parameter.
        check: Also simulate single cells from the state. They are kept in its `cells`, drawn over
            its marginals, and warned of if they disagree.
    """
    extras = {"sensitivity": sensitivity, "check": check}
    return steady_states(model, start=start, all=False, **extras, **options)[0]


def steady_states(
    model: Model,
    *,
    start: Any = None,
    sensitivity: bool = False,
    check: bool = False,
    all: bool = True,
    **options: Unpack[Options],
) -> States:
    """Every steady state that can be found, the largest first mean first. Collective.

    The arguments are those of `steady`; with `all=False` the result holds just that one state.
    """
    cell = cell_for(model, options)
    request = {"study": "steady", "all": all, "sensitivity": sensitivity, "check": check}
    job = Job(cell, options, request)
    check_signs(cell)
    begin = job.read_guess(start, cell)
    if job.settings.method == "cells" and (all or sensitivity or check):
        raise InputError(
            "Simulated cells settle in one stable state, and give no sensitivities. For more, use "
            "the method 'fem'."
        )
    if check and cell.terms:
        raise InputError("Simulated cells cannot check a model with terms in the weak form.")
    handlers: Handlers = {
        "state": partial(_examine, sensitivity, check),
        "others": other_states,
    }
    return job.execute(
        lambda: _compute(job, begin, all, sensitivity, check), handlers if all else None
    )


def _compute(job: Job, start: Start | None, all: bool, sensitivity: bool, check: bool) -> States:
    solver = SteadySolver(population_for(job), job.settings.solver, job.report)
    means = solver.homogeneous_means(job.model)
    usual = means[~lacks(job.model, means.T)]
    if len(usual) > 1:
        _warn_of_others(job, solver.population, len(usual), chosen=start is not None or all)
    if all and len(means) > _MANY_STATES:
        job.warn(
            CodedWarning(
                "several-states",
                f"There are at least {len(means)} steady states, so many that the search may have "
                "missed some. Look for others with --start.",
            )
        )
    job.report("solving")
    try:
        if job.settings.method == "cells":
            states = [_settled_cells(job, start, means)]
        elif all:
            first = (
                from_start(job, solver, start)
                if start
                else StateSearch(solver, job.model).first(means)
            )
            states = _all_states(job, solver.population.kept(first, job.run))
        else:
            states = [_with_extras(job, *_one_state(job, solver, start, means), sensitivity, check)]
    except SolveError as error:
        raise no_state(job, error) from None
    return States(states=tuple(states), run=job.run)


def _one_state(
    job: Task, solver: SteadySolver, start: Start | None, means: np.ndarray
) -> tuple[State, Solution]:
    """That near the start, or else a stable one. Then the user is told of any others."""
    reporter = Reporter(job, solver.population, job.settings.stability)
    if start:
        return reporter.steady(from_start(job, solver, start), solver.resolve)
    search, empty = StateSearch(solver, job.model), lacks(job.model, means.T)
    others = search.everywhere(means if empty.all() else means[~empty])
    state, best = _stable_if_any(job, (reporter.steady(one, solver.resolve) for one in others))
    with tolerated("no other state is told of"):
        if "several-states" not in map(code_of, job.run.warnings):
            list(others)
        for levels in means[empty]:
            list(search.near(levels))
    _tell_of_others(job, best, search.found)
    return state, best


def _tell_of_others(job: Task, shown: Solution, found: list[Solution]) -> None:
    names, elsewhere = job.model.definition.levels, []
    for other in sorted(found, key=partial(mean_difference, shown))[1:]:
        levels = dict(zip(names, resolved(job.model, other.levels), strict=True))
        if is_washed_out(other):
            job.warn(CodedWarning("washout", f"The culture without cells is stable too. {WASHOUT}"))
        elif lost := [name for name in job.model.species if not levels[name]]:
            text = f"A state with {' = '.join(lost)} = 0 is stable too. Use --all to see it."
            job.warn(CodedWarning("empty-state", text))
        else:
            elsewhere.append(", ".join(f"{name} = {level:.3g}" for name, level in levels.items()))
    if elsewhere and "several-states" not in map(code_of, job.run.warnings):
        text = f"There are other steady states, at {' and at '.join(elsewhere)}."
        job.warn(
            CodedWarning("several-states", f"{text} Use --all to see them, or --start to choose.")
        )


def _settled_cells(job: Task, start: Start | None, means: np.ndarray) -> State:
    """The last cells of a culture that washes out are simulated as if they stayed."""
    model, empty = job.model, lacks(job.model, means.T)
    levels = on_root(
        job.comm, lambda: completed(model, start.levels if start else [], means[~empty])
    )
    try:
        return _of_cells(job, start or around(model, levels), levels, job.settings.tol)
    except WashedOut:
        if not (empty.any() and means[empty][0, -1] == 0):
            raise
    last = Task(
        with_number(model, at_levels(model, means[empty][0])[0].surroundings[NUMBER]),
        job.settings,
        job.run,
        job.report,
    )
    levels = means[empty][0, :-1]
    return replace(
        _of_cells(last, around(last.model, levels), levels, job.settings.tol), number=0.0
    )


def _all_states(job: Job, first: Kept) -> list[State]:
    """The search for the others, and each state's errors and stability, are work items."""
    states: list[State] = []
    queue = [WorkItem("state", (first,)), WorkItem("others", ([first], False))]

    def merge(item: WorkItem) -> None:
        if item.kind == "others":
            queue.extend(WorkItem("state", (other,)) for other in item.reached())
        else:
            states.append(item.reached())
            job.reach(partial(States, states=tuple(states), complete=False, run=job.run))

    job.workers.work(queue, merge, lambda: None)
    return sorted(states, key=lambda state: (state.number == 0, -state.solved_levels[0]))


def _examine(sensitivity: bool, check: bool, task: Task, _: None, kept: Kept) -> State:
    population = population_for(task)
    solver = SteadySolver(population, task.settings.solver, task.report)
    solution = solver.resolve(population.restore(task.model, *kept))
    reporter = Reporter(task, population, task.settings.stability)
    return _with_extras(task, *reporter.steady(solution, solver.resolve), sensitivity, check)


def _with_extras(task: Task, state: State, best: Solution, sensitivity: bool, check: bool) -> State:
    if sensitivity:
        state = _with_sensitivity(task, state, best)
    if check and state.stable is not False:
        task.reach(partial(States, states=(state,), complete=False, run=task.run), 0.3)
        return _checked(task, state)
    return state


def _stable_if_any(job: Task, found: Iterator[tuple[State, Solution]]) -> tuple[State, Solution]:
    """The first stable state, or else the first. Those that are passed over leave no warnings."""
    warnings = job.run.warnings
    before, first = warnings.copy(), next(found)
    if first[0].stable is not False:
        return first
    its_own, warnings[:] = warnings.copy(), before
    with tolerated("the unstable state is kept"):
        for state, solution in found:
            if state.stable:
                return state, solution
            warnings[:] = before
    warnings[:] = its_own
    return first


def _warn_of_others(job: Job, population: Population, count: int, chosen: bool) -> None:
    """Identical cells have `count` states. Bursts join those into one, unless the means act."""
    crossings = needs_of(job.model).crossings
    if crossings and job.settings.method == "cells":
        job.warn(
            CodedWarning(
                "rare-switching",
                "Cells may switch between this network's states more slowly than they are "
                "simulated for, and then the start decides their shares. Compare another "
                f"--start{or_elements(len(job.model.species))}.",
            )
        )
    elif not (chosen or population.is_linear(job.model)):
        job.warn(
            CodedWarning(
                "several-states",
                f"The ODE model has {count} steady states here, so there may be others "
                "than this one. Use --all to look for them, or --start to choose.",
            )
        )


def _with_sensitivity(job: Task, state: State, solution: Solution) -> State:
    if np.allclose(state.means, solution.mean * (state.means != 0), rtol=_IN_TAIL, atol=0):
        return replace(state, sensitivity=sensitivities(solution))
    job.warn(
        CodedWarning(
            "heavy-tail",
            "Sensitivities are left out, as a heavy tail holds part of a mean beyond the domain. "
            "Take differences between two runs.",
        )
    )
    return state


def no_state(job: Job, error: SolveError) -> SolveError:
    """The error to show for a failed search, with the remedy that suits its kind."""
    if isinstance(error, Unlimited | WashedOut):
        remedy = "Check the rates of division and death, or see its course with `simulate`."
        return SolveError(f"There is no steady state: {error}. {remedy}")
    if job.settings.method == "cells":
        return error
    if isinstance(error, FaultyRates):
        remedy = "Check the rates and parameters."
        if not job.model.definition.dilutes:
            remedy += ' With the partition "none", only the rates dilute.'
        return SolveError(f"There is no steady state: {error}. {remedy}")
    if isinstance(error, Collapse):
        remedy = "Use --method cells, or fewer species."
        return SolveError(f"There is no steady density: {error}. {remedy}")
    remedy = "Check the --petsc options" if job.has_petsc_options else "Try another --start"
    return SolveError(
        f"No steady state was found: {error}. {remedy}, a higher --resolution or the other "
        "--solver, or see what the population does with `simulate`."
    )


def _of_cells(job: Task, start: Start, levels: np.ndarray, tol: float | None) -> State:
    from .. import _cells

    job.report("simulating cells")
    count, seed = job.settings.cells or _cells.CELLS, job.settings.seed
    shared = levels[len(start.centre) :].tolist()
    start = replace(start, shared=tuple(shared))
    state = _cells.steady(job.model, start.cells(job.model), job.run, count, seed, tol, shared)
    return _with_tail(at_levels(job.model, state.solved_levels)[0], state)


def _with_tail(model: CellModel, state: State) -> State:
    """Widen the errors of simulated cells, which are too few to hold all of a heavy tail."""
    if not model.species:
        return state
    spread, mean = state.spread(), state.means
    assert spread.cells is not None and state.standard_error and state.cv_error is not None
    seen = tails.WithTail(mean, spread.covariance)
    if (found := tails.of_cells(model, seen, state.growth_rate, spread.cells)) is seen:
        return state
    errors = np.array([state.standard_error[x] for x in model.species]) + found.error * found.mean
    return replace(
        state,
        mean=model.by_species(found.mean),
        cv=model.by_species(found.cv),
        standard_error=state.standard_error | model.by_species(errors),
        cv_error=state.cv_error + found.cv_error,
        distribution=replace(spread, covariance=found.covariance),
    )


def _checked(job: Task, state: State) -> State:
    job.report("checking by Monte Carlo simulation")
    try:
        start = read_start(job.model, state)
        cells = _of_cells(job.beside("cells"), start, start.levels, None)
    except (SolveError, InputError) as error:
        job.warn(
            CodedWarning(
                "unchecked", f"The Monte Carlo simulation could not check the state. {error}"
            )
        )
        return state
    assert cells.standard_error is not None
    errors = {"number": (cells.number_error or 0) * (cells.number or 0)} | cells.standard_error
    outside = job.model.definition.outside
    for name, level in state.levels.items():
        size = np.hypot(level, *scales_of(job.model, (name,))) if name in outside else level
        if abs(cells.levels[name] - level) > 0.01 * size + 3 * errors[name]:
            job.warn(
                CodedWarning(
                    "monte-carlo",
                    f"Simulated cells, which are not truncated, settle at {label(state, name)} = "
                    f"{cells.levels[name]:.4g} and not at {level:.4g}.",
                )
            )
    return replace(state, cells=cells)
