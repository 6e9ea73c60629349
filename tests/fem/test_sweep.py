import numpy as np
import pytest
from mpi4py import MPI
from systems import rough_solution, space

import cpbfem as cpb
from benchmarks.emulation import iterations, near_steady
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


@pytest.mark.mpi
@pytest.mark.parametrize("transposed", [False, True])
def test_the_coarse_solve_is_exact_for_a_quadratic(transposed):
    solution = rough_solution(cpb.Model({"x": "1 + y - x", "y": "2/(1 + x) - y"}, f=0.4, m=1), 20)
    field, mesh = solution.jacobian().field, solution.system.space
    x = mesh.project(lambda xi: 1 + xi[0] * (xi[1] - 2 * xi[0]))
    if transposed:
        x /= mesh.scale.repeat(mesh.element.size)
    solve = field.subdomains.coarse_solver(field.local_matrix, 0.7, transposed)
    found = solve(product(field.local_matrix, transposed)(x) - 0.7 * x)
    assert found == pytest.approx(x, abs=1e-12 * np.abs(x).max())


@pytest.mark.mpi
def test_many_ranks_need_hardly_more_iterations():
    solution = near_steady(cpb.models.toggle(f=0.25, iptg=60e-6), [1.6, 16], 32)

    def most(ranks):
        return max(iterations(solution, ranks, transposed) for transposed in (False, True))

    one, *many = map(most, (1, 8, 64))
    assert max(many) <= 1.3 * one
