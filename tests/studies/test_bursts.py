"""Bursts and concentrations, against closed forms, collocation and simulated cells.

*Collocation* is an independent Chebyshev solution of the backward equation.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, stats

import cpbfem as cpb
from benchmarks import bursts as survey
from benchmarks.networks import BURSTY, network

slow, mpi = pytest.mark.slow, pytest.mark.mpi
FEW_CELLS = {"method": "cells", "cells": 16_384}


def concentration(rate="k", **values):
    bursts = {"x": {"rate": rate, "size": "b"}}
    return cpb.Model({"x": "-x"}, values, bursts=bursts, partition="none", m=0)


def switch(k, basal, K, b):
    return concentration("k*(basal + hill(x, K, 4))", k=k, basal=basal, K=K, b=b)


def shared(k=6, b=0.5, f=0.5):
    bursts = {"x": {"rate": "k", "size": "b"}}
    return cpb.Model({"x": 0}, {"k": k, "b": b}, bursts=bursts, f=f, m=0)


def burden():
    growth, bursts = "1/(1 + 0.2*x)", {"x": {"rate": 4, "size": 0.5}}
    return cpb.Model({"x": f"-x*{growth}"}, bursts=bursts, division_rate=growth, partition="none")


def feedback(b, rho=0.1):
    bursts = {"x": {"rate": "(0.03*rho + x^2)/(rho + x^2)/b", "size": "b"}}
    return cpb.Model({"x": "-0.05*x"}, {"rho": rho, "b": b}, bursts=bursts, f=0.5, m=2)


def moments(state, name="x"):
    return state.mean[name], state.mean[name] ** 2 * (1 + state.cv[name] ** 2)


@mpi
def test_closed_moments_with_division():
    """M₁' = k b − M₁ and M₂' = 2 k b (b + M₁) − 3 M₂/2."""
    state = cpb.steady(shared(), sensitivity=True)
    assert moments(state) == approx((3, 14), rel=1e-6)
    x, density = state.marginal("x")
    assert np.trapezoid(x**3 * density, x) == approx(90, rel=1e-3)
    assert state.relaxation_time == approx(1, rel=1e-3)
    assert [state.sensitivity["x"][name] for name in "kbf"] == approx([0.5, 6, 0], abs=1e-5)
    assert not state.warnings


@mpi
def test_two_humps_have_their_closed_form():
    """n ∝ x exp(−x/8) (1 + (x/45)⁴)^2.5, after Friedman, Cai and Xie; the time by collocation."""
    state = cpb.steady(switch(10, 0.2, 45, 8))
    assert (state.mean["x"], state.cv["x"]) == approx((60.040218, 0.701559), rel=1e-5)
    assert state.fraction_above("x", 45) == approx(0.582495, rel=1e-4)
    assert state.relaxation_time == approx(6.53743, rel=1e-4)
    assert state.humps() == 2 and not state.warnings


@mpi
def test_faster_cells_take_over_without_a_partition():
    """The density is a gamma law times 1 + 0.2 x."""
    state = cpb.steady(burden())
    found = state.growth_rate, state.mean["x"], state.cv["x"]
    assert found == approx((7 / 11, 22 / 7, 0.514259), rel=1e-5)


@mpi
@pytest.mark.parametrize(
    ("k", "b", "expected"),
    [(80, 1, (74.63520, 0.348143, 5199.08)), (160, 0.5, (83.35094, 0.109938, 2.4756e6))],
)
def test_slow_switches_against_collocation(k, b, expected):
    state = cpb.steady(switch(k, 0.1, 40, b))
    assert (state.mean["x"], state.cv["x"], state.relaxation_time) == approx(expected, rel=1e-3)
    assert state.eigenvalues[0].real == approx(-1 / expected[2], rel=1e-3)
    assert state.stable and not (state.unmixed or state.relaxation_is_bound or state.warnings)


def test_a_switch_too_slow_to_resolve_gives_a_bound():
    """Halving the bursts again squares the factor of 476 between the two above."""
    state = cpb.steady(switch(320, 0.1, 40, 0.25))
    assert state.relaxation_is_bound and 1e4 < state.relaxation_time < 2.4756e6 * 476**2
    assert any("lower bound" in text for text in state.warnings)
    assert "over " in repr(state)


@pytest.mark.parametrize("k", [0.2, 0.5, 500])
def test_rare_and_frequent_bursts_give_a_gamma_law(k):
    state, levels = cpb.steady(concentration(k=k, b=2)), [0.05, 0.25, 0.5, 0.75, 0.95]
    assert state.quantile("x", levels) == approx(stats.gamma(k, scale=2).ppf(levels), rel=2e-3)
    assert state.relaxation_time == approx(1, rel=1e-3)
    assert state.stable and not state.warnings


@pytest.mark.parametrize("k", [0.07, 0.1])
def test_eigenvalues_are_found_when_cells_wait_long_for_a_burst(k):
    state = cpb.steady(concentration(k=k, b=84.2))
    assert state.stable and state.relaxation_time == approx(1, rel=1e-3)


def test_quantiles_beyond_any_mesh_are_warned_of():
    state = cpb.steady(concentration(k=0.05, b=1))
    assert state.quantile("x", 0.5) == approx(stats.gamma(0.05).median(), rel=2e-3)
    assert any("not resolved" in text for text in state.warnings)


def test_small_bursts_tend_to_steady_production():
    smooth = cpb.steady(cpb.models.feedback(rho=0.05))
    gaps = [cpb.steady(feedback(b, 0.05)).cv["x"] - smooth.cv["x"] for b in (1e-3, 1e-4, 1e-5)]
    assert np.divide(gaps[:-1], gaps[1:]) == approx([10, 10], rel=0.05)


@mpi
def test_two_species():
    """500,000 simulated lineages, to 0.12 %."""
    bursts = {
        "x": {"rate": "1 + 14/(1 + (y/15)^2)", "size": 4},
        "y": {"rate": "1 + 11/(1 + (x/20)^2)", "size": 5},
    }
    state = cpb.steady(cpb.Model({"x": "-0.2*x", "y": "-0.5*y"}, bursts=bursts, f=0.5, m=0))
    found = *state.mean.values(), *state.cv.values(), state.correlation("x", "y")
    assert found == approx((24.59, 22.74, 0.825, 0.788, -0.334), rel=5e-3)
    assert not state.warnings


@slow
def test_a_cascade_of_three_has_its_closed_covariance():
    """Without a partition it obeys Lyapunov's equation, with the noise 2 k b²."""
    rates = {"x": "-2*x", "y": "3*x - 1.5*y", "z": "y - 0.5*z"}
    bursts = {"x": {"rate": 12, "size": 1}, "z": {"rate": 4, "size": 2}}
    state = cpb.steady(cpb.Model(rates, bursts=bursts, partition="none", m=0))
    drift = np.array([[-2, 0, 0], [3, -1.5, 0], [0, 1, -0.5]])
    mean = np.linalg.solve(drift, [-12, 0, -8])
    covariance = linalg.solve_continuous_lyapunov(drift, -np.diag([24.0, 0, 32]))
    assert [*state.mean.values()] == approx(mean, rel=1e-3)
    assert [*state.cv.values()] == approx(np.sqrt(covariance.diagonal()) / mean, rel=2e-3)
    assert state.relaxation_time == approx(2, rel=0.01)


