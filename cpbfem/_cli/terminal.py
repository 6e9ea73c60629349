"""Progress and signals, for a run on any number of ranks."""

import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from .._log import log

_LOG_SECONDS = 5  # between lines where there is no terminal
# Open MPI's launcher kills its ranks soon after the first two, and passes on only the third.
_STOPPING = signal.SIGINT, signal.SIGTERM, signal.SIGUSR1


def first_rank() -> bool:
    """Whether this is rank 0. Before MPI starts, the launcher's variables tell."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    names = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "SLURM_PROCID"
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


def show_log() -> None:
    """On standard error, from the first rank."""
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("[%(relativeCreated)7.0f ms] %(message)s"))
    handler.addFilter(lambda _: first_rank())
    log.addHandler(handler)
    log.setLevel(logging.INFO)


class Progress:
    """A bar on a terminal, and a plain log elsewhere. A call returns whether to stop the run."""

    def __init__(self, quiet: bool) -> None:
        terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._shown = first_rank() and not quiet
        self._bar = _bar() if self._shown and terminal else None
        self._began = self._last = time.monotonic()
        self._signal, self._signalled_at = 0, 0.0

    def __call__(self, text: str) -> bool:
        now, done = time.monotonic(), getattr(text, "done", None)
        if self._bar:
            (task,) = self._bar.tasks
            task.total = None if done is None else 1  # then it pulses; `update` would ignore None
            self._bar.update(task.id, description=text, completed=done)
        elif self._shown and now - self._last > _LOG_SECONDS:
            self._last, share = now, "" if done is None else f", {done:.0%}"
            print(f"[{now - self._began:4.0f} s{share}] {text}", file=sys.stderr, flush=True)
        return bool(self._signal)

    @contextmanager
    def running(self) -> Iterator[None]:
        """A first signal stops the run after its current solve, and a later one at once."""

        def note(number: int, _: object) -> None:
            if not self._signal:
                self._signal, self._signalled_at = number, time.monotonic()
            elif time.monotonic() - self._signalled_at > 0.5:  # launchers pass one on twice
                os._exit(128 + number)

        before = {number: signal.signal(number, note) for number in _STOPPING}
        try:
            with self._bar or nullcontext():
                yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


def _bar() -> Any:
    from rich import console, progress

    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(24), progress.TaskProgressColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(*columns, text, console=console.Console(stderr=True), transient=True)
    bar.add_task("starting", total=None)
    return bar
