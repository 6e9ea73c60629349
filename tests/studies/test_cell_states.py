"""Discrete states: promoters, stages, persisters and plasmids."""

import numpy as np
import pandas as pd
import pytest
from cell_states import CYCLE, PERSISTERS, PROMOTER, plasmid, telegraph, telegraph_moments
from pytest import approx
from scipy import linalg, stats

import cpbfem as cpb
from benchmarks import cell_states as survey

slow, mpi = pytest.mark.slow, pytest.mark.mpi
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


def mean_and_cv(moments):
    return moments[1] / moments[0], np.sqrt(moments[2] * moments[0] / moments[1] ** 2 - 1)


@mpi
@pytest.mark.parametrize("speed", [1, *(pytest.param(s, marks=slow) for s in (1e-3, 1e3))])
def test_a_promoter_has_its_closed_moments_in_each_state(speed):
    rates = 0.8 * speed, 1.5 * speed
    state, moments = cpb.steady(telegraph(*rates), ignore="near-zero"), telegraph_moments(*rates)
    on = state.given("on")
    assert (state.mean["x"], state.cv["x"]) == approx(mean_and_cv(moments.sum(axis=1)), rel=1e-6)
    assert (on.mean["x"], on.cv["x"]) == approx(mean_and_cv(moments[:, 1]), rel=1e-6)
    assert state.fractions == approx({"off": moments[0, 0], "on": moments[0, 1]})
    assert state.relaxation_time == approx(1 / min(sum(rates), 1.5), rel=0.01)
    assert ("near-zero" in state.warning_codes) == (speed < 1)


@mpi
def test_a_promoter_with_feedback_and_its_sensitivities():
    """By collocation."""
    state = cpb.steady(PROMOTER, sensitivity=True)
    found = state.growth_rate, state.mean["x"], state.cv["x"], state.fractions["on"]
    assert found == approx((0.964320, 2.136329, 2.043840, 0.112014), rel=1e-5)
    assert state.relaxation_time == approx(2.5264, rel=1e-3) and not state.warnings
    low, high = (cpb.steady(PROMOTER.set(closing=k), stability=False) for k in (0.399, 0.401))
    for name in "x", "on":
        slope = (high.levels[name] - low.levels[name]) / 0.002
        assert state.sensitivity[name]["closing"] == approx(slope, rel=1e-4)


def test_a_density_that_is_unbounded_at_both_edges():
    """Without division x/10 follows Beta(a, b), and in the active cells Beta(a + 1, b)."""
    switches = {"off -> on": 0.3, "on -> off": 0.6}
    state = cpb.steady(cpb.Model({"x": "10*on - x"}, switches=switches, division_rate=0))
    for cells, a in (state, 0.3), (state.given("on"), 1.3):
        assert cells.quantile("x", LEVELS) == approx(10 * stats.beta.ppf(LEVELS, a, 0.6), rel=0.01)


@slow
def test_fast_switching_tends_to_the_averaged_model():
    averaged = cpb.steady(cpb.Model({"x": "10*0.8/2.3 - 0.5*x"}, division_rate=1, f=0.5))
    gaps = [
        np.abs(
            cpb.steady(telegraph(0.8 * k, 1.5 * k)).quantile("x", LEVELS)
            / averaged.quantile("x", LEVELS)
            - 1
        ).max()
        for k in (10, 100, 1000)
    ]
    assert gaps[2] < 0.005 and gaps[2] < gaps[1] / 5 < gaps[0] / 25


@slow
def test_short_pulses_tend_to_bursts():
    bursts = {"x": {"rate": 3, "size": 2}}
    limit = cpb.steady(cpb.Model({"x": "-0.5*x"}, bursts=bursts, division_rate=1, f=0.5))
    gaps = [
        np.abs(
            cpb.steady(telegraph(3, k, 2 * k)).quantile("x", LEVELS) / limit.quantile("x", LEVELS)
            - 1
        ).max()
        for k in (30, 300, 3000)
    ]
    assert gaps[2] < 0.005 and gaps[2] < gaps[1] / 5 < gaps[0] / 25


