"""Runs in time against closed moments, independent solvers and the steady solver."""

import networks
import numpy as np
import pytest
import reference
from reference import linear, toggle
from scipy.integrate import solve_ivp

import cpbfem as cpb
from cpbfem._studies import passes

slow = pytest.mark.slow


def exact(times, mean, spread, a=lambda t: 2):
    """The mean and cv from M_k' = k a M_(k−1) − (k d + 2 − f^k − (1−f)^k) M_k."""

    def rates(t, m):
        return [a(t) - 1.4 * m[0], 2 * a(t) * m[0] - (0.8 + 2 - 0.58) * m[1]]

    first = [mean, mean**2 + spread**2]
    m = solve_ivp(rates, (0, times[-1]), first, t_eval=times, rtol=1e-10, max_step=0.01).y
    return np.column_stack([m[0], np.sqrt(m[1] / m[0] ** 2 - 1)])


def found(run):
    return np.array([[state.mean["x"], state.cv["x"]] for state in run.states])


@pytest.mark.mpi
def test_closed_moments():
    run = cpb.simulate(linear(), 3, start={"x": 5}, spread=0.5, at=[0, 0.3, 1])
    assert [state.time for state in run.states] == [0, 0.3, 1, 3]
    assert found(run) == pytest.approx(exact([0, 0.3, 1, 3], 5, 0.5), rel=1e-3)
    assert not run.warnings


@pytest.mark.mpi
def test_rk4_chooses_a_stable_step():
    run = cpb.simulate(linear(), 0.5, start={"x": 2}, integrator="rk4", resolution=40, domain=5)
    assert found(run) == pytest.approx(exact([0.5], 2, 0.4), rel=1e-3)


@pytest.mark.mpi
@slow
def test_both_integrators_agree_on_the_published_scheme():
    options = {"start": {"x": 2}, "scheme": "published"}
    rk4, implicit = (
        cpb.simulate(linear(), 0.5, integrator=i, **options) for i in ("rk4", "implicit")
    )
    assert found(rk4) == pytest.approx(found(implicit), rel=1e-4)


def test_a_tolerance_is_met():
    run = cpb.simulate(linear(), 1, start={"x": 5}, spread=0.5, tol=2e-6)
    assert abs(found(run)[0, 0] / exact([1], 5, 0.5)[0, 0] - 1) < 3 * run.states[0].error < 6e-6


def test_a_short_pulse_and_a_ramp():
    knots = [(1, 2), (1, 40), (1.02, 40), (1.02, 2), (2, 2), (3, 6)]

    def a(t):
        return 40 if 1 <= t < 1.02 else np.interp(t, [2, 3], [2, 6])

    run = cpb.simulate(linear(), 4, start={"x": 1.5}, at=[1.5, 2.5], schedule={"a": knots})
    assert found(run) == pytest.approx(exact([1.5, 2.5, 4], 1.5, 0.3, a), rel=1e-3)
    assert [state.parameters["a"] for state in run.states] == [2, 4, 6]


@pytest.mark.parametrize("method", ["fem", "cells"])
def test_from_any_function(method):
    # A gamma density of shape 4 and scale 0.02: its mean is 0.08 and its deviation 0.04.
    run = cpb.simulate(linear(), 1, start=lambda x: x**3 * np.exp(-50 * x), at=[0], method=method)
    assert found(run) == pytest.approx(
        exact([0, 1], 0.08, 0.04), rel=1e-3 if method == "fem" else 0.01
    )


@slow
def test_means_stay_true_while_contents_decay():
    run = cpb.simulate(cpb.Model({"x": "-2*x"}, f=0.4, m=0), 6, start={"x": 1})
    assert run.states[0].mean["x"] == pytest.approx(np.exp(-18), rel=0.005)


def test_a_long_run_ends_on_the_steady_state():
    model = cpb.models.feedback()
    end = cpb.simulate(model, 40, start={"x": 2}).states[-1]
    steady = cpb.steady(model)
    assert (end.mean["x"], end.cv["x"]) == pytest.approx(
        (steady.mean["x"], steady.cv["x"]), rel=1e-4
    )


