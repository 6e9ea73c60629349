"""The study: from a model and measurements to a Fit."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from .._errors import InputError
from .._model import CellModel, Model, brief, place
from .._model.kinetics.faults import check_signs
from .._model.kinetics.protocol import Protocol
from .._model.kinetics.scales import of_course
from .._model.kinetics.schedule import Schedule
from .._results import Estimate, Fit
from .._settings import Options, Settings, cell_for, positive, whole
from .._studies.job import Job
from .._warning_codes import CodedWarning
from .condition import History
from .condition_states import Choice
from .cultures.lognormal import Cultures
from .cultures.quantities import is_of_cultures, read_quantities
from .data import Design
from .fit_warnings import warnings_of
from .free_parameters import Parameters
from .inoculum import Inoculum
from .likelihood import Likelihood
from .objective import FromInoculum, Objective
from .optimum_search import Search
from .reading import Read, of_single_cells, of_whole_cultures
from .single_cells import SingleCells
from .steady_starts import FromSteadyStates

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
    noise: float | str | Mapping[str, float | str] | None = None,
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
    inoculum: Any = None,
    spread: Any = None,
    wells: Any = None,
    limit: float | Mapping[str, float] | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Fit a model to measured cells, or to readings of whole cultures. Collective.

    A cell reads `scale` × content × a lognormal factor of median 1 and log-spread `noise`, plus a
    draw from the `background`. A culture reads (`scale` × quantity + `background`) × such a factor.
    The model's values are the first guess.

    Args:
        data: A table or a DataFrame: a sheet with a `file` column, or one row a cell, or
            one row for each culture and time.
        free: The parameters to fit.
        observe: The channel or column of one or two species, as in {"x": "FL1"}, or a ratio of two.
            For cultures, that of "number", a variable of the medium, "mean(x)" or "total(x)".
        background: A file of cells without them, rows of `data` as for `where`, or "free".
            For cultures a number takes the place of the file.
        scale, noise: A number or "free", for all channels or by what they observe. The
            noise is 0 for cells, and free for cultures.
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
        inoculum: The culture at time zero, as `simulate` takes its start. Its values may be
            parameters: {"number": "N0"}. Without it, cultures start from a steady state.
        spread: Of the inoculum's contents, as for `simulate`.
        wells: A sheet that describes the wells, if `data` is a plate reader's wide table.
        limit: Of detection, for cultures: a reading at or below it is only known to be so low.
    """
    cell = cell_for(model, options)
    of_cells: dict[str, Any] = {"gate": gate, "counts": counts, "background_by": background_by}
    of_cells |= {"data_set": data_set, "compensation": compensation}
    of_cultures = {"wells": wells, "limit": limit}
    if is_whole := is_of_cultures(cell, observe):
        quantities = read_quantities(cell, observe)
        observed = dict(
            zip(quantities, (str(x).strip() for x in (observe or {}).values()), strict=True)
        )
    else:
        quantities, observed = {}, _observed(cell, observe)
    if cell.definition.molecules and not is_whole:
        if counts is False:
            raise InputError(
                "Counted molecules are fitted to counts. For intensities, drop `molecules`."
            )
        of_cells["counts"] = True
    _check_flags(of_cells if is_whole else of_cultures, is_whole, start, inoculum, spread)
    parameters = Parameters(cell, free, list(observed), scale, noise)
    count = whole({"starts": starts}, "starts", 1) or STARTS
    # This drops the notes on where the values of free parameters came from.
    cell = cell.set(**{one.name: cell.value(one.name) for one in parameters.of_model})
    needs_number = is_whole or cell.events or inoculum is not None
    in_time = cell.for_run_in_time(*quantities.values()) if needs_number else cell
    begin = None if inoculum is None else Inoculum(in_time, inoculum, spread)
    parameters.keep_in_share(begin.fractions(cell) if begin else ())
    cell = cell.noting_unused(begin.parameters) if begin and cell.has_unused else cell
    job = Job(cell, options, {"study": "fit", "observe": observed, "starts": count})
    job.note_input(inoculum)
    _check_settings(job.settings, time is not None, is_whole)
    design = Design.of(cell, column, time, before, begin is not None)
    if is_whole:
        read = of_whole_cultures(job, parameters, design, data, where, background, **of_cultures)
    else:
        read = of_single_cells(job, parameters, design, data, where, background, **of_cells)
    for note in read.notes:
        job.warn(CodedWarning("data", note))
    choices = _choices(cell, list(observed), start, read.histories)
    in_time = _prepared(job, parameters, read, in_time, begin)
    job.run.settings["request"] |= {
        "free": [one.name for one in parameters.free],
        "scale and noise": parameters.readings(parameters.first_guess).tolist(),
        "start": repr(choices),
        "data": read.digest,
    }
    job.run.settings["request"] |= {"counts": True} if counts else {}
    job.run.settings["request"] |= {"inoculum": begin.describe(in_time)} if begin else {}

    def compute() -> Fit:
        likelihood: Likelihood
        if is_whole:
            has_meshes = job.settings.method == "fem"
            likelihood = Cultures(
                parameters, read.data, [*quantities.values()], in_time, has_meshes
            )
        else:
            likelihood = SingleCells(parameters, read.data, in_time)
        if begin:
            return _compute(job, FromInoculum(job, likelihood, begin), begin)
        return _compute(job, FromSteadyStates(job, likelihood, choices), None)

    return job.execute(compute)


