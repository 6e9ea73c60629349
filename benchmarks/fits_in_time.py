"""Fits to time courses of simulated cells: how often the intervals cover the truth.

python -m benchmarks.fits_in_time FIRST LAST surveys those seeds.
"""

from collections import Counter
from statistics import median

import numpy as np
import pandas as pd

import cpbfem as cpb

from .fits import overshoot
from .survey import show
from .timing import once

SEEDS = range(40)
TIMES = [0, 0.4, 1.2, 4]
FREE = "a", "k", "d"
FAMILIES = {
    "bursts": {"rates": {"x": "-d*x"}, "bursts": {"x": {"rate": "k*(1 + 4*u)", "size": "a/4"}}},
    "division": {"rates": {"x": "a*(1 + k*u) - d*x"}},
    "promoter": {
        "rates": {"x": "1 + 3*a*on - d*x"},
        "switches": {"off -> on": "k*(0.2 + u)", "on -> off": 1.5},
    },
    "feedback": {
        "rates": {"x": "-d*x"},
        "bursts": {"x": {"rate": "k*(1 + 8*u*hill(x, 10, 2))", "size": "a/5"}},
    },
    "quorum": {
        "rates": {"x": "a*(1 + k*S/(20 + S)) - d*x"},
        "medium": {"S": "(0.1 + u)*mean(x) - S"},
    },
}


def drawn(seed):
    """A model, its value of u before and after the change, and its family."""
    rng, family = np.random.default_rng(seed), list(FAMILIES)[seed // 2 % len(FAMILIES)]
    values = dict(zip(FREE, np.exp(rng.uniform(-0.5, 0.5, 3)) * [12, 2, 0.6], strict=True))
    division = {"f": rng.uniform(0.3, 0.45), "m": rng.choice([0, 0.5])}
    model = cpb.Model(parameters=values | {"u": 0}, **FAMILIES[family], **division)
    return model, rng.permutation([0, 1]).tolist(), family


def fitted(seed):
    """From a guess that is off by factors of 2. Odd seeds are counted, with half the molecules."""
    (model, (before, after), _), rng = drawn(seed), np.random.default_rng([seed, 1])
    options = {"method": "cells", "cells": 2**17, "seed": seed}
    start = cpb.steady(model.set(u=before), **options)
    run = cpb.simulate(model.set(u=after), TIMES[-1], start=start, at=TIMES, **options)
    parts = [one.sample(1000, int(rng.integers(2**31))) | {"t": one.time} for one in run.states]
    table = pd.concat(map(pd.DataFrame, parts)).assign(u=after)
    if seed % 2:
        table["x"], readout = rng.poisson(table.x / 2), {"counts": True, "scale": 0.5}
    else:
        table["x"], readout = table.x * rng.lognormal(0, 0.15, len(table)), {"noise": 0.15}
    guess = model.set(**{name: model.parameters[name] * rng.choice([0.5, 2]) for name in FREE})
    history = {"time": "t", "before": {"u": before}, "starts": 1}
    return once(lambda: cpb.fit(guess, table, FREE, {"x": "x"}, **history, **readout))


def coverage(seeds=SEEDS):
    covered, warned, times = Counter(), 0, []
    for seed in seeds:
        (model, _, family), (seconds, fit) = drawn(seed), fitted(seed)
        off = {name: overshoot(one, model.parameters[name]) for name, one in fit.estimates.items()}
        covered["counts" if seed % 2 else "intensities"] += sum(x <= 1 for x in off.values())
        warned, times = warned + bool(fit.warnings), [*times, seconds]
        worst = max(off.values())
        yield f"{family} {seed}: {worst:.2f} half-widths, {seconds:.0f} s {fit.warning_codes}"
    yield f"of {len(FREE) * len(times)} intervals, these cover the truth: {dict(covered)}"
    yield f"{warned} fits have a warning"
    yield f"{median(times):.0f} s at the median, at most {max(times):.0f}"


if __name__ == "__main__":
    show(coverage, SEEDS)
