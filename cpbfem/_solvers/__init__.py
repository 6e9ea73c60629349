"""PETSc and SLEPc solvers for a system E u' = F(u). They know nothing of meshes or cells."""

import signal
from contextlib import suppress

# MPI's library must be loaded before PETSc looks for it.
from mpi4py import MPI
from petsc4py import PETSc

from .convergence import converge
from .eigen import Effort, Spectrum, continued, dominant, rightmost
from .in_time import InTime, ModelAt
from .layout import Layout
from .linear import Shifted, Solver
from .nonlinear import TOLERANCE, solve
from .observed import slowest_observed
from .stepping import Method, Problem, Step, rk4, rosenbrock, steps
from .system import FieldOperator, Jacobian, System, dot, split

# PETSc answers a closed pipe or SIGTERM by aborting the process. Give them back to Python.
PETSc.Sys.popSignalHandler()
for _number in signal.SIGPIPE, signal.SIGTERM, signal.SIGHUP:
    with suppress(ValueError, TypeError):  # outside the main thread, or not Python's before
        signal.signal(_number, signal.getsignal(_number))
