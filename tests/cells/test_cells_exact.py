"""Simulated cells against solutions that are known in closed form."""

from math import exp, sin

import numpy as np
import pytest
from mpi4py import MPI
from scipy.integrate import quad, solve_ivp
from simulated import around, assert_means, evolve, steady, values

from cpbfem._cells.replicas import Replicas
from cpbfem._cells.simulation import Simulation, _parabolas
from cpbfem._model.kinetics.protocol import Protocol
from cpbfem._model.model import Model

LINEAR = Model({"x": "a - d*x"}, {"a": 1, "d": 0.5}, f=0.3, m=0)


def steady_moments(a, d, squared_share):
    """⟨x⟩ and ⟨x²⟩ for R = a - d x and Γ = 1, given the mean square of a daughter's share."""
    first = a / (d + 1)
    return first, 2 * a * first / (2 * d + 2 - 2 * squared_share)


def test_moments_in_time():
    def closed(t, moment):
        return 1 - 1.5 * moment[0], 2 * moment[0] - (3 - 0.3**2 - 0.7**2) * moment[1]

    stops = [0, 0.3, 1, 4]
    exact = solve_ivp(closed, (0, 4), [3, 9 * (1 + 0.05**2)], t_eval=stops, rtol=1e-9).y.T
    states = evolve(LINEAR, around(3), stops, cells=400_000)
    assert [state.time for state in states] == stops
    for state, (first, second) in zip(states, exact, strict=True):
        assert_means(state, first, within=2e-3)
        assert state.cv["x"] == pytest.approx(np.sqrt(second / first**2 - 1), rel=0.01)
        assert state.growth_rate == 1


@pytest.mark.parametrize("shape", [0.3, 1, 20])
def test_beta_partition(shape):
    model = Model({"x": "1 - 0.5*x"}, m=0, partition="beta", shape=shape)
    first, second = steady_moments(1, 0.5, squared_share=(shape + 1) / (4 * shape + 2))
    (state,) = evolve(model, around(first), [10], cells=100_000)
    assert_means(state, first, within=4e-3)
    assert state.cv["x"] == pytest.approx(np.sqrt(second / first**2 - 1), rel=0.01)


def test_a_fraction_per_species_and_their_covariance():
    model = Model({"x": "1 - 0.5*x", "y": "3 - 2*y"}, f=(0.2, 0.7), m=0)
    x, y = 1 / 1.5, 3 / 3
    mixed = (1 * y + 3 * x) / (0.5 + 2 + 2 - 0.2 * 0.7 - 0.8 * 0.3)
    state = steady(model, around(1, 1), cells=32_000)
    assert_means(state, [x, y], within=2e-3)
    distribution = state.distribution
    assert distribution.covariance[0, 1] == pytest.approx(mixed - x * y, rel=0.02)
    assert distribution.joint.mass.sum() == pytest.approx(1)
    for axis, marginal in enumerate(distribution.marginals):
        assert marginal.edges[0][0] == 0
        merged = marginal.mass.reshape(len(distribution.joint.mass), -1).sum(axis=1)
        assert merged == pytest.approx(distribution.joint.mass.sum(axis=1 - axis))


@pytest.mark.parametrize("f", [0.5, 0.25])
def test_hall_and_wake_density(f):
    # n(x) ∝ Σ c[j, k] exp(-2 A^j B^k x), which solves n' + 2n = A n(Ax) + B n(Bx).
    A, B, terms = 1 / f, 1 / (1 - f), 40
    rate = 2 * np.outer(A ** np.arange(terms), B ** np.arange(terms))
    c = np.zeros((terms + 1, terms + 1))  # index -1 is a border of zeros
    for j, k in np.ndindex(terms, terms):
        c[j, k] = (A * c[j - 1, k] + B * c[j, k - 1]) / (2 - rate[j, k]) if j + k else 1
    weight = c[:-1, :-1] / rate

    (marginal,) = steady(Model({"x": 1}, f=f, m=0), around(1), cells=32_000).distribution.marginals
    above = (weight * np.exp(-rate * marginal.edges[0][1:, None, None])).sum(axis=(1, 2))
    # Kolmogorov's distance for 128,000 independent samples is below 0.006 in 99.9 % of trials.
    assert abs(1 - np.cumsum(marginal.mass) - above / weight.sum()).max() < 0.006


def test_division_that_depends_on_the_contents():
    # With R = a and Γ = x, the mean follows ⟨x⟩' = a - ⟨x⟩².
    model = Model({"x": 4}, f=0.4, division_rate="x")
    for state in evolve(model, around(0.5), [0.2, 0.6, 3], cells=100_000):
        assert_means(state, 2 * np.tanh(2 * state.time + np.arctanh(0.25)), within=3e-3)


