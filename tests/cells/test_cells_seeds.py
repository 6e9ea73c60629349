"""A seed fixes the result, on any number of ranks."""

import numpy as np
import pytest
from mpi4py import MPI
from simulated import around, evolve, steady

from cpbfem.models import toggle

pytestmark = pytest.mark.mpi


def numbers(state):
    distribution = state.distribution
    scalars = state.mean, state.standard_error, state.cv, state.growth_rate
    return scalars, distribution.joint.edges, distribution.joint.mass, distribution.covariance


def test_a_steady_state():
    shared, alone = (
        steady(toggle(), around(150, 0.2), 2000, comm, seed=7)
        for comm in (MPI.COMM_WORLD, MPI.COMM_SELF)
    )
    np.testing.assert_equal(numbers(shared), numbers(alone))


def test_a_time_course():
    (shared,), (alone,), (other,) = (
        evolve(toggle(m=2), around(5, 5), [1], 16_000, comm, seed=seed)
        for comm, seed in [(MPI.COMM_WORLD, 7), (MPI.COMM_SELF, 7), (MPI.COMM_WORLD, 8)]
    )
    np.testing.assert_equal(numbers(shared), numbers(alone))
    assert other.mean != shared.mean
