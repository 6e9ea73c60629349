"""Diagrams of random cultures, and of random models with cell states, against simulated cells.

python -m benchmarks.more_diagrams [FIRST LAST] surveys those seeds, and prints a line for each.
"""

from collections import Counter

import numpy as np

import cpbfem as cpb

from . import cell_states, cultures, survey

SEEDS = range(600, 640)
PLACES = 0.3, 0.8  # of the range, at which cells are simulated


def drawn(seed):
    """The model, its parameter and that one's range. Even seeds have a medium or a number."""
    model = cell_states.drawn(seed // 2)[0]
    if seed % 2 and "f" in model.parameters:
        return model, "f", (0.2, 0.5)
    model = cultures.culture(seed // 2 + seed % 2 * 1000)
    return model, "D", (0.5 * model.parameters["D"], 1.5 * model.parameters["D"])


def disagreements(diagram, model, values):
    for value in values:
        here = model.set(**{diagram.parameter: value})
        states = [state for state in diagram.at if state.value(diagram.parameter) == value]
        if not states:
            yield False, f"no state at {value:.4g}"
        for state in states:
            if state.stable and state.number != 0:
                cells = cpb.steady(here, start=state.levels, method="cells")
                yield from survey.differences(state, cells, f" at {value:.4g}")


def outcome(seed):
    model, name, ends = drawn(seed)
    values = np.interp(PLACES, [0, 1], ends).round(4).tolist()
    seconds, diagram = survey.within_patience(cpb.branch, model, name, ends, at=values)
    if isinstance(diagram, survey.Outcome):
        return diagram
    points = sum(len(curve.points) for curve in diagram.branches)
    return survey.judged(disagreements(diagram, model, values), seconds, points)


def diagrams(seeds=SEEDS):
    verdicts = Counter()
    for seed in seeds:
        verdicts[(found := outcome(seed)).verdict] += 1
        yield f"{drawn(seed)[0].name}: {found.verdict}, {found.seconds:.0f} s {found.detail}"
    yield ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())


if __name__ == "__main__":
    survey.show(diagrams, SEEDS)
