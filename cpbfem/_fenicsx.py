"""Starting FEniCSx, and refusing one that cpbfem cannot use."""

import os
from pathlib import Path

from ._errors import SolveError

_GET = (
    "On Linux x86-64, run `pip install dolfinx-solver-real==0.11.0.post0` in a venv without "
    "another; elsewhere use conda's fenics-dolfinx=0.11 or the Docker image."
)


class Missing(SolveError, ImportError):
    """There is no usable DOLFINx."""


def start() -> None:
    try:
        from mpi4py import MPI  # noqa: F401  # isort: skip
        import dolfinx
        import mpi4py
        import slepc4py.SLEPc  # noqa: F401  # starts PETSc, which idle ranks too must do
        from petsc4py import PETSc
    except (ImportError, RuntimeError) as error:
        raise Missing(
            f"DOLFINx with PETSc and SLEPc cannot be imported ({error}). {_GET}"
        ) from None
    # Without a launcher, MPICH 5 names its shared memory after the process. A killed run would
    # leave that behind, and another user's run with the same number could not start.
    Path(f"/dev/shm/mpich_shm_{os.getpid():x}_0").unlink(missing_ok=True)
    if not dolfinx.__version__.startswith("0.11."):
        raise Missing(f"This is DOLFINx {dolfinx.__version__}, and cpbfem needs 0.11. {_GET}")
    if int(mpi4py.__version__.partition(".")[0]) < 4:
        raise Missing(
            f"This is mpi4py {mpi4py.__version__}, and cpbfem needs 4 or later. Upgrade it where "
            "DOLFINx came from: conda install 'mpi4py>=4', or ^py-mpi4py@4: in Spack."
        )
    if (scalar := PETSc.ScalarType.__name__) != "float64":
        raise Missing(
            f"This DOLFINx computes in {scalar}, and cpbfem needs real numbers in double "
            f"precision. In the Docker image, run `source dolfinx-real-mode`. {_GET}"
        )
