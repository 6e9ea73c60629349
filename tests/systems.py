"""Discrete systems on simple grids, for tests of the layers below the public functions."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from cpbfem._fem.mesh import grid_mesh
from cpbfem._fem.published import Published
from cpbfem._fem.rest.steady_grids import MeshingAtRest
from cpbfem._fem.space import Space
from cpbfem._fem.upwind import Upwind
from cpbfem._model.surroundings import at_levels
from cpbfem._settings import Settings
from cpbfem._solvers.linear import Shifted


def space(d, intervals, grading=2.0, comm=MPI.COMM_WORLD, triangles=False, layers=1):
    line = tuple(np.sinh(grading * np.linspace(0, 1, intervals + 1)) / np.sinh(grading))
    return Space(grid_mesh(comm, [line] * d, triangles, layers), comm, (line,) * d, layers)


def rough_solution(model, intervals, published=False, domain=4):
    """A density with jumps between all cells, and means that are moving."""
    model, d = getattr(model, "_cell", model), len(model.species)
    parts, mean = model.definition, np.array([1.3, 0.8, 1.1][:d])
    if around := parts.levels[d:]:
        model = replace(model, scales=dict.fromkeys((*around, *parts.averages), 0.3))
        model, _ = at_levels(model, np.r_[mean, np.linspace(0.7, 1.2, len(around))])
    mesh = space(d, intervals, triangles=published, layers=len(parts.states) or 1)
    scheme = (Published if published else Upwind)(mesh, model, [domain] * d)
    system = scheme

    def density(xi):
        return np.exp(-8 * (domain * xi - 1) ** 2).prod(axis=0) + 0.1 + 0.05 * np.sin(90 * xi[0])

    moments = system.space.project(density)
    moments /= system.measures.moments(moments).mass
    return scheme.solution(moments, mean, model)


def rough_at_rest(model):
    """The same on a grid at rest."""
    model, d = getattr(model, "_cell", model), len(model.species)
    parts = model.definition
    scales = dict.fromkeys((*parts.levels[d:], *parts.averages), 0.3)
    model = replace(
        model, scales=scales, zero_scales=dict.fromkeys((*model.species, "number"), 0.5)
    )
    levels = np.r_[[1.3, 0.8, 1.1][:d], np.linspace(0.7, 1.2, len(parts.levels) - d)]
    meshing = MeshingAtRest(MPI.COMM_WORLD, Settings(resolution=4), model, for_curves=False)
    guess = meshing.guess(model, levels)
    return guess.with_density(guess.parts.g + 0.1 / guess.system.dofs)


def dense_eigenvalues(jacobian, shift=7.0):
    """All the finite ones, rightmost first, from LAPACK. For one rank."""
    identity = np.eye(jacobian.size + len(jacobian.corner))
    shifted = np.column_stack(list(map(Shifted(jacobian, shift).multiply, identity)))
    mass = np.column_stack(list(map(jacobian.mass, identity)))
    inverses = np.linalg.eigvals(np.linalg.solve(shifted, mass))
    values = shift + 1 / inverses[np.abs(inverses) > 1e-9].astype(complex)
    return values[np.lexsort((-values.imag, -values.real))]
