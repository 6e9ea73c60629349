"""What a fit finds, and what it says of that."""

import numpy as np
import pandas as pd
import pytest
from measurements import DIVIDING, FEEDBACK, GAMMA, blank, drawn, gamma_table, misses, shape
from scipy import optimize, stats

import cpbfem as cpb
from cpbfem._fitting import bins, condition_states
from cpbfem._fitting.background import Background
from cpbfem._fitting.profile import Profile

TRUTH = dict(GAMMA.parameters)
FL1 = {"x": "FL1"}
slow = pytest.mark.slow


def said(fit, words):
    return [text for text in fit.warnings if words in text]


def closed_form(table):
    """The same likelihood of a and b, by the gamma law itself: its maximum, and standard errors."""
    parts = []
    for u, readings in table.groupby("u").FL1:
        boxes = bins.equal_bins(values := readings.to_numpy()[:, None], Background.of(None, 1), [0])
        parts.append((u, boxes[:, 0], np.histogram(values, [*boxes[:, 0, 0], np.inf])[0]))

    def shares(logs):
        a, b = np.exp(logs)
        return np.concatenate(
            [np.diff(stats.gamma.cdf(ends, shape(u, a=a), scale=b))[:, 0] for u, ends, _ in parts]
        )

    counts = np.concatenate([part[2] for part in parts])
    best = optimize.minimize(lambda x: -counts @ np.log(shares(x)), [2, 2], method="Nelder-Mead")
    slopes = optimize.approx_fprime(best.x, shares)
    information = len(table) / len(parts) * slopes.T @ (slopes / shares(best.x)[:, None])
    return np.exp(best.x), -best.fun, np.sqrt(np.linalg.inv(information).diagonal())


@pytest.mark.mpi
def test_a_gamma_law_is_fitted_as_in_closed_form():
    table = gamma_table(0, doses=(0, 30))
    fit = cpb.fit(GAMMA.set(a=1, b=300), table, "a,b", FL1, starts=2)
    values, likelihood, errors = closed_form(table)
    assert [one.value for one in fit.estimates.values()] == pytest.approx(values, rel=1e-3)
    assert fit.log_likelihood == pytest.approx(likelihood, abs=0.05)
    widths = [np.ptp(np.log(one.interval)) for one in fit.estimates.values()]
    assert widths == pytest.approx(2 * 1.96 * errors, rel=0.03)
    for sample, (u, readings) in zip(fit.samples, table.groupby("u").FL1, strict=True):
        law = stats.gamma(shape(u, a=values[0]), scale=values[1])
        assert sample.distance == pytest.approx(stats.kstest(readings, law.cdf)[0], abs=1.5e-3)
        assert (sample.parameters, sample.cells, sample.missed) == ({"u": u}, 2000, False)
    assert fit.warnings == ()


def test_negative_and_censored_readings_count():
    table = gamma_table(1, doses=(0, 30), background=True)
    table["FL1"] = table.FL1.clip(-5, 80)
    assert (table.FL1 < 0).any() and (table.FL1 == 80).mean() > 0.2
    fit = cpb.fit(GAMMA.set(a=3), table, "a,b", FL1, background=blank(1), starts=1)
    assert not misses(fit, TRUTH, 1.5) and fit.warnings == ()
    assert np.ptp(fit.estimates["b"].interval) < 3


def test_a_sample_that_is_all_at_the_limit_is_a_bound():
    table = gamma_table(2, doses=(0, 30), a=100)
    table["FL1"] = table.FL1.clip(upper=60)
    fit = cpb.fit(GAMMA, table, "a", FL1, starts=1)
    low, high = fit.estimates["a"].interval
    assert 10 < low < 100 and high == np.inf
    assert not fit.estimates["a"].identifiable and not said(fit, "misses")


def test_scale_and_burst_size_are_named_and_the_rest_is_still_found():
    fit = cpb.fit(GAMMA, gamma_table(3, (30,), scale=7), "a,b", FL1, scale="free", starts=1)
    a, b, scale = fit.estimates.values()
    assert (a.identifiable, b.identifiable, scale.identifiable) == (True, False, False)
    assert b.value * scale.value == pytest.approx(70, rel=0.1) and b.interval == (0, np.inf)
    assert a.value == pytest.approx(6, rel=0.1) and np.ptp(a.interval) < 1
    assert said(fit, "cannot tell apart b and scale")
    assert fit.to_dict()["estimates"]["b"]["interval"] == [0, None]


