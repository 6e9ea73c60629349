"""Jumps, kinks and steep laws in rates, in every study."""

import measurements
import numpy as np
import pytest
from networks import points, values, warned
from pytest import approx
from scipy.optimize import brentq

import cpbfem as cpb
from cpbfem._model import cell_of
from cpbfem._model.kinetics.jump_places import thresholds

SIZER = cpb.Model({"x": "1"}, {"K": 10}, division_rate="10*(x > K)", f=0.4)


def sizer_mean(threshold):
    """A daughter of the share q lives for (1 − q)·K and a little, and ⟨x⟩ = 1/μ."""

    def offspring(mu):
        return sum(np.exp(-threshold * mu * q) * 10 / (10 + mu * q) for q in (0.4, 0.6))

    return 1 / brentq(lambda mu: offspring(mu) - 1, 0.01, 10, xtol=1e-14)


@pytest.mark.mpi
def test_a_threshold_sizer():
    state = cpb.steady(SIZER, sensitivity=True)
    assert state.mean["x"] == approx(sizer_mean(10), rel=1e-5)
    slope = (sizer_mean(10.001) - sizer_mean(9.999)) / 0.002
    assert state.sensitivity["x"]["K"] == approx(slope, rel=1e-4)
    assert state.stable and not state.unmixed and not state.warnings


def test_a_sensitivity_to_a_threshold_that_cells_pass_freely():
    # From the renewal equation of the sizes at birth, on 2,000 of them, at K = 0.9 and 1.1.
    model = cpb.Model({"x": "1"}, {"K": 1}, division_rate="0.2 + 3*(x > K)", f=0.4)
    assert cpb.steady(model, sensitivity=True).sensitivity["x"]["K"] == approx(0.654, abs=1e-3)


@pytest.mark.parametrize("level", ["(x - 1.3)^3", "(1.3 - x)^9", "max(x - 1.3, 0)", "1/(x - 1.3)"])
def test_a_threshold_is_found_however_its_level_changes_sign(level):
    model = cell_of(cpb.Model({"x": f"1 + 0.5*({level} > 0)"}, f=0.4, m=1))
    assert [one.content for one in thresholds(model, np.ones(1))] == approx([1.3], rel=1e-14)


def test_a_flat_level_gives_the_state_of_a_plain_one():
    plain, *flat = (cpb.Model({"x": f"1 + 0.5*((x - 1.3)^{n} > 0)"}, f=0.4, m=1) for n in (1, 3, 9))
    converged = cpb.steady(plain, stability=False, tol=1e-6).mean
    assert [cpb.steady(one, stability=False).mean for one in flat] == [approx(converged, 2e-5)] * 2


def test_a_diagram_over_a_threshold():
    diagram = cpb.branch(SIZER, "K", (4, 16), at=[7])
    exact = list(map(sizer_mean, values(points(diagram), "K")))
    assert [point.mean["x"] for point in points(diagram)] == approx(exact, rel=1e-4)
    assert diagram.homogeneous.complete and len(points(diagram.homogeneous)) < 30


@pytest.mark.parametrize("options", [{}, {"method": "cells", "cells": 8000}])
def test_a_sizer_in_time(options):
    (state,) = cpb.simulate(SIZER, 20, start=cpb.steady(SIZER), **options).states
    assert state.mean["x"] == approx(sizer_mean(10), rel=0.01 if options else 2e-4)


@pytest.mark.slow
def test_a_threshold_is_fitted():
    model = cpb.Model({"x": "1 + u"}, {"K": 3, "u": 0}, division_rate="0.2 + 3*(x > K)", f=0.4)
    table = measurements.drawn([cpb.steady(model.set(u=u)) for u in (0, 1)], "u", 4000, seed=1)
    fit = cpb.fit(model.set(K=2), table, ["K"], {"x": "x"})
    assert fit.estimates["K"].value == approx(3, rel=0.02)
    assert not measurements.misses(fit, {"K": 3}, widened=1.5)


def test_a_very_steep_law():
    # From the renewal equation.
    state = cpb.steady(cpb.Model({"x": "1"}, division_rate="50*(x/10)^50", f=0.4))
    assert (state.mean["x"], state.growth_rate) == approx((6.72514, 0.148696), rel=1e-5)


@pytest.mark.slow
def test_a_threshold_on_the_mean_holds_the_mean():
    model = cpb.Model({"x": "0.2 + a*(mean(x) < 2)"}, {"a": 3}, f=0.4, m=1)
    diagram = cpb.branch(model, "a", (1, 3))
    exact = np.minimum(0.2 + np.array(values(points(diagram))), 2)  # as μ = 1
    assert [point.mean["x"] for point in points(diagram)] == approx(exact, rel=2e-4)
    divides = cpb.steady(cpb.Model({"x": "1"}, division_rate="10*(mean(x) > 10)", f=0.4))
    assert (divides.mean["x"], divides.growth_rate) == approx((10, 0.1), rel=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rates",
    [
        {"x": "0.2 + 3*(x < 2) - 0.5*x"},  # cells come to rest on the threshold
        {"x": "0.2 + 3*(y < 2) - 0.5*x", "y": "x*(x > 1) + 0.3"},
        {"x": "min(x + 0.2, 2) - max(0, x - 1)"},
    ],
)
def test_jumps_and_kinks_in_production(rates):
    state = cpb.steady(cpb.Model(rates, f=0.4, m=1), check=True, cells=8000)
    assert state.mean == approx(state.cells.mean, rel=0.005)
    assert state.cv == approx(state.cells.cv, rel=0.01) and not warned(state, "off by")


def test_a_threshold_that_moves_with_the_mean():
    # The model has no scale of its own, so the mean is proportional to a.
    model = cpb.Model({"x": "a"}, {"a": 1}, division_rate="0.5 + 2*(x > mean(x))", f=0.4)
    diagram = cpb.branch(model, "a", (1, 2))
    ratios = [point.mean["x"] / point.parameters["a"] for point in points(diagram)]
    assert ratios == approx([cpb.steady(model).mean["x"]] * len(ratios), rel=1e-3)


def test_simulated_cells_skip_the_side_of_a_jump_that_has_no_value():
    model = cpb.Model({"x": "1.5 + piecewise(-(x - 1)^0.5, x > 1, 0)"}, f=0.4, m=0)
    state = cpb.steady(model, check=True, cells=4000)
    assert state.cells.mean == approx(state.mean, rel=0.01)