@mpi
def test_what_leaps_out_of_a_fixed_domain_is_its_leak():
    state = cpb.steady(shared(k=1), domain=5, stability=False)
    assert state.leak == approx(1 - state.mass, rel=1e-6) and state.leak > 0.01


@slow
def test_folds_against_collocation():
    diagram = cpb.branch(feedback(0.01), "rho", (0.05, 0.2))
    folds = sorted(fold.parameters["rho"] for fold in diagram.folds)
    assert folds == approx([0.0751329, 0.1367311], rel=1e-5)
    for point in diagram.branches[0].points:
        assert (point.relaxation_time is not None) == point.stable
    assert not diagram.warnings


@slow
def test_a_map_over_the_size_of_bursts():
    chart = cpb.map(feedback(0.01), "rho", (0.05, 0.2), "b", (0.008, 0.012), at=[0.01])
    folds = sorted(fold.parameters["rho"] for fold in chart.at)
    assert folds == approx([0.0751329, 0.1367311], rel=1e-4)


def test_a_diagram_draws_its_measures(tmp_path, cpbfem):
    diagram = cpb.branch(switch(10, 0.2, 45, 8), "K", (44, 46), at=[45], out=tmp_path / "o")
    for options, expected in (
        ({"measure": "relaxation_time"}, 6.53743),
        ({"measure": "cv"}, 0.701559),
        ({"measure": "fraction_above", "threshold": 45}, 0.582495),
    ):
        (axes,) = diagram.plot(**options).axes
        x, y = max(axes.lines, key=lambda line: len(line.get_xdata())).get_data()
        assert np.interp(45, *np.array([x, y])[:, np.argsort(x)]) == approx(expected, rel=1e-3)
    for options in {"measure": "median"}, {"measure": "fraction_above"}, {"threshold": 3}:
        with pytest.raises(cpb.InputError, match="measure"):
            diagram.plot(**options)
    assert (tmp_path / "o" / "diagram_relaxation_time.png").exists()
    assert cpbfem("plot o --measure cv --above x=45").returncode == 0
    assert {"diagram_cv.png", "diagram_fraction_above.png"} < {p.name for p in tmp_path.glob("o/*")}


