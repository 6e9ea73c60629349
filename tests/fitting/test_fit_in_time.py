"""Fits of time courses."""

import numpy as np
import pandas as pd
import pytest
from measurements import FEEDBACK, SWITCH, after_a_step, misses, primed, shape
from pytest import approx

import cpbfem as cpb

slow, mpi = pytest.mark.slow, pytest.mark.mpi
X = {"x": "x"}
DECAYING = cpb.Model(
    {"x": "-d*x"},
    {"u": 0, "k0": 0.4, "a": 3, "K": 3, "b": 10, "d": 0.5},
    bursts={"x": {"rate": "k0 + a*u/(K + u)", "size": "b"}},
    division_rate=0,
)


def stepped(u, time, cells, rng, before=0):
    """The exact law: what is left of a gamma law, and the bursts since."""
    rates = [shape(dose, k0=0.4, a=3) for dose in (before, u)]
    x = rng.gamma(rates[0] / 0.5, 10, cells) * np.exp(-0.5 * time)
    owner = np.repeat(np.arange(cells), rng.poisson(rates[1] * time, cells))
    left = rng.exponential(10, len(owner)) * np.exp(-0.5 * rng.uniform(0, time, len(owner)))
    return pd.DataFrame({"u": u, "t": time, "x": x + np.bincount(owner, left, cells)})


@slow
@mpi
def test_counts_in_time_and_at_a_steady_state(tmp_path):
    rng = np.random.default_rng(0)
    parts = [stepped(30, time, 2000, rng) for time in (0, 1, 3)]
    table = pd.concat([*parts, stepped(3, 40, 2000, rng).assign(t=np.inf)])
    table["x"] = rng.poisson(0.3 * table.x)
    options = {"time": "t", "before": {"u": 0}, "counts": True, "scale": 0.3, "starts": 1}
    fit = cpb.fit(DECAYING.set(a=1, d=1), table, "a,b,d", X, **options, out=tmp_path)
    assert not misses(fit, DECAYING.parameters, 1.5) and fit.warnings == ()
    assert all(np.ptp(one.interval) < 0.2 * one.value for one in fit.estimates.values())
    assert [sample.get("time") for sample in fit.to_dict()["samples"]] == [None, 0, 1, 3]
    a, b, d = (one.value for one in fit.estimates.values())
    means = [b / d * (0.4 + a * 30 / 33 * (1 - np.exp(-d * time))) for time in (0, 1, 3)]
    assert [sample.mean["x"] for sample in fit.samples[1:]] == approx(means, rel=1e-4)
    assert len(fit.plot().axes) == 2


@slow
def test_the_values_before_may_come_from_a_column():
    rng = np.random.default_rng(1)
    falling = stepped(0, 1, 3000, rng, before=30).assign(**{"u before": 30})
    other = stepped(0, 1, 3000, rng, before=3).assign(**{"u before": 3})
    fit = cpb.fit(DECAYING.set(d=1), pd.concat([falling, other]), "d", X, time="t", starts=1)
    assert sorted(sample.before["u"] for sample in fit.samples) == [3, 30]
    assert not misses(fit, DECAYING.parameters, 1.5) and fit.warnings == ()


@slow
@mpi
@pytest.mark.parametrize(
    ("model", "name", "befores", "guess"),
    [
        (SWITCH, "u", (3, 0.3), {"a": 30, "K": 30, "b": 2}),
        (FEEDBACK, "rho", (0.04, 0.3), {"basal": 0.01, "c": 2}),
    ],
    ids=["bursts", "means"],
)
def test_a_switch_primed_high_and_low_gives_back_its_parameters(model, name, befores, guess):
    table = primed(model, name, befores, [model.parameters[name]], [2, 8], 2000)
    high, low = (table.x[(table.t == 8) & (table[f"{name} before"] == x)].mean() for x in befores)
    assert high > 3 * low  # it remembers
    fit = cpb.fit(model.set(**guess), table, guess, X, time="t", starts=1)
    assert not misses(fit, model.parameters, 1.5) and fit.warnings == ()
    assert all(np.ptp(one.interval) < 0.15 * one.value for one in fit.estimates.values())


