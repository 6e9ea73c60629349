"""Diagrams finish in few points, and no stable state is missed or misjudged in silence."""

import collocation
import networks
import numpy as np
import pytest
from networks import points, values, warned
from scipy import optimize

import cpbfem as cpb
from benchmarks import courses, survey
from benchmarks.networks import ALL
from cpbfem._continuation import seeds
from cpbfem._continuation.arclength.parameter_axis import Axis

slow = pytest.mark.slow


def band(x, s):
    return 0.02 + 6 * s**4 / (16 + s**4) * 81 / (81 + s**4) * x**2 / (1 + x**2)


def folds_of_band(method):
    if method == "fem":
        return [collocation.fold(band, s, 0.8) for s in (1.9, 3.2)]

    def most(s):
        x = np.linspace(0.5, 1.5, 20_001)
        return np.max(band(x, s) - x)

    return [optimize.brentq(most, *ends) for ends in [(1, 2.5), (2.5, 5)]]


@pytest.mark.parametrize("method", ["fem", "homogeneous"])
@pytest.mark.parametrize("end", [30, pytest.param(64, marks=pytest.mark.slow)])
def test_a_narrow_loop_is_found(method, end):
    diagram = cpb.branch(networks.band(), "s", (0, end), method=method)
    assert sorted(curve.closed for curve in diagram.branches) == [False, True]
    assert values(diagram.folds, "s") == pytest.approx(folds_of_band(method), rel=1e-5)


@pytest.mark.parametrize("method", [pytest.param("fem", marks=pytest.mark.slow), "homogeneous"])
def test_every_state_at_a_value_asked_for(method):
    diagram = cpb.branch(networks.band(), "s", (0, 200), at=[2.5], method=method)
    assert [state.stable for state in diagram.at] == [True, False, True]
    assert len(diagram.branches) == 2
    high = collocation.steady_mean(lambda x: band(x, 2.5), 2)
    assert method != "fem" or diagram.at[0].mean["x"] == pytest.approx(high, rel=1e-4)


@slow
def test_both_states_just_inside_a_fold():
    model, ends = cpb.models.feedback(), (0.05, 0.2)
    fold = max(values(cpb.branch(model, "rho", ends).folds, "rho"))
    diagram = cpb.branch(model, "rho", ends, at=[fold * (1 - 2e-7)])
    high, middle, _ = (state.mean["x"] for state in diagram.at)
    assert 0 < high / middle - 1 < 2e-3


def test_a_loop_that_the_homogeneous_population_just_lacks_is_sought():
    model = cpb.Model({"x": "0.01 + 1.9*exp(-(s - 3)^2)*x^2/(1 + x^2)"}, {"s": 0}, f=0.5, m=1)
    assert not cpb.branch(model, "s", (0, 9), method="homogeneous").folds
    found = seeds.of_near_misses(model._cell, Axis("s", 0, 9))
    assert any(abs(value - 3) < 0.2 and mean > 1 for value, (mean,) in found)


@slow
def test_saturated_decay():
    diagram = cpb.branch(networks.saturated(), "a", (0.269, 6.45), at=[6])
    (fold,) = diagram.folds
    for factor, stays in (1.005, True), (0.995, False):
        model = networks.saturated().set(a=factor * fold.parameters["a"])
        (cells,) = cpb.simulate(model, 150, start=fold, method="cells", cells=50_000).states
        assert (cells.mean["x"] > 300) == stays
    stable = [state.mean["x"] for state in diagram.at if state.stable]
    assert stable == pytest.approx([1556, 2.8125], rel=2e-3)  # simulated cells
    assert len(points(diagram)) < 60


@slow
def test_a_linear_model_has_one_stable_state_everywhere():
    diagram = cpb.branch(networks.slow_switch(), "a", (0.274, 6.57), at=[3, 5.5, 6.5])
    means = [state.mean["y"] for state in diagram.at]
    assert means == pytest.approx([53.7, 1247, 1832], rel=3e-3)  # simulated cells
    assert len(diagram.branches) == 1 and not diagram.folds and len(points(diagram)) < 60
    assert all(point.stable for point in points(diagram))


@slow
def test_the_modes_of_the_mesh_at_a_singular_peak_are_no_instability():
    diagram = cpb.branch(networks.stiff_toggle(), "a", (0.41, 9.84))
    assert all(point.stable for point in points(diagram)) and len(points(diagram)) < 50
    assert not (diagram.hopfs or diagram.branch_points or warned(diagram, "Stability"))


@slow
def test_a_fold_with_a_fast_mrna():
    diagram = cpb.branch(model := networks.fast_fold(), "a", (0.282, 6.78), at=[2.6])
    assert len(diagram.folds) == 1 and [state.stable for state in diagram.at] == [True, False, True]
    for state in diagram.at[::2]:
        cells = cpb.steady(model.set(a=2.6), start=state, method="cells", cells=32_000)
        assert cells.mean == pytest.approx(state.mean, rel=0.01)


def test_a_branch_turns_where_cells_far_from_its_own_invade():
    model = networks.fast_selected()
    diagram = cpb.branch(model.set(a=0.31), "a", (0.31, 7.44), start={"x": 0.1}, at=[3.5])
    assert (len(diagram.invasions), len(diagram.folds)) == (1, 1)
    assert [state.stable for state in diagram.at] == [True, False, True]
    assert diagram.at[0].mean["x"] == pytest.approx(26.356, rel=1e-3)  # simulated cells


def test_cells_on_the_diagonal_are_stable():
    state = cpb.steady(networks.symmetric(a=3))
    assert state.stable and not state.unmixed
    # Collocation of the one species on the line x = y.
    assert (state.mean["x"], state.cv["x"]) == pytest.approx((0.869822, 0.269403), rel=2e-4)


