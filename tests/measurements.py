"""Measurements whose truth is known, for fits."""

from itertools import product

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
# Cells switch by themselves, and seldom near u = 1.
SWITCH = cpb.Model(
    {"x": "-x"},
    {"u": 1, "a": 50, "K": 20, "b": 1},
    bursts={"x": {"rate": "u*(3 + a*hill(x, K, 4))", "size": "b"}},
    partition="none",
    m=0,
)
# The whole population is bistable near rho = 0.1.
FEEDBACK = cpb.Model(
    {"x": "(basal*c*rho + x^2)/(c*rho + x^2) - 0.05*x"},
    {"rho": 0.1, "basal": 0.03, "c": 1},
    f=0.5,
    m=2,
)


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


def after_a_step(model, values, times, cells, seed=0):
    """Simulated cells at some times after the steady population is given other values."""
    options = {"method": "cells", "cells": 50_000, "seed": seed}
    start = cpb.simulate(model, 15, start=cpb.steady(model, stability=False), **options).states[-1]
    run = cpb.simulate(model.set(**values), times[-1], start=start, at=times, **options)
    parts = [pd.DataFrame(one.sample(cells, seed) | {"t": one.time} | values) for one in run.states]
    return pd.concat(parts, ignore_index=True)


def primed(model, name, befores, values, times, cells):
    parts = [
        after_a_step(model.set(**{name: before}), {name: value}, times, cells, seed).assign(
            **{f"{name} before": before}
        )
        for seed, (before, value) in enumerate(product(befores, values))
    ]
    return pd.concat(parts, ignore_index=True)


def misses(fit, truth, widened=1.0):
    """The parameters whose interval, widened about the estimate, leaves out the truth."""
    return [
        name
        for name, one in fit.estimates.items()
        if not one.interval[0] <= one.value + (truth[name] - one.value) / widened <= one.interval[1]
    ]
