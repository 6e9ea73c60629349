"""Runs in time of random networks with no options, checked against simulated cells.

python -m benchmarks.courses [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import re

import cpbfem as cpb

from . import survey
from .networks import ALL, network

SEEDS = range(9200, 9228)
TIMES = 2, 8  # the network's division rate is about 1


def told(run):
    """The relative error that a warning gives for the cvs."""
    for text in run.warnings:
        if size := re.match(r"The cvs may be off by ([\d.e+-]+)(%?)", text):
            return float(size[1].rstrip(".")) / (100 if size[2] else 1)
    return 0


def disagreements(run, simulated):
    """To 1 % in the means and 2 % in the cvs, and three standard errors."""
    for state, cells in zip(run.states, simulated.states, strict=True):
        for name, mean in cells.mean.items():
            allowed = {"means": 0.01 + 3 * cells.standard_error[name] / mean}
            allowed["cvs"] = 0.02 + 3 * cells.cv_error
            gaps = state.mean[name] / mean - 1, state.cv[name] / cells.cv[name] - 1
            for quantity, gap in zip(allowed, gaps, strict=True):
                if not (excess := abs(gap) - allowed[quantity]) < 0:
                    fault = f"t = {state.time:g}: the {quantity} of {name} differ by {gap:.1%}"
                    yield quantity == "cvs" and excess < told(run), fault


def outcome(seed, patience=survey.PATIENCE):
    """From the ODE model's lowest state at the range's low end, after a step to its middle."""
    _, model, ends = network(seed, ALL)
    start = next(survey.extremes(model, (2 * ends[0], ends[1])))
    options = {"start": start, "at": TIMES}
    seconds, run = survey.within_patience(
        cpb.simulate, model, TIMES[-1], patience=patience, **options
    )
    if isinstance(run, survey.Outcome):
        return run
    cells = cpb.simulate(model, TIMES[-1], method="cells", **options)
    return survey.judged(disagreements(run, cells), seconds, len(run.history))


def courses():
    return survey.survey(SEEDS, outcome)


if __name__ == "__main__":
    survey.main(SEEDS, outcome)
