import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

# Before NumPy loads, so that two ranks do not each start a thread for every core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("CPBFEM_ALL_RANKS", "1")  # or the small jobs here would never be split
import_module("mpi4py.MPI")  # which loads the library that PETSc needs, whatever is collected first
pytest.register_assert_rewrite("reference")
BIN = Path(sys.executable).parent


@pytest.fixture
def comm():
    from mpi4py import MPI

    return MPI.COMM_WORLD


@pytest.fixture
def shared_path(comm, tmp_path):
    """One temporary folder for all ranks."""
    return comm.bcast(tmp_path)


def command_line(*words, ranks=1):
    launcher = BIN / "mpiexec" if (BIN / "mpiexec").exists() else "mpiexec"
    launch = [launcher, "-n", ranks] if ranks > 1 else []
    return [str(word) for word in (*launch, sys.executable, "-m", "cpbfem", *words)]


@pytest.fixture
def command():
    """The words that run cpbfem with these arguments."""
    return command_line


@pytest.fixture
def cpbfem(tmp_path):
    """Run the command in a temporary folder. A hang or a traceback fails the test."""

    def run(*words, ranks=1, timeout=300, **more):
        words = words[0].split() + list(words[1:])
        done = subprocess.run(
            command_line(*words, ranks=ranks),
            capture_output=True,
            text=True,
            cwd=tmp_path,
            timeout=timeout,
            **more,
        )
        assert "Traceback" not in done.stderr
        assert "Unexpected" not in done.stderr
        return done

    return run
