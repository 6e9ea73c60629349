"""From contents to the shares of the readings in bins."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import stats

from cpbfem._fitting import bins
from cpbfem._fitting.background import Background
from cpbfem._fitting.detector import Channel, Cumulative, Detector

EDGES = np.r_[0, np.geomspace(1e-4, 1, 200)]
NONE = {d: Background.of(None, d) for d in (1, 2)}


def lognormal(median, spread):
    return np.diff(stats.lognorm(spread, scale=median).cdf(EDGES))


@pytest.mark.parametrize("noise", [0, 1e-4, 0.05, 0.8])
def test_scale_and_noise_keep_a_lognormal_law(noise):
    edges = np.geomspace(2, 200, 30)
    readout = Detector(bins.along(edges, 0, 1), NONE[1]).readout(
        [Channel(Cumulative(EDGES), 2000, noise)]
    )
    exact = stats.lognorm(np.hypot(0.5, noise), scale=20).cdf(edges)
    assert readout(lognormal(0.01, 0.5)[:, None]).cumsum() == pytest.approx([*exact, 1], abs=2e-5)


def test_a_normal_background_under_an_exponential_signal():
    blank = stats.norm(-5, 10).ppf((np.arange(20_000) + 0.5) / 20_000)
    edges, mass = np.linspace(-30, 100, 27), np.diff(stats.expon(scale=0.01).cdf(EDGES))
    detector = Detector(bins.along(edges, 0, 1), Background.of(blank[:, None], 1))
    shares = detector.readout([Channel(Cumulative(EDGES), 2000, 0)])(mass[:, None])
    assert shares.cumsum()[:-1] == pytest.approx(stats.exponnorm(2, -5, 10).cdf(edges), abs=1e-4)


def test_a_fitted_background_is_that_normal_law():
    edges, mass = np.linspace(-30, 100, 27), np.diff(stats.expon(scale=0.01).cdf(EDGES))
    guess = Background.guessed([np.linspace(-40, 100, 50)[:, None]], is_count=False)
    readout = Detector(bins.along(edges, 0, 1), guess).readout(
        [Channel(Cumulative(EDGES), 2000, 0, -5, 10)]
    )
    exact = stats.exponnorm(2, -5, 10).cdf(edges)
    assert readout(mass[:, None]).cumsum() == pytest.approx([*exact, 1], abs=1e-4)


@pytest.mark.parametrize("scale", [0.05, 3, 500])
def test_counts_of_a_gamma_law_are_negative_binomial(scale):
    exact, mass = stats.nbinom(2, 1 / (1 + scale)), np.diff(stats.gamma(2, 0, 0.02).cdf(EDGES))
    edges = np.unique(exact.ppf(np.linspace(0.01, 0.999, 30))) + 0.5
    detector = Detector(bins.along(edges, 0, 1), Background.of(None, 1, is_count=True))
    shares = detector.readout([Channel(Cumulative(EDGES), scale / 0.02, 0)])(mass[:, None])
    assert shares.cumsum() == pytest.approx([*exact.cdf(edges), 1], abs=5e-5)


def two_channels():
    rng, count = np.random.default_rng(0), 400_000
    blank = rng.multivariate_normal([5, 8], [[9, 8], [8, 9]], count)
    signals = rng.lognormal(np.log([2, 3]), np.hypot(0.5, [0.2, 0.3]), (count, 2))
    readings, background = signals + rng.permutation(blank), Background.of(blank, 2)
    boxes = bins.equal_bins(readings, background, background.floors)
    channels = [Channel(Cumulative(EDGES), *pair) for pair in ((200, 0.2), (300, 0.3))]
    return Detector(boxes, background).readout(channels), bins.tally(boxes, readings) / count


def test_two_channels_keep_the_correlation_of_their_background():
    readout, counted = two_channels()
    shares = readout(np.outer(*[lognormal(0.01, 0.5)] * 2))
    assert shares == pytest.approx(counted, rel=0.15)
    assert np.abs(shares - counted).sum() < 0.04


def test_the_transpose_is_one():
    (readout, counted), rng = two_channels(), np.random.default_rng(1)
    mass, weights = rng.random((200, 200)), rng.normal(size=len(counted))
    assert (readout.transposed(weights) * mass).sum() == pytest.approx(weights @ readout(mass))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.integers(1, 2), st.integers(20, 3000), st.floats(0.2, 3))
def test_every_reading_is_in_one_bin_and_no_edge_is_beyond_a_limit(seed, d, cells, limit):
    readings = np.random.default_rng(seed).normal(1, 2, (cells, d)).round(1).clip(-limit, limit)
    boxes = bins.equal_bins(readings, NONE[d], np.zeros(d))
    inside = ((boxes[:, None, :, 0] < readings) & (readings <= boxes[:, None, :, 1])).all(axis=2)
    assert (inside.sum(axis=0) == 1).all()
    assert np.array_equal(bins.tally(boxes, readings), inside.sum(axis=1))
    edges = boxes[np.isfinite(boxes)]
    assert ((edges > 0) & (edges < limit)).all()
