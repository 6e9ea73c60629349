"""Simulated cells against independent solvers of the untruncated population balance."""

import pytest
from simulated import around, assert_means, evolve, steady, values

from cpbfem._cells import CELLS
from cpbfem._model.model import Model
from cpbfem.models import ring, toggle

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("f", "iptg", "cells", "within", "mean", "cv", "growth_rate"),
    # From an independent discontinuous Galerkin solver on a domain of 2000 times the means.
    [
        (0.5, 10e-6, 16_000, 2e-3, (153.92, 0.22754), (0.4733, 0.3411), 0.97716),
        pytest.param(
            0.25, 30e-6, CELLS, 1e-3, (105.49, 0.7679), (0.4819, 0.3897), 0.97316, marks=slow
        ),
        pytest.param(
            0.25, 45e-6, CELLS, 4e-3, (3.793, 14.584), (1.332, 0.7621), 0.7617, marks=slow
        ),
        pytest.param(0.25, 60e-6, CELLS, 2e-3, (2.116, 15.72), (1.149, 0.6807), 0.8268, marks=slow),
    ],
)
def test_toggle(f, iptg, cells, within, mean, cv, growth_rate):
    state = steady(toggle(f=f, iptg=iptg), around(5, 5), cells)
    assert_means(state, mean, within=within)
    assert values(state.cv) == pytest.approx(cv, rel=0.005)
    assert state.growth_rate == pytest.approx(growth_rate, rel=0.005)


@slow
def test_flipped_cells_take_over():
    # An independent Monte Carlo solver passes ⟨x⟩ = 220 at t = 30 and stays at 120.4 from t = 75.
    # The digits are from an independent discontinuous Galerkin solver.
    state = steady(toggle(iptg=30e-6), around(0.95, 14.8), CELLS)
    assert_means(state, (120.39, 0.61174), within=1e-3)


@slow
def test_the_papers_figure_3():
    # From an independent Monte Carlo solver, which finite differences confirm to 0.3 %.
    expected = [(3.304, 7.513), (2.033, 8.645), (1.008, 9.910), (0.629, 13.54), (0.558, 15.15)]
    states = evolve(toggle(iptg=165e-6, m=2), around(5, 5), [0.5, 1, 2, 6, 12], cells=200_000)
    for state, mean in zip(states, expected, strict=True):
        assert values(state.mean) == pytest.approx(mean, rel=0.01)


def test_an_exponent_per_species():
    # From an independent Monte Carlo solver, to 0.05 %.
    model = Model({"x": "8/(1 + (y/3)^2) - 0.4*x", "y": "1.5*x - 0.1*y"}, f=0.35, m=(1, 0.5))
    state = steady(model, around(1, 1), 16_000)
    assert_means(state, (2.705, 3.670), within=2e-3, uncertainty=5e-4)
    assert values(state.cv) == pytest.approx((0.3017, 0.5433), rel=0.005)
    assert state.growth_rate == pytest.approx(1.0054, rel=0.005)


def test_three_species():
    # From an independent Monte Carlo solver, to 0.07 %.
    state = steady(ring(), around(1, 1, 1), 16_000)
    assert_means(state, (1.958, 1.140, 1.520), within=2e-3, uncertainty=7e-4)
    assert values(state.cv) == pytest.approx((0.3013, 0.2749, 0.3023), rel=0.01)
    assert state.growth_rate == pytest.approx(1.0315, rel=0.005)
