"""Cycles: cultures that oscillate by themselves, or are driven."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from .._cycles.finding import NEUTRAL, NoCycle, find, first_orbit, restarted
from .._cycles.reporting import converged, refined
from .._cycles.rhythm import Rhythm
from .._errors import InputError, SolveError, reworded
from .._model import CellModel, Model
from .._model.kinetics import scales
from .._model.kinetics.bounds import rate
from .._model.kinetics.faults import check_signs
from .._model.kinetics.protocol import Protocol
from .._model.kinetics.roots import steady_means
from .._model.kinetics.schedule import Schedule
from .._model.surroundings import at_levels
from .._parallel import on_root
from .._population import Start, around
from .._population.starts import in_time, opened
from .._results import Cycle
from .._settings import Options, cell_for
from .._warning_codes import CodedWarning
from .job import Job

_OFF_CENTRE = 1.5  # times the steady levels of identical cells, from which a free cycle is sought


def cycle(
    model: Model, *, start: Any = None, period: Any = None, **options: Unpack[Options]
) -> Cycle:
    """A periodic state, with its stability. Collective.

    Args:
        start: As for `simulate`, or a cycle. By default the model's initial contents, or a guess.
        period: That of the time in the rates. Events that repeat give their own. For a culture
            that oscillates by itself it is only a guess.
    """
    cell = cell_for(model, options).for_run_in_time()
    rhythm = Rhythm.of(cell, period)
    job = Job(cell, options, {"study": "cycle", "period": rhythm.given and str(rhythm.given)})
    refuse_for_cycles(job)
    check_signs(cell)
    job.note_input(start)
    earlier = opened(start)
    begin = start_for(job, cell, job.read_start(cell.initial or None if start is None else earlier))
    use_scales(job, rhythm, [(cell, begin)])

    def compute() -> Cycle:
        near = job.previous if job.previous is not None else earlier
        if is_near := isinstance(near, Cycle):
            orbit = restarted(job, job.model, rhythm, near)
        else:
            orbit = first_orbit(job, job.model, rhythm, begin)
        try:
            found = find(job, orbit, is_near)
            cycles = refined(job, found, found.equations.chart)
            return _judged(job, rhythm, converged(job, _saved(job, cycles)))
        except NoCycle:
            raise
        except SolveError as error:
            remedy = (
                "See what the culture does with `simulate`, and give a later state as the --start"
            )
            raise reworded(error, f"No cycle was found: {error}. {remedy}.") from None

    return job.execute(compute, {})


def _judged(job: Job, rhythm: Rhythm, found: Cycle) -> Cycle:
    """No culture settles to a cycle with a multiplier on the unit circle."""
    if any(abs(multiplier + 1) < NEUTRAL for multiplier in found.multipliers):
        raise NoCycle(
            f"The culture repeats itself only after two periods of {found.period:g}, as when an "
            "event flips a parameter. Give twice that as the --period."
        )
    if rhythm.kind == "free" and abs(found.multipliers[0] - 1) < NEUTRAL:
        text = "This cycle is one of a continuum, and the start decides on which a culture stays."
        job.warn(CodedWarning("marginal-stability", f"{text} See that with `simulate`."))
    return found


def _saved(job: Job, cycles: Iterator[Cycle]) -> Iterator[Cycle]:
    for level, one in enumerate(cycles, 1):
        job.reach(partial(replace, one, complete=False), level / (level + 1))
        yield one


def refuse_for_cycles(job: Job) -> None:
    if job.settings.method == "cells":
        raise InputError(
            "Simulated cells are too noisy to close a cycle. Use the method 'fem' or "
            "'homogeneous', or follow them with `simulate`."
        )


def start_for(job: Job, model: CellModel, given: Start | None) -> Start:
    """Collective. What is not given is guessed, and every state gets cells."""
    if given is not None and not np.isnan(given.shared[: len(model.definition.medium)]).any():
        return in_time(model, given)
    levels = on_root(job.comm, lambda: _guess(model))
    if given is None:
        return around(model, levels)
    shared = np.where(np.isnan(given.shared), levels[len(model.species) :], given.shared)
    return replace(given, shared=tuple(shared.tolist()))


def _guess(model: CellModel) -> np.ndarray:
    parts = model.definition
    steady = replace(model.before_time_zero(), in_time=False)
    steady = replace(steady, definition=replace(steady.definition, counts=parts.uses_number))
    roots = [levels for levels in steady_means(steady) if levels.all()] if not model.events else []
    levels = (roots[0] if roots else np.ones(len(parts.levels)))[: len(parts.levels)]
    named = dict.fromkeys(parts.levels, 1.0) | dict(
        zip(parts.levels, levels.tolist(), strict=False)
    )
    for event in model.events:  # as after an exchange of the medium
        given = {x: e for x, e in event.values if e.symbols() <= model.constants().keys()}
        named |= {x: float(model.evaluate(given[x])) for x in parts.medium if x in given}
    named |= dict.fromkeys(parts.states, 1 / (len(parts.states) or 1))
    named[parts.levels[0]] *= _OFF_CENTRE if model.species else 1
    named["number"] /= _OFF_CENTRE
    return np.array(list(named.values()))


def use_scales(job: Job, rhythm: Rhythm, starts: list[tuple[CellModel, Start]]) -> None:
    """Collective. Those of the medium, from the first periods of identical cells."""
    found: dict[str, float] = {}
    for model, start in starts if job.model.definition.is_culture else ():
        span = rhythm.period(model) * 2
        span = span if span < np.inf else 20 / rate(*at_levels(model, start.levels))
        own = scales.of_course(job.comm, Protocol(Schedule(model, [span])), start.given_levels)
        found = {name: min(scale, found.get(name, scale)) for name, scale in own.items()}
    job.use_scales(found)