def test_a_missed_sample_is_named():
    table = gamma_table(4, doses=(0, 3))
    table.loc[table.u == 3, "FL1"] *= np.random.default_rng(0).lognormal(0, 0.5, 2000)
    fit = cpb.fit(GAMMA, table, "a", FL1, starts=1)
    assert [sample.missed for sample in fit.samples] == [False, True]
    (warning,) = fit.warnings
    assert "at u = 3" in warning and "are widened" in warning


def test_a_plainly_rejected_model_gets_no_profiles_but_is_drawn(monkeypatch):
    monkeypatch.delattr(Profile, "end")
    table = gamma_table(4, doses=(3,), cells=200)
    table.loc[:100, "FL1"] *= 30
    fit = cpb.fit(GAMMA, table, "a,b", FL1, starts=1)
    assert said(fit, "plainly rejected") and fit.complete
    low, high = fit.estimates["a"].interval
    assert high > 2 * low  # which would call for a profile
    assert any(len(line.get_xdata()) > 20 for line in fit.plot().axes[0].lines)


def test_a_start_that_chooses_nothing_is_told_of():
    fit = cpb.fit(GAMMA, gamma_table(0, (30,)), "b", FL1, start="high", starts=1)
    assert fit.warning_codes == ("start",)


@slow
def test_a_fit_ends_in_the_chosen_state_although_another_is_likelier():
    """High cells are called low. Only beyond a fold would the model read like them."""
    table = drawn([cpb.steady(FEEDBACK, start={"x": 0.6})], "rho", 1000, 0)
    fit = cpb.fit(FEEDBACK, table, "basal", {"x": "x"}, start="low")
    states = cpb.steady_states(fit.model.set(rho=0.1))
    lowest = min(state.mean["x"] for state in states if state.stable)
    assert fit.samples[0].mean["x"] == pytest.approx(lowest, rel=0.01)


def test_readings_that_no_content_gives_need_a_background():
    with pytest.raises(cpb.InputError, match=r"below zero.*--background free"):
        cpb.fit(GAMMA, gamma_table(5, (0,), background=True), "b", FL1, starts=1)


@slow
def test_a_misfit_that_no_small_sample_shows_is_found_in_all_together():
    table = gamma_table(0, doses=[1e3 + i for i in range(8)], cells=300)
    table["FL1"] = np.random.default_rng(0).lognormal(4, 0.55, len(table))
    fit = cpb.fit(GAMMA, table, "a,b", FL1, starts=1, resolution=40, stability=False)
    assert said(fit, "taken together") and not any(sample.missed for sample in fit.samples)


def test_replicates_that_differ_widen_the_intervals(tmp_path):
    def width(factors):
        for i, factor in enumerate(factors):
            gamma_table(i, (30,), scale=factor).to_csv(tmp_path / f"{i}.csv")
        sheet = pd.DataFrame({"file": [tmp_path / f"{i}.csv" for i in range(4)], "u": 30})
        fit = cpb.fit(GAMMA, sheet, "b", FL1, starts=1)
        return np.ptp(np.log(fit.estimates["b"].interval)) / 2, said(fit, "Replicates differ")

    alike, silent = width([1] * 4)
    assert alike == pytest.approx(1.96 / np.sqrt(8000 * shape(30)), rel=0.05) and not silent
    differing, warned = width(factors := [0.95, 0.98, 1.02, 1.05])
    assert (
        differing == pytest.approx(stats.t.isf(0.025, 3) * stats.sem(factors), rel=0.25) and warned
    )


