"""Steady states, diagrams and maps of cultures."""

import numpy as np
import pandas as pd
import pytest
from cultures import CHEMOSTAT, KILLER, QUORUM, uptake
from networks import values
from pytest import approx

import cpbfem as cpb
from benchmarks import cultures as survey

slow, mpi = pytest.mark.slow, pytest.mark.mpi
METHODS = ["fem", "homogeneous", pytest.param("cells", marks=slow)]


def simple(rate="1", **more):
    return cpb.Model({"x": rate}, f=0.4, m=0, **more)


@mpi
def test_a_chemostat_and_its_sensitivities():
    """cv² = 1/H − 1, with the entropy H of f; and dS/dD is one over the uptake's slope."""
    state = cpb.steady(CHEMOSTAT, sensitivity=True)
    assert state.levels == approx({"x": 1, "S": 0.438891, "number": 4.78056}, rel=1e-5)
    assert state.cv["x"] == approx(0.697035, rel=1e-5) and state.stable and not state.warnings
    assert state.relaxation_time == approx(1 / 0.3, rel=1e-3)
    slope = 2e-6 / (uptake(0.438892) - uptake(0.438890))
    assert state.sensitivity["S"]["D"] == approx(slope, rel=1e-4)
    assert state.sensitivity["number"]["feed"] == approx(0.5)
    assert {"medium_S", "number"} <= set(state.to_pandas())


@mpi
def test_selection_by_death_and_the_eigenvalues_of_the_whole_culture():
    state = cpb.steady(KILLER)
    assert state.levels == approx({"x": 1, "A": 1.191222, "number": 2.382444}, rel=1e-5)
    assert state.cv["x"] == approx(0.436298, rel=1e-5)
    assert state.eigenvalues[0] == approx(-0.127004 + 1.730688j, abs=2e-4)


@pytest.mark.parametrize(("rate", "stable"), [(1.8, True), (2.2, False)])
def test_an_instability_that_moves_no_mean(rate, stable):
    """The cells' distribution takes no part in the modes of λ (λ + 1)² + Γ = 0."""
    medium = {"A": "total(1) - A", "B": "A - B"}
    state = cpb.steady(
        cpb.Model({"x": 1}, f=0.4, division_rate=rate, death_rate="B", medium=medium)
    )
    assert state.stable is stable
    assert state.eigenvalues[0] == approx(np.sort_complex(np.roots([1, 2, 1, rate]))[-1], abs=1e-3)


