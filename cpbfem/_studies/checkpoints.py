"""A run's output folder, as all ranks see it: what it resumes, and where it saves."""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import RESULT_NAME
from .._parallel import on_root, together
from .._results import Result, Run
from .._results.archive import Reader
from .._results.delivery import UNFINISHED, Destination
from .._results.loading import read
from .._results.migrations import as_stored
from .._settings import Options

_SAVE_SECONDS = 1.0  # between saves, or ten times what the last one took
_KINDS = {"steady": "states", "branch": "diagram", "simulate": "trajectory"}  # of their results
# A resumed run may differ in the wording of its model, and in the scales that follow from the rest.
_MAY_DIFFER = "name", "written_units", "scales"


class Checkpoints:
    """Collective throughout."""

    def __init__(self, path: Path, run: Run, options: Options) -> None:
        study = run.settings["request"]["study"]
        self._run, self._comm = run, run.comm
        self._overwrite, self._resume = bool(options.get("overwrite")), bool(options.get("resume"))
        self._place = Destination(path, _KINDS.get(study, study), options.get("format") or "png")
        self._final = self._unfinished = path / RESULT_NAME
        self._previous: Any = None
        self._next_save = 0.0
        self.delivered: Path | None = None  # the file that holds the result in its last state

    @contextmanager
    def claimed(self, inputs: Collection[Path]) -> Iterator[Any]:
        """Hold the folder. Gives the result to resume, or None."""
        with ExitStack() as stack:

            def claim() -> list[Path]:
                stack.enter_context(self._place.claimed(inputs, self._overwrite, self._resume))
                if (stored := self._place.stored()) and self._overwrite:
                    self._place.folder.claim(UNFINISHED)
                return stored

            if (stored := on_root(self._comm, claim)) and self._overwrite:
                self._unfinished = self._final.with_name(UNFINISHED)
            elif stored:
                self._unfinished, self._previous = together(self._comm, partial(self._read, stored))
            yield self._previous

    def _read(self, paths: list[Path]) -> tuple[Path, Any]:
        """The first that is of this very run."""
        mismatches = []
        for path in paths:
            previous, version = read(path), Reader(path).header["format_version"]
            run = as_stored(self._run, previous.run, version)
            if not (mismatch := _mismatch(previous.run, run)):
                # The first save replaces the file, which other nodes could then no longer read.
                return path, previous if previous.complete else read(path, self._comm, True)
            mismatches.append(mismatch)
        raise InputError(
            f"The result in {self._final.parent} is for another {mismatches[0]}. Repeat the first "
            "command, or choose a new folder."
        )

    def save_if_due(self, result: Callable[[], Result]) -> None:
        if self._comm.bcast((began := time.monotonic()) >= self._next_save):
            result().save(self._unfinished, overwrite=True)
            self._next_save = time.monotonic() + max(_SAVE_SECONDS, 10 * (time.monotonic() - began))

    def deliver(self, result: Result, is_final: bool) -> None:
        """Save and draw it. Only a final result takes the place of another run's."""
        path = self._final if is_final else self._unfinished
        is_new = result is not self._previous
        self.delivered = result.save(path, overwrite=True) if is_new else path
        if path == self._final:
            if is_new:
                on_root(self._comm, lambda: self._place.clear(self._unfinished != self._final))
            on_root(self._comm, lambda: self._place.draw(result))


def _mismatch(old: Run, new: Run) -> str:
    for what, a, b in ("model", old.model, new.model), ("request", old.settings, new.settings):
        if differences := _differences(a, b):
            return f"{what} (it differs in {', '.join(differences)})"
    return ""


def _differences(old: dict[str, Any], new: dict[str, Any]) -> list[str]:
    names = []
    for key in {**old, **new}:
        a, b = old.get(key), new.get(key)
        if isinstance(a, dict) and isinstance(b, dict) and key in ("parameters", "request"):
            names += _differences(a, b)
        elif a != b and key not in _MAY_DIFFER:
            names.append(key)
    return names