@slow
def test_cells_that_gather_on_the_diagonal_very_slowly():
    """The Lyapunov exponent across it is −0.02, by a simulation of 4,000 lineages."""
    state = cpb.steady(networks.symmetric(a=6), start={"x": 1.1, "y": 1.3})
    diagonal = cpb.steady(cpb.Model({"x": "6/(1 + x^2) - x"}, f=0.5, m=0)).mean["x"]
    assert list(state.mean.values()) == pytest.approx([diagonal] * 2, rel=2e-3)


@slow
def test_subpopulations_that_never_mix():
    state = cpb.steady(networks.symmetric(a=8), start={"x": 1.2, "y": 1.2})
    assert state.stable and state.unmixed and state.eigenvalues[0] == 0
    assert warned(state, "never mix") and "never mix" in repr(state)


def test_a_kind_of_cell_that_is_absent_but_would_stay():
    # A high cell must divide six times in quick succession to fall below the threshold.
    model = cpb.Model({"x": "1 + 900*hill(x, 1, 4) - 20*x"}, f=0.5, m=0)
    state = cpb.steady(model, start={"x": 0.05})
    assert state.mean["x"] < 0.1 and state.stable and warned(state, "never mix")


@slow
def test_a_symmetric_toggle_has_no_hopf_points():
    diagram = cpb.branch(networks.symmetric(), "a", (2, 10), at=[3, 8])
    assert not (diagram.hopfs or diagram.folds) and warned(diagram, "never mix")
    assert all(point.stable for point in points(diagram))
    assert {(s.parameters["a"], s.unmixed) for s in diagram.at} == {(3, None), (8, True)}


@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_the_empty_state_is_listed_where_it_is_stable(method):
    model = cpb.Model({"x": "a*x^2/(1 + x^2)"}, {"a": 3}, f=0.5, m=1)
    states = cpb.steady_states(model, method=method)
    assert [state.stable for state in states] == [True, False, True]
    assert (states[-1].mean["x"], states[-1].cv["x"]) == (0, 0)
    assert warned(cpb.steady(model, method=method), "x = 0 is stable too")


def test_a_map_has_the_curve_along_which_the_empty_state_is_invaded():
    # A trace of x grows at the rate b − 1.
    model = cpb.Model({"x": "b*x/(1 + x) + a*x^2/(1 + x^2)"}, {"a": 3, "b": 1}, f=0.5, m=1)
    (curve,) = cpb.map(model, "a", (2, 4), "b", (0.5, 1.4), method="homogeneous").invasion_curves
    assert values(curve.points, "b") == pytest.approx([1] * len(curve.points), rel=1e-5)


def test_a_state_that_lacks_one_species():
    # Where y = 0, x = 1 and y grows at the rate b − 2.
    model = cpb.Model({"x": "1", "y": "y*(b - x + 4*y/(1 + y^2) - y/4)"}, {"b": 1}, f=0.5, m=0)
    diagram = cpb.branch(model, "b", (1, 2.5), at=[1.5, 2.4], method="homogeneous")
    assert values(diagram.invasions, "b") == pytest.approx([2])
    assert [(s.parameters["b"], s.stable) for s in diagram.at if not s.mean["y"]] == [(1.5, True)]


def test_curves_are_drawn_through_their_tangents():
    model = cpb.Model({"x": "x*(2 - (x - 3)^2 - (p - 2)^2)"}, {"p": 2}, f=0.5, m=1)
    diagram = cpb.branch(model, "p", (0, 4), method="homogeneous")
    lines = [line.get_xydata() for line in diagram.plot().axes[0].lines]
    lines = [line for line in lines if len(line) > 1 and line[:, 1].min() > 1]  # not x = 0
    drawn = np.vstack(lines)
    middles = np.vstack([(line[1:] + line[:-1]) / 2 for line in lines])
    assert len(drawn) > 4 * len(points(diagram))
    assert np.hypot(*(middles - [2, 3]).T) == pytest.approx(1, abs=1e-3)


@slow
@pytest.mark.parametrize("seed", range(2002, 2006))
def test_random_diagrams_agree_with_simulated_cells(seed):
    outcome = survey.outcome(seed, patience=np.inf)
    assert outcome.verdict == "agrees", outcome.detail
    assert outcome.points < 100


@slow
@pytest.mark.parametrize("seed", range(2001, 2001 + len(ALL), 4))
def test_random_runs_in_time_agree_with_simulated_cells(seed):
    outcome = courses.outcome(seed, patience=np.inf)
    assert outcome.verdict == "agrees", outcome.detail


def test_a_sweep_does_not_close_in_on_a_small_jump():
    """Changes of mesh make many where subpopulations hardly mix. Each would cost 30 points."""
    model = cpb.Model({"x": "1 + 0.05*(a > 2.1) - x"}, {"a": 1}, f=0.5, m=0)
    (curve,) = cpb.branch(model, "a", (1, 3), stability=False).branches
    assert len(curve.points) < 30
    for state in curve.points:
        exact = (1 + 0.05 * (state.parameters["a"] > 2.1)) / 2
        assert state.mean["x"] == pytest.approx(exact, rel=1e-4)


@pytest.mark.slow
def test_a_steep_stretch_on_a_coarse_mesh_is_no_fold():
    """A few full cells multiply within a short range. Finer meshes give one branch."""
    _, model, ends = survey.network(11_005, ALL)
    diagram = cpb.branch(model, "a", ends)
    assert len(diagram.branches) == 1 and not diagram.folds and not diagram.warnings
