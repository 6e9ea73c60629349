"""Counted molecules, by the master equation and by Monte Carlo simulation."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

import cpbfem as cpb

slow = pytest.mark.slow
CELLS = {"method": "cells", "cells": 32_768}
METHODS = pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-5), pytest.param(CELLS, 0.02, marks=slow)]
)
DOGMA = """
[reactions]
-> mRNA = 2
"mRNA ->" = "3*mRNA"
mRNA -> mRNA + protein = 12*mRNA

[division]
rate = 1
f = 0.5
"""
DIMERS = """
species P = 100, P2 = 0
2 P -> P2; 0.001*P*(P - 1)/2
P2 -> 2 P; 0.01*P2
"""


def counted(reactions, parameters=None, **more):
    more = {"division_rate": 0} | more
    return cpb.Model(parameters=parameters, reactions=reactions, molecules=True, **more)


BIRTH_DEATH = counted({"-> x": "k", "x ->": "x"}, {"k": 7})


def variance(state, name):
    return (state.mean[name] * state.cv[name]) ** 2


def test_reactions_add_up_to_rates():
    model = cpb.models.load(DOGMA)
    rates = {"mRNA": "2 - 3*mRNA", "protein": "12*mRNA"}
    state, plain = cpb.steady(model), cpb.steady(cpb.Model(rates, division_rate=1, f=0.5))
    assert state.mean == approx(plain.mean) and state.cv == approx(plain.cv)


@pytest.mark.mpi
@METHODS
def test_a_gene_with_its_mrna_and_protein(options, error):
    """The moments close. P(0) is from a separate master equation."""
    state = cpb.steady(cpb.models.load(DOGMA), molecules=True, **options)
    assert (state.mean["protein"], variance(state, "protein")) == approx((6, 45.37778), rel=error)
    counts, chances = state.marginal("protein")
    assert list(counts[:3]) == [0, 1, 2] and chances[0] == approx(0.143041, rel=error)


def test_the_measures_of_a_poisson_law(tmp_path):
    cpb.steady(BIRTH_DEATH, out=tmp_path)
    state, law = cpb.load(tmp_path)[0], stats.poisson(7)
    counts, chances = state.marginal("x")
    assert chances == approx(law.pmf(counts), abs=1e-8) and state.leak < 1e-7
    assert list(state.quantile("x", [0.05, 0.5, 0.95])) == list(law.ppf([0.05, 0.5, 0.95]))
    assert state.fraction_above("x", [7, 7.9]) == approx(law.sf(7))
    drawn = state.sample(20_000, seed=0)["x"]
    assert (drawn % 1 == 0).all() and drawn.var() == approx(7, rel=0.05)
    assert state.humps() == 1 and state.relaxation_time == approx(1, rel=1e-3)
    assert not state.warnings


@METHODS
def test_geometric_bursts_give_a_negative_binomial(options, error):
    model = counted({"x ->": "x"}, bursts={"x": {"rate": 3, "size": 4}})
    counts, chances = cpb.steady(model, **options).marginal("x")
    assert chances == approx(stats.nbinom(3, 1 / 5).pmf(counts), abs=error / 10)


@pytest.mark.mpi
@METHODS
def test_a_promoter_that_switches(options, error):
    """Peccoud and Ycart's Fano factor."""
    switches = {"off -> on": 0.5, "on -> off": 1.5}
    state = cpb.steady(counted({"-> x": "24*on", "x ->": "x"}, switches=switches), **options)
    assert variance(state, "x") == approx(6 * (1 + 24 * 1.5 / (2 * 3)), rel=error)
    assert state.given("on").mean["x"] == approx(24 * 1.5 / 3, rel=error)


def test_selection_in_cultures_and_none_along_lineages():
    """From a separate master equation."""
    reactions = {"-> x": "2 + 30*hill(x, 15, 2)", "x ->": "0.1*x"}
    model = counted(reactions, division_rate="1/(1 + 0.02*x)")
    state = cpb.steady(model)
    assert (state.growth_rate, state.mean["x"]) == approx((0.922520, 5.342101), rel=1e-6)
    assert cpb.steady(model, lineage=True).mean["x"] == approx(135.2311, rel=1e-6)


@slow
def test_a_cell_cycle_of_ten_stages():
    """The moments close."""
    switches = {f"s{i} -> s{i + 1}": 10 for i in range(9)}
    model = counted({"-> x": 4}, switches=switches, division_rate="10*s9", daughters={"s9": "s0"})
    assert cpb.steady(model).mean["x"] == approx(5.5731, rel=1e-4)
    assert cpb.steady(model, lineage=True).mean["x"] == approx(6.2, rel=1e-5)


