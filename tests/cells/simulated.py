"""Short ways to run simulated cells and to judge them."""

import numpy as np
from mpi4py import MPI

from cpbfem import _cells
from cpbfem._model.kinetics.protocol import Protocol
from cpbfem._model.kinetics.schedule import Schedule
from cpbfem._results import Run


def around(*means, cv=0.05):
    """Draws independent Gaussian contents."""
    return lambda n, rng: np.array(means)[:, None] * (1 + cv * rng.standard_normal((len(means), n)))


def new_run(comm=MPI.COMM_WORLD):
    return Run(model={}, settings={}, versions={}, comm=comm)


def steady(model, draw, cells=8000, comm=MPI.COMM_WORLD, **options):
    return _cells.steady(model._cell, draw, new_run(comm), cells=cells, **options)


def evolve(model, draw, stops, cells=8000, comm=MPI.COMM_WORLD, **options):
    protocol = Protocol(Schedule(model._cell, stops))
    states = _cells.evolve(protocol, draw, new_run(comm), stops, cells=cells, **options)
    return [state for state, _ in states if state.time in stops]


def values(by_species):
    return np.array(list(by_species.values()))


def assert_means(state, expected, *, within, uncertainty=0.0):
    """Within four standard errors, themselves below `within`. Both bounds are relative."""
    mean, error = values(state.mean), values(state.standard_error)
    assert np.all(error < within * mean)
    assert np.all(abs(mean - expected) <= 4 * error + uncertainty * mean), (mean, error)
