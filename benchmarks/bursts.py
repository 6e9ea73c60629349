"""Bursts: random networks against simulated cells, their cost, and a slow switch.

python -m benchmarks.bursts FIRST LAST surveys those seeds.
"""

from collections import Counter
from statistics import median

import numpy as np

import cpbfem as cpb
from cpbfem._results import unresolved

from .networks import BURSTY, network
from .quantiles import CELLS, LEVELS
from .survey import settled, show
from .timing import once, timed

SEEDS = range(7020, 7041)
SLOW_SWITCH = cpb.Model(
    {"x": "-x"},
    bursts={"x": {"rate": "80*(0.1 + hill(x, 40, 4))", "size": 1}},
    partition="none",
    m=0,
)


def excesses(state, cells):
    """Of the means, cvs and quantiles, over three standard errors of the cells.

    Quantiles that a warning calls unresolved are left out.
    """
    lowest = unresolved(state)
    noise, found = 3 * np.sqrt(LEVELS * (1 - LEVELS) / CELLS), []
    for name, mean in cells.mean.items():
        shift = 3 * cells.standard_error[name] / mean
        low, high = (cells.quantile(name, LEVELS + sign * noise) for sign in (-1, 1))
        quantiles = state.quantile(name, LEVELS)
        gaps = abs(state.mean[name] / mean - 1), abs(state.cv[name] / cells.cv[name] - 1)
        resolved = lowest.get(name, (0, 0))[1] < LEVELS
        worst = np.log([low / quantiles, quantiles / high])[:, resolved].max()
        found.append([gaps[0] - shift, gaps[1] - 3 * cells.cv_error, worst - shift])
    return np.max(found, axis=0).clip(0)


def verdict(model):
    """Means and cvs must agree to 0.5 %, and quantiles to 1 %."""
    try:
        state = cpb.steady(model)
    except cpb.SolveError:
        return "stops with a reason"
    # With a cv of 3 or more, few cells are too noisy to be called steady.
    if (
        cells := settled(model, state, cells=CELLS) or settled(model, state, cells=4 * CELLS)
    ) is None:
        return "cells do not settle"
    warned = {"mean-error", "shape-error", "relaxation-error", "near-zero"} & {*state.warning_codes}
    if (passed := excesses(state, cells) < [0.005, 0.005, 0.01]).all():
        return "agrees, with a warning" if warned else "agrees"
    return "differs, as it warns" if warned and passed[0] else "wrong"


def survey(seeds=SEEDS):
    tally = Counter()
    for seed in seeds:
        model = network(seed, BURSTY, bursty=True).model
        seconds, found = once(lambda model=model: verdict(model))
        tally[found] += 1
        yield f"{model.name}: {found}, {seconds:.0f} s"
    yield ", ".join(f"{count} {found}" for found, count in tally.items())


def cost(seeds=SEEDS):
    """A steady state, against that of the same network with its production steady."""
    ratios = []
    for seed in seeds:
        models = [network(seed, BURSTY, bursty).model for bursty in (True, False)]
        with_bursts, without = (timed(lambda one=one: cpb.steady(one))[0] for one in models)
        ratios.append(with_bursts / without)
    within = f"{sum(ratio <= 3 for ratio in ratios)} of {len(ratios)} within 3×"
    yield f"{median(ratios):.1f}× at the median, {within}, at most {max(ratios):.0f}×"


def slow_switch():
    """The rate is the sum of those up and down, so cells start in each state and switches count.

    They are given every advantage: no time to settle, the best of both states, and only the work
    for two standard errors of 5 %, scaled from a longer run.
    """
    ours, state = timed(lambda: cpb.steady(SLOW_SWITCH))
    count, until, rates, costs = 2**15, 30, [], []
    for start in 8, 84:
        run = {"start": {"x": start}, "spread": start**0.5, "method": "cells"}
        cpb.simulate(SLOW_SWITCH, 0.01, cells=1000, **run)  # compiles
        seconds, path = timed(lambda run=run: cpb.simulate(SLOW_SWITCH, until, cells=count, **run))
        above = path.states[-1].fraction_above("x", 27)
        rates.append((above if start < 27 else 1 - above) / until)
        costs.append(seconds / (count * until))
    # Poisson counts, with the effort shared between the two states in the best way.
    theirs = (np.sqrt(np.multiply(rates, costs)).sum() / (0.025 * sum(rates))) ** 2
    times = f"{state.relaxation_time:.0f} in {ours:.2f} s, {1 / sum(rates):.0f} in {theirs:.0f} s"
    yield f"{theirs / ours:.0f}×: {times}"


if __name__ == "__main__":
    show(survey, SEEDS)