def test_a_misfit_widens_the_intervals_by_the_excess_of_the_deviance():
    readings = np.random.default_rng(0).lognormal(4, 0.39, 10_000)
    fit = cpb.fit(GAMMA, pd.DataFrame({"u": 30, "FL1": readings}), "b", FL1, starts=1)
    boxes = bins.equal_bins(readings[:, None], Background.of(None, 1), [0])[:, 0]
    counts, b = np.histogram(readings, [*boxes[:, 0], np.inf])[0], fit.estimates["b"]
    expected = 10_000 * np.diff(stats.gamma.cdf(boxes, shape(30), scale=b.value))[:, 0]
    excess = 2 * counts @ np.log(counts / expected) / (len(counts) - 1)
    half = 1.96 * np.sqrt(excess / (10_000 * shape(30)))
    assert excess > 4 and np.ptp(np.log(b.interval)) / 2 == pytest.approx(half, rel=0.05)


def test_a_day_that_is_brighter_at_all_doses_counts_once():
    factors = [0.9, 0.97, 1.03, 1.1]
    days = [gamma_table(i, (10, 30, 100), scale=x).assign(day=i) for i, x in enumerate(factors)]
    fit = cpb.fit(GAMMA, pd.concat(days), "b", FL1, starts=1, stability=False)
    half = np.ptp(np.log(fit.estimates["b"].interval)) / 2
    assert half == pytest.approx(stats.t.isf(0.025, 3) * stats.sem(factors), rel=0.15)
    assert [sample.name for sample in fit.samples[:2]] == ["day 0", "day 1"]


def test_a_histogram_with_wide_and_uneven_bins_gives_its_law():
    ends = np.array([0, 60, 100, 220, 300, 700, np.inf])
    counts = (20_000 * np.diff(stats.gamma.cdf(ends, 4, scale=50))).round()
    table = pd.DataFrame({"FL1": pd.IntervalIndex.from_breaks(ends), "count": counts})
    fit = cpb.fit(GAMMA, table, "k0,b", FL1, starts=1, stability=False)
    assert [one.value for one in fit.estimates.values()] == pytest.approx([4, 50], rel=5e-3)
    assert fit.samples[0].distance < 2e-3 and fit.warning_codes == ("data",)


@slow
def test_the_doubling_time_is_fitted_or_given_by_a_column():
    bursts = {"x": {"rate": "k", "size": 10}}
    model = cpb.Model({"x": 0}, {"k": 0.1}, bursts=bursts, f=0.5, m=0, doubling_time=20)
    pools = [cpb.steady(model.set(doubling_time=t), method="cells") for t in (30, 60)]
    table, options = drawn(pools, "doubling_time", 2000, 0), {"starts": 1, "stability": False}
    fit = cpb.fit(model, table[["x"]][:2000], "doubling_time", {"x": "x"}, **options)
    assert not misses(fit, {"doubling_time": 30}, 1.5) and fit.warnings == ()
    fit = cpb.fit(model.set(k=0.3), table, "k", {"x": "x"}, **options)
    assert not misses(fit, {"k": 0.1}, 1.5) and fit.warnings == ()


def test_a_background_at_the_lower_limit_is_censored_too():
    rng, model = np.random.default_rng(0), GAMMA.set(k0=1, b=5)
    table = pd.DataFrame({"FL1": (rng.gamma(1, 5, 30_000) + rng.normal(8, 5, 30_000)).clip(1)})
    background = pd.DataFrame({"FL1": rng.normal(8, 5, 30_000).clip(1)})  # 8 % are at the limit
    fit = cpb.fit(model, table, "k0,b", FL1, background=background, starts=1)
    assert not misses(fit, model.parameters, 1.5) and fit.warnings == ()


def test_a_small_background_is_told_of():
    table = gamma_table(0, (30,), background=True)
    assert said(cpb.fit(GAMMA, table, "b", FL1, background=blank(0, 50), starts=1), "only 50 cells")