@pytest.mark.parametrize("mean", [0.107, 0.61])
def test_a_perturbation_changes_at_the_leading_eigenvalue(mean, tmp_path):
    model = cpb.models.feedback()
    state = cpb.steady(model, start={"x": mean})
    nudged = cpb.steady(model.set(rho=0.10001 if mean < 0.5 else 0.101), start=state)
    nudged.save(tmp_path / "nudged.npz")
    run = cpb.simulate(model, 8, start=tmp_path / "nudged.npz", at=[6], tol=1e-6)
    early, late = (s.mean["x"] - state.mean["x"] for s in run.states)
    assert np.log(late / early) / 2 == pytest.approx(state.eigenvalues[0].real, abs=0.02)


def test_a_start_that_the_mesh_cannot_resolve_is_said_to_be():
    run = cpb.simulate(
        linear(), 0.01, start={"x": 5}, spread=0.1, scheme="published", resolution=60
    )
    assert any("does not resolve the start" in warning for warning in run.warnings)


@slow
def test_the_papers_figure_3():
    # MC and FD, which agree to 0.3 %.
    expected = [[3.304, 7.513], [2.033, 8.645], [1.008, 9.910], [0.629, 13.54], [0.558, 15.15]]
    run = cpb.simulate(
        toggle((0.5, 2, 165)), 12, start={"x": 5, "y": 5}, spread=0.25, at=[0.5, 1, 2, 6]
    )
    means = np.array([list(state.mean.values()) for state in run.states])
    assert means == pytest.approx(np.array(expected), rel=0.01)


@slow
def test_escaped_cells_take_over():
    model, options = toggle((0.5, 0.35, 30)), {"start": {"x": 0.95, "y": 14.8}, "at": [5, 10, 30]}
    run = cpb.simulate(model, 80, **options)
    cells = cpb.simulate(model, 80, method="cells", cells=1_000_000, **options)
    for state, other in zip(run.states, cells.states, strict=True):
        allowed = 0.01 * other.mean["x"] + 3 * other.standard_error["x"]
        assert state.mean["x"] == pytest.approx(other.mean["x"], abs=allowed)
    steady = reference.TRUNCATED[0.5, 0.35, 30][0][0]
    assert run.states[-1].mean["x"] == pytest.approx(steady, rel=0.005)


def test_division_at_a_threshold_that_the_mean_cell_has_not_reached():
    model = cpb.Model({"x": "1"}, f=0.5, division_rate="20/(1 + exp(-(x - 1)/0.01))")
    fem, cells = (
        cpb.simulate(model, 0.3, start={"x": 0.75}, spread=0.1, method=method).states[0]
        for method in ("fem", "cells")
    )
    assert fem.mean == pytest.approx(cells.mean, rel=0.003)


def test_rk4_is_accurate_without_a_mesh_to_shorten_its_steps():
    model, options = (
        cpb.Model({"x": "1 - 90*x"}, f=0.5, m=1),
        {"integrator": "rk4", "start": {"x": 10}},
    )
    end = cpb.simulate(model, 0.1, method="homogeneous", **options).states[0]
    assert end.mean["x"] == pytest.approx(1 / 91 + (10 - 1 / 91) * np.exp(-9.1), rel=1e-5)


def test_a_knot_and_a_time_that_differ_by_round_off():
    times, knots = np.arange(0, 0.5, 0.1), {"a": [(0.3, 2), (0.3, 3)]}
    run = cpb.simulate(linear(), 0.5, start={"x": 1}, at=times, schedule=knots, resolution=20)
    assert len(run.states) == 6


@pytest.mark.slow
def test_a_random_partition_spreads_a_narrow_peak_smoothly():
    rates = {"x": "(50 + x^2)/(100 + x^2) - 0.005*x"}
    model = cpb.Model(rates, division_rate="(x/100)^5", partition="beta", shape=40)
    (state,) = cpb.simulate(model, 22, start={"x": 50}, spread=0.5).states
    above = state.fraction_above("x", np.array([28.5, 29, 30.5, 31]))
    assert -2 * np.diff(above)[::2] == pytest.approx([0.0115, 0.0213], rel=0.04)  # simulated cells
    assert state.humps() == 3


