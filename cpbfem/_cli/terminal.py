"""Progress and signals, for a run on any number of ranks."""

import os
import shutil
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_LOG_SECONDS = 5  # between lines where there is no terminal


def first_rank() -> bool:
    """Told from the launcher's variables, as bad input is refused before MPI starts."""
    if "mpi4py.MPI" in sys.modules:
        return sys.modules["mpi4py.MPI"].COMM_WORLD.rank == 0
    names = "PMI_RANK", "PMIX_RANK", "OMPI_COMM_WORLD_RANK", "PALS_RANKID", "SLURM_PROCID"
    return next((os.environ[name] for name in names if name in os.environ), "0") == "0"


class Progress:
    """One line that rewrites itself on a terminal, and a plain log elsewhere.

    A call returns whether a signal has asked for the run to stop.
    """

    def __init__(self, quiet: bool) -> None:
        self._shown = first_rank() and not quiet
        self._terminal = sys.stderr.isatty() and os.environ.get("TERM") != "dumb"
        self._began = self._last = time.monotonic()
        self._signal = 0
        self._signalled_at = 0.0

    def __call__(self, text: str) -> bool:
        now = time.monotonic()
        if self._shown and now - self._last > (0.1 if self._terminal else _LOG_SECONDS):
            self._last, line = now, f"[{now - self._began:4.0f} s] {text}"
            if self._terminal:
                line = f"\r\033[K{line[: shutil.get_terminal_size().columns - 1]}"
            print(line, end="" if self._terminal else "\n", file=sys.stderr, flush=True)
        return bool(self._signal)

    @contextmanager
    def running(self) -> Iterator[None]:
        """A first signal stops the run after its current solve, and a later one at once."""

        def note(number: int, _: object) -> None:
            if not self._signal:
                self._signal, self._signalled_at = number, time.monotonic()
            elif time.monotonic() - self._signalled_at > 0.5:  # launchers pass one on twice
                os._exit(128 + number)

        before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM)}
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)
            if self._shown and self._terminal:
                print("\r\033[K", end="", file=sys.stderr, flush=True)
