"""What every study does around its computation: options, saving as it goes, resuming, warning."""

import hashlib
import os
import platform
import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI
from threadpoolctl import threadpool_limits

from .. import __version__
from .._errors import InputError, Interrupted, ResultWarning, SolveError
from .._files import as_path, result_path
from .._log import tolerated
from .._model import CellModel
from .._model.kinetics.existence import apart, check_selection, check_steady, in_step
from .._model.kinetics.roots import steady_means
from .._model.kinetics.scales import of_steady_states
from .._model.kinetics.traces import approached
from .._parallel import THREADS, listening, on_root, together
from .._population import Start, around, read_start
from .._population.starts import completed
from .._results import Result, Run
from .._settings import Options, ignored_codes, settings, useful_ranks
from .._solvers import options as petsc
from .._task import Task
from .._warning_codes import CodedWarning, code_of
from .._work_queue import Handlers, WorkQueue, deferring_ctrl_c, packed, portable_error, unpacked
from .checkpoints import Checkpoints
from .notebook import NotebookProgress, in_notebook
from .result_warnings import warnings_of

_MEANS_OF_LINEAGES = (
    "The rates depend on means over the cells, and with --lineage those are the means over the "
    "lineages, not over a growing culture."
)
_QUIET_SECONDS = 1.0  # after which a long step repeats its report, so that the run can be stopped
_BEFORE_CHECKS = 0.9  # of a job's progress, unless it says otherwise
_SMALL_START = 200_000  # unknowns of a saved start, which any one rank can hold


