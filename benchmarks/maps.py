"""Maps of random networks with no options, checked against a diagram across them.

python -m benchmarks.maps [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import numpy as np

import cpbfem as cpb

from . import survey
from .networks import ALL, network

SEEDS = range(9300, 9314)
PATIENCE = 150  # seconds
RANGES = {"f": (0.2, 0.5), "shape": (2, 50), "m": (0.3, 1.5)}  # of the first that a model has
PLACE = 0.3  # of that range: on none of the diagrams from which a map starts


def disagreements(chart, diagram):
    """Each finds the other's folds and Hopf points, to 0.5 % of `a`."""
    for kind, mapped in ("folds", chart.at), ("hopfs", chart.hopfs_at):
        ours, theirs = (
            np.sort([state.parameters["a"] for state in states if state.resolved is not False])
            for states in (mapped, getattr(diagram, kind))
        )
        if len(ours) != len(theirs) or not np.allclose(ours, theirs, rtol=5e-3):
            yield False, f"{kind} at {survey.text(ours)}, and in a diagram at {survey.text(theirs)}"


def outcome(seed):
    _, model, ends = network(seed, ALL)
    across = next(name for name in RANGES if name in model.parameters)
    value = float(np.interp(PLACE, [0, 1], RANGES[across]))
    seconds, chart = survey.within_patience(
        cpb.map, model, "a", ends, across, RANGES[across], at=[value], patience=PATIENCE
    )
    if isinstance(chart, survey.Outcome):
        return chart
    _, diagram = survey.within_patience(cpb.branch, model.set(**{across: value}), "a", ends)
    if isinstance(diagram, survey.Outcome):
        return diagram
    curves = *chart.curves, *(curve for one in chart.slices for curve in one.branches)
    points = sum(len(curve.points) for curve in curves)
    return survey.judged(disagreements(chart, diagram), seconds, points)


def maps():
    return survey.survey(SEEDS, outcome)


if __name__ == "__main__":
    survey.main(SEEDS, outcome)
