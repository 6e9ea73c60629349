"""The population balance in finite elements: meshes, weak forms and the discrete system."""

# MPI's library must be loaded before DOLFINx and PETSc look for it.
from mpi4py import MPI

from .grid import Grid
from .mesh import grid_mesh
from .physics import needs_of
from .space import Space
from .upwind import Upwind
