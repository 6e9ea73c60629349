"""Krylov iterations on many ranks, emulated by cutting each rank's cells into blocks."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

import cpbfem as cpb
from cpbfem._fem.mesh import sectors
from cpbfem._fem.subdomains import Subdomains
from cpbfem._model.model import cell_of
from cpbfem._population.choice import with_density
from cpbfem._settings import Settings
from cpbfem._solvers.linear import Shifted, Solver

RANKS = 1, 2, 8, 64, 512


def near_steady(model, mean, resolution, comm=MPI.COMM_WORLD):
    """A density that is nearly steady at these means, on a mesh fitted to it, at λ = 5."""
    cell = cell_of(model)
    settings = Settings(domain=(5,) * len(mean), resolution=resolution)
    population = with_density(comm, settings, cell)
    rough = next(population.guesses(cell, np.array(mean)))
    return population.meshing.refitted(rough) or rough


def as_if_on(ranks, space):
    """The subdomains that a grid has on so many ranks."""
    centres = space.frames.mean(axis=1).T
    at = [np.searchsorted(line, x) - 1 for line, x in zip(space.lines, centres, strict=True)]
    boxes = np.ravel_multi_index(at, [len(line) - 1 for line in space.lines])
    return Subdomains(space, sectors(space.lines, boxes, ranks))


def iterations(solution, ranks=None, transposed=False):
    """Of one linear solve to 1e-6."""
    jacobian = solution.jacobian()
    if ranks:
        subdomains = as_if_on(ranks, solution.system.space)
        jacobian = replace(jacobian, field=replace(jacobian.field, subdomains=subdomains))
    solver = Solver(Shifted(jacobian, transposed=transposed), 1e-6)
    solver(solution.system.residual(solution.u, solution.model.set(m=0.6)))
    return solver.ksp.its


def many_ranks():
    for name, (model, mean, resolution) in {
        "stable toggle": (cpb.models.toggle(f=0.25, iptg=60e-6), [1.6, 16], 128),
        "unstable toggle": (cpb.models.toggle(f=0.25, iptg=33e-6), [12, 13], 128),
        "ring": (cpb.models.load("ring"), None, 24),
    }.items():
        mean = mean or list(cpb.steady(model, method="homogeneous").mean.values())
        solution = near_steady(model, mean, resolution)
        counts = ", ".join(f"{iterations(solution, ranks)} on {ranks}" for ranks in RANKS)
        yield f"{name}, {solution.system.dofs:,} unknowns: {counts}"
