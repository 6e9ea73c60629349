"""Measurements whose truth is known, for fits."""

import numpy as np
import pandas as pd

import cpbfem as cpb

# Without a partition its steady density is a gamma law, of the shape k and the scale b.
GAMMA = cpb.Model(
    {"x": "-x"},
    {"u": 0, "k0": 0.8, "a": 6, "K": 3, "b": 10},
    bursts={"x": {"rate": "k0 + a*u/(K + u)", "size": "b"}},
    partition="none",
    m=0,
)
DIVIDING = cpb.Model({"x": "a*(0.2 + u) - d*x"}, {"u": 0, "a": 10, "d": 0.5}, f=0.3, m=1)


def shape(u, k0=0.8, a=6, K=3):
    return k0 + a * u / (K + u)


def autofluorescence(rng, cells):
    return rng.normal(20, 15, cells)


def gamma_table(seed, doses=(0, 3, 30), cells=2000, scale=1, noise=0, background=False, **values):
    rng, parts = np.random.default_rng(seed), []
    for u in doses:
        x = scale * rng.gamma(shape(u, **values), 10, cells) * rng.lognormal(0, noise, cells)
        parts.append(pd.DataFrame({"u": u, "FL1": x + background * autofluorescence(rng, cells)}))
    return pd.concat(parts, ignore_index=True)


def blank(seed, cells=3000):
    return pd.DataFrame({"FL1": autofluorescence(np.random.default_rng([1, seed]), cells)})


def drawn(states, name, cells, seed):
    """A table of cells from each state, with the value of its parameter `name`."""
    parts = [
        pd.DataFrame(state.sample(cells, 1000 * seed + i) | {name: state.parameters[name]})
        for i, state in enumerate(states)
    ]
    return pd.concat(parts, ignore_index=True)


def misses(fit, truth, widened=1.0):
    """The parameters whose interval, widened about the estimate, leaves out the truth."""
    return [
        name
        for name, one in fit.estimates.items()
        if not one.interval[0] <= one.value + (truth[name] - one.value) / widened <= one.interval[1]
    ]
