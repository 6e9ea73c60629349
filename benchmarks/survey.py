"""Diagrams of random networks with no options, checked against simulated cells.

python -m benchmarks.survey [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import sys
import time
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

import cpbfem as cpb
from cpbfem._results.stretches import stretches

from .networks import ALL, network

SEEDS = range(14_000, 14_160)
PROMISED, PATIENCE = 30, 60  # seconds for a diagram, and after which it counts as unfinished
CELLS, MANY_CELLS = 8192, 2**17
SETTLING, FOLLOWED = 5, 60  # seconds for few cells to settle; and the time for which many are run
PLACES = 0.35, 0.62, 0.85  # of the range's logarithm, at which cells are simulated
SHIFT = 2e-3  # of the parameter: on a steep stretch, its error explains a difference in the means


class Outcome(NamedTuple):
    verdict: str
    seconds: float
    points: int
    detail: str = ""


def stable_means(diagram, value):
    """Of each stable state at a value, read off the curves as they are drawn."""
    found = []
    for stable, rows in stretches(diagram):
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


def is_outgrown(lingering, model, diagram, means, value):
    """Whether a stable state's cells take over from simulated ones, once they are a tenth."""
    own = np.array(list(lingering.sample(CELLS, seed=0).values()))
    for mean in means:
        rivals = nearest(diagram, mean, value).sample(CELLS // 10, seed=0)
        mixed = replace(lingering.distribution, cells=np.hstack([own, list(rivals.values())]))
        cells = settled(model, replace(lingering, distribution=mixed), cells=4 * CELLS)
        if cells and agrees(cells, diagram, mean, value):
            return True
    return False


def disagreements(diagram, model):
    """As `judged` takes them. A few cells may linger in a state that a large culture leaves."""
    starts = list(extremes(model, diagram.range))
    for value in diagram.range[0] * (diagram.range[1] / diagram.range[0]) ** np.array(PLACES):
        here, means = model.set(a=value), stable_means(diagram, value)
        reached = [cells for start in starts if (cells := settled(here, start, SETTLING))]
        for cells in reached:
            is_drawn = any(agrees(cells, diagram, mean, value) for mean in means)
            if not (is_drawn or is_outgrown(cells, here, diagram, means, value)):
                yield False, f"a = {value:.4g}: cells reach {text(cells.mean.values())}"
        for mean in means:
            if not any(agrees(cells, diagram, mean, value) for cells in reached):
                # Few cells can be shaken out of a state that is near its fold.
                options = {"start": nearest(diagram, mean, value), "cells": MANY_CELLS}
                (cells,) = cpb.simulate(here, FOLLOWED, method="cells", **options).states
                if not agrees(cells, diagram, mean, value):
                    ending = text(cells.mean.values())
                    yield False, f"a = {value:.4g}: cells go from {text(mean)} to {ending}"


def nearest(diagram, mean, value):
    def gap(state):
        return np.abs(np.log([*state.mean.values(), state.parameters["a"]] / np.r_[mean, value]))

    points = [point for curve in diagram.branches for point in curve.points if point.stable]
    return min(points, key=lambda state: gap(state).sum())


def settled(model, start, patience=PATIENCE, cells=CELLS):
    options = {"start": start, "method": "cells", "cells": cells}
    state = within_patience(cpb.steady, model, patience=patience, **options)[1]
    return None if isinstance(state, Outcome) else state


def text(means):
    return "(" + ", ".join(f"{mean:.4g}" for mean in means) + ")"


def within_patience(study, *arguments, patience=PATIENCE, **options):
    """The seconds that it takes, and its result or else an Outcome that says why there is none."""
    began = time.perf_counter()
    try:
        result = study(
            *arguments, progress=lambda _: time.perf_counter() - began > patience, **options
        )
    except (cpb.SolveError, KeyboardInterrupt) as error:
        if not hasattr(error, "partial"):
            raise
        verdict = "stops with a reason" if str(error) else "unfinished"
        result = Outcome(verdict, time.perf_counter() - began, 0, str(error))
    return time.perf_counter() - began, result


def differences(state, cells, where=""):
    """To 1 % in the levels and 2 % in the cvs, and three standard errors of the simulated cells."""
    errors = cells.standard_error
    if cells.number:
        errors = errors | {"number": (cells.number_error or 0) * cells.number}
    for name, error in errors.items():
        found, level = state.levels[name], cells.levels[name]
        if not abs(found - level) <= 0.01 * level + 3 * error:
            yield False, f"{name} is {found:.4g} for {level:.4g}{where}"
    for name, cv in cells.cv.items():
        if not abs(state.cv[name] / cv - 1) < 0.02 + 3 * cells.cv_error:
            yield False, f"the cv of {name} is {state.cv[name]:.4g} for {cv:.4g}{where}"


def judged(faults, seconds, points):
    """From pairs of whether a warning tells of a disagreement, and its description.

    That can be so for the shape of a distribution, but never for a mean.
    """
    faults = list(faults)
    excused = all(is_told for is_told, _ in faults)
    verdict = "agrees" if not faults else "differs, as it warns" if excused else "wrong"
    return Outcome(verdict, seconds, points, "; ".join(fault for _, fault in faults))


def outcome(seed, patience=PATIENCE):
    _, model, ends = network(seed, ALL)
    seconds, diagram = within_patience(cpb.branch, model, "a", ends, patience=patience)
    if isinstance(diagram, Outcome):
        return diagram
    points = sum(len(curve.points) for curve in diagram.branches)
    return judged(disagreements(diagram, model), seconds, points)


def survey(seeds=SEEDS, outcome=outcome):
    outcomes = []
    for seed in seeds:
        outcomes.append(found := outcome(seed))
        yield (
            f"{network(seed, ALL).model.name}: {found.verdict}, {found.seconds:.0f} s, "
            f"{found.points} points {found.detail}"
        )
    prompt = sum(found.seconds < PROMISED for found in outcomes if found.points)
    yield ", ".join(f"{n} {verdict}" for verdict, n in Counter(o.verdict for o in outcomes).items())
    yield (
        f"{prompt} of {len(outcomes)} within {PROMISED} s, "
        f"median {np.median([found.seconds for found in outcomes]):.0f} s, "
        f"at most {max(found.points for found in outcomes)} points"
    )


def show(lines_for, seeds):
    """Print a survey of the seeds from FIRST to LAST on the command line, or else of these."""
    warnings.simplefilter("ignore")
    if bounds := [int(word) for word in sys.argv[1:]]:
        seeds = range(bounds[0], bounds[1] + 1)
    for line in lines_for(seeds):
        print(line, flush=True)


def main(seeds, outcome):
    show(partial(survey, outcome=outcome), seeds)


if __name__ == "__main__":
    main(SEEDS, outcome)