@mpi
@slow
@pytest.mark.parametrize(("method", "rel"), [("fem", 1e-5), ("cells", 5e-3)])
def test_the_stages_of_a_cell_cycle(method, rel):
    """Closed moments."""
    state, line = (cpb.steady(CYCLE, method=method, lineage=on) for on in (False, True))
    found = state.growth_rate, state.mean["x"], state.cv["x"], *state.fractions.values()
    exact = 4 * (2**0.25 - 1), 3.963910, 0.517389, 0.318207, 0.267579, 0.225006, 0.189207
    assert found == approx(exact, rel=rel)
    assert (line.mean["x"], line.cv["x"], line.fractions["s1"]) == approx(
        (4.875, 0.491211, 0.25), rel
    )


@mpi
@slow
def test_persisters_give_a_biphasic_kill_curve():
    """By collocation."""
    state = cpb.steady(PERSISTERS)
    found = state.growth_rate, state.mean["x"], state.fractions["dormant"]
    assert found == approx((0.990170, 3.327827, 0.00983037), rel=1e-5)
    for method, rel in ("fem", 1e-3), ("cells", 0.08):
        run = cpb.simulate(PERSISTERS.set(drug=4), 10, start=state, at=[1, 3], method=method)
        assert [s.number for s in run.states] == approx([0.0611965, 0.0104937, 0.00516227], rel=rel)


@slow
def test_one_persister_in_a_million_outlives_the_rest():
    events = {"division_rate": "g", "death_rate": "drug*g", "f": 0.4}
    model = cpb.Model(
        {"x": "1 + 3*g - x"}, {"drug": 0}, switches={"g->d": 1e-6, "d->g": 0.1}, **events
    )
    start, flows = cpb.steady(model), np.array([[-4 - 1e-6, 0.1], [1e-6, -0.1]])
    exact = linalg.expm(20 * flows) @ [1, 1e-6 / 1.1]
    assert cpb.simulate(model.set(drug=5), 20, start=start).states[0].number == approx(
        exact.sum(), 2e-3
    )
    (end,) = cpb.simulate(model.set(drug=5), 20, start=start, method="cells", cells=2**14).states
    assert abs(np.log(end.number / exact.sum())) < 4 * end.number_error < 0.1


@pytest.mark.parametrize(("f", "stem"), [(0.3, 1 / 0.7), (0.7, 1 / 0.3)])
def test_the_first_of_a_pair_of_daughters_gets_the_share_f(f, stem):
    """Stem cells keep f of their contents at the rate 1, and make one mature cell."""
    events = {"division_rate": "stem", "death_rate": "0.5*mature"}
    state = cpb.steady(cpb.Model({"x": 1}, f=f, daughters={"stem": ["stem", "mature"]}, **events))
    assert state.fractions["stem"] == approx(1 / 3) and state.given("stem").mean["x"] == approx(
        stem
    )


@pytest.mark.parametrize("method", ["fem", pytest.param("cells", marks=slow)])
def test_states_without_species(method, tmp_path):
    state = cpb.steady(plasmid(), method=method, out=tmp_path)
    rel = 1e-8 if method == "fem" else 0.01
    assert state.fractions == approx({"bearing": 0.55, "free": 0.45}, rel=rel) and not state.mean
    run = cpb.simulate(plasmid().set(drug=0), 3, start={"free": 0.25}, method=method)
    exact = linalg.expm(3 * np.array([[0.81, 0], [0.09, 1]])) @ [0.75, 0.25]
    assert run.states[0].given("bearing").number == approx(exact[0], rel=10 * rel)
    if method == "fem":
        assert state.eigenvalues == approx([0.7 - 0.81])


