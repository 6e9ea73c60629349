"""Each command as a call of the Python function of its name."""

import gc
import os
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, cast

import cpbfem

from .. import _fenicsx
from .._errors import InputError, SolveError
from .._files import RESULT_NAME, as_path, result_path
from .._log import survived
from .._model import cell_of, public_model
from .._model.molecules import counting
from .._model.readers.files import read_model
from .._parallel import on_root
from .._results.delivery import UNFINISHED, redraw
from .._settings import Options, settings, useful_ranks
from . import flag_values
from .terminal import Progress, first_rank


def run(arguments: Namespace) -> Any:
    """The result to print, or None on an idle rank.

    All that can be refused without FEniCSx is refused before its import.
    """
    if arguments.command == "plot":
        return _plot(arguments)
    call = {"paper": _paper, "demo": _demo}.get(arguments.command, _study)(arguments)
    _fenicsx.start()
    progress = Progress(arguments.quiet or arguments.verbose)
    with progress.running():
        return call(progress)


def _study(arguments: Namespace) -> Callable[[Progress], Any]:
    options, own = flag_values.options(arguments), _arguments(arguments)
    parameters = flag_values.assignments(arguments.set, "--set", "f=0.25")
    each = flag_values.each(arguments.each) if arguments.each else [{}]
    models = [_model(arguments, parameters | one) for one in each]
    chosen = settings(cell_of(models[0]), cast(Options, options))
    for model in () if arguments.resume else models:  # a stored run may settle what they lack
        cell_of(model).check_growth()

    name = "steady_states" if arguments.command == "steady" else arguments.command

    def study(model: Any, **more: Any) -> Any:
        return getattr(cpbfem, name)(model, **own, **options | more)

    def job(progress: Progress, index: int, comm: Any) -> Any:
        folder = (
            {"out": Path(options["out"], flag_values.label(each[index]))} if arguments.out else {}
        )
        try:
            return study(models[index], progress=progress, comm=comm, **folder)
        except (SolveError, InputError) as error:
            message = f"With {flag_values.label(each[index])}: {error}"
            if arguments.out and (reached := getattr(error, "partial", None)) is not None:
                message += f" {where_saved(getattr(error, 'saved', None), reached)}"
            raise SolveError(message, getattr(error, "partial", None)) from None

    def call(progress: Progress) -> Any:
        from . import ranks

        getattr(cpbfem, name)  # imports it
        gc.freeze()  # so that freeing old meshes need not search all that was imported
        searches = "vary" in arguments or bool(own.get("all"))
        useful = useful_ranks(chosen, cell_of(models[0]), searches)
        shares_well = own.get("check") or arguments.command == "fit"  # cells, or conditions
        if useful == 1 and chosen.method == "fem" and searches:
            shares_well = True  # its work items
        with ranks.at_most(useful * len(each) if useful and not shares_well else None) as comm:
            arguments.comm = comm
            if comm is None:
                return None
            if not arguments.each:
                return study(models[0], progress=progress, comm=comm)
            return cpbfem.in_groups(partial(job, progress), range(len(each)), comm)

    return call


def _model(arguments: Namespace, parameters: dict[str, str]) -> Any:
    model = read_model(arguments.model, parameters, arguments.dilution)
    return public_model(counting(model) if arguments.molecules else model)


def convert(arguments: Namespace) -> str:
    model = _model(arguments, flag_values.assignments(arguments.set, "--set", "doubling_time=30"))
    if unstated := cell_of(model).unstated:
        raise InputError(unstated)
    return model.to_toml()


def _demo(arguments: Namespace) -> Callable[[Progress], Any]:
    def call(progress: Progress) -> Any:
        from .demo import EXPLANATION, demo

        diagrams = demo(progress=progress, **flag_values.options(arguments))
        arguments.explanation = EXPLANATION
        return diagrams

    arguments.each = None
    return call


def _paper(arguments: Namespace) -> Callable[[Progress], Any]:
    options = flag_values.options(arguments)
    options.pop("resume")  # it always does
    return lambda progress: cpbfem.paper(arguments.figure, progress=progress, **options)


def _arguments(given: Namespace) -> dict[str, Any]:
    """Those of the study's function, apart from the model and the options."""
    if given.command == "fit":
        return flag_values.fitting(given)
    own: dict[str, Any] = {"start": flag_values.start(given.start)} if "start" in given else {}
    if given.command == "steady":
        return own | {name: getattr(given, name) for name in ("all", "sensitivity", "check")}
    if given.command == "cycle":
        return own | {"period": given.period}
    own["at"] = flag_values.listed(given.at)
    if given.command == "simulate":
        own |= {
            "spread": flag_values.spread(given.spread),
            "schedule": flag_values.schedule(given.schedule),
        }
        return own | {"until": given.until, "integrator": given.integrator, "traces": given.traces}
    own["parameter"], own["range"] = flag_values.parameter_range(given.vary, "--vary")
    if given.command == "map":
        own["across"], own["across_range"] = flag_values.parameter_range(given.across, "--across")
    return own | {
        key: value
        for key in ("step", "fit", "cycles", "period")
        if (value := getattr(given, key, None))
    }


def _plot(arguments: Namespace) -> Any:
    result = cpbfem.load(arguments.result)
    measures = flag_values.measures(arguments)
    if measures and not isinstance(result, cpbfem.Diagram):
        raise InputError("--measure and --above are for a diagram. Give a result of `branch`.")
    if first_rank():
        source = result_path(arguments.result)
        folder = as_path(arguments.out or source.parent)
        written = redraw(result, source, folder, arguments.format or "png", measures)
        arguments.written = [path for path in written if path.parent == folder]
    return result


def where_saved(path: Path | None, result: Any) -> str:
    if path is None:
        return "What was reached could not be saved."
    if path.name == UNFINISHED:
        return f"What was reached is saved in {path}, and the earlier result is kept."
    what = "The result" if getattr(result, "complete", False) else "What was reached"
    return f"{what} is saved in {path.parent if path.name == RESULT_NAME else path}."


def rescue(result: Any, arguments: Namespace) -> Path | None:
    """Collective. Save what was reached in a new folder."""

    def unused() -> Path:
        names = (Path(f"cpbfem-unfinished-{n}") for n in range(1, 10**6))
        return next(name for name in names if not os.path.lexists(name))

    from mpi4py import MPI

    folder = on_root(getattr(arguments, "comm", MPI.COMM_WORLD), unused)
    results = {folder: result}
    if isinstance(result, list):
        names = map(flag_values.label, flag_values.each(arguments.each))
        results = {folder / name: one for name, one in zip(names, result, strict=True)}
    try:
        for path, one in results.items():
            # Results that came from another group have no communicator, and one rank saves them.
            if one is not None and (one.run.comm is not None or first_rank()):
                one.save(f"{path}{os.sep}")
    except (InputError, SolveError) as error:
        survived(error, "what was reached is not saved")
        return None
    return folder
