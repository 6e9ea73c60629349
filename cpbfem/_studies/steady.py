"""Steady states at one set of parameters."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, Unpack

import numpy as np

from .._cautions import Caution, code_of
from .._continuation import scan
from .._crew import Errand, Handlers
from .._errors import (
    Collapse,
    Extinct,
    FaultyRates,
    InputError,
    SolveError,
    Unlimited,
    WashedOut,
    or_elements,
)
from .._fem import needs_of
from .._fem.discretisation import Solution
from .._log import survived, tolerated
from .._model import CellModel, Model
from .._model.kinetics import scales
from .._model.kinetics.faults import check_signs
from .._model.surroundings import at_levels, scales_of
from .._parallel import on_root
from .._population import Kept, Population, Start, around, population_for, read_start, tails
from .._population.homogeneous import identical_state
from .._population.reporting import Reporter
from .._population.sensitivity import sensitivities
from .._population.solver import SteadySolver
from .._population.starts import completed
from .._population.washout import UNLISTED, WASHOUT, washed_out
from .._results import State, States
from .._results.quantities import label
from .._settings import Options, cell_for
from .._task import Task
from .job import Job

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
    errands: Handlers = {
        "state": partial(_examine, sensitivity, check),
        "others": scan.other_states,
    }
    return job.execute(
        lambda: _compute(job, begin, all, sensitivity, check), errands if all else None
    )


def _compute(job: Job, start: Start | None, all: bool, sensitivity: bool, check: bool) -> States:
    solver = SteadySolver(population_for(job), job.settings.solver, job.report)
    means = solver.homogeneous_means(job.model)
    if len(means) > 1:
        _warn_of_others(job, solver.population, len(means), chosen=start is not None or all)
    if all and len(means) > _MANY_STATES:
        job.warn(
            Caution(
                "several-states",
                f"There are at least {len(means)} steady states, so many that the search may have "
                "missed some. Look for others with --start.",
            )
        )
    job.warn_of_extinctions()
    examine = partial(_one_state, sensitivity=sensitivity, check=check)
    try:
        if all:
            states = _all_states(
                job, solver.population.kept(_first(job, solver, start, means), job.run)
            )
        else:
            states = [examine(job, solver, start, means)]
    except WashedOut as error:
        if not (states := _washed_out(job, examine)):
            raise no_state(job, error) from None
    except SolveError as error:
        raise no_state(job, error) from None
    else:
        if job.model.definition.counts and all:
            states += _washed_out(job, examine)
        elif job.model.definition.counts and _washed_out(job, _one_state):
            job.warn(Caution("washout", f"The culture without cells is stable too. {WASHOUT}"))
    return States(states=tuple(states), run=job.run)


def _first(job: Task, solver: SteadySolver, start: Start | None, means: np.ndarray) -> Solution:
    job.report("solving")
    return solver.from_start(job, start) if start else solver.first(job.model, means)


def _one_state(
    job: Task,
    solver: SteadySolver,
    start: Start | None,
    means: np.ndarray,
    sensitivity: bool = False,
    check: bool = False,
) -> State:
    if job.settings.method == "cells":
        levels = on_root(
            job.comm, lambda: completed(job.model, start.levels if start else [], means)
        )
        return _of_cells(job, start or around(job.model, levels), levels, job.settings.tol)
    first = _first(job, solver, start, means)
    others = () if start else scan.others(solver, [first], means, scanning=False)
    reporter = Reporter(job, solver.population, job.settings.stability)
    found = (reporter.steady(one, solver.resolve) for one in chain([first], others))
    return _with_extras(job, *_stable_if_any(job, found), sensitivity, check)


def _washed_out(job: Task, examine: Callable[..., State]) -> list[State]:
    """The culture without cells, if a few could not invade it."""
    task = job.aside(scales.washed_out(job.comm, job.model))
    solver = SteadySolver(population_for(task), job.settings.solver, task.report)
    if len(means := solver.homogeneous_means(task.model)) == 0:
        return []
    try:
        if job.settings.method != "cells" and solver.near(task.model, means[0]).growth_rate > 0:
            return []
        state = examine(task, solver, None, means)
    except SolveError as error:
        survived(error, "only the ODE model tells of washout")
        if identical_state(task.model, means[0], task.run).growth_rate < 0:
            job.warn(Caution("washout", f"Here {UNLISTED}"))
        return []
    if not state.growth_rate < 0:
        return []
    for warning in task.run.warnings:
        job.warn(Caution(code_of(warning), warning))
    return [washed_out(job.adopt(state), scales.trace(job.model))]


def _all_states(job: Job, first: Kept) -> list[State]:
    """The search for the others, and each state's errors and stability, are errands."""
    states: list[State] = []
    queue = [Errand("state", (first,)), Errand("others", ([first], False))]

    def merge(errand: Errand) -> None:
        if errand.kind == "others":
            queue.extend(Errand("state", (other,)) for other in errand.reached())
        else:
            states.append(errand.reached())
            job.reach(partial(States, states=tuple(states), complete=False, run=job.run))

    job.crew.work(queue, merge, lambda: None)
    return sorted(states, key=lambda state: -state.solved_levels[0])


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
        task.reach(partial(States, states=(state,), complete=False, run=task.run))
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
            Caution(
                "rare-switching",
                "Cells may switch between this network's states more slowly than they are "
                "simulated for, and then the start decides their shares. Compare another "
                f"--start{or_elements(len(job.model.species))}.",
            )
        )
    elif not (chosen or (crossings and population.is_linear(job.model))):
        job.warn(
            Caution(
                "several-states",
                f"The ODE model has {count} steady states here, so there may be others "
                "than this one. Use --all to look for them, or --start to choose.",
            )
        )


def _with_sensitivity(job: Task, state: State, solution: Solution) -> State:
    if np.allclose(state.means, solution.mean, rtol=_IN_TAIL, atol=0):
        return replace(state, sensitivity=sensitivities(solution))
    job.warn(
        Caution(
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
        if isinstance(error, Extinct) and job.model.definition.states:
            remedy = "The states that make it may be lost. For their fractions, drop that species."
        elif not job.model.definition.dilutes:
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
            Caution("unchecked", f"The Monte Carlo simulation could not check the state. {error}")
        )
        return state
    assert cells.standard_error is not None
    errors = {"number": (cells.number_error or 0) * (cells.number or 0)} | cells.standard_error
    outside = job.model.definition.outside
    for name, level in state.levels.items():
        size = np.hypot(level, *scales_of(job.model, (name,))) if name in outside else level
        if abs(cells.levels[name] - level) > 0.01 * size + 3 * errors[name]:
            job.warn(
                Caution(
                    "monte-carlo",
                    f"Simulated cells, which are not truncated, settle at {label(state, name)} = "
                    f"{cells.levels[name]:.4g} and not at {level:.4g}.",
                )
            )
    return replace(state, cells=cells)
