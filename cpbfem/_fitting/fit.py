"""The study: from a model and measurements to a Fit."""

import hashlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

import numpy as np
from scipy.special import xlogy

from .._errors import InputError
from .._model import CellModel, Model, brief, place
from .._model.kinetics.faults import check_signs
from .._parallel import on_root
from .._results import Estimate, Fit
from .._settings import Options, Settings, cell_for, positive, whole
from .._studies.job import Job
from .._warning_codes import CodedWarning
from .comparison import unfitted
from .condition_states import Choice, depth
from .data import Data, read_data
from .fit_warnings import warnings_of
from .free_parameters import Parameters
from .measured import Measurements, reduced
from .objective import Objective
from .optimum_search import Search
from .plausibility import check_counts, check_not_counts, check_not_negative

STARTS = 3
_SIDES = {"high": 1, "low": -1}


def fit(
    model: Model,
    data: Any,
    free: str | Iterable[str] = (),
    observe: Mapping[str, str] | None = None,
    *,
    background: Any = None,
    scale: float | str | Mapping[str, float | str] = 1,
    noise: float | str | Mapping[str, float | str] = 0,
    gate: Mapping[str, Sequence[float | None]] | None = None,
    where: Mapping[str, Any] | None = None,
    column: Mapping[str, str] | None = None,
    start: str | Mapping[str, float] | None = None,
    starts: int = STARTS,
    time: str | None = None,
    before: Mapping[str, float | str] | None = None,
    counts: bool | None = None,
    background_by: str | None = None,
    data_set: int | None = None,
    compensation: str | bool | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit the distributions at all conditions and times to measured cells. Collective.

    A reading is `scale` × content × a lognormal factor of median 1 and log-spread `noise`, plus a
    draw from the `background`. The model's values are the first guess.

    Args:
        data: A table or a DataFrame: a sheet with a `file` column, or one row a cell.
        free: The parameters to fit.
        observe: The channel or column of one or two species, as in {"x": "FL1"}, or a ratio of two.
        background: A file of cells without them, rows of `data` as for `where`, or "free".
        scale, noise: A number or "free", for all channels or by species.
        gate: The range that cells must be in, by channel: {"FSC": (50, 900)}.
        where: The rows of `data` to use: {"strain": "A"}.
        column: The column of a parameter, if it has another name: {"iptg": "IPTG_uM"}.
            The key "replicate" names the column of replicates.
        start: Which of several stable states: "high", "low", or the nearest to some mean contents.
            A column `start` of the data overrides it.
        starts: From how many guesses to search. The `seed` draws all but the first.
        time: The column with each sample's time since its values were set.
        before: The values until then, at which the culture was steady: {"dose": 0}. Each
            parameter with a column needs one, which is "same" if it does not change.
        counts: Whether a reading is a Poisson count, whose mean is that product. Small whole
            numbers need True or False.
        background_by: A column, such as the day, each of whose values has its own background.
        data_set: Which one to read, from 1, in FCS files that hold several.
        compensation: "on" or "off", where FCS files do not show whether their spillover is undone.
    """
    cell = cell_for(model, options)
    observed = _observed(cell, observe)
    parameters = Parameters(cell, free, list(observed), scale, noise)
    count = whole({"starts": starts}, "starts", 1) or STARTS
    # This drops the notes on where the values of free parameters came from.
    cell = cell.set(**{one.name: cell.value(one.name) for one in parameters.of_model})
    job = Job(cell, options, {"study": "fit", "observe": observed, "starts": count})
    _check_settings(job.settings, in_time=time is not None)
    channels, is_free = list(observed.values()), _is_free(background, background_by)
    chosen: dict[str, Any] = {"gate": gate, "where": where, "column": column, "data_set": data_set}
    chosen |= {"time": time, "before": before, "background_by": background_by}
    chosen |= {"compensation": compensation, "counts": bool(counts)}

    def reduce(cells: Data) -> Measurements:
        return reduced(cells, channels, depth(cell), bool(counts), is_free)

    def read() -> tuple[Measurements, str, tuple[Path, ...]]:
        blank = None if is_free else background
        cells = read_data(cell, data, channels, background=blank, **chosen)
        if counts:
            check_counts(cells, channels)
        elif not cell.resumes:
            if counts is None:
                check_not_counts(cells, channels)
            if not (is_free or cells.backgrounds):
                check_not_negative(cells, channels)
        measurements, pooled = reduce(cells), cells.pooled()
        return (
            measurements,
            _digest(measurements if pooled is cells else reduce(pooled)),
            cells.files,
        )

    measurements, digest, files = on_root(job.comm, read)
    job.inputs += files
    if is_free:
        parameters.add_background(measurements.backgrounds[""])
    axes = [cell.species_index(name) for name in observed]
    choices = _choices(cell, axes[0], start, measurements)
    _check_conditions(job, parameters, measurements)
    job.run.settings["request"] |= {
        "free": [one.name for one in parameters.free],
        "scale and noise": parameters.readings(parameters.first_guess).tolist(),
        "start": repr(choices),
        "data": digest,
    } | ({"counts": True} if counts else {})
    return job.execute(
        lambda: _compute(job, Objective(job, parameters, measurements, axes, choices))
    )


def _observed(model: CellModel, observe: Any) -> dict[str, str]:
    if not model.species:
        raise InputError("The model has no species to observe. Add a reporter under [rates].")
    example = f"{model.species[0]}=FL1"
    if not isinstance(observe, Mapping) or not 1 <= len(observe) <= 2:
        raise InputError(
            f"observe is {brief(observe)}. Give one or two species, each with its channel or "
            f"column, as in {example}."
        )
    observed = {model.species[model.species_index(k)]: str(v).strip() for k, v in observe.items()}
    if len(set(observed.values())) < len(observe):
        raise InputError("A species or a channel is observed twice. Give each species its own.")
    return observed


def _is_free(background: Any, by: str | None) -> bool:
    is_free = isinstance(background, str) and background.strip().lower() == "free"
    if is_free and by is not None:
        raise InputError("A free background is one for all samples. Drop --background-by.")
    return is_free


def _check_settings(settings: Settings, in_time: bool) -> None:
    if in_time and settings.domain:
        raise InputError("A time course is fitted on the whole domain. Drop --domain.")
    if settings.method != "fem" or settings.has_fixed_mesh:
        raise InputError(
            "A fit needs finite elements with the upwind scheme, on meshes that follow the "
            "density. Drop the method, the scheme or the mesh."
        )


def _choices(
    model: CellModel, axis: int, start: Any, measurements: Measurements
) -> dict[str, Choice]:
    """By the text of a sample's `start`. The empty one has the choice for all, if there is one."""
    texts = {sample.start: sample.start or start for sample in measurements.samples}
    with place("start"):
        return {key: _choice(model, axis, given) for key, given in texts.items() if given}


def _choice(model: CellModel, axis: int, given: Any) -> Choice:
    if isinstance(given, str) and (side := _SIDES.get(given.strip().lower())):
        return Choice((axis,), side=side)
    if isinstance(given, str) and "=" in given:
        parts = re.split(r"[,;\s]+(?=[^,;\s=]+\s*=)", given.strip())
        given = dict(part.partition("=")[::2] for part in parts)
    if not isinstance(given, Mapping):
        raise InputError(
            f"{brief(given)} names no state. Give high, low, or mean contents such as "
            f"{model.species[axis]}=150."
        )
    means = {model.species_index(name): positive(value, name) for name, value in given.items()}
    return Choice(tuple(means), tuple(means.values()))


def _check_conditions(job: Job, parameters: Parameters, measurements: Measurements) -> None:
    guess = parameters.model(parameters.first_guess)
    samples = {sample.history: sample for sample in measurements.samples}.values()
    for sample in samples:
        parameters.check_given([*sample.parameters, *sample.before])
        check_signs(guess.set(**sample.parameters))
    models = [guess.set(**sample.steady_values) for sample in samples]
    for model in models:
        check_signs(model)
    for note in measurements.notes:
        job.warn(CodedWarning("data", note))
    job.read_guess(None, *models)
    parameters.base = replace(
        parameters.base, scales=job.model.scales, zero_scales=job.model.zero_scales
    )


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


def _compute(job: Job, objective: Objective) -> Fit:
    parameters, measured = objective.parameters, objective.measurements.samples

    def record(theta: np.ndarray, **known: Any) -> Fit:
        scale, noise = parameters.readings(theta).tolist()
        return Fit(
            run=job.run,
            parameters=dict(parameters.model(theta).parameters),
            scale=dict(zip(parameters.observed, scale, strict=True)),
            noise=dict(zip(parameters.observed, noise, strict=True)),
            observed=job.run.settings["request"]["observe"],
            counts=measured[0].background.is_count or None,
            linear_widths=objective.measurements.linear_widths,
            **known,
        )

    def so_far() -> Fit:
        values = parameters.values(theta := np.array(search.best.theta))
        estimates = {name: Estimate(value) for name, value in values.items()}
        known = {"estimates": estimates, "samples": tuple(map(unfitted, measured))}
        return record(theta, **known, complete=False, checkpoint=search.checkpoint())

    def reach(text: str, done: float) -> None:
        job.reach(so_far, done)
        job.report(text)

    search = Search(objective, job.run.settings["request"]["starts"], reach)
    if job.previous is not None:
        search.resume(job.previous.checkpoint)
    point, intervals = search.run()
    for message in warnings_of(search, point, intervals):
        job.warn(message)
    highest = sum(xlogy(s.binned.counts, s.binned.counts / s.cells).sum() for s in measured)
    likelihood = float(highest - point.misfit.value)
    found = {"estimates": intervals.estimates(), "covariance": intervals.covariance()}
    return record(point.theta, **found, samples=intervals.samples, log_likelihood=likelihood)
