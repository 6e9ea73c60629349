"""Fits to simulated cells: how often the intervals cover the truth, and random networks.

python -m benchmarks.fits FIRST LAST surveys those seeds.
"""

import time
from collections import Counter
from contextlib import suppress
from statistics import median

import numpy as np
import pandas as pd

import cpbfem as cpb
from cpbfem._errors import Interrupted

from .networks import BURSTY, FAMILIES, network
from .survey import show
from .timing import once

SEEDS = range(9000, 9024)
PATIENCE = 45  # seconds for cells to settle
INDUCED = cpb.Model(
    {"x": "-0.2*x"},
    {"u": 0, "k0": 1, "a": 8, "K": 3, "b": 12},
    bursts={"x": {"rate": "k0 + a*hill(u, K, 2)", "size": "b"}},
    f=0.4,
    m=0.5,
)


def readings(state, cells, noise, rng):
    contents = pd.DataFrame(state.sample(cells, int(rng.integers(2**31))))
    return contents * rng.lognormal(0, noise, contents.shape)


def overshoot(estimate, truth):
    """How far the truth is from the estimate, where the end of the interval is at 1."""
    end = estimate.interval[int(truth > estimate.value)]
    return 0 if truth == estimate.value else (truth - estimate.value) / (end - estimate.value)


def coverage(sets=40):
    """Three doses of 2,000 cells, with a background of as many, and with noise."""
    pools = {u: cpb.steady(INDUCED.set(u=u), method="cells", seed=u) for u in (0, 3, 30)}
    truth, covered, warned = INDUCED.parameters | {"noise": 0.25}, Counter(), 0
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        parts = [readings(state, 2000, 0.25, rng).assign(u=u) for u, state in pools.items()]
        table = pd.concat(parts)
        table["x"] += rng.normal(15, 10, len(table))
        options = {"background": pd.DataFrame({"x": rng.normal(15, 10, 2000)}), "noise": "free"}
        guess = INDUCED.set(k0=0.3, a=3, K=10, b=40)
        fit = cpb.fit(guess, table, "k0,a,K,b", {"x": "x"}, **options)
        covered.update(k for k, one in fit.estimates.items() if overshoot(one, truth[k]) <= 1)
        warned += bool(fit.warnings)
    counts = ", ".join(f"{name} {count}" for name, count in covered.items())
    yield f"of {sets} intervals, these cover the truth: {counts}; {warned} fits have a warning"


def simulated(model):
    end = time.perf_counter() + PATIENCE
    options = {"method": "cells", "cells": 2**15, "progress": lambda _: time.perf_counter() > end}
    with suppress(cpb.SolveError, Interrupted):
        return cpb.steady(model, start=cpb.steady(model, stability=False), **options)


def verdict(seed):
    """Of `a`, and of f if there is one, from twice that a and f = 0.35. Odd seeds have bursts."""
    model = network(seed // 2, BURSTY if seed % 2 else FAMILIES, bursty=bool(seed % 2)).model
    if (state := simulated(model)) is None:
        return "cells do not settle", 0
    guess = {"a": 2 * model.parameters["a"]} | ({"f": 0.35} if "f" in model.parameters else {})
    table = readings(state, 3000, 0.1, np.random.default_rng(seed))
    try:
        seconds, fit = once(
            lambda: cpb.fit(model.set(**guess), table, guess, {x: x for x in table}, noise=0.1)
        )
    except cpb.SolveError:
        return "stops with a reason", 0
    worst = max(overshoot(one, model.parameters[name]) for name, one in fit.estimates.items())
    doubted = bool(set(fit.warning_codes) - {"several-states"})
    if worst <= 1.5:  # about three standard errors
        return ("covers" if worst <= 1 else "nearly covers") + ", with a warning" * doubted, seconds
    return "wrong", seconds


def survey(seeds=SEEDS):
    tally, times = Counter(), []
    for seed in seeds:
        found, seconds = verdict(seed)
        tally[found] += 1
        times += [seconds] * bool(seconds)
        yield f"{seed}: {found}, {seconds:.0f} s"
    yield f"{dict(tally)}; {median(times):.0f} s at the median, at most {max(times):.0f}"


if __name__ == "__main__":
    show(survey, SEEDS)
