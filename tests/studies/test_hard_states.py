"""Steady states and diagrams with ties, levels that vanish, and narrow features."""

import numpy as np
import pytest
import ufl
from networks import points, values
from pytest import approx

import cpbfem as cpb

slow = pytest.mark.slow


@pytest.mark.mpi
def test_two_humps_that_mix_slowly_are_one_state():
    """Cells divide alike, so the states' shares are those of the switches, and ⟨x⟩ = ⟨R⟩/2."""
    switches = {"low -> high": 1e-4, "high -> low": 3e-4}
    model = cpb.Model({"x": "1 + 40*high - x"}, switches=switches, f=0.4, m=0)
    (state,) = cpb.steady_states(model)
    assert state.mean["x"] == approx(5.5, rel=1e-5) and not state.unmixed
    assert state.relaxation_time == approx(2500, rel=0.01)


@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_one_strain_replaces_another_through_their_mixtures(method):
    """Their growth rates S/(2 + S) and 0.6 S/(0.4 + S) meet at S = 2, where both are 0.5."""
    model = cpb.Model(
        {},
        {"D": 0.3},
        formulas={"growth": "A*S/(2 + S) + B*0.6*S/(0.4 + S)"},
        medium={"S": "D*(6 - S) - total(growth)"},
        daughters={"A": "A", "B": "B"},
        division_rate="growth",
        death_rate="D",
    )
    diagram = cpb.branch(model, "D", (0.1, 0.8), at=[0.3, 0.6], method=method)
    assert values(diagram.invasions, "D") == approx([0.5, 0.5], rel=1e-5)
    assert values(diagram.washouts, "D") == approx([0.75], rel=1e-5)
    assert [state.fractions["A"] for state in diagram.at] == approx([0, 1], abs=1e-6)
    assert len(points(diagram)) < 100


def test_a_branch_within_a_narrow_band_of_a_wide_range():
    """With Γ = 1 the mean obeys 2⟨x⟩ = 0.02 + a ⟨x⟩²/(1 + ⟨x⟩²), and a peaks at p = 37."""
    rate = "0.02 + 6*exp(-((p - 37)/0.4)^2)*hill(mean(x), 1, 2) - x"
    diagram = cpb.branch(cpb.Model({"x": rate}, {"p": 0}, f=0.4, m=0), "p", (0, 200))
    means = np.linspace(0.5, 2, 100_001)
    least = np.min((2 * means - 0.02) * (1 + means**2) / means**2)
    half = 0.4 * np.sqrt(np.log(6 / least))
    assert values(diagram.folds, "p") == approx([37 - half, 37 + half], rel=1e-6)


def test_a_culture_that_only_washes_out_has_its_last_cells():
    """They grow at 1/2, so ⟨x⟩ = 2/(1 + 1/2)."""
    model = cpb.Model(
        {"x": "2 - x"},
        medium={"S": "0.8*(1 - S) - total(S/(1 + S))"},
        division_rate="S/(1 + S)",
        death_rate=0.8,
        f=0.5,
    )
    state = cpb.steady(model)
    assert (state.number, state.stable) == (0, True) and state.cv["x"] > 0.1
    assert (state.mean["x"], state.growth_rate) == approx((4 / 3, -0.3), rel=1e-5)


@slow
def test_a_diagram_goes_on_where_a_plasmid_is_lost():
    """Its bearers grow at 0.9·(2·0.95 − 1) = 0.81, and the others at 1 − a."""
    model = cpb.Model(
        {"x": "9*bearing - x"},
        {"a": 0.3},
        daughters={"bearing": {"bearing": 0.95, "free": 0.05}},
        division_rate="1 - 0.1*bearing",
        death_rate="a*free",
        f=0.3,
    )
    diagram = cpb.branch(model, "a", (0.05, 0.6), at=[0.1, 0.4])
    lost, kept = diagram.at
    assert (lost.mean["x"], lost.stable, lost.growth_rate) == (0, True, approx(0.9))
    assert kept.fractions["bearing"] == approx(0.21 / 0.3, rel=1e-5)
    assert len(diagram.branches) == 1


@pytest.mark.parametrize("m", [0, 1])
def test_a_gene_without_basal_production_has_its_empty_state(m):
    """A trace of x is only diluted."""
    model = cpb.Model({"x": "4*x^2/(1 + x^2)"}, f=0.4, m=m)
    empty = cpb.steady_states(model)[-1]
    assert (empty.mean["x"], empty.stable) == (0, True) and empty.relaxation_time == approx(1)


@slow
def test_curves_end_where_a_species_that_makes_itself_dies_out():
    """With Γ = x/⟨x⟩ the culture grows at 1, and a trace of x at a − 1."""
    model = cpb.Model({"x": "a*x/(1 + x)"}, {"a": 2}, f=0.4, m=1)
    diagram = cpb.branch(model, "a", (0.5, 3))
    ends = sorted(x for c in diagram.branches for x in values([c.points[0], c.points[-1]]))
    assert ends == approx([0.5, 1, 1, 3], rel=1e-3) and not diagram.folds


