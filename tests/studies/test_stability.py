"""SLEPc's rightmost eigenvalues against LAPACK's, on small meshes."""

import numpy as np
import pytest
from mpi4py import MPI
from systems import dense_eigenvalues

import cpbfem as cpb
from cpbfem._population.heterogeneous import Heterogeneous
from cpbfem._settings import Settings
from cpbfem._steady import eigenvalues
from cpbfem._steady.solver import SteadySolver


def quorum_ring():
    rates = {"x": "20/(1 + mean(z)^4) - 2*x", "y": "20/(1 + mean(x)^4) - 2.5*y"}
    return cpb.Model(rates | {"z": "20/(1 + mean(y)^4) - 3*z"}, f=0.3, m=1)


CASES = {
    # name: the model, its means, intervals, whether it is stable, the least leading frequency
    "a saddle": (lambda: cpb.models.toggle(f=0.25, iptg=33e-6), [12, 13], 10, False, 0),
    "past the Hopf point": (lambda: cpb.models.toggle(iptg=1e-6), [6, 19], 11, False, 0.1),
    "cells that oscillate": (
        lambda: cpb.models.ring(a1=60, a2=60, a3=60, n=4, d1=5, d2=5, d3=5),
        [3.2] * 3,
        5,
        None,
        5,
    ),
    "a population that oscillates": (quorum_ring, [1.3] * 3, 4, False, 9),
    "the cell cycle": (lambda: cpb.Model({"x": "0.02 + x"}, f=0.5, m=4), [0.03], 60, True, 15),
}


@pytest.mark.parametrize("case", CASES)
def test_against_dense_eigenvalues(case):
    build, mean, intervals, stable, frequency = CASES[case]
    model = build()._cell
    settings = Settings(domain=(5,) * len(mean), resolution=intervals)
    equilibria = SteadySolver(Heterogeneous(MPI.COMM_SELF, settings, model), "newton", print)
    solution = equilibria.near(model, np.array(mean, dtype=float))
    jacobian = solution.jacobian()
    dense = dense_eigenvalues(jacobian)
    assert stable in (None, dense[0].real < 0) and dense[0].imag >= frequency

    found = eigenvalues.thorough(solution, jacobian)
    for spectrum in found, eigenvalues.tracked(solution, jacobian, found) or found:
        assert spectrum.unstable == np.count_nonzero(dense.real > 0)
        assert spectrum.values[0].real == pytest.approx(
            dense[0].real, abs=0.005 * (1 + dense[0].imag)
        )
    assert found.values[0] == pytest.approx(dense[0], abs=0.005)


@pytest.mark.slow
def test_rare_flipped_cells_on_a_wide_domain_do_not_fake_an_instability():
    # Untruncated, simulated cells settle at every concentration, so these states are stable.
    for model in cpb.models.toggle(iptg=38.85e-6), cpb.models.toggle(iptg=165e-6, m=2):
        state = cpb.steady(model, start={"x": 7, "y": 17} if model.parameters["m"] < 1 else None)
        assert state.stable and state.eigenvalues[0].real < -0.02
