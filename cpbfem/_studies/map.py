"""Bistability maps: bifurcations as two parameters vary."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Unpack

from .._continuation.arclength.parameter_axis import Axis
from .._continuation.map_search import MapSearch, handlers_for
from .._errors import InputError, SolveError
from .._model import Model
from .._model.kinetics.faults import check_signs
from .._results import Map
from .._settings import Options, cell_for
from .branch import PLACES, conclude, read_axis, refuse_cells, with_deaths
from .job import Job


def map(
    model: Model,
    parameter: str,
    range: Sequence[float | str],
    across: str,
    across_range: Sequence[float | str],
    *,
    at: Iterable[float | str] = (),
    **options: Unpack[Options],
) -> Map:
    """The curves of bifurcations over two parameters, which bound the bistable region. Collective.

    Args:
        parameter, range: The horizontal axis, as for `branch`.
        across, across_range: The vertical axis.
        at: Values of `across` at which to give every fold and Hopf point exactly.
    """
    cell = cell_for(model, options)
    axes = read_axis(cell, parameter, range), read_axis(cell, across, across_range, at)
    names = [axis.name for axis in axes]
    if any(a == b or a.partition(".")[0] == b for a, b in (names, names[::-1])):
        raise InputError(f"{' and '.join(names)} are the same parameter. Give two different ones.")
    request = {"study": "map", "at": list(axes[1].marks)}
    job = Job(cell, options, request | {"axes": [[a.name, a.low, a.high] for a in axes]})
    refuse_cells(job)
    axes = with_deaths(job, axes[0]), with_deaths(job, axes[1])
    check_signs(cell.set(**{a.name: (a.low + a.high) / 2 for a in axes}))
    values = product(*([axis.value(q) for q in PLACES[::2]] for axis in axes))
    job.read_guess(None, *(cell.set(**dict(zip(names, pair, strict=True))) for pair in values))
    return job.execute(lambda: _compute(job, axes), handlers_for(axes))


def _compute(job: Job, axes: tuple[Axis, Axis]) -> Map:
    search = MapSearch(job, axes)
    if job.previous is not None:
        search.resume(job.previous)
    search.advance(job.workers, lambda: job.reach(search.so_far, search.done))
    job.reach(search.so_far)
    if not any(diagram.branches for diagram in search.slices):
        raise SolveError(" ".join([*search.folds.notes[:1], "Check the rates and the ranges."]))
    return conclude(job, list(search.followers.values()), search.result())
