import numpy as np
from mpi4py import MPI
from systems import space

import cpbfem as cpb
from cpbfem._fem.matrices import product
from cpbfem._fem.sweep import downwind_order
from cpbfem._fem.upwind import Upwind


def test_a_chain_is_ordered_downwind():
    chain = np.random.default_rng(0).permutation(50)
    assert np.array_equal(downwind_order(chain[1:], chain[:-1], np.ones(49), 50), chain)


def test_a_circle_is_cut_and_mostly_kept_in_order():
    circle, flux = np.arange(100), np.random.default_rng(0).random(100)
    place = np.argsort(downwind_order(np.roll(circle, -1), circle, flux, 100))
    assert np.mean(np.roll(place, -1) > place) >= 0.8


def test_one_sweep_inverts_a_flow_without_cycles():
    model, mesh = (
        cpb.Model({"x": "1 + y", "y": "2 + x"}, f=0.4, m=1)._cell,
        space(2, 9, comm=MPI.COMM_SELF),
    )
    system = Upwind(mesh, model, np.full(2, 2.0))
    u = np.r_[system.solution(mesh.project(lambda xi: xi[0]), np.ones(2), model).u[:-3], 0, 0, 1]
    field = system.jacobian(u, model).field
    x = np.random.default_rng(0).random(mesh.size)
    assert np.allclose(
        field.preconditioner(0, False)(product(field.local_matrix)(x)), x, atol=1e-10
    )
