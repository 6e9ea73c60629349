"""Protocols and fits to whole cultures. The data come from closed forms and matrix exponentials."""

import time
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy.linalg import expm

import cpbfem as cpb

FITS = 100
LOGISTIC = cpb.Model(
    parameters={"dose": 0, "r": 0.5, "C": 2, "K": 5, "N0": 0.02},
    division_rate="r/(1 + dose/K)*max(0, 1 - total(1)/C)",
)
PERSISTERS = cpb.Model(
    parameters={"a": 3e-3, "b": 0.3, "kill": 2, "drug": 1},
    switches={"normal -> persister": "a", "persister -> normal": "b"},
    division_rate="(1 - drug)*normal",
    death_rate="drug*kill*normal",
)


def growth_curves(rng):
    """Three doses, with only eight readings each."""
    r, C, K, N0 = np.array([0.8, 1.2, 3, 0.01]) * np.exp(rng.uniform(-0.4, 0.4, 4))
    times, doses = np.array([(t, dose) for dose in (0, 2, 8) for t in range(0, 16, 2)]).T
    numbers = C / (1 + (C / N0 - 1) * np.exp(-r / (1 + doses / K) * times))
    table = pd.DataFrame({"t": times, "dose": doses, "OD": numbers * rng.lognormal(0, 0.1, 24)})
    truth, given = {"r": r, "C": C, "K": K, "N0": N0}, {"inoculum": {"number": "N0"}}
    return truth, cpb.fit(LOGISTIC, table, list(truth), {"number": "OD"}, time="t", **given)


def kill_curve(rng):
    """From balanced growth, in two replicates, with a limit of detection."""
    a, b, kill = np.array([1e-3, 0.15, 3]) * np.exp(rng.uniform(-0.4, 0.4, 3))
    switches = np.array([[-a, b], [a, -b]])
    start = expm(50 * (switches + np.diag([1, 0])))[:, 0]
    times = np.repeat([0, 0.5, 1, 2, 4, 8, 16, 24, 32, 48], 2)
    left = [(expm(t * (switches - np.diag([kill, 0]))) @ start).sum() / start.sum() for t in times]
    table = pd.DataFrame({"t": times, "CFU": 1e7 * rng.lognormal(np.log(left), 0.4)})
    given = {"time": "t", "before": {"drug": 0}, "scale": "free", "limit": 100}
    fit = cpb.fit(PERSISTERS, table, "a,b,kill", {"number": "CFU"}, **given)
    return {"a": a, "b": b, "kill": kill, "scale": 1e7}, fit


def coverage():
    for experiment in growth_curves, kill_curve:
        covered, warned, began = Counter(), 0, time.process_time()
        for seed in range(FITS):
            truth, fit = experiment(np.random.default_rng(seed))
            ends = {name: fit.estimates[name].interval for name in truth}
            covered.update(x for x, (low, high) in ends.items() if low < truth[x] < high)
            warned += bool(fit.warnings)
        seconds = (time.process_time() - began) / FITS
        yield f"{experiment.__name__}: {dict(covered)} of {FITS}"
        yield f"{warned} have a warning, and each takes {seconds:.1f} s"


def passages():
    event = {"every": 6, "set": {"number": "number/50"}}
    model = cpb.Model({"x": 1}, f=0.4, division_rate="max(0, 1 - total(1)/100)", events=[event])
    for method in "fem", "homogeneous", "cells":
        began = time.process_time()
        (end,) = cpb.simulate(model, 600, start={"x": 1}, method=method).states
        yield f"{method}: {time.process_time() - began:.1f} s, to the number {end.number:.5g}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for line in *passages(), *coverage():
        print(line, flush=True)
