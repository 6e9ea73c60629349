"""Users' terms, those of the demos among them, against closed moments."""

import ast
from pathlib import Path

import numpy as np
import pytest
import ufl
from reference import linear

import cpbfem as cpb

A, D, SQUARES = 2, 0.4, 0.3**2 + 0.7**2


def from_demo(name):
    """The one function that a demo defines, without running the rest."""
    source = (Path(__file__).parents[2] / "demos" / f"{name}.py").read_text()
    (function,) = (node for node in ast.parse(source).body if isinstance(node, ast.FunctionDef))
    namespace = {"ufl": ufl}
    exec(ast.unparse(function), namespace)
    return namespace[function.name]


def second_moment(state, name="x"):
    return state.mean[name] ** 2 * (1 + state.cv[name] ** 2)


@pytest.mark.mpi
@pytest.mark.parametrize("dose", [0.5, 3])
def test_death_against_closed_moments(dose):
    # With the death rate k/x: (j·a − k) M_(j−1) = (j·d + 1 + μ − f^j − (1−f)^j) M_j.
    state = cpb.steady(linear().with_terms(from_demo("antibiotic"), dose=dose))
    mean, mu = state.mean["x"], state.growth_rate
    assert (D + mu) * mean == pytest.approx(A - dose, rel=1e-5)
    assert (2 * D + 1 + mu - SQUARES) * second_moment(state) == pytest.approx(
        (2 * A - dose) * mean, rel=1e-4
    )
    assert state.mass == pytest.approx(1) and mu < 1


def test_a_shrinking_population_is_as_stable_as_a_growing_one():
    model = linear().with_terms(lambda c: -c.parameters["k"] * c.g * c.v * c.dx, k=0)
    alive, dying = cpb.branch(model, "k", (0, 3), at=[0, 3]).at
    assert dying.growth_rate == pytest.approx(-2)
    assert dying.mean == pytest.approx(alive.mean)
    assert dying.stable and dying.eigenvalues[0] == pytest.approx(alive.eigenvalues[0], abs=0.005)


@pytest.mark.mpi
@pytest.mark.slow
def test_noise_against_closed_moments():
    # ∂²(ε x g)/∂x² adds 2 ε M_1 to M_2'.
    rates = {"x": f"{A} - {D}*x", "y": "1 - 0.1*y"}
    model = cpb.Model(rates, f=0.3, m=0).with_terms(from_demo("intrinsic_noise"), epsilon=0.1)
    state = cpb.steady(model, resolution=16, domain=15)
    for name, a, d in ("x", A, D), ("y", 1, 0.1):
        assert state.mean[name] == pytest.approx(a / (1 + d), rel=1e-4)
        expected = 2 * (a + 0.1) * a / (1 + d) / (2 * d + 2 - SQUARES)
        assert second_moment(state, name) == pytest.approx(expected, rel=1e-3)
    assert state.stable and state.negative_mass < 1e-3


@pytest.mark.slow
def test_noise_in_time():
    # With R = x and Γ = 1 the mean stays put, and M_2' = 2 ε M_1 + (f² + (1−f)²) M_2.
    model = cpb.Model({"x": "x"}, f=0.3, m=0).with_terms(from_demo("intrinsic_noise"), epsilon=0.1)
    run, offset = cpb.simulate(model, 0.5, start={"x": 3}), 2 * 0.1 * 3 / SQUARES
    expected = (3**2 + 0.6**2 + offset) * np.exp(0.5 * SQUARES) - offset
    assert second_moment(run.states[0]) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
def test_a_drift_as_a_term_equals_it_as_a_rate():
    def drift(c):
        return (A - D * c.x["x"]) / 2 * c.g * c.grad(c.v)[0] * c.dx

    halved = cpb.steady(linear().set(a=A / 2, d=D / 2).with_terms(drift))
    whole = cpb.steady(linear())
    levels = np.array([0.1, 0.5, 0.9])
    assert halved.quantile("x", levels) == pytest.approx(whole.quantile("x", levels), rel=1e-4)


