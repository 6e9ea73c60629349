"""PETSc and SLEPc solvers for a system E u' = F(u). They know nothing of meshes or cells."""

# MPI's library must be loaded before PETSc looks for it.
from mpi4py import MPI  # noqa: F401