def _check_flags(
    others: Mapping[str, Any], is_whole: bool, start: Any, inoculum: Any, spread: Any
) -> None:
    for name in (name for name, value in others.items() if value not in (None, {})):
        kinds = ("single cells", "whole cultures")[:: 1 if is_whole else -1]
        flag = name.replace("_", "-")
        raise InputError(f"--{flag} is for {kinds[0]}, but {kinds[1]} are observed. Drop it.")
    if inoculum is not None and start is not None:
        raise InputError("--start chooses a steady state, which --inoculum replaces. Drop one.")
    if inoculum is None and spread is not None:
        raise InputError("--spread is that of an inoculum. Give --inoculum, or drop it.")


def _observed(model: CellModel, observe: Any) -> dict[str, str]:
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


def _check_settings(settings: Settings, in_time: bool, is_whole: bool) -> None:
    if (in_time or is_whole) and settings.domain:
        raise InputError("Time courses and cultures are fitted on the whole domain. Drop --domain.")
    if settings.method not in ("fem", *["homogeneous"] * is_whole) or settings.has_fixed_mesh:
        raise InputError(
            "A fit needs finite elements with the upwind scheme, on meshes that follow the "
            "density, or for whole cultures the ODE model. Drop the method, the scheme or the mesh."
        )


def _choices(
    model: CellModel, observed: list[str], start: Any, histories: Sequence[History]
) -> dict[str, Choice]:
    """By the text of a sample's `start`. The empty one has the choice for all, if there is one."""
    texts = {one.start: one.start or start for one in histories if one.start or start}
    if texts and not model.species:
        raise InputError("A start chooses by the contents, and the model has none. Drop it.")
    axis = model.species.index(observed[0]) if observed[0] in model.species else 0
    with place("start"):
        return {key: _choice(model, axis, given) for key, given in texts.items()}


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


def _prepared(
    job: Job, parameters: Parameters, read: Read, in_time: CellModel, begin: Inoculum | None
) -> CellModel:
    """The model for time courses, with its scales, once all conditions are seen to be sound."""
    guess, histories = parameters.in_model(parameters.first_guess), read.histories
    later = [in_time.set(**guess).set(**one.parameters) for one in histories]
    for one, model in zip(histories, later, strict=True):
        parameters.check_given([*one.parameters, *(one.before or ())])
        check_signs(model)
    if begin:
        if in_time.definition.medium:
            protocol = Protocol(Schedule(later[0], [read.end]))
            job.use_scales(of_course(job.comm, protocol, begin.start(later[0]).given_levels))
        return replace(in_time, scales=job.model.scales)
    if any(one.before is not None for one in histories):
        job.model = parameters.base = job.model.before_time_zero()
    steady = parameters.base.set(**guess)
    models = [
        steady.set(**one.parameters if one.before is None else one.before) for one in histories
    ]
    for model in models:
        check_signs(model)
    job.read_guess(None, *models)
    scales: dict[str, Any] = {"scales": job.model.scales, "zero_scales": job.model.zero_scales}
    parameters.base = replace(parameters.base, **scales)
    return replace(in_time, scales=job.model.scales)


def _compute(job: Job, objective: Objective, begin: Inoculum | None) -> Fit:
    parameters, likelihood = objective.parameters, objective.likelihood

    def record(theta: np.ndarray, **known: Any) -> Fit:
        scale, noise = parameters.readings(theta).tolist()
        model = parameters.model(theta)
        return Fit(
            run=job.run,
            parameters=dict(model.parameters),
            inoculum=begin.levels(model.for_run_in_time()) if begin else None,
            scale=dict(zip(parameters.observed, scale, strict=True)),
            noise=dict(zip(parameters.observed, noise, strict=True)),
            observed=job.run.settings["request"]["observe"],
            **known,
        )

    def so_far() -> Fit:
        values = parameters.values(theta := np.array(search.best.theta))
        known = {"estimates": {name: Estimate(value) for name, value in values.items()}}
        return record(
            theta, **known, **likelihood.unfitted(), complete=False, checkpoint=search.checkpoint()
        )

    def reach(text: str, done: float) -> None:
        job.reach(so_far, done)
        job.report(text)

    search = Search(objective, job.run.settings["request"]["starts"], reach)
    if job.previous is not None:
        search.resume(job.previous.checkpoint)
    point, intervals = search.run()
    for message in warnings_of(search, point, intervals):
        job.warn(message)
    found = {"estimates": intervals.estimates(), "covariance": intervals.covariance()}
    known = intervals.found.record | {"log_likelihood": likelihood.log_likelihood(point)}
    return record(point.theta, **found, **known)
