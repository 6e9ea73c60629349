"""One measurement in a fresh process: python -m benchmarks.worker TASK MODEL RESOLUTION."""

import json
import resource
import sys
import warnings
from pathlib import Path

import numpy as np
from mpi4py import MPI

import cpbfem as cpb
from cpbfem._population import solver

from .emulation import iterations, near_steady

COMM = MPI.COMM_WORLD


def peak():
    """On Linux, `getrusage` would count the peak of the process that started this one."""
    if (status := Path("/proc/self/status")).exists():
        return 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def steady(model, resolution):
    """With its set-up and error estimate. Iterations are those of one linear solve to 1e-6."""
    counts = []
    resolve = solver.SteadySolver.resolve

    def counted(self, guess):
        solution = resolve(self, guess)
        if solution.system.dofs > 6 * resolution**solution.system.d:
            counts.append(iterations(solution))
        return solution

    solver.SteadySolver.resolve = counted
    state = cpb.steady(model, domain=5, resolution=resolution, stability=False)
    return {
        "unknowns": state.dofs,
        "memory": max(COMM.allgather(peak())),
        "iterations": max(counts),
    }


def balance(model, resolution):
    system = (rough := near_steady(model, [1.6, 16], resolution)).system
    field = rough.jacobian().field
    columns = np.concatenate(
        [matrix.getValuesCSR()[1] for matrix in (field.births[0][0], field.local_matrix)]
    )
    ranges = field.births[0][0].getOwnershipRanges()
    owners = np.searchsorted(ranges, np.unique(columns), side="right") - 1
    foreign = owners[owners != COMM.rank]
    shares = {"cells": system.size, "entries": len(columns), "memory": peak()}
    report = {
        key: max(COMM.allgather(n)) * COMM.size / COMM.allreduce(n) for key, n in shares.items()
    }
    report["received"] = max(COMM.allgather(len(foreign) / system.size))
    report["neighbours"] = max(COMM.allgather(len(set(foreign))))
    return report | {"iterations": iterations(rough)}


def branch(model, resolution):
    peaks, options = [], {"domain": 5, "resolution": resolution, "step": 0.004}
    start, ends = {"x": 1.6, "y": 16}, (60e-6, 70e-6)
    diagram = cpb.branch(
        model, "iptg", ends, start=start, progress=lambda _: peaks.append(peak()), **options
    )
    return {"early": peaks[100], "late": peaks[-1], "points": len(diagram.branches[0].points)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    task, name, size = sys.argv[1:]
    network = cpb.models.toggle(f=0.25, iptg=60e-6) if name == "toggle" else cpb.models.load(name)
    result = {"steady": steady, "balance": balance, "branch": branch}[task](network, int(size))
    if COMM.rank == 0:
        print(json.dumps(result))