@pytest.mark.parametrize(
    ("options", "error"), [pytest.param({}, 1e-3, marks=mpi), (FEW_CELLS, 0.03)]
)
def test_moments_in_time(options, error):
    def speeds(_, m):
        return [3 - m[0], 6 * (0.5 + m[0]) - 1.5 * m[1]]

    exact = integrate.solve_ivp(speeds, (0, 1), [1, 1.04], rtol=1e-9).y[:, -1]
    path = cpb.simulate(shared(), 1, start={"x": 1}, **options)
    assert moments(path.states[-1]) == approx(exact, rel=error)
    assert not any("leak" in text for text in path.warnings)


@slow
@pytest.mark.parametrize(("options", "error"), [({}, 2e-3), (FEW_CELLS, 0.03)])
def test_a_start_from_zero(options, error):
    end = cpb.simulate(concentration(k=6, b=0.5), 1, start={"x": 0}, **options).states[-1]
    assert end.mean["x"] == approx(3 * (1 - np.exp(-1)), rel=error)
    assert (end.cv["x"] * end.mean["x"]) ** 2 == approx(1.5 * (1 - np.exp(-2)), rel=2 * error)


@mpi
def test_simulated_cells_burst_and_inherit():
    cells = cpb.steady(burden(), **FEW_CELLS)
    assert cells.mean["x"] == approx(22 / 7, abs=4 * cells.standard_error["x"])
    assert (cells.cv["x"], cells.growth_rate) == approx((0.514259, 7 / 11), rel=0.01)


def test_a_fast_decay_between_rare_bursts_is_not_taken_below_zero():
    model = cpb.Model({"x": "-13*x"}, bursts={"x": {"rate": 1, "size": 2}}, f=0.3, m=0)
    end = cpb.simulate(model, 20, start={"x": 0.1}, **FEW_CELLS).states[-1]
    assert end.mean["x"] == approx(2 / 14, abs=4 * end.standard_error["x"])


def test_identical_cells_get_the_mean_production():
    assert cpb.steady(shared(), method="homogeneous").mean["x"] == approx(3)
    state = cpb.steady(burden(), method="homogeneous")  # 2 = x/(1 + 0.2 x)
    assert (state.mean["x"], state.relaxation_time) == approx((10 / 3, 25 / 9))
    end = cpb.simulate(concentration(k=4, b=2), 1, start={"x": 0}, method="homogeneous").states[-1]
    assert end.mean["x"] == approx(8 * (1 - np.exp(-1)))


@slow
@mpi
def test_beside_a_term():
    """The flux −∇(ε x g) adds 2 ε M₁ to M₂'."""

    def noise(c):
        return -c.grad(0.25 * c.x["x"] * c.g)[0] * c.grad(c.v)[0] * c.dx

    state = cpb.steady(shared().with_terms(noise))
    assert moments(state) == approx((3, 15), rel=1e-3)
    assert state.relaxation_time == approx(1, rel=0.01)