def test_a_few_cells_that_divide_very_fast():
    # With Γ = x/⟨x⟩ the growth rate is 1, whatever the distribution. Here some cells have Γ = 250.
    def draw(n, rng):
        return np.where(np.arange(n) % 500 == 0, 500.0, 1.0)[None]

    start, end = evolve(Model({"x": 0}, f=0.4, m=1), draw, [0, 1], cells=200_000)
    assert_means(end, start.mean["x"] / np.e, within=1e-2)


def test_a_stiff_network():
    (state,) = evolve(LINEAR.set(a=500, d=500), around(5), [1])
    assert_means(state, 500 / 501, within=1e-3)


def test_a_pulse_is_stepped_to():
    events = [{"at": 1, "set": {"a": 100}}, {"at": 1.01, "set": {"a": 0}}]
    model = Model({"x": "a - 0.5*x"}, {"a": 0}, f=0.3, m=0, events=events)
    before, after = evolve(model, around(1), [1, 2], cells=300_000)
    assert before.parameters["a"] == 0
    assert_means(before, exp(-1.5), within=3e-3)
    assert_means(after, exp(-3) + 100 / 1.5 * (exp(-1.5 * 0.99) - exp(-1.5)), within=3e-3)


@pytest.mark.slow
def test_a_rate_that_changes_faster_than_the_cells():
    def a(t):
        return 5 + 5 * sin(8 * np.pi * t)

    (state,) = evolve(
        Model({"x": "5 + 5*sin(8*pi*t) - 0.5*x"}, f=0.3, m=0), around(3), [1.1], cells=100_000
    )
    made = quad(lambda t: a(t) * exp(1.5 * (t - 1.1)), 0, 1.1)[0]
    assert_means(state, 3 * exp(-1.65) + made, within=3e-3)


def fixed_steps(model, count, cells):
    """The mean at t = 1, from contents of 1."""
    population = Replicas.drawn(model._cell, around(1, cv=0), MPI.COMM_WORLD, cells, seed=0)
    simulation = Simulation(population, Protocol.constant(model._cell, 1), accuracy=1e-4)
    simulation._errors, simulation._longest = lambda *series: (0, 0), lambda: np.inf
    simulation._smooth_until = lambda end: (end, _parabolas(simulation._coefficients(end)), None)
    for end in np.linspace(0, 1, count + 1)[1:]:
        simulation._proposal = np.inf
        simulation.step(end)
    return simulation.statistics.mean.mean()


def test_third_order_in_rates_that_depend_on_the_means_and_on_time():
    # Without division there is no noise. ⟨x⟩' = -a⟨x⟩² with a = 1 + 3t² gives ⟨x⟩ = 1/(1 + t + t³).
    model = Model({"x": "-(1 + 3*t^2)*x*mean(x)"}, {"g": 0}, f=0.5, division_rate="g")
    means = [fixed_steps(model, n, 1000) for n in (16, 32, 64)]
    errors = np.subtract(means, 1 / 3)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(3, abs=0.3)


@pytest.mark.slow
def test_second_order_in_a_division_rate_that_depends_on_the_means():
    # ⟨x⟩' = 8 - ⟨x⟩² for R = 8 and Γ = ⟨x⟩. The errors, 2e-2 and less, are far above the noise.
    model = Model({"x": 8}, f=0.5, division_rate="mean(x)")
    exact = 8**0.5 * np.tanh(8**0.5 + np.arctanh(8**-0.5))
    errors = [fixed_steps(model, n, 8_000_000) - exact for n in (4, 8)]
    assert np.log2(errors[0] / errors[1]) > 1.7


@pytest.mark.slow
def test_standard_errors_match_the_scatter_between_seeds():
    # Γ = x/⟨x⟩ makes the growth rate 1, so that the steady mean is a/(d + 1).
    states = [steady(LINEAR.set(m=1), around(3), cells=4000, seed=seed) for seed in range(48)]
    scores = [(state.mean["x"] - 1 / 1.5) / state.standard_error["x"] for state in states]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


@pytest.mark.slow
def test_a_tolerance_is_met_even_from_too_few_cells():
    state = steady(LINEAR.set(m=1), around(3), cells=1000, tol=2e-4)
    assert state.error == pytest.approx(max(values(state.standard_error) / values(state.mean)))
    assert_means(state, 1 / 1.5, within=2e-4)