def test_an_oscillator_in_the_medium_alone():
    """The Brusselator, whose eigenvalues are (b − 2)/2 ± i √(1 − (b − 2)²/4)."""
    state = cpb.steady(simple(medium={"U": "1 - 4*U + U^2*V", "V": "3*U - U^2*V"}))
    assert not state.stable and state.number is None
    assert state.eigenvalues[0] == approx(0.5 + 0.75**0.5 * 1j, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_culture_that_washes_out(method):
    state = cpb.steady(CHEMOSTAT.set(D=0.7), method=method)
    assert state.number == 0 and state.medium["S"] == approx(10)
    assert state.growth_rate == approx(uptake(10) - 0.7, rel=5e-3)
    assert state.warning_codes == ("washout",) and state.stable is not False


@slow
@mpi
def test_all_states_include_the_stable_one_without_cells():
    states = sorted(cpb.steady_states(CHEMOSTAT.set(D=0.5)), key=lambda state: state.number)
    assert [state.medium["S"] for state in states] == approx([10, 4 + 8**0.5, 4 - 8**0.5])
    assert [state.stable for state in states] == [True, False, True]
    assert "washout" in cpb.steady(CHEMOSTAT.set(D=0.5)).warning_codes


@slow
@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_a_chemostat_folds_and_washes_out(method, tmp_path):
    diagram = cpb.branch(CHEMOSTAT, "D", (0, 0.7), method=method, out=tmp_path)
    assert values(diagram.folds, "D") == approx([uptake(8**0.5)], rel=1e-6)
    assert values(diagram.washouts, "D") == approx([uptake(10)], rel=1e-6)
    (end,) = diagram.washouts
    assert method != "fem" or abs(end.parameters["D"] - uptake(10)) < 2 * end.parameter_error
    living, empty = diagram.branches
    assert [living.points[-1].number, *(state.number for state in empty.points)] == approx(
        [0] * (1 + len(empty.points))
    )
    assert all(state.stable for state in empty.points if state not in diagram.washouts)
    for state in living.points[:-1]:
        assert state.stable == (state.medium["S"] < 2.82) or state in diagram.folds
    labels = [ax.get_ylabel() for ax in cpb.load(tmp_path).plot().axes]
    assert labels == ["number of cells", "S"]  # ⟨x⟩ is flat


@slow
@mpi
def test_a_quorum_switch_is_resumed(shared_path):
    def stop(text):
        return "30 points" in text

    arguments, options = (QUORUM, "D", (0.1, 0.9)), {"at": [0.35], "out": shared_path}
    with pytest.raises(KeyboardInterrupt):
        cpb.branch(*arguments, progress=stop, **options)
    diagram = cpb.branch(*arguments, resume=True, **options)
    assert values(diagram.folds, "D") == approx([0.2633919, 0.4342224], rel=1e-5)
    assert [state.mean["x"] for state in diagram.at] == approx([5.533546, 1.233177, 0.308632], 1e-5)
    assert [state.number for state in diagram.at] == approx([4.200885, 4.409092, 4.448672], 1e-5)
    assert [state.medium for state in diagram.washouts] == [approx({"S": 5, "A": 0})]


@slow
def test_heterogeneity_halves_the_onset_of_oscillations():
    diagram = cpb.branch(KILLER, "decay", (0.3, 3))
    (hopf,) = diagram.hopfs
    assert (hopf.parameters["decay"], hopf.frequency) == approx((0.751326, 1.233537), rel=1e-4)
    assert values(diagram.homogeneous.hopfs, "decay") == approx([1.5]) and not diagram.warnings


@slow
def test_a_washout_that_lies_many_decades_below_the_usual_number():
    """Four cells in a billion make enough enzyme to grow faster. Without any they grow at 0.1."""
    model = cpb.Model(
        {"x": "growth*x"},
        {"D": 0.2},
        formulas={"growth": "(0.1 + 0.9*hill(E, 1, 1))*(1 - hill(total(x), 1e9, 1))"},
        medium={"E": "0.01*total(x) - D*E"},
        death_rate="D",
        division_rate="growth*x",
        f=0.4,
    )
    diagram = cpb.branch(model, "D", (0.05, 0.5), at=[0.2])
    assert values(diagram.washouts, "D") == approx([0.1], rel=1e-5)
    (empty,) = (state for state in diagram.at if state.number == 0)
    assert empty.growth_rate == approx(-0.1, rel=1e-4)


@pytest.mark.parametrize("few", [10, 1e5])
def test_the_last_cells_do_not_feel_each_other(few):
    """An Allee effect: alone, cells do not divide, and so x = 10."""
    rates = {"division_rate": "0.7*hill(total(1), few, 1)", "death_rate": "0.2 + total(1)/1e9"}
    model = cpb.Model({"x": "1 - 0.1*x"}, {"few": few}, f=0.4, **rates)
    empty = cpb.steady_states(model, method="homogeneous")[-1]
    assert (empty.number, empty.mean["x"], empty.growth_rate) == approx((0, 10, -0.2), rel=1e-4)


@slow
@pytest.mark.parametrize("high", [1.5, 1.7])
def test_a_washout_at_which_the_contents_vanish_too(high):
    """Without cells there is no signal and no x, so the growth rate is 1 − d."""
    model = simple("A - x", parameters={"d": 0.1}, medium={"A": "total(1) - A"}, death_rate="d + x")
    diagram = cpb.branch(model, "d", (0.5, high))
    assert values(diagram.washouts, "d") == approx([1], rel=1e-6)
    assert diagram.warning_codes == ("washout",)


@slow
@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_a_map_has_the_curve_of_washouts(method):
    chart = cpb.map(CHEMOSTAT, "D", (0.4, 0.7), "feed", (2, 8), method=method)
    (washouts,), (folds,) = chart.washout_curves, chart.curves
    feeds = np.array(values(washouts.points, "feed"))
    assert values(washouts.points, "D") == approx(uptake(feeds), rel=1e-5)
    assert min(values(folds.points, "feed")) == approx(8**0.5, rel=1e-3)


@pytest.mark.parametrize("method", ["fem", pytest.param("cells", marks=slow)])
def test_the_mean_of_an_expression(method):
    """With f = 1/2, x' = a − x gives ⟨x⟩ = a/2 and a variance of a²/28."""
    model = cpb.Model({"x": "1 + 3*mean((x - mean(x))^2) - x"}, f=0.5, m=0)
    made = min(np.roots([3 / 28, -1, 1]))
    assert cpb.steady(model, method=method).mean["x"] == approx(made / 2, rel=2e-3)


def test_a_medium_may_be_zero():
    model = simple("0.1 + hill(I, 1, 2.5) + I - x", parameters={"a": 0}, medium={"I": "a - I"})
    state = cpb.steady(model, sensitivity=True)
    assert state.levels == approx({"x": 0.05, "I": 0})
    assert state.sensitivity["x"]["a"] == approx(0.5, rel=1e-4)


@pytest.mark.parametrize("method", ["fem", pytest.param("cells", marks=slow)])
def test_cells_that_do_not_divide(method):
    """A gamma law of the shape k/d, which forgets at the rate d."""
    model = cpb.Model({"x": "-0.02*x"}, bursts={"x": {"rate": 0.08, "size": 10}}, division_rate=0)
    state = cpb.steady(model, method=method)
    assert (state.mean["x"], state.cv["x"], state.growth_rate) == approx((40, 0.5, 0), rel=3e-3)
    assert state.relaxation_time in (None, approx(50, rel=0.01))


@slow
def test_fifty_variables_in_the_medium():
    chain = {f"A{i}": f"100*(A{i - 1} - A{i})" for i in range(1, 50)}
    model = simple(death_rate="A49", medium={"A0": "total(x) - A0"} | chain)
    state = cpb.steady(model)
    assert [state.number, *state.medium.values()] == approx([1] * 51) and state.stable


@slow
def test_a_term_may_use_the_medium_and_the_number():
    def crowding(c):
        return -c.medium["A"] * c.number * c.g * c.v * c.dx

    state = cpb.steady(simple(medium={"A": "4*total(1) - A"}).with_terms(crowding))
    assert state.number == approx(0.5)


@slow
@mpi
def test_a_fit_feels_the_number_of_cells():
    """The steady number is 5 − D/(1 − D), and x has a gamma law of the shape a·number."""
    model = cpb.Model(
        {"x": "-x"},
        {"D": 0.3, "a": 2, "b": 3},
        bursts={"x": {"rate": "a*total(1)", "size": "b"}},
        medium={"S": "D*(5 - S) - total(S/(1 + S))"},
        division_rate="S/(1 + S)",
        death_rate="D",
        partition="none",
    )
    dilutions = np.repeat([0.3, 0.7], 4000)
    readings = np.random.default_rng(0).gamma(5 - dilutions / (1 - dilutions), 10)
    table = pd.DataFrame({"D": dilutions, "FL1": readings})
    fit = cpb.fit(model, table, ["a", "b"], {"x": "FL1"}, starts=1)
    for name, truth in {"a": 1, "b": 10}.items():
        low, high = fit.estimates[name].interval
        assert 0.9 * truth < low < truth < high < 1.1 * truth
    assert cpb.steady(fit.model).number == approx(5 - 3 / 7)


@pytest.mark.parametrize("method", METHODS)
def test_a_culture_that_grows_without_limit(method):
    with pytest.raises(cpb.SolveError, match="the culture grows without limit"):
        cpb.steady(simple(death_rate=0.3, medium={"A": "total(x) - A"}), method=method)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (CHEMOSTAT.set(D=0), "without death or washout"),
        (simple(medium={"S": "2 - S/(1 + S)"}), "S grows without limit"),
        (simple(medium={"S": "1 - S - 3*mean(x)"}), "rate of S drives the medium below zero"),
        (simple(medium={"S": "-1 - S"}), "rate of S is negative at S = 0"),
        (simple(death_rate="1 - x"), "death rate is negative"),
    ],
)
def test_cultures_without_a_steady_state(model, message):
    with pytest.raises((cpb.SolveError, cpb.InputError), match=message):
        cpb.steady(model)


@slow
@pytest.mark.parametrize("seed", [300, 303, 309])
def test_random_cultures_agree_with_simulated_cells(seed):
    found = survey.outcome(seed)
    assert found.verdict == "agrees", found.detail
