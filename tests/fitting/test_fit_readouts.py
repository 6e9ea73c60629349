"""Fits of counts and ratios, and with backgrounds by group or without a blank."""

import numpy as np
import pandas as pd
import pytest
from measurements import GAMMA, gamma_table, misses
from pytest import approx
from scipy import optimize, stats

import cpbfem as cpb

slow, FL1 = pytest.mark.slow, {"x": "FL1"}


def counted(cells=2000, false=0):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"FL1": rng.poisson(rng.gamma(2, 1.5, cells) + false)})


def test_counts_of_a_gamma_law_give_the_estimates_of_the_negative_binomial():
    table = counted()
    fit = cpb.fit(GAMMA, table, "k0,b", FL1, counts=True, starts=1)
    exact = optimize.minimize(
        lambda p: -stats.nbinom.logpmf(table.FL1, p[0], 1 / (1 + p[1])).sum(),
        [1, 1],
        method="Nelder-Mead",
    )
    assert [one.value for one in fit.estimates.values()] == approx(exact.x, rel=0.02)
    assert fit.warnings == () and fit.counts


def test_small_whole_numbers_need_to_be_told_from_counts():
    with pytest.raises(cpb.InputError, match=r"--counts .* --no-counts"):
        cpb.fit(GAMMA, counted(300), "b", FL1)
    assert not cpb.fit(GAMMA, counted(300), "b", FL1, counts=False, starts=1).counts


def test_counts_must_be_whole():
    with pytest.raises(cpb.InputError, match="which is no count"):
        cpb.fit(GAMMA, counted() / 3, "b", FL1, counts=True)


@slow
def test_false_counts_are_fitted_or_taken_from_a_blank():
    table, model = counted(30_000, false=0.5), GAMMA.set(k0=2, b=1)
    blank = pd.DataFrame({"FL1": np.random.default_rng(1).poisson(0.5, 5000)})
    for background in "free", blank:
        fit = cpb.fit(model, table, "b", FL1, counts=True, background=background, starts=1)
        assert not misses(fit, {"b": 1.5, "background": 0.5}, 1.5) and fit.warnings == ()
        assert np.ptp(fit.estimates["b"].interval) < 0.15


@slow
@pytest.mark.parametrize("offset", [0, -25])
def test_a_background_is_fitted_without_a_blank(offset):
    table = gamma_table(0, cells=5000, background=True)
    table["FL1"] += offset
    fit = cpb.fit(GAMMA.set(a=3), table, "a,b", FL1, background="free")
    truth = GAMMA.parameters | {"background": 20 + offset, "background_sd": 15}
    assert not misses(fit, truth, 1.5) and fit.warnings == ()
    assert np.ptp(fit.estimates["background"].interval) < 2


@slow
def test_each_day_has_its_background():
    rng, parts = np.random.default_rng(0), []
    for day, level in ("mon", 10), ("tue", 60):
        cells = gamma_table(level, doses=(0, 30)).assign(kind="gfp")
        blank = pd.DataFrame({"u": 0, "FL1": np.zeros(3000), "kind": "none"})
        both = pd.concat([cells, blank], ignore_index=True).assign(day=day)
        parts.append(both.assign(FL1=both.FL1 + rng.normal(level, level / 5, len(both))))
    options = {"background": {"kind": "none"}, "background_by": "day", "starts": 1}
    fit = cpb.fit(GAMMA.set(a=3), pd.concat(parts), "k0,a,b", FL1, **options)
    assert not misses(fit, GAMMA.parameters, 1.5) and fit.warnings == ()
    assert sorted(sample.background for sample in fit.samples) == ["mon", "mon", "tue", "tue"]


@slow
def test_a_ratio_removes_what_two_channels_share():
    table = gamma_table(0, doses=(0, 30))
    table["RFP"] = np.random.default_rng(1).lognormal(3, 0.7, len(table))
    table["FL1"] *= table.RFP
    fit = cpb.fit(GAMMA.set(a=3), table, "a,b", {"x": "FL1/RFP"}, starts=1)
    assert not misses(fit, GAMMA.parameters, 1.5) and fit.warnings == ()