def normal(x, centre, width):
    return ufl.exp(-(((x - centre) / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))


@pytest.mark.mpi
@pytest.mark.parametrize(("centre", "options"), [(3, {}), (3, {"domain": 30}), (300, {})])
def test_immigrants_against_closed_moments(centre, options):
    # μ = 1 + s, and μ M_1 = 1 + s·centre.
    def immigrants(c):
        return 0.5 * normal(c.x["x"], centre, centre / 6) * c.v * c.dx

    state = cpb.steady(cpb.Model({"x": "1"}, f=0.4, m=0).with_terms(immigrants), **options)
    assert state.growth_rate == pytest.approx(1.5, rel=1e-5)
    assert state.mean["x"] == pytest.approx((1 + centre / 2) / 1.5, rel=1e-5)
    assert state.relaxation_time == pytest.approx(1 / 1.5, rel=0.01)


@pytest.mark.slow
def test_immigrants_of_two_species_in_time():
    # M' = a + s·centre − (1 + s) M.
    def immigrants(c):
        return 0.5 * normal(c.x["x"], 3, 0.5) * normal(c.x["y"], 50, 10) * c.v * c.dx

    model = cpb.Model({"x": "1", "y": "20"}, f=0.4, m=0).with_terms(immigrants)
    (state,) = cpb.simulate(model, 0.5, start={"x": 1, "y": 10}).states
    limits = np.array([2.5, 45]) / 1.5
    exact = limits + ([1, 10] - limits) * np.exp(-0.75)
    assert list(state.mean.values()) == pytest.approx(exact, rel=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, {"domain": 30}])
def test_crowding_in_the_square_of_the_density(options):
    """Noise and decay alone give a gamma law. The source makes good what crowding takes from it."""

    def crowding(c):
        gamma = c.x["x"] ** 2 * ufl.exp(-c.x["x"] / 5) / 250
        return 4 * (gamma**2 - c.g**2) * c.v * c.dx

    bursts = {"x": {"rate": 3, "size": 5}}
    model = cpb.Model({"x": "-x"}, bursts=bursts, partition="none", m=0).with_terms(crowding)
    state = cpb.steady(model, **options)
    assert (state.mean["x"], state.cv["x"]) == pytest.approx((15, 3**-0.5), rel=1e-4)
    assert state.growth_rate == pytest.approx(1, rel=1e-5) and state.stable


@pytest.mark.slow
def test_a_flux_that_is_not_linear_in_the_density():
    """Against the drift −(x − 5), the flux −∇g²/2 leaves g = g(5) − (x − 5)²/2, where positive."""

    def pressure(c):
        return -(c.g + 1e-4) * c.grad(c.g)[0] * c.grad(c.v)[0] * c.dx

    model = cpb.Model({"x": "5 - x"}, partition="none", m=0).with_terms(pressure)
    (state,) = cpb.simulate(model, 5, start={"x": 5}, spread=0.5).states
    half_width = 1.5 ** (1 / 3)
    assert state.cv["x"] * state.mean["x"] == pytest.approx(half_width / np.sqrt(5), rel=2e-3)


@pytest.mark.slow
def test_one_exponent_is_varied_beside_a_term():
    model = cpb.Model({"x": "1 - x", "y": "2 - y"}, f=0.4, m=0)
    model = model.with_terms(lambda c: -c.parameters["k"] * c.g * c.v * c.dx, k=0.1)
    options = {"start": {"x": 0.5, "y": 1}, "resolution": 10, "stability": False}
    (state,) = cpb.branch(model, "m.x", (0, 1), at=[1], **options).at
    assert state.growth_rate == pytest.approx(0.9) and state.mean["x"] == pytest.approx(0.5)


@pytest.mark.slow
def test_production_by_a_term_leaves_no_empty_state():
    model = cpb.Model({"x": "-x"}, f=0.4, m=0).with_terms(lambda c: c.g * c.grad(c.v)[0] * c.dx)
    state = cpb.steady(model)
    assert state.mean["x"] == pytest.approx(0.5) and not state.warnings
    assert state.stable and state.relaxation_time == pytest.approx(0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        (lambda c: c.g * c.v, "not an integral"),
        (lambda c: c.g * c.dx, "not an integral"),
        (lambda c: c.g * c.v**2 * c.dx, "not linear"),
        (lambda c: c.g * c.v * ufl.ds, "facet integral"),
        (lambda c: c.parameters["kill"] * c.g * c.v * c.dx, "asks for 'kill'"),
        (lambda c: c.grad(c.g)[0] * c.v * c.dx, "by parts"),
        (lambda c: c.grad(c.grad(c.g)[0])[0] * c.v * c.dx, "by parts"),
        (lambda c: np.exp(c.x["x"]) * c.g * c.v * c.dx, "UFL"),
    ],
)
def test_a_term_that_would_be_misread_is_refused(term, cause):
    with pytest.raises(cpb.InputError, match=cause):
        cpb.steady(linear().with_terms(term))


@pytest.mark.parametrize("method", ["homogeneous", "cells"])
def test_methods_that_would_ignore_a_term_refuse_it(method):
    with pytest.raises(cpb.InputError, match="would ignore"):
        cpb.steady(linear().with_terms(from_demo("antibiotic"), dose=1), method=method)