def test_a_steady_state_with_a_pile_up_is_a_resolved_start():
    state = cpb.steady(model := networks.pileup())
    assert state.negative_mass > 0.01 and not networks.warned(
        cpb.simulate(model, 0.01, start=state), "the start"
    )


@slow
def test_a_fast_mrna_far_from_its_steady_state():
    rates = {"x": "103.684*(0.081 + hill(y, 0.139, 2)) - 5.44*x", "y": "0.015*x - 0.082*y"}
    model = cpb.Model(rates, f=0.23, m=(0.3, 0.5))
    (state,) = cpb.simulate(model, 8, start={"x": 0.1633, "y": 0.002264}).states
    assert state.mean == pytest.approx({"x": 2.669, "y": 0.03696}, rel=0.01)  # simulated cells


def test_times_may_carry_the_models_unit_and_are_shown_with_it():
    model = cpb.Model({"x": "a"}, {"a": 2, "mu": "0.1 /min"}, division_rate="mu", f=0.5)
    options = {"start": {"x": 1}, "method": "homogeneous"}
    run = cpb.simulate(model, "10 min", at=["5min"], schedule={"a": [("0 min", 2)]}, **options)
    assert [state.time for state in run.states] == [5, 10]
    assert "time (min)" in repr(run) and "growth rate (1/min)" in repr(run)
    with pytest.raises(cpb.InputError, match="is in h, not min"):
        cpb.simulate(model, "1 h", **options)


@slow
def test_a_steady_state_is_a_start_as_it_is():
    """A uniform partition piles cells up near zero, where a coarser mesh rings."""
    y = "170*(0.0981 + hill(x, 16.45, 3))*(0.0981 + hill_repression(x, 65.8, 3)) - 0.692*y"
    model = cpb.Model({"x": "8.3 - 0.0209*x", "y": y}, partition="uniform", m=0)
    start = cpb.steady(model, stability=False)
    run = cpb.simulate(model, 2, start=start, at=[0])
    assert "start" not in run.warning_codes
    for state in run.states:
        assert state.mean == pytest.approx(start.mean, rel=1e-3)
        assert state.cv == pytest.approx(start.cv, rel=1e-3)


@slow
def test_titration_in_time():
    """Its Gibbs oscillations would run to the end of any axis of ratios."""
    x = "2797.75*(0.0427 + hill(x, 441, 4)) - 0.758*x - 0.00286*x*y"
    model = cpb.Model({"x": x, "y": "270.89 - 0.168*y - 0.00286*x*y"}, f=0.43, m=0.3)
    options = {"until": 8, "start": {"x": 6.18922, "y": 228.464}}
    (state,), (cells,) = (cpb.simulate(model, method=m, **options).states for m in ("fem", "cells"))
    assert state.mean == pytest.approx(cells.mean, rel=0.01)


def test_a_run_that_fails_on_the_coarse_mesh_is_repeated(monkeypatch):
    """With Γ = 1, ⟨x⟩′ = 1 − 2⟨x⟩."""
    finish, levels = passes.PassAtRest.finish, []

    def failing(run, *previous):
        levels.append(run.level)
        if run.level == -2:
            raise cpb.SolveError("too coarse")
        return finish(run, *previous)

    monkeypatch.setattr(passes.PassAtRest, "finish", failing)
    model = cpb.Model({"x": "1 - x", "y": "2 - y"}, f=0.5, m=0)
    (state,) = cpb.simulate(model, 0.1, start={"x": 1, "y": 1}).states
    assert levels == [-2, -1, 0] and 0 < state.error < 1e-3
    assert state.mean["x"] == pytest.approx((1 + np.exp(-0.2)) / 2, rel=1e-3)