@pytest.mark.parametrize("width", [0.002, 0.01])
def test_a_narrow_source(width):
    """Half a cell arrives for each, with x = 3. So μ = 1.5, and ⟨x⟩ = (1 + 1.5)/μ."""

    def immigrants(c):
        arrivals = ufl.exp(-(((c.x["x"] - 3) / width) ** 2) / 2) / (width * (2 * ufl.pi) ** 0.5)
        return 0.5 * arrivals * c.v * c.dx

    state = cpb.steady(cpb.Model({"x": "1"}, f=0.4, m=0).with_terms(immigrants))
    assert (state.growth_rate, state.mean["x"]) == approx((1.5, 5 / 3), rel=1e-3)


def test_a_sample_can_tell_the_states_of_its_cells():
    switches = {"off -> on": 1, "on -> off": 3}
    state = cpb.steady(cpb.Model({"x": "10*on - x"}, switches=switches, f=0.5, m=0))
    cells = state.sample(20_000, seed=0, states=True)
    is_on = cells["state"] == "on"
    assert is_on.mean() == approx(0.25, abs=0.01) and 0 < is_on[:50].sum() < 50
    # From the balance of the two states' contents
    assert cells["x"][is_on].mean() == approx(2.5, rel=0.03)


@slow
def test_both_wells_of_a_noisy_toggle():
    """All cells divide alike, so a sink that took any of a well's own would lower its growth."""
    bursts = {
        "x": {"rate": "0.032 + 8.3/(1 + (y/118.4)^2)", "size": 7.017},
        "y": {"rate": "0.119 + 2.06/(1 + (x/275.1)^2)", "size": 8.442},
    }
    rates = {"x": "-0.0165*x", "y": "-0.0165*y"}
    model = cpb.Model(rates, bursts=bursts, partition="none", division_rate=0.0165)
    states = cpb.steady_states(model)
    assert [state.mean["x"] > state.mean["y"] for state in states] == [True, False]
    assert [state.growth_rate for state in states] == approx([0.0165] * 2, rel=1e-3)
    assert all(state.relaxation_time > 1e4 for state in states)


@slow
def test_an_invader_whose_cells_divide_very_fast_is_seen():
    """The moving frame, which solved the invaders on a mesh of their own, gave 4.0397."""
    rates = {
        "x": "a*58.5*(0.0662 + 1/(1 + (y/8.85)^4)) - 4.85*x",
        "y": "93.275*(0.0189 + 1/(1 + (x/10)^3)) - 0.972*y",
    }
    model = cpb.Model(rates, {"a": 4}, partition="beta", shape=8.82, m=(1, 2))
    (invasion,) = cpb.branch(model, "a", (3.5, 4.656)).invasions
    assert invasion.parameters["a"] == approx(4.0397, rel=1e-3)


def test_far_cells_that_only_multiply_for_a_while_are_no_invaders():
    """Cells with enough x to make more would divide 4,000 times faster than they can make it."""
    switch = "(0.00789 + 1/(1 + (2.35/x)^4))"
    rates = {"x": f"5.28*{switch}/(1 + (y/0.746)^4) - 0.0175*x", "y": f"2.024*{switch} - 0.0155*y"}
    state = cpb.steady(cpb.Model(rates, f=0.3, m=(2, 0)), start={"x": 0.035, "y": 0.0134})
    assert state.stable
    assert state.mean["x"] == approx(5.28 * 0.00789 / (0.0175 + state.growth_rate), rel=1e-3)


def test_a_curve_ends_where_a_species_dies_out_cell_by_cell():
    """Along lineages the mean of ln x stands still, and so ⟨x⟩ = a − 2 ln 2."""
    diagram = cpb.branch(cpb.Model({"x": "a*x/(1 + x)"}, {"a": 2}, f=0.5, m=0), "a", (1.2, 3))
    a, x = np.transpose([(s.parameters["a"], s.mean["x"]) for s in points(diagram)])
    assert x == approx(a - 2 * np.log(2), abs=1e-3) and a.min() < 1.5


@slow
def test_a_diagram_has_a_fast_reporters_other_subpopulation():
    """Simulated cells that start high settle at 767.3, and those that start low at 3.97."""
    rates = {"x": "a*52.9*s*(0.00515 + hill(x/s, 22.5, 4)) - 1.35*x", "s": "7.6 + 0.105*s"}
    model = cpb.Model(rates, {"a": 3}, division_rate="22.1*hill(s, 22.8, 6)", f=0.26)
    diagram = cpb.branch(model, "a", (0.5, 3.3), at=[2.965])
    assert [state.mean["x"] for state in diagram.at] == approx([767.3, 3.97], rel=3e-3)