@slow
@pytest.mark.mpi
def test_folds():
    """From a separate master equation."""
    reactions = {"-> x": "1 + a*hill(0.5*x + 0.5*mean(x), 15, 3)", "x ->": "0.2*x"}
    diagram = cpb.branch(counted(reactions, {"a": 40}, division_rate=1, f=0.4), "a", (20, 200))
    assert sorted(x.value("a") for x in diagram.folds) == approx([36.5879, 130.184], rel=1e-5)


@pytest.mark.mpi
def test_a_continuous_start_keeps_its_mean():
    plain = cpb.steady(cpb.Model(reactions={"-> x": 0.2}, division_rate=1, f=0.4))
    for start, spread, mean in (plain, None, 0.2), ({"x": 5.3}, 0.3, 5.3):
        first = cpb.simulate(BIRTH_DEATH, 0.1, start=start, spread=spread).history[0]
        assert first.mean["x"] == approx(mean, rel=3e-3)


def test_a_species_that_dies_out_does_so_at_its_own_rate():
    state = cpb.steady(counted({"x -> 2 x": "0.9*x", "x ->": "x"}))
    assert state.mean["x"] == 0 and state.relaxation_time == approx(10, rel=0.01)


def test_a_diagram_from_no_molecules_is_drawn(tmp_path):
    diagram = cpb.branch(BIRTH_DEATH, "k", (0, 10), at=[0, 10], out=tmp_path)
    assert [state.mean["x"] for state in diagram.at] == approx([0, 10])


def test_a_threshold_on_a_count_is_sharp():
    """Births stop at 3, which leaves a Poisson law that is cut off there."""
    _, chances = cpb.steady(counted({"-> x": "2*(x < 3)", "x ->": "x"})).marginal("x")
    assert chances[:5] == approx(np.array([1, 2, 2, 4 / 3, 0]) / (19 / 3), abs=1e-8)


@slow
def test_many_molecules_approach_continuous_contents():
    """With a constant rate of division, counting adds a Poisson law's variance."""
    model = cpb.Model(reactions={"-> x": 600, "x ->": "0.5*x"}, division_rate=1, f=0.3)
    state, plain = cpb.steady(model, molecules=True), cpb.steady(model)
    assert variance(state, "x") == approx(variance(plain, "x") + 400, rel=1e-4)
    assert state.quantile("x", 0.5) == approx(plain.quantile("x", 0.5), rel=0.01)


@pytest.mark.mpi
@pytest.mark.parametrize(("options", "error"), [({}, 3e-4), pytest.param(CELLS, 0.02, marks=slow)])
def test_dimers(options, error):
    """Case 00030 of the SBML stochastic test suite, by way of a converted file."""
    imported = cpb.models.load(DIMERS, doubling_time=1e12, dilution="absent", molecules=True)
    run = cpb.simulate(cpb.models.load(imported.to_toml()), 50, **options)
    state = run.states[-1]
    assert (state.mean["P"], variance(state, "P") ** 0.5) == approx(
        (28.542298, 4.789331), rel=error
    )


def test_immigration_in_batches():
    """Case 00037 of that suite."""
    run = cpb.simulate(counted({"-> 5 X": 1, "X ->": "0.2*X"}), 10, start={"X": 0}, at=[1])
    found = [(state.mean["X"], variance(state, "X") ** 0.5) for state in run.states]
    assert np.ravel(found) == approx([4.531731, 4.584292, 21.616618, 8.408379], rel=3e-4)


def test_concentrations_are_counted_in_their_volume():
    text = """
    compartment cell = 4; species X in cell = 0.5
    -> X; 12
    X -> ; cell*X
    """
    model = cpb.models.load(text, doubling_time=1e12, dilution="absent", molecules=True)
    first, *_, last = cpb.simulate(model, 1).history
    assert (first.mean["X"], last.mean["X"]) == approx((2, 12 - 10 / np.e), rel=1e-3)


@slow
@pytest.mark.mpi
def test_a_cycle_of_pulses_and_a_restart_from_it(shared_path):
    """The law stays Poisson's."""
    events = [{"at": 1, "every": 2, "set": {"k": 0}}, {"every": 2, "set": {"k": 7}}]
    model = counted({"-> x": "k", "x ->": "x"}, {"k": 7}, events=events)
    cycle = cpb.cycle(model, out=shared_path)
    assert cycle.range["x"] == approx((7 / (1 + np.e), 7 / (1 + 1 / np.e)), rel=1e-3)
    later = cpb.simulate(model, 1, start=shared_path).states[-1]
    assert variance(later, "x") == approx(7 / (1 + 1 / np.e), rel=1e-3)


@slow
def test_a_chemostat():
    """The cells divide as fast as they are washed out, which sets S and then x."""
    medium = {"S": "0.5*(3 - S) - total(S)"}
    model = counted({"-> x": "6*S"}, medium=medium, division_rate="S", death_rate=0.5)
    state = cpb.steady(model)
    assert state.levels == approx({"x": 6, "S": 0.5, "number": 2.5}, rel=1e-6)