@slow
@pytest.mark.parametrize("seed", [7000, 7001])
def test_random_networks_agree_with_simulated_cells(seed):
    assert survey.verdict(network(seed, BURSTY, bursty=True).model) == "agrees"


@pytest.mark.parametrize(
    ("rates", "time"),
    [
        ({"x": "1 - 0.5*x"}, 1 / 1.5),
        ({"x": "1 - 5*x"}, 1 / 6),
        ({"x": "1"}, 1),
        ({"x": "1 - x", "y": "x - y"}, 0.5),
    ],
)
def test_the_relaxation_time_is_not_that_of_the_equations(rates, time):
    """The means obey M' = a − (d + 1) M, while ∫g relaxes at the rate μ = 1."""
    assert cpb.steady(cpb.Model(rates, f=0.4, m=0)).relaxation_time == approx(time, rel=5e-3)


@pytest.mark.parametrize("decay", [1e-2, pytest.param(4e-4, marks=mpi)])
def test_a_network_far_slower_than_division(decay):
    bursts = {"x": {"rate": 4 * decay, "size": 2}}
    state = cpb.steady(cpb.Model({"x": f"-{decay}*x"}, bursts=bursts, partition="none", m=0))
    found = state.mean["x"], state.cv["x"], state.relaxation_time
    assert found == approx((8, 0.5, 1 / decay), rel=1e-3) and not state.warnings


def test_the_slowest_mode_may_move_only_the_variance():
    """The mean relaxes at the rate 5, and the variance at twice the decay."""
    state = cpb.steady(concentration("8/(1 + (mean(x)/8)^8)", b=2))
    assert state.relaxation_time == approx(0.5, rel=5e-3)


def test_cells_that_end_at_one_point_are_not_unmixed():
    state = cpb.steady(cpb.Model({"x": "3 - 2*x"}, partition="none", m=0))
    assert state.relaxation_time == approx(0.5, rel=0.01) and not state.unmixed


def test_selection_in_proportion_to_a_concentration_is_warned_of():
    """The state is a gamma law with one more burst."""
    state = cpb.steady(concentration(k=10, b=2).set(m=1))
    assert state.mean["x"] == approx(22, rel=1e-4)
    assert any("magnify every error" in text for text in state.warnings)


@mpi
@pytest.mark.slow
def test_the_published_scheme_gives_only_times_that_stand_out():
    model, options = cpb.models.feedback(rho=0.13), {"domain": 5, "start": {"x": 0.6}}
    published, upwind = (cpb.steady(model, scheme=s, **options) for s in ("published", "upwind"))
    assert published.relaxation_time == approx(upwind.relaxation_time, rel=0.02)
    fast = cpb.steady(cpb.Model({"x": "1 - 0.5*x"}, f=0.5, m=0), domain=8, scheme="published")
    assert fast.stable and fast.relaxation_time is None


def test_refusals():
    both = {"x": "-x", "y": "1 - y"}
    in_some = cpb.Model(both, bursts={"x": {"rate": "9*(0.5 - y)", "size": 1}}, f=0.5, m=0)
    steep = concentration(k=4, b=1).set(m=2)
    for error, words, run in (
        (cpb.InputError, "bursts of x, k, is negative", lambda: cpb.steady(shared(k=-1))),
        (cpb.InputError, "bursts of x", lambda: cpb.branch(shared(), "k", (-1, 9))),
        (cpb.InputError, "bursts of x", lambda: cpb.branch(shared(), "b", (-1, 9))),
        (cpb.InputError, "some contents", lambda: cpb.steady(concentration("9 - x", b=1))),
        (cpb.InputError, "published", lambda: cpb.steady(shared(), scheme="published")),
        (cpb.InputError, "take over", lambda: cpb.steady(steep)),
        (cpb.InputError, "take over", lambda: cpb.branch(steep.set(m=0), "m", (0, 2))),
        (
            cpb.SolveError,
            "bursts of x",
            lambda: cpb.steady(in_some, start={"x": 1, "y": 0.45}, **FEW_CELLS),
        ),
        (
            cpb.SolveError,
            "bursts of x",
            lambda: cpb.simulate(in_some, 1, start={"x": 1, "y": 0.45}),
        ),
    ):
        with pytest.raises(error, match=words):
            run()