@pytest.mark.parametrize("guess", [10, 19])
def test_identical_cells_with_noise_have_the_interval_of_a_lognormal_mean(guess):
    model = cpb.Model({"x": "a - x"}, {"a": guess}, partition="none", m=0)
    table = pd.DataFrame({"FL1": 20 * np.exp(0.3 * stats.norm.ppf((np.arange(3000) + 0.5) / 3000))})
    fit = cpb.fit(model, table, "a", FL1, noise=0.3, starts=1, stability=False)
    exact = 20 * np.exp(np.array([-1.96, 1.96]) * 0.3 / np.sqrt(3000))
    assert fit.estimates["a"].interval == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("k", "cells", "limit"), [(0.08, 5000, 0), (2, 50, 0), (0.05, 50_000, 150)], ids=str
)
def test_rare_bursts_few_cells_and_few_within_the_limits(k, cells, limit):
    readings = stats.gamma(k, scale=100).ppf((np.arange(cells) + 0.5) / cells).clip(limit)
    fit = cpb.fit(GAMMA, pd.DataFrame({"FL1": readings}), "k0,b", FL1, starts=1, stability=False)
    assert not misses(fit, {"k0": k, "b": 100}, 0.3)  # exact quantiles have no sampling error
    assert fit.warnings == ()


def test_a_second_optimum_is_told_of():
    bursts = {"x": {"rate": "3 + 4*log(c)^2", "size": 10}}  # as for c, so for 1/c
    model = cpb.Model({"x": "-x"}, {"c": 1.2}, bursts=bursts, partition="none", m=0)
    fit = cpb.fit(model, gamma_table(0, (30,))[["FL1"]], "c", FL1, starts=3, stability=False)
    (warning,) = said(fit, "Another optimum")
    other = float(warning.split("c = ")[1].split(". ")[0])
    assert other * fit.estimates["c"].value == pytest.approx(1, abs=0.01)


@slow
def test_fractions_on_either_side_of_a_half_with_channels_in_any_order():
    bursts = {name: {"rate": 20, "size": size} for name, size in (("x", 1), ("y", 5))}
    model = cpb.Model({"x": 0, "y": 0}, bursts=bursts, f=[0.3, 0.65], m=0)
    table = pd.DataFrame(cpb.steady(model, method="cells", cells=20_000).sample(5000, 0))
    fit = cpb.fit(model.set(f=[0.3, 0.5]), table, "f.x,f.y", {"y": "y", "x": "x"}, starts=1)
    assert not misses(fit, {"f.x": 0.3, "f.y": 0.65}, 1.5) and fit.warnings == ()


@slow
def test_failed_solves_do_not_end_a_fit(monkeypatch):
    table, followed, failures = gamma_table(6, (30,)), condition_states.StateFinder.followed, []
    expected = cpb.fit(GAMMA, table, "a,b", FL1, starts=1).estimates["b"].value

    def unreliable(self, guess, choice):
        if guess.model.parameters["b"] > 11 or len(failures) < 2:
            failures.append(guess.model.parameters["b"])
            raise cpb.SolveError("a solve failed")
        return followed(self, guess, choice)

    monkeypatch.setattr(condition_states.StateFinder, "followed", unreliable)
    fit = cpb.fit(GAMMA.set(a=20, b=0.5), table, "a,b", FL1, starts=2)
    assert fit.estimates["b"].value == pytest.approx(expected, rel=5e-3) and len(failures) >= 2


def test_a_condition_without_a_steady_state_is_named():
    with pytest.raises(cpb.SolveError, match=r"at u = 0, the contents of x die out.*--background"):
        cpb.fit(GAMMA.set(k0=0), gamma_table(7, (0,)), "a", FL1, starts=1)


@slow
def test_values_at_the_end_of_their_range_get_an_upper_bound():
    table = gamma_table(8, (1, 3, 30), background=True, k0=0)
    fit = cpb.fit(
        GAMMA.set(k0=0), table, "k0,a,b", FL1, background=blank(8), noise="free", starts=1
    )
    for name, most in ("k0", 0.4), ("noise", 0.2):
        low, high = fit.estimates[name].interval
        assert low == 0 and 0.01 < high < most
    assert fit.estimates["noise"].identifiable and said(fit, "k0 is not identifiable")


@slow
def test_a_curve_that_does_not_saturate_leaves_its_top_open():
    fit = cpb.fit(GAMMA, gamma_table(9, (1, 2, 4), a=2000, K=1000), "a,K", FL1, starts=1)
    assert fit.estimates["K"].interval[0] > 8 and fit.estimates["K"].interval[1] == np.inf
    assert said(fit, "cannot tell apart a and K")


