"""Eigenvalues, stability and the relaxation time."""

import numpy as np
import pytest
from mpi4py import MPI
from networks import points, warned
from systems import dense_eigenvalues

import cpbfem as cpb
from cpbfem._fem import generations
from cpbfem._population import eigenvalues
from cpbfem._population.finding import StateSearch
from cpbfem._population.solver import SteadySolver
from cpbfem._population.truncated import Truncated
from cpbfem._settings import Settings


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
    equilibria = SteadySolver(Truncated(MPI.COMM_SELF, settings, model), "newton", print)
    solution = next(StateSearch(equilibria, model).near(np.array(mean, dtype=float)))
    jacobian = solution.jacobian()
    dense = dense_eigenvalues(jacobian)
    assert stable in (None, dense[0].real < 0) and dense[0].imag >= frequency

    found = eigenvalues.thorough(solution, jacobian)
    tracked = eigenvalues.tracked(solution, jacobian, found)
    assert (tracked is None) == (frequency > 1)  # Davidson's method must leave fast ones alone
    for spectrum in filter(None, (found, tracked)):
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


def test_a_weakly_damped_cell_cycle_is_no_pair_of_subpopulations():
    law = "piecewise(400*exp(-7*(x - 10.25)^2), x < 10.25, 400)"
    state = cpb.steady(cpb.Model({"x": "1"}, division_rate=law, f=0.47))
    assert state.stable and not state.unmixed and not state.warnings
    # From the renewal equation.
    assert state.mean["x"] == pytest.approx(6.83727, rel=1e-5)
    assert state.eigenvalues[0] == pytest.approx(-0.01594 + 1.32729j, abs=1e-4)
    assert state.relaxation_time == pytest.approx(62.7, rel=0.005)


@pytest.mark.slow
def test_a_population_that_cycles_for_ever_is_not_stable():
    # Sizes that differ by a factor of two keep doing so, and any others never meet them.
    model = cpb.Model({"x": "a*x"}, {"a": 1}, division_rate="x^2", f=0.5)
    state = cpb.steady(model)
    assert state.stable is False and state.relaxation_time is None and warned(state, "for ever")
    assert state.eigenvalues[0] == pytest.approx(2j * np.pi / np.log(2), abs=1e-3)
    assert not any(point.stable for point in points(cpb.branch(model, "a", (1, 1.2))))


@pytest.mark.mpi
def test_options_do_not_change_the_relaxation_time():
    """Only some meshes hold the cells that have flipped, which fade more slowly."""
    options = {}, {"resolution": 30}, {"domain": 300}
    first, *others = (cpb.steady(cpb.models.toggle(), **one).relaxation_time for one in options)
    assert others == pytest.approx([first] * 2, rel=0.01)


@pytest.mark.parametrize("order", [1, -1])
def test_a_stable_state_is_preferred_whichever_species_comes_first(order):
    toggle = cpb.models.toggle(iptg=3e-6)
    rates = dict(list(toggle._cell.describe()["rates"].items())[::order])
    network = dict(toggle._cell.network_values)
    state = cpb.steady(cpb.Model(rates, network, f=0.5, m=0.35), domain=5, resolution=24)
    assert state.stable and state.mean["x"] > 100


def test_a_failed_eigensolve_does_not_pass_for_the_lack_of_invaders(monkeypatch):
    def fail(*_):
        raise cpb.SolveError("no eigenvalue converged")

    monkeypatch.setattr(generations, "dominant_modes", fail)
    with pytest.raises(cpb.SolveError, match="no eigenvalue converged"):
        cpb.steady(cpb.models.feedback())
