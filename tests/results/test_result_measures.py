"""What experimenters measure, against lognormal mixtures."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import lognorm, norm
from synthetic_results import counted_state, graded, lognormal_state, make_run, make_state

from cpbfem._errors import InputError, ResultWarning
from cpbfem._measures.histogram import Histogram

X = lognorm(0.5, scale=3)
ONE = lognormal_state((1, (3, 14), 0.5))
TWO = lognormal_state((0.7, (150, 0.2), 0.4), (0.3, (0.5, 15), 0.4))


def with_joint(state, joint):
    return replace(state, distribution=replace(state.distribution, joint=joint))


def test_the_marginal_and_the_joint_density():
    x, density = ONE.marginal("x")
    assert density == pytest.approx(X.pdf(x), abs=1e-3 * X.pdf(x).max())
    (x, y), density = ONE.density()
    exact = np.outer(X.pdf(x), lognorm(0.5, scale=14).pdf(y))
    assert density == pytest.approx(exact, abs=0.02 * exact.max())


def test_quantiles_and_tails():
    q = np.array([0.001, 0.1, 0.5, 0.9, 0.999])
    assert ONE.quantile("x", q) == pytest.approx(X.ppf(q), rel=1e-4)
    assert ONE.fraction_above("x", X.ppf(q)) == pytest.approx(1 - q, abs=2e-5)
    assert type(ONE.quantile("y", 0.5)) is type(ONE.fraction_above("y", 14)) is float
    assert ONE.fraction_above("x", [-1, 0, 1e9]) == pytest.approx([1, 1, 0], abs=1e-15)
    assert TWO.fraction_above("x", 10) == pytest.approx(0.7, abs=1e-8)
    assert TWO.quantile("x", [0.15, 0.65]) == pytest.approx([0.5, 150], rel=1e-3)


def test_negative_bins_leave_the_distribution_monotone():
    histogram = Histogram((np.arange(7.0),), np.array([-0.01, 0.51, 0.02, -0.02, 0.51, -0.01]))
    below = histogram.cdf(np.linspace(0, 6, 200))
    assert np.all(np.diff(below) >= 0)
    assert below[[0, -1]].tolist() == [0, 1]
    assert histogram.quantile(np.array([0.0, 1.0])).tolist() == [1, 5]


def test_samples_have_the_moments_of_the_state():
    cells = TWO.sample(2e5, seed=1)
    for name, contents in cells.items():
        assert abs(contents.mean() - TWO.mean[name]) < 4 * contents.std() / np.sqrt(2e5)
    assert TWO.correlation("x", "y") == pytest.approx(np.corrcoef(*cells.values())[0, 1], abs=0.005)
    assert TWO.correlation("x", "x") == pytest.approx(1)
    assert np.array_equal(ONE.sample(5, seed=3)["y"], ONE.sample(5, seed=3)["y"])
    assert len(ONE.sample(0)["x"]) == 0


def test_humps_five_decades_apart_in_height_both_count():
    assert [ONE.humps(), ONE.humps("x"), ONE.humps(log=True)] == [1, 1, 1]
    assert [TWO.humps(), TWO.humps("x"), TWO.humps("y", log=True)] == [2, 2, 2]
    assert lognormal_state((0.98, (0.05, 0.05), 0.3), (0.02, (5, 5), 0.3)).humps() == 2
    three = [(1 / 3, np.roll([8, 1, 1], shift), 0.3) for shift in range(3)]
    assert lognormal_state(*three, bins=(120, 40)).humps() == 3


def test_the_number_of_humps_depends_on_the_scale():
    # Equal Gaussians 3σ apart in ln x have two peaks; over x the upper one is only a shoulder.
    state = lognormal_state((0.5, [1], 0.7), (0.5, [np.exp(2.1)], 0.7))
    assert (state.humps("x", log=True), state.humps("x")) == (2, 1)
    dip = 1 - 2 * norm.pdf(1.5) / (norm.pdf(0) + norm.pdf(3))
    assert state.humps("x", log=True, dip=dip - 0.03) == 2
    assert state.humps("x", log=True, dip=dip + 0.03) == 1


def test_ripples_are_not_humps():
    joint = ONE.distribution.joint
    ripple = np.outer(*[np.cos(np.arange(60) * np.pi / 2)] * 2)
    mass = joint.mass * (1 + 0.02 * ripple) + 1e-7 * ripple
    assert with_joint(ONE, Histogram(joint.edges, mass / mass.sum())).humps() == 1


@pytest.mark.parametrize("thickness", [0.03, 0.1, 0.2])
def test_a_thin_slanting_ridge_is_one_hump(thickness):
    fine = graded(200, 600, 7)
    u = np.log(fine[1:] + fine[:-1]) - 2.7
    mass = np.exp(-(u[:, None] ** 2) - ((u - 0.6 * u[:, None]) / thickness) ** 2)
    mass = mass.reshape(60, 10, 60, 10).sum(axis=(1, 3))
    assert with_joint(ONE, Histogram((fine[::10],) * 2, mass / mass.sum())).humps() == 1


@pytest.mark.filterwarnings("ignore::cpbfem._errors.ResultWarning")
@pytest.mark.parametrize("count", [5_000, 100_000])
def test_sampling_noise_is_not_humps(count):
    cells = np.random.default_rng(count).lognormal(0, 0.5, (count, 2))
    assert [counted_state(cells).humps(name) for name in (None, "x")] == [1, 1]
    cells[: count // 3] *= [20, 0.1]
    assert [counted_state(cells).humps(name, log=True) for name in (None, "x")] == [2, 2]


def test_a_hump_that_noise_could_hide_is_announced():
    def counted(count):  # without noise, so that only the number of cells differs
        ranks = norm.ppf((np.arange(count // 2) + 0.5) / (count // 2))
        return counted_state(np.exp(0.4 * np.concatenate([ranks, ranks + 3]))[:, None])

    # The 35 % dip is about four standard deviations of the noise of 1,000 cells.
    assert counted(20_000).humps("x", log=True) == 2
    with pytest.warns(ResultWarning, match="more cells"):
        assert counted(1000).humps("x", log=True) == 1


def test_simulated_humps_a_few_bins_apart_survive_the_smoothing():
    cells = np.random.default_rng(0).normal([20, 23], 1, (10_000, 2)).reshape(-1, 1)
    assert counted_state(cells).humps() == 2


def test_a_homogeneous_population_is_a_point():
    state = make_state(make_run(method="homogeneous"))
    assert state.quantile("x", 0.1) == 150
    assert state.fraction_above("x", [149, 150]).tolist() == [1, 0]
    assert state.humps() == 1
    assert state.sample(2)["y"].tolist() == [0.25, 0.25]
    for measure in (state.density, lambda: state.correlation("x", "y")):
        with pytest.raises(InputError, match="all alike"):
            measure()


@pytest.mark.parametrize(
    ("measure", "words"),
    [
        (lambda: ONE.marginal("X"), "one of: x, y"),
        (lambda: ONE.quantile("x", 50), "from 0 to 1"),
        (lambda: ONE.quantile("x", "0.5"), "Give a number"),
        (lambda: ONE.fraction_above("x", float("nan")), "Give a number"),
        (lambda: ONE.sample(-1), "whole number"),
        (lambda: ONE.sample(3, seed="a"), "seed is"),
        (lambda: ONE.humps(dip=5), "between 0 and 1"),
        (lambda: ONE.humps(log="no"), "True or False"),
        (lambda: make_state().quantile("x", 0.5), "kept no distribution"),
    ],
)
def test_bad_arguments_are_named(measure, words):
    with pytest.raises(InputError, match=words):
        measure()