class Job(Task):
    """Collective throughout. `request` is what was asked, apart from the model and the options."""

    def __init__(self, model: CellModel, options: Options, request: dict[str, Any]) -> None:
        chosen, comm = settings(model, options), options.get("comm") or MPI.COMM_WORLD
        self._untruncated = chosen.method != "homogeneous" and chosen.domain is None
        if self._untruncated:
            check_selection(model)
        self._options, self._petsc = options, petsc.parse(options.get("petsc") or "")
        stored = chosen.to_dict() | {"request": request}
        if chosen.mesh:  # so that an edited file does not resume the old one's run
            stored["mesh_digest"] = on_root(comm, lambda: _digest(str(chosen.mesh)))
        notes: list[str] = [CodedWarning("model", note) for note in model.notes]
        if model.definition.lineage and not model.is_linear and not model.terms:
            notes.append(CodedWarning("model", _MEANS_OF_LINEAGES))
        run = Run(model.describe(), stored, _versions(), notes, comm)
        self._ignored = ignored_codes(options.get("ignore"))
        self._line = NotebookProgress()
        progress = options.get("progress") or (self._line if in_notebook() else None)
        super().__init__(model, chosen, run, progress)
        self.take(_BEFORE_CHECKS)
        # The files that the run reads, and may not write over
        self.inputs = [Path(name) for name in (model.source, chosen.mesh) if name]
        self.previous: Any = None
        self._latest: Callable[[], Any] | None = None
        self._checkpoints: Checkpoints | None = None
        useful = useful_ranks(chosen, model, request.get("study") != "simulate")
        self._is_small = useful == 1 and chosen.method == "fem"
        self._is_small &= not comm.bcast(os.environ.get("CPBFEM_ALL_RANKS"))

    def read_start(self, start: Any, spread: Any = None) -> Start | None:
        """Read a start into the request, so that no run with another start resumes this one."""
        if start is None:
            return None
        begin = together(self.comm, lambda: read_start(self.model, start, spread))
        self.note_input(start)
        if begin.state and begin.state.field:  # from a file that another run may save over
            field = together(self.comm, partial(begin.state.field.held, self.comm))
            self._is_small &= (begin.state.dofs or 0) < _SMALL_START
            if self._is_small:
                field = field.gathered(self.comm)
            begin = replace(begin, state=replace(begin.state, field=field))
        ends = [marginal.edges[0][-1] for marginal in begin.marginals]
        shared = [x for x in begin.shared if not np.isnan(x)]
        numbers = *begin.centre, *ends, *shared
        self.run.settings["request"]["start"] = [f"{x:.9g}" for x in numbers]
        return begin

    def note_input(self, result: Any) -> None:
        """A result that the run reads, if it is given by its path."""
        if isinstance(result, str | os.PathLike):
            self.inputs.append(result_path(result))

    def use_scales(self, scales: dict[str, float]) -> None:
        """Those of a culture's levels, against which results measure errors."""
        self.model = replace(self.model, scales=scales)
        self.run.settings.update({"scales": scales} if scales else {})

    def explain_states(self, *models: CellModel) -> None:
        if self.model.definition.states and not self.model.terms and (why := apart(*models)):
            self.warn(CodedWarning("model", why))

    def read_guess(self, start: Any, *models: CellModel) -> Start | None:
        """The start of a search for steady states, once the models are seen to allow some."""
        self.explain_states(*models)
        if self.settings.method != "homogeneous" and all(whys := list(map(in_step, models))):
            self.warn(CodedWarning("marginal-stability", whys[0]))
        try:
            check_steady(*models)
        except SolveError:
            self._announce(self.run.warnings)
            raise
        scales, zeros = on_root(self.comm, lambda: of_steady_states(models))
        if self.settings.domain:  # which is a multiple of the means
            zeros = {name: size for name, size in zeros.items() if name not in self.model.species}
        self.use_scales(scales)
        self.model = replace(self.model, zero_scales=zeros)
        for warning in filter(None, map(check_selection, models if self._untruncated else ())):
            self.warn(CodedWarning("model", warning))
        if self.model.events:
            text = "The model's events act only in time. This is the culture without them."
            self.warn(CodedWarning("model", text))
        if (begin := self.read_start(start)) is None or begin.contents.all():
            return begin
        levels, model = begin.given_levels, self.model
        levels = on_root(self.comm, lambda: completed(model, levels, steady_means(model)))
        return around(model, approached(self.comm, model, levels))

    @property
    def has_petsc_options(self) -> bool:
        return bool(self._petsc or os.environ.get("PETSC_OPTIONS"))

    def _repeat_report(self) -> None:
        text, then = self.reported
        if self.comm.bcast(time.monotonic() > then + _QUIET_SECONDS):
            self.report(text)

    def execute(self, compute: Callable[[], Result], handlers: Handlers | None = None) -> Any:
        """The result, saved and warned of. On failure, what was reached is saved and attached.

        A small job with `handlers` is computed by the first rank, and the others are its `workers`.
        """
        if handlers is not None and self._is_small and self.comm.size > 1:
            return self._with_work_queue(compute, handlers)
        self.workers = WorkQueue(self, handlers or {})
        return self._execute(compute)

    @deferring_ctrl_c()
    def _with_work_queue(self, compute: Callable[[], Result], handlers: Handlers) -> Any:
        shared, ranks = self.run, self.comm.Dup()
        self.comm, self.run = MPI.COMM_SELF, replace(shared, comm=MPI.COMM_SELF)
        self.workers, result, failure = WorkQueue(self, handlers, ranks), None, None
        if ranks.rank == 0:
            try:
                result = self._execute(compute)
            except (Exception, KeyboardInterrupt) as error:  # which the others must hear of
                result, failure = getattr(error, "partial", None), error
            self.workers.dismiss()
        else:
            with self._solving():
                self.workers.serve()
        outcome = result, failure and portable_error(failure), self.run.warnings
        result, told, shared.warnings[:] = unpacked(ranks.bcast(packed(outcome, self.run)), shared)
        saved = ranks.bcast(getattr(failure, "saved", None))
        ranks.Free()
        if failure := failure or told:
            failure.partial, failure.saved = result, saved  # type: ignore[union-attr]
            raise failure
        return result

    @contextmanager
    def _solving(self) -> Iterator[None]:
        with ExitStack() as stack:
            stack.enter_context(petsc.options(self._petsc))
            stack.callback(self._line.close)
            stack.enter_context(listening(self._repeat_report))
            if THREADS not in os.environ:
                stack.enter_context(threadpool_limits(1, "blas"))  # the ranks have the cores
            yield

    def _execute(self, compute: Callable[[], Result]) -> Any:
        if self._options.get("out") is None:
            return self._compute(compute)
        self._checkpoints = Checkpoints(as_path(self._options["out"]), self.run, self._options)
        with self._checkpoints.claimed(self.inputs) as self.previous:
            return self._compute(compute)

    def _compute(self, compute: Callable[[], Result]) -> Any:
        if self.previous is not None and self.previous.complete:
            return self._deliver(self.previous)
        if self.previous is not None:
            stale = set(
                warnings_of(self.previous, self.settings)
            )  # which the whole result gets anew
            self.run.warnings.extend(x for x in self.previous.run.warnings if x not in stale)
        with self._solving():
            try:
                result = compute()
            except (SolveError, Interrupted) as error:
                self._salvage(error)
                raise
        return self._deliver(self._with_warnings(result))

    def take(self, share: float) -> None:
        """Let the next part of the job, whose progress begins anew, be this share of the rest."""
        begin = self.done or 0
        self._span = begin, begin + share * (1 - begin)

    def reach(self, result: Callable[[], Result], done: float | None = None) -> None:
        """Note the result so far, from which the run can resume, and save it now and then."""
        self._latest = result
        if done is not None:
            self.done = max(self.done or 0, float(np.interp(done, (0, 1), self._span)))
        if self._checkpoints:
            self._checkpoints.save_if_due(result)

    def _with_warnings(self, result: Result) -> Result:
        self.run.warnings[:] = dict.fromkeys(
            [*self.run.warnings, *warnings_of(result, self.settings)]
        )
        return result

    def _salvage(self, error: SolveError | Interrupted) -> None:
        """Attach what was reached to the error, and save it."""
        error.partial = None if self._latest is None else self._with_warnings(self._latest())
        if error.partial is not None and self._checkpoints:
            with tolerated("what was reached is not written", InputError):  # the first one is told
                self._checkpoints.deliver(error.partial, is_final=False)
            error.saved = self._checkpoints.delivered
        self._announce(self.run.warnings)

    def _deliver(self, result: Result) -> Any:
        if self._checkpoints:
            try:
                self._checkpoints.deliver(result, is_final=True)
            except (SolveError, InputError) as error:
                failure = SolveError(str(error), result)
                failure.saved = self._checkpoints.delivered
                raise failure from None
        self._announce(result.run.warnings)
        return result

    def _announce(self, messages: Sequence[str]) -> None:
        package = (str(Path(__file__).parents[1]),)
        for message in messages if self.comm.rank == 0 else ():
            if code_of(message) not in self._ignored:
                warnings.warn(message, ResultWarning, skip_file_prefixes=package)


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