@slow
@pytest.mark.parametrize("parts", [{}, {"rates": {"x": "0.1 + 5*bearing"}, "f": 0.4}])
def test_a_plasmid_persists_above_a_dose(parts):
    diagram = cpb.branch(plasmid(**parts), "drug", (0, 1), at=[0.1, 0.5], ignore="mean-error")
    assert [s.fractions["bearing"] for s in diagram.at] == approx([0, 0.775], abs=1e-6)
    assert len(diagram.branches) == 1 and all(point.stable for point in diagram.at)


@slow
@mpi
def test_a_protein_dies_out_with_its_plasmid():
    model = plasmid({"x": "5*bearing - 0.2*x"}, f=0.4)
    diagram = cpb.branch(model, "drug", (0, 0.3))
    (curve,) = diagram.branches
    for point in curve.points:
        if abs(point.parameters["drug"] - 0.19) > 2e-3:
            assert (point.mean["x"] == 0) == (point.parameters["drug"] < 0.19)
    assert all(point.stable for point in curve.points) and curve.points[0].parameters["drug"] in (
        0,
        0.3,
    )
    assert cpb.steady(model.set(drug=0.1)).levels == approx(
        {"x": 0, "bearing": 0, "free": 1}, abs=1e-7
    )


def test_a_stable_loss_of_the_only_state_that_makes_a_protein_is_told():
    """Bearers pass the plasmid on only where they are common."""
    switches = {"free -> bearing": "4*mean(bearing)^2", "bearing -> free": 0.5}
    model = cpb.Model({"x": "5*bearing"}, switches=switches, f=0.4, m=0)
    assert "empty-state" in cpb.steady(model, method="homogeneous").warning_codes
    assert not cpb.steady(telegraph(), method="homogeneous").warnings


@slow
def test_a_map_of_where_a_plasmid_persists():
    (curve,) = cpb.map(plasmid(), "drug", (0, 1), "p", (0.01, 0.2)).invasion_curves
    for point in curve.points:
        assert point.parameters["drug"] == approx(0.1 + 1.8 * point.parameters["p"], abs=1e-4)


@mpi
@slow
@pytest.mark.parametrize("parts", [{}, {"rates": {"x": "1 + 5*on"}, "f": 0.4, "m": 0}])
def test_folds_in_the_fractions_alone(parts):
    """They are the extremes of a = (2p/(1 − p) − 0.05)/p²."""
    switches = {"off -> on": "0.05 + a*mean(on)^2", "on -> off": 2}
    diagram = cpb.branch(cpb.Model(parameters={"a": 8}, switches=switches, **parts), "a", (1, 30))
    p = np.linspace(0.03, 0.9, 100_000)
    a = (2 * p / (1 - p) - 0.05) / p**2
    assert [fold.parameters["a"] for fold in diagram.folds] == approx(
        [a[p > 0.1].min(), a[p < 0.5].max()]
    )


@slow
@pytest.mark.parametrize("parts", [{}, {"rates": {"x": "0.2 + 2*bearing"}, "f": 0.4}])
def test_two_strains_in_a_chemostat(parts):
    """Bearers persist once 0.96·(1 + gain) passes 1."""
    model = cpb.Model(
        parameters={"D": 0.3, "gain": 0.3},
        formulas={"growth": "S/(1 + S)*(1 + gain*bearing)"},
        medium={"S": "D*(10 - S) - total(growth)"},
        daughters={"bearing": {"bearing": 0.98, "free": 0.02}},
        division_rate="growth",
        death_rate="D",
        **parts,
    )
    diagram = cpb.branch(model, "gain", (-0.1, 0.3), at=[0.3], ignore="lingering")
    assert diagram.invasions[0].parameters["gain"] == approx(1 / 24, rel=1e-5)
    assert diagram.at[0].medium["S"] == approx(0.3 / (1.3 * 0.96 - 0.3))