def test_a_guess_that_is_too_small_to_act_is_left_behind():
    fit = cpb.fit(GAMMA.set(k0=1e-9), gamma_table(10, (3, 30)), "k0,a", FL1, starts=1)
    assert fit.estimates["k0"].value == pytest.approx(0.8, abs=0.3)


@slow
def test_several_stable_states():
    """At the first guess the sample at rho = 0.1 has no high state."""
    model, rhos, means = FEEDBACK, (0.06, 0.1, 0.12), (0.7, 0.6, 0.03)
    found = [cpb.steady(model.set(rho=r), start={"x": x}) for r, x in zip(rhos, means, strict=True)]
    table = drawn(found, "rho", 2000, 0)

    def fitted(table, **options):
        guess = model.set(basal=0.01, c=2)
        return cpb.fit(guess, table, "basal,c", {"x": "x"}, starts=1, **options)

    unchosen = fitted(table)
    assert not misses(unchosen, model.parameters, 1.5)
    assert said(unchosen, "At rho = 0.1 and rho = 0.12 the fitted model has several stable states")
    chosen = fitted(table.assign(start=np.where(table.rho > 0.11, "x=0.02", "")), start="high")
    assert chosen.warnings == ()
    assert chosen.estimates["basal"].value == pytest.approx(unchosen.estimates["basal"].value, 1e-3)
    low = cpb.fit(model, table[table.rho > 0.07], "basal", {"x": "x"}, start="low", starts=1)
    assert low.samples[0].mean["x"] < 0.05 and said(low, "misses 1 of the 2")


def test_a_population_that_remembers_its_start_is_told_of():
    bursts = {"x": {"rate": "80*(0.1 + hill(x, 40, 4))", "size": 1}}  # relaxes in 5,199 divisions
    model = cpb.Model({"x": "-x"}, bursts=bursts, partition="none", m=0)
    table = drawn([cpb.steady(model, stability=False)], "m", 1000, 0)[["x"]]
    assert said(cpb.fit(model, table, (), {"x": "x"}, scale="free", starts=1), "50 generations")


@slow
def test_the_parameter_of_a_term():
    def death(c):
        return -c.parameters["dose"] / c.x["x"] * c.g * c.v * c.dx

    model = DIVIDING.set(u=1).with_terms(death, dose=4)
    table = drawn([cpb.steady(model)], "u", 5000, 0)
    fit = cpb.fit(model.set(dose=1), table, "dose", {"x": "x"}, starts=1)
    assert fit.estimates["dose"].value == pytest.approx(4, rel=0.2) and said(fit, "your terms")
    with pytest.raises(cpb.InputError, match="cannot hold your terms"):
        _ = fit.model


@slow
def test_intervals_cover_the_truth_of_simulated_cells():
    pools = [cpb.steady(DIVIDING.set(u=u), method="cells", seed=u) for u in (0, 1)]
    guess, missed = DIVIDING.set(a=5, f=0.5), []
    for seed in range(40):
        fit = cpb.fit(guess, drawn(pools, "u", 1500, seed), "a,f", {"x": "x"}, starts=1)
        missed += misses(fit, DIVIDING.parameters)
        assert fit.warnings == ()
    assert max(missed.count("a"), missed.count("f")) <= 4


@slow
@pytest.mark.mpi
def test_a_toggle_of_simulated_cells_gives_back_its_parameters():
    toggle = cpb.models.toggle(f=0.25)
    pools = [cpb.steady(toggle.set(iptg=c), method="cells", cells=20_000) for c in (30e-6, 60e-6)]
    table, both = drawn(pools, "iptg", 4000, 0), {"x": "x", "y": "y"}
    guess = toggle.set(a1=120, a2=20, K=20e-6)
    fit = cpb.fit(guess, table, "a1,a2,K", both, starts=1, stability=False)
    assert not misses(fit, toggle.parameters, 1.5) and not said(fit, "misses")
    assert all(np.ptp(one.interval) < 0.08 * one.value for one in fit.estimates.values())
