"""Leaving ranks idle where a job is too small to gain from them."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from mpi4py import MPI

from .._errors import InputError, Interrupted, SolveError
from .._settings import Settings

# By number of species: the boxes that hold about 10,000 unknowns, below which a rank's messages
# cost what it saves; and the usual intervals of an automatic mesh, for a state and along a curve.
_LEAST_SHARE = {1: 3000, 2: 800, 3: 1000}
_USUAL_INTERVALS = {1: (300, 300), 2: (42, 28), 3: (22, 15)}


def useful_ranks(settings: Settings, d: int, for_curves: bool) -> int | None:
    """How many ranks make a job faster. None for any number, or where that cannot be foreseen."""
    if settings.method == "homogeneous":
        return 1
    if settings.method == "cells" or settings.mesh or (settings.tol and d > 1):
        return None
    intervals = settings.resolution or _USUAL_INTERVALS[d][for_curves]
    return max(1, intervals**d // _LEAST_SHARE[d])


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
