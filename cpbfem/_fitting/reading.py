"""The data of a fit, which one rank reads for all. Their background joins the parameters."""

import hashlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from .._parallel import on_root
from .._settings import number, positive, several
from .._studies.job import Job
from .condition import History
from .condition_states import depth
from .data import Data, Design, Series, read_cultures, read_data
from .free_parameters import Parameters, by_observed
from .measured import Measurements, reduced
from .plausibility import check_counts, check_not_counts, check_not_negative


class Read(NamedTuple):
    data: Any  # as the likelihood takes them
    histories: list[History]
    end: float  # the time of the last reading
    notes: tuple[str, ...]
    digest: str  # so that other data do not resume this fit


def of_single_cells(
    job: Job,
    parameters: Parameters,
    design: Design,
    data: Any,
    where: Any,
    background: Any,
    **more: Any,
) -> Read:
    """Collective. `more` are the other keywords of `read_data`."""
    cell, channels = job.model, list(job.run.settings["request"]["observe"].values())
    counts, is_free = more.pop("counts"), _is_free(background, more["background_by"])
    more |= {"column": design.column, "time": design.time, "before": design.before, "where": where}
    more |= {"is_inoculated": design.is_inoculated, "counts": bool(counts)}

    def reduce(cells: Data) -> Measurements:
        return reduced(cells, channels, depth(cell), bool(counts), is_free)

    def read() -> tuple[Measurements, str, tuple[Path, ...]]:
        cells = read_data(cell, data, channels, background=None if is_free else background, **more)
        if counts:
            check_counts(cells, channels)
        elif not cell.resumes:
            if counts is None:
                check_not_counts(cells, channels)
            if not (is_free or cells.backgrounds):
                check_not_negative(cells, channels)
        found, pooled = reduce(cells), cells.pooled()
        return found, _digest(found if pooled is cells else reduce(pooled)), cells.files

    found, digest, files = on_root(job.comm, read)
    job.inputs += files
    if is_free:
        parameters.add_background(found.backgrounds[""])
    samples = {sample.history: sample for sample in found.samples}.values()
    histories = [
        History(x.parameters, x.start, None if x.time is None else x.before) for x in samples
    ]
    return Read(found, histories, max(x.time or 0 for x in found.samples), found.notes, digest)


def of_whole_cultures(
    job: Job,
    parameters: Parameters,
    design: Design,
    data: Any,
    where: Any,
    background: Any,
    wells: Any,
    limit: Any,
) -> Read:
    """Collective."""
    model, observed = job.model, job.run.settings["request"]["observe"]
    limits = [
        x and positive(x, "limit") for x in by_observed(model, "limit", limit, [*observed], None)
    ]
    are_rows = isinstance(background, Mapping) and not background.keys() <= observed.keys()
    chosen = {"wells": wells, "where": where, "blank": background if are_rows else None}
    channels = list(observed.values())
    found = on_root(job.comm, lambda: read_cultures(design, data, channels, limits, **chosen))
    job.inputs += found.files
    given = found.blanks or by_observed(model, "background", background, [*observed], 0)
    for index, (one, *_) in enumerate(map(several, given)):  # the command gives lists
        if _is_free(one, None):
            parameters.add_blank(index, _least(found.series, index) / 2)
        else:
            parameters.blanks[index] = number(one, "background")
    _check_enough(parameters, found.series)
    numbers = [x for one in found.series for x in (one[:3], *(a.tolist() for a in one[3:7]))]
    digest = hashlib.sha256(repr([*numbers, parameters.blanks.tolist()]).encode()).hexdigest()
    histories = [History(*one[:3]) for one in found.series]
    end = max(one.times.max() for one in found.series)
    return Read(found.series, histories, float(end), found.notes, digest)


def _least(series: list[Series], channel: int) -> float:
    return min(one.values[one.channels == channel].min(initial=np.inf) for one in series)


def _check_enough(parameters: Parameters, series: list[Series]) -> None:
    exact = np.concatenate([one.channels[one.censored == 0] for one in series])
    noises = parameters.readings(parameters.first_guess)[1]
    for index, name in enumerate(parameters.observed):
        if not noises[index]:
            raise InputError(f"The noise of {name} is 0, which no reading has. Leave it free.")
        if parameters.blanks[index] < 0:
            raise InputError(f"The background of {name} is negative. Give 0 or more.")
        if parameters.places[1, index] >= 0 and np.count_nonzero(exact == index) < 2:
            raise InputError(f"Too few readings of {name} tell its noise. Give that with --noise.")
    if (parameters.places[1] >= 0).any() and len(exact) < len(parameters.free):
        raise InputError(
            f"{len(exact)} readings cannot tell {len(parameters.free)} parameters, with the noise. "
            "Free fewer, or give --noise."
        )


def _is_free(background: Any, by: str | None) -> bool:
    is_free = isinstance(background, str) and background.strip().lower() == "free"
    if is_free and by is not None:
        raise InputError("A free background is one for all samples. Drop --background-by.")
    return is_free


def _digest(measurements: Measurements) -> str:
    """So that other cells do not resume this fit, however their replicates are labelled."""
    draws = (x for one in measurements.backgrounds.values() for x in one.channels)
    digest = hashlib.sha256(b"".join(x.values.tobytes() for x in draws))
    for sample in measurements.samples:
        digest.update(repr((sample.parameters, sample.start)).encode())
        if sample.time is not None or sample.group:
            digest.update(repr((sample.time, sample.before, sample.group)).encode())
        digest.update(sample.binned.bins.astype("f4").tobytes() + sample.binned.counts.tobytes())
    return digest.hexdigest()