@slow
def test_a_parameter_that_only_sets_when_the_medium_crosses_a_threshold():
    """S = 1 − exp(−t) passes K at t = −ln(1 − K). From then on, bursts are as after a step."""
    bursts = {"x": {"rate": "0.4 + a*(S > K)", "size": 10}}
    values, rng = {"u": 0, "a": 2, "K": 0.6}, np.random.default_rng(0)
    model = cpb.Model(
        {"x": "-0.5*x"}, values, bursts=bursts, medium={"S": "u - S"}, division_rate=0
    )
    parts = [stepped(30, max(t - 1.2, 0), 2000, rng).assign(u=1, t=t) for t in (1, 2, 4)]
    fit = cpb.fit(model, pd.concat(parts), "a,K", X, time="t", before={"u": 0}, starts=1)
    assert not misses(fit, {"a": 3 * 30 / 33, "K": 1 - np.exp(-1.2)}, 1.5) and fit.warnings == ()
    assert np.ptp(fit.estimates["K"].interval) < 0.1


PROMOTER = cpb.Model(
    {"x": "1 + a*on - x"},
    {"a": 30, "k": 0.3, "u": 0},
    switches={"off -> on": "k*(1 + 5*u)", "on -> off": 1},
    f=0.4,
    m=0.5,
)
CHEMOSTAT = cpb.Model(
    {"x": "a"},
    {"a": 2, "k": 0.3, "u": 0},
    medium={"S": "0.3*(4 + 20*u - S) - total(x)*S/(1 + S)"},
    division_rate="k*x*S/(1 + S)",
    death_rate=0.3,
    f=0.4,
)


@slow
@pytest.mark.parametrize("model", [PROMOTER, CHEMOSTAT], ids=["states", "culture"])
def test_simulated_cells_give_back_their_parameters(model):
    table = after_a_step(model, {"u": 1}, [0.5, 2, 6], 2000)
    guess = model.set(a=1.5 * model.parameters["a"], k=0.2)
    fit = cpb.fit(guess, table, "a,k", X, time="t", before={"u": 0}, starts=1)
    assert not misses(fit, model.parameters, 1.5) and fit.warnings == ()


@slow
def test_a_lasting_property_is_the_same_before_time_zero():
    table = stepped(30, 0.5, 4000, np.random.default_rng(0)).assign(k0=0.4)
    before = {"u": 0, "k0": "same"}
    fit = cpb.fit(DECAYING.set(k0=2), table, "a", X, time="t", before=before, starts=1)
    assert not misses(fit, {"a": 3}, 1.5) and fit.warnings == ()
    assert fit.samples[0].before == {"u": 0, "k0": 0.4} and "u before" in str(fit)


@slow
def test_a_gene_without_basal_production_is_fitted_from_its_empty_state():
    """The truth is a Poisson number of bursts, each of which has decayed since."""
    rng, cells = np.random.default_rng(0), 3000
    owner = np.repeat(np.arange(cells), rng.poisson(1.5 * 4, cells))
    left = rng.exponential(10, len(owner)) * np.exp(-0.5 * rng.uniform(0, 4, len(owner)))
    table = pd.DataFrame({"u": 3, "t": 4, "x": rng.poisson(np.bincount(owner, left, cells))})
    options = {"time": "t", "before": {"u": 0}, "counts": True, "starts": 1}
    fit = cpb.fit(DECAYING.set(k0=0, b=6), table, "b", X, **options)
    assert not misses(fit, DECAYING.parameters, 1.5)


def test_a_fixed_domain_is_refused():
    with pytest.raises(cpb.InputError, match="Drop --domain"):
        cpb.fit(DECAYING, pd.DataFrame(), "a", X, time="t", domain=5)