@mpi
@slow
def test_a_term_may_use_the_state():
    def dying(c):
        return -(c.state["on"] + c.mean["on"]) * c.g * c.v * c.dx

    switches = {"off -> on": 0.8, "on -> off": 1.5}
    parts = {"rates": {"x": "1 + 10*on - x"}, "switches": switches, "f": 0.5, "m": 0}
    written = cpb.steady(cpb.Model(**parts).with_terms(dying))
    built_in = cpb.steady(cpb.Model(**parts, death_rate="on + mean(on)"))
    assert written.levels == approx(built_in.levels, rel=1e-6)
    assert written.growth_rate == approx(built_in.growth_rate, rel=1e-6)


def test_a_state_that_no_cell_leaves_is_named():
    with pytest.warns(cpb.ResultWarning, match="end up in the state of"):
        cpb.steady(cpb.Model(switches={"off -> on": 1, "on -> of": 2}))


@slow
@pytest.mark.parametrize("parts", [{}, {"rates": {"x": "1 + a"}, "f": 0.4}])
def test_states_that_never_reach_each_other_are_explained(parts):
    switches = {"a -> b": 1, "b -> a": 2, "c -> d": 1, "d -> c": 1}
    with pytest.warns(cpb.ResultWarning, match="a and c never reach each other"):
        state = cpb.steady(cpb.Model(switches=switches, division_rate=1, **parts))
    assert state.unmixed and state.relaxation_time is None


@pytest.mark.parametrize("method", ["homogeneous", pytest.param("fem", marks=slow)])
def test_the_start_gives_the_fractions(method):
    for start, first in ({}, 0), ({"on": 1}, 1), ({"on": 0.25}, 0.25):
        run = cpb.simulate(telegraph(), 0.5, start={"x": 1} | start, method=method)
        exact = 0.8 / 2.3 + (first - 0.8 / 2.3) * np.exp(-2.3 * 0.5)
        assert run.states[0].fractions["on"] == approx(exact, rel=1e-3)
    for start, why in ({"onn": 1}, "unknown.*'onn'"), ({"on": 1, "off": 1}, "add up to 2"):
        with pytest.raises(cpb.InputError, match=why):
            cpb.simulate(telegraph(), 1, start={"x": 1} | start, method=method)


@mpi
@slow
def test_results_with_states_are_stored_and_resumed(shared_path):
    options = {"start": {"x": 1}, "at": [1], "out": shared_path}
    with pytest.raises(KeyboardInterrupt):
        cpb.simulate(PROMOTER, 3, progress=lambda text: text.startswith("t = 1."), **options)
    resumed = cpb.simulate(PROMOTER, 3, resume=True, **options).states[-1]
    whole, loaded = cpb.simulate(PROMOTER, 3, start={"x": 1}), cpb.load(shared_path).states[-1]
    assert resumed.levels == approx(whole.states[-1].levels, rel=1e-3)
    assert loaded.given("on").quantile("x", 0.5) == resumed.given("on").quantile("x", 0.5)
    assert cpb.steady(PROMOTER, start=shared_path).fractions["on"] == approx(0.112014, rel=1e-4)
    assert "fractions_on" in pd.read_csv(shared_path / "trajectory.csv")
    assert (shared_path / "snapshot_t3_stacked.png").exists()


def test_stacked_states_add_up_to_all_the_cells():
    state = cpb.steady(telegraph(3, 2))
    _, on = state.plot(stack=True, log=False).axes[0].collections
    x, y = on.get_paths()[0].vertices.T
    assert y[np.abs(x - 4) < 0.05].max() == approx(np.interp(4, *state.marginal("x")), rel=0.02)
    with pytest.raises(cpb.InputError, match="unknown state 'of'"):
        state.given("of")


@slow
@pytest.mark.parametrize("seed", [403, 404])
def test_seeded_models_agree_with_simulated_cells(seed):
    assert survey.outcome(seed).verdict == "agrees"