@slow
def test_counts_beside_an_age():
    """Over ages that are exponential, x has the mean k/γ and the age 1/γ."""
    model = counted({"-> x": 5}, rates={"age": 1}, reset=["age"], division_rate=1)
    state = cpb.simulate(model, 8, start={"x": 0, "age": 0}, **CELLS).states[-1]
    assert state.mean == approx({"age": 0.5, "x": 5}, rel=0.03)
    assert state.marginal("x")[1].sum() == approx(1)


@slow
@pytest.mark.mpi
def test_traces_of_lineages(shared_path):
    """They die at the rate 0.1, and are on for a quarter of the time."""
    switches = {"off -> on": 1, "on -> off": 3}
    model = counted({"-> x": "16*on"}, switches=switches, division_rate=1, death_rate=0.1)
    options = {"start": {"x": 0}, "method": "cells", "cells": 2000, "traces": 400}
    cpb.simulate(model, 10, out=shared_path, **options)
    traces = cpb.load(shared_path).traces
    late = traces[traces.time > 6]
    assert (traces.time == traces.time.max()).sum() == approx(400 / np.e, abs=30)
    assert (late.state == "on").mean() == approx(0.25, abs=0.04)
    assert late.x.mean() == approx(8, rel=0.15) and (late.x % 1 == 0).all()
    assert (shared_path / "traces.png").exists() and (shared_path / "traces.csv").exists()


@slow
@pytest.mark.mpi
@pytest.mark.parametrize("in_time", [False, True])
def test_a_fit_to_thinned_counts(in_time):
    """Of a negative binomial, and of the Poisson law that a rise from nothing has."""
    rng = np.random.default_rng(0)
    if in_time:
        times = np.repeat([0.3, 1, 3], 2000)
        table = {"t": times, "n": rng.poisson(0.4 * 20 * (1 - np.exp(-times)))}
        model, truth = BIRTH_DEATH, {"k": 20}
        options = {"time": "t", "inoculum": {"x": 0}}
    else:
        table = {"n": rng.binomial(rng.negative_binomial(3, 1 / 6, 6000), 0.4)}
        model = counted({"x ->": "x"}, {"k": 1, "b": 9}, bursts={"x": {"rate": "k", "size": "b"}})
        truth, options = {"k": 3, "b": 5}, {}
    fit = cpb.fit(model, pd.DataFrame(table), list(truth), {"x": "n"}, scale=0.4, **options)
    for name, value in truth.items():
        assert fit.estimates[name].value == approx(value, rel=0.06)
    assert not fit.warnings


@slow
def test_the_detected_share_is_fitted_where_counts_vary_less_than_poissons():
    """Twelve sites that are each taken half of the time give a binomial law."""
    table = pd.DataFrame({"n": np.random.default_rng(0).binomial(12, 0.5 * 0.6, 5000)})
    model = counted({"-> x": "max(0, 12 - x)", "x ->": "x"})
    fit = cpb.fit(model, table, "scale", {"x": "n"})
    assert fit.scale["x"] == approx(0.6, rel=0.02) and not fit.warnings


@pytest.mark.parametrize(
    ("reactions", "more", "message"),
    [
        ({"-> 0.5 x": 1}, {}, "fraction of a molecule"),
        ({"x <-> y": 1}, {}, "both ways"),
        ({"x + y": 1}, {}, "one arrow"),
        ({"-> x": 1}, {"rates": {"x": "-x"}}, "no reaction"),
        ({"-> x": 1}, {"partition": "none", "division_rate": 1}, "no volume"),
        ({"-> k": 1}, {"parameters": {"k": 1}}, "is a parameter"),
        ({"x -> y": "x", "y -> x": "y"}, {}, "conserve a sum"),
        ({"-> 2 x": 1, "2 x ->": "x*(x - 1)"}, {}, "conserve a sum"),
        ({}, {"rates": {"x": "1 - x"}}, "no molecules to count"),
        ({"-> x": 1e7, "x ->": "x"}, {}, "too many counts.*--method cells"),
        ({"-> x": 1, "x ->": "x"}, {"rates": {"y": "1 - y"}}, "continuous species"),
    ],
)
def test_refusals(reactions, more, message):
    with pytest.raises(cpb.InputError, match=message):
        cpb.steady(counted(reactions, **more))


@pytest.mark.parametrize("options", [{}, pytest.param(CELLS, marks=slow)])
@pytest.mark.parametrize(
    ("reactions", "message"),
    [({"-> x": "6 - x", "x ->": "0.1*x", "-> 3 x": 1}, "reversible"), ({"3 x ->": "x"}, "lack")],
)
def test_reactions_that_cannot_fire(reactions, message, options):
    with pytest.raises((cpb.SolveError, cpb.InputError), match=message):
        cpb.simulate(counted(reactions), 5, start={"x": 2}, **options)
