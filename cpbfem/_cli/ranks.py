"""Leaving ranks idle where a job is too small to gain from them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from .._errors import InputError, Interrupted, SolveError


@contextmanager
def at_most(count: int | None) -> Iterator[MPI.Intracomm | None]:
    """Collective. The communicator of so many ranks. The others get None, and sleep at its end."""
    world = MPI.COMM_WORLD
    if count is None or count >= world.size or os.environ.get("CPBFEM_ALL_RANKS"):
        yield world
        return
    working = world.rank < count
    comm = MPI.Intracomm(world.Split(working))
    try:
        yield comm if working else None
    except (InputError, SolveError, Interrupted):  # any other may have struck one rank alone
        _meet(world)
        raise
    _meet(world)


def _meet(world: MPI.Intracomm) -> None:
    """A barrier at which ranks sleep. At MPI's own they would keep their cores busy."""
    request = world.Ibarrier()
    while not request.Test():
        time.sleep(0.01)
