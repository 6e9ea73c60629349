"""PETSc and SLEPc solvers for a system E u' = F(u). They know nothing of meshes or cells."""

import signal
from contextlib import suppress

# MPI's library must be loaded before PETSc looks for it.
from mpi4py import MPI  # noqa: F401
from petsc4py import PETSc

# PETSc answers a closed pipe or SIGTERM by aborting the process. Give them back to Python.
PETSc.Sys.popSignalHandler()
for _number in signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP:
    with suppress(ValueError, TypeError):  # outside the main thread, or not Python's before
        signal.signal(_number, signal.getsignal(_number))
