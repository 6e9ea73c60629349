"""Clocks, and the unit in which whole jobs are measured."""

import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

REPEATS = 3


def once(task):
    began = time.perf_counter()
    result = task()
    return time.perf_counter() - began, result


def timed(task):
    """The median time and the last result."""
    runs = [once(task) for _ in range(REPEATS)]
    return median(seconds for seconds, _ in runs), runs[-1][1]


def unit():
    """Seconds for one PETSc product with a matrix of 10,000 rows and 500,000 entries."""
    a = sparse.random_array((10_000, 10_000), density=0.005, format="csr", rng=0)
    matrix = PETSc.Mat().createAIJ(a.shape, csr=(a.indptr, a.indices, a.data), comm=MPI.COMM_SELF)
    x, y = matrix.createVecs()
    x.set(1)
    return median(once(lambda: matrix.mult(x, y))[0] for _ in range(1000))


def start(module, *words, ranks=1):
    launcher = Path(sys.executable).with_name("mpiexec")
    launch = [launcher if launcher.exists() else "mpiexec", "-n", ranks] if ranks > 1 else []
    line = [str(word) for word in (*launch, sys.executable, "-m", module, *words)]
    return subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)


def finish(process):
    output, errors = process.communicate()
    if process.returncode:
        raise SystemExit(errors)
    return json.loads(output)


def command(words):
    """The JSON of a whole cpbfem process."""
    return finish(start("cpbfem", *words.split(), "--json", "--quiet"))
