"""The quantiles of random networks' steady states, with no options, against simulated cells.

python -m benchmarks.quantiles [FIRST LAST [3]] surveys those seeds, with 3 of three species.
"""

import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import cpbfem as cpb

from .networks import FAMILIES, TRIPLES, network
from .survey import settled

SEEDS, TRIPLE_SEEDS = range(5000, 5060), range(5000, 5010)
CELLS = 32_768
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
SHAPE_WARNINGS = {"mean-error", "shape-error", "ridge", "negative-density", "unchecked"}


class Outcome(NamedTuple):
    verdict: str
    excess: float = 0  # of the worst quantile over the cells' noise, relative


def excess(state, cells):
    """The noise is three standard errors of the mean, and of the level as in a binomial."""
    noise, worst = 3 * np.sqrt(LEVELS * (1 - LEVELS) / CELLS), 0
    for name, mean in cells.mean.items():
        shift = 3 * cells.standard_error[name] / mean
        found = state.quantile(name, LEVELS)
        low, high = (cells.quantile(name, LEVELS + sign * noise) for sign in (-1, 1))
        worst = max(worst, np.log([low / found, found / high]).max() - shift)
    return worst


def outcome(state, model):
    if (cells := settled(model, state, cells=CELLS)) is None:
        return Outcome("cells do not settle")
    gap = excess(state, cells)
    warned = SHAPE_WARNINGS & set(state.warning_codes)
    if gap < 0.01:
        return Outcome("agrees, with a warning" if warned else "agrees", gap)
    return Outcome("differs, as it warns" if warned else "wrong", gap)


def outcomes(model):
    """One for each stable state. Three species get only the first."""
    try:
        states = cpb.steady_states(model, all=len(model.species) < 3)
    except cpb.SolveError:
        return [Outcome("stops with a reason")]
    return [outcome(state, model) for state in states if state.stable]


def survey(groups=((SEEDS, FAMILIES), (TRIPLE_SEEDS, TRIPLES))):
    for seeds, families in groups:
        tally = Counter()
        for seed in seeds:
            model, began = network(seed, families).model, time.perf_counter()
            found = outcomes(model)
            tally.update(one.verdict for one in found)
            verdicts = "; ".join(f"{one.verdict} ({one.excess:.1%})" for one in found)
            yield f"{model.name}: {verdicts or 'unstable'}, {time.perf_counter() - began:.0f} s"
        yield ", ".join(f"{count} {verdict}" for verdict, count in tally.items())


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    words = [int(word) for word in sys.argv[1:]]
    chosen = (
        [[(range(words[0], words[1] + 1), TRIPLES if words[2:] else FAMILIES)]] if words else []
    )
    for line in survey(*chosen):
        print(line, flush=True)
