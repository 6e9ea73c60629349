"""What every study does around its computation: options, saving as it goes, resuming, warning."""

import hashlib
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

from mpi4py import MPI
from threadpoolctl import threadpool_limits

from .. import __version__
from .._errors import InputError, Interrupted, ResultWarning, SolveError
from .._model.cell_model import CellModel
from .._parallel import THREAD_VARIABLES, on_root, together
from .._population.heterogeneous import Heterogeneous
from .._population.homogeneous import Homogeneous
from .._population.solution import Population
from .._population.starts import Start, read_start
from .._records.results import Result
from .._records.state import Run
from .._results.output import write_outputs
from .._results.public import public
from .._settings import Options, Settings, settings
from .._signals import listening
from .._solvers import options as petsc
from .._storage.files import RESULT_NAME, as_path, explained
from .._storage.loading import load_record
from .._storage.saving import save
from .._text.quantities import quantity
from .cautions import cautions

_QUIET_SECONDS = 1.0  # after which a long step repeats its report, so that the run can be stopped
_SAVE_SECONDS = 1.0  # between saves, or ten times what the last one took


class Job:
    """Collective throughout. `request` is what was asked, apart from the model and the options."""

    def __init__(self, model: CellModel, options: Options, request: dict[str, Any]) -> None:
        self.settings = settings(model, options)
        self.model, self.comm = model, options.get("comm") or MPI.COMM_WORLD
        self._progress = options.get("progress")
        self._options, self._petsc = options, petsc.parse(options.get("petsc") or "")
        stored = self.settings.to_dict() | {"request": request}
        if self.settings.mesh:  # so that an edited file does not resume the old one's run
            stored["mesh_digest"] = on_root(self.comm, lambda: _digest(str(self.settings.mesh)))
        self.run = Run(model.describe(), stored, _versions(), list(model.notes), self.comm)
        self._folder = None if options.get("out") is None else as_path(options["out"])
        self.previous: Any = None
        self._latest: Callable[[], Any] | None = None
        self._next_save = 0.0
        self._reported = "starting", time.monotonic()

    def population(self, tracing: bool = False) -> Population:
        if self.settings.method == "homogeneous":
            return Homogeneous(self.comm, len(self.model.species))
        return Heterogeneous(self.comm, self.settings, self.model, tracing)

    def beside(self, method: str) -> "Job":
        """For the result of another method that is shown beside this job's. It saves nothing."""
        job = copy(self)
        job.settings = Settings(method, cells=self.settings.cells, seed=self.settings.seed)
        job.run = replace(self.run, settings=job.settings.to_dict(), warnings=[])
        job._folder = job.previous = None
        job._progress = None
        return job

    def read_start(self, start: Any, spread: Any = None) -> Start | None:
        """The start becomes part of the request, so that no other resumes this run."""
        if start is None:
            return None
        begin = together(self.comm, lambda: read_start(self.model, start, spread))
        ends = [marginal.edges[0][-1] for marginal in begin.marginals]
        self.run.settings["request"]["start"] = [f"{x:.9g}" for x in (*begin.centre, *ends)]
        return begin

    @property
    def has_petsc_options(self) -> bool:
        return bool(self._petsc or os.environ.get("PETSC_OPTIONS"))

    def report(self, text: str) -> None:
        """Also where the ranks agree to stop, if the callback asks for that on any of them."""
        self._reported = text, time.monotonic()
        if self.comm.allreduce(self._progress is not None and self._progress(text) is True):
            raise Interrupted

    def _repeat_report(self) -> None:
        text, then = self._reported
        if self.comm.bcast(time.monotonic() > then + _QUIET_SECONDS):
            self.report(text)

    def warn(self, message: str) -> None:
        if message not in self.run.warnings:
            self.run.warnings.append(message)

    def show(self, name: str, value: float) -> str:
        return f"{name} = {quantity(self.run, name, [value]).format(value)}"

    def execute(self, compute: Callable[[], Result]) -> Any:
        """The result, saved and warned of. On failure, what was reached is saved and attached."""
        self.previous = self._claim(self._folder) if self._folder else None
        if self.previous is not None and self.previous.complete:
            return self._deliver(self.previous, saved=True)
        if self.previous is not None:
            stale = set(cautions(self.previous, self.settings))
            self.run.warnings.extend(
                text for text in self.previous.run.warnings if text not in stale
            )
        with ExitStack() as stack:
            stack.enter_context(petsc.options(self._petsc))
            stack.enter_context(listening(self._repeat_report))
            if not any(name in os.environ for name in THREAD_VARIABLES):
                stack.enter_context(threadpool_limits(1, "blas"))  # the ranks have the cores
            try:
                result = compute()
            except (SolveError, Interrupted) as error:
                error.partial = self._salvage()
                raise
        self.run.warnings[:] = dict.fromkeys([*self.run.warnings, *cautions(result, self.settings)])
        return self._deliver(result)

    def reach(self, result: Callable[[], Any]) -> None:
        """Note the result so far, from which the run can resume, and save it now and then."""
        self._latest = result
        if self._folder and self.comm.bcast(time.monotonic() >= self._next_save):
            began = time.monotonic()
            save(result(), self._folder / RESULT_NAME, overwrite=True)
            self._next_save = time.monotonic() + max(_SAVE_SECONDS, 10 * (time.monotonic() - began))

    def _salvage(self) -> Any:
        if self._latest is None:
            return None
        result = self._latest()
        self.run.warnings[:] = dict.fromkeys([*self.run.warnings, *cautions(result, self.settings)])
        with suppress(SolveError, InputError):  # the first failure is the one to tell
            self._deliver(result)
        return public(result)

    def _deliver(self, record: Result, saved: bool = False) -> Any:
        result = public(record)
        if folder := self._folder:
            try:
                if not saved:
                    result.save(folder / RESULT_NAME, overwrite=True)
                format = self._options.get("format") or "png"
                on_root(self.comm, lambda: write_outputs(result, folder, format))
            except (SolveError, InputError) as error:
                raise SolveError(str(error), result) from None
        package = (str(Path(__file__).parents[1]),)
        for message in result.warnings if self.comm.rank == 0 else ():
            warnings.warn(message, ResultWarning, skip_file_prefixes=package)
        return result

    def _claim(self, folder: Path) -> Any:
        """Make sure of the output folder before any work. Returns the result to resume."""

        def taken() -> bool:
            with explained(folder):
                folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise InputError(f"Cannot write to {folder}. Choose another output folder.")
            return (folder / RESULT_NAME).exists()

        if not on_root(self.comm, taken) or self._options.get("overwrite"):
            return None
        if not self._options.get("resume"):
            raise InputError(
                f"{folder} already holds a result. Choose another folder, or give --overwrite to "
                "replace it or --resume to finish it."
            )
        previous = together(self.comm, lambda: load_record(folder))
        for what, old, new in (
            ("model", previous.run.model, self.run.model),
            ("request", previous.run.settings, self.run.settings),
        ):
            if differences := _differences(old, new):
                raise InputError(
                    f"The result in {folder} is for another {what} (it differs in "
                    f"{', '.join(differences)}). Repeat the first command, or choose a new folder."
                )
        return previous

    def adopt[T](self, state: T) -> T:
        """A state of the resumed run, as one of this run."""
        return replace(state, run=self.run)  # type: ignore[type-var]


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    names = []
    for key in {**old, **new}:
        a, b = old.get(key), new.get(key)
        if isinstance(a, dict) and isinstance(b, dict) and key in ("parameters", "request"):
            names += _differences(a, b)
        elif a != b and key != "name":
            names.append(key)
    return names


def _digest(name: str) -> str | None:
    with suppress(OSError), open(name, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _versions() -> dict[str, str]:
    from petsc4py import PETSc
    from slepc4py import SLEPc

    versions = {"cpbfem": __version__, "python": platform.python_version()}
    versions |= {name: sys.modules[name].__version__ for name in ("dolfinx", "numpy", "scipy")}
    for name, library in ("petsc", PETSc), ("slepc", SLEPc):
        versions[name] = ".".join(map(str, library.Sys.getVersion()))
    return versions
