"""Diagrams of random networks with no options, checked against simulated cells.

python -m benchmarks.survey [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import sys
import time
import warnings
from collections import Counter
from typing import NamedTuple

import numpy as np

import cpbfem as cpb
from cpbfem._records.stretches import stretches

from .networks import network

SEEDS = range(5000, 5060)
PATIENCE = 300  # seconds, after which a diagram counts as unfinished
CELLS, MANY_CELLS = 16_384, 2**20
PLACES = 0.35, 0.62, 0.85  # of the range's logarithm, at which cells are simulated
SHIFT = 2e-3  # of the parameter: on a steep stretch, its error explains a difference in the means
# Warnings that cells may end where the diagram shows no stable state.
EXCUSES = "linger", "never mix", "stability of some states is unknown"


class Outcome(NamedTuple):
    verdict: str
    seconds: float
    points: int
    detail: str = ""


def stable_means(diagram, value):
    """Of each stable state at a value, read off the curves as they are drawn."""
    found = []
    for stable, rows in stretches(diagram._record):
        for i in np.flatnonzero(np.diff(rows[:, 0] < value)) if stable else ():
            part = (value - rows[i, 0]) / (rows[i + 1, 0] - rows[i, 0])
            found.append(rows[i, 1:] ** (1 - part) * rows[i + 1, 1:] ** part)
    return found


def agrees(cells, diagram, mean, value):
    """To 1 % and three standard errors."""
    beside = [m for shift in (-SHIFT, SHIFT) for m in stable_means(diagram, value * (1 + shift))]
    span = np.array([mean, *(m for m in beside if np.abs(np.log(m / mean)).max() < 0.3)])
    found, error = (np.array(list(part.values())) for part in (cells.mean, cells.standard_error))
    allowed = 0.01 * mean + 3 * error
    return ((span.min(axis=0) - allowed < found) & (found < span.max(axis=0) + allowed)).all()


def extremes(model, ends):
    """Contents with the switch firmly off, and firmly on."""
    for value, choose in (ends[0] / 2, min), (3 * ends[1], max):
        states = cpb.steady_states(model.set(a=value), method="homogeneous")
        yield choose(states, key=lambda state: state.mean["x"]).mean


def disagreements(diagram, model):
    """Each is (whether a state of the diagram is wrong rather than missing, a description)."""
    starts = list(extremes(model, diagram.range))
    for value in diagram.range[0] * (diagram.range[1] / diagram.range[0]) ** np.array(PLACES):
        here, means = model.set(a=value), stable_means(diagram, value)
        reached = [cells for start in starts if (cells := settled(here, start))]
        for cells in reached:
            if not any(agrees(cells, diagram, mean, value) for mean in means):
                yield False, f"a = {value:.4g}: cells reach {text(cells.mean.values())}"
        for mean in means:
            if not any(agrees(cells, diagram, mean, value) for cells in reached):
                # Few cells can be shaken out of a state that is near its fold.
                cells = settled(here, nearest(diagram, mean, value), cells=MANY_CELLS)
                if not (cells and agrees(cells, diagram, mean, value)):
                    ending = text(cells.mean.values()) if cells else "no steady state"
                    yield True, f"a = {value:.4g}: cells go from {text(mean)} to {ending}"


def nearest(diagram, mean, value):
    def gap(state):
        return np.abs(np.log([*state.mean.values(), state.parameters["a"]] / np.r_[mean, value]))

    points = [point for curve in diagram.branches for point in curve.points if point.stable]
    return min(points, key=lambda state: gap(state).sum())


def settled(model, start, cells=CELLS):
    try:
        return cpb.steady(model, start=start, method="cells", cells=cells)
    except cpb.SolveError:
        return None


def text(means):
    return "(" + ", ".join(f"{mean:.4g}" for mean in means) + ")"


def outcome(seed):
    _, model, ends = network(seed)
    began = time.perf_counter()
    try:
        diagram = cpb.branch(
            model, "a", ends, progress=lambda _: time.perf_counter() - began > PATIENCE
        )
    except (cpb.SolveError, KeyboardInterrupt) as error:
        if not hasattr(error, "partial"):
            raise
        verdict = "stops with a reason" if str(error) else "unfinished"
        return Outcome(verdict, time.perf_counter() - began, 0, str(error))
    seconds, points = time.perf_counter() - began, sum(len(c.points) for c in diagram.branches)
    faults = list(disagreements(diagram, model))
    told = {word for word in EXCUSES for warning in diagram.warnings if word in warning}
    excused = all("never mix" in told if wrong else told for wrong, _ in faults)
    verdict = "agrees" if not faults else "differs, as it warns" if excused else "silently wrong"
    return Outcome(verdict, seconds, points, "; ".join(fault for _, fault in faults))


def survey(seeds=SEEDS):
    outcomes = []
    for seed in seeds:
        outcomes.append(found := outcome(seed))
        yield (
            f"{network(seed).model.name}: {found.verdict}, {found.seconds:.0f} s, "
            f"{found.points} points {found.detail}"
        )
    finished = [found for found in outcomes if found.points]
    yield ", ".join(f"{n} {verdict}" for verdict, n in Counter(o.verdict for o in outcomes).items())
    yield (
        f"{sum(found.seconds < 60 for found in finished)} of {len(outcomes)} within a minute, "
        f"median {np.median([found.seconds for found in outcomes]):.0f} s, "
        f"at most {max(found.points for found in outcomes)} points"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    bounds = [int(word) for word in sys.argv[1:]]
    for line in survey(range(bounds[0], bounds[1] + 1) if bounds else SEEDS):
        print(line, flush=True)
