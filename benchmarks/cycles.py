"""Cycles of random oscillating and driven cultures, checked against long runs from another start.

python -m benchmarks.cycles [FIRST LAST] surveys those seeds, and prints a line for each.
"""

from collections import Counter

import numpy as np

import cpbfem as cpb
from cpbfem._results.courses import course_of, sampled

from . import survey

SEEDS = range(21)
AGREEMENT = 0.01


def self_killing(near):
    rates, medium = {"x": f"A^3 - {near(0.5)}*x"}, {"A": f"total(1) - {near(0.4)}*A"}
    return cpb.Model(rates, medium=medium, death_rate="x", f=near(0.35), m=0), None


def relayed_killing(near):
    rates = {"x": f"A^3 - {near(0.5)}*x", "y": f"{near(2)}*x - y"}
    medium = {"A": f"total(1) - {near(1.0)}*A"}
    return cpb.Model(rates, medium=medium, death_rate="y", f=near(0.35), m=0), None


def passaged(near):
    events = [{"every": near(8), "set": {"number": f"number/{near(20)}", "S": 1}}]
    growth = f"hill(S, {near(0.2)}, 1)"
    return cpb.Model(
        {"x": f"{growth} - {near(0.1)}*x"},
        medium={"S": f"-total({growth})"},
        division_rate=f"{growth}*x",
        f=near(0.35),
        events=events,
    ), None


def circadian(near):
    light = f"(1 + {near(0.6)}*cos(2*pi*time/{(period := near(4))}))"
    rates = {"x": f"{light} - {near(0.3)}*x", "y": f"0.2 + {near(3)}*hill(x, 1, 2) - y"}
    return cpb.Model(rates, division_rate="2*hill(y, 1, 2)", f=near(0.35)), period


def pulsed(near):
    period = near(8)
    events = [
        {"at": period / 2, "every": period, "set": {"drug": 1}},
        {"every": period, "set": {"drug": 0}},
    ]
    return cpb.Model(
        {"x": f"0.3 + {near(3)}*on - 0.2*x"},
        {"drug": 0},
        switches={"off -> on": near(0.05), "on -> off": near(0.3)},
        division_rate="1 - 0.5*on",
        death_rate=f"drug*{near(4)}/(1 + x^2)",
        f=near(0.35),
        events=events,
    ), None


def turbidostat(near):
    ratio = near(3)
    renewed = {"number": f"number/{ratio}", "S": f"2 + (S - 2)/{ratio}"}
    return cpb.Model(
        {"x": f"hill(S, {near(0.5)}, 1)"},
        medium={"S": "-total(1)*hill(S, 0.5, 1)"},
        division_rate="x^2",
        f=near(0.35),
        events=[{"when": "number > 1", "set": renewed}],
    ), None


def fed(near):
    feed = f"(1 + {near(0.7)}*sin(2*pi*time/{(period := near(6))}))"
    return cpb.Model(
        {"x": "uptake*x"},
        formulas={"uptake": f"{near(1)}*hill(S, 0.3, 1)"},
        medium={"S": f"0.4*({feed} - S) - total(uptake*x)"},
        division_rate="uptake*x^3",
        death_rate=0.4,
        f=near(0.35),
    ), period


FAMILIES = self_killing, relayed_killing, passaged, circadian, pulsed, turbidostat, fed


def disagreements(cycle, run):
    end = run.history[-1].time
    found = {}
    for name, pair in cycle.range.items():
        values = sampled(*course_of(name, run.history, run.events), end - 1.01 * cycle.period, end)
        found[f"lowest {name}"] = max(pair[0], 1e-3 * pair[1]), max(values.min(), 1e-3 * pair[1])
        found[f"highest {name}"] = pair[1], values.max()
    if "number" not in cycle.range:
        before, after = run.states
        found["growth"] = np.exp(cycle.growth_rate * cycle.period), after.number / before.number
    elif run.oscillation:
        found["period"] = cycle.period, run.oscillation.period
    for what, (own, settled) in found.items():
        if not abs(own / settled - 1) < AGREEMENT:
            yield False, f"the {what} is {own:.5g} for {settled:.5g}"


def outcome(seed):
    """And the seconds that the long run takes."""
    rng = np.random.default_rng(seed)
    model, period = FAMILIES[seed % len(FAMILIES)](lambda x: round(x * rng.uniform(0.75, 1.3), 3))
    seconds, cycle = survey.within_patience(cpb.cycle, model, period=period, patience=120)
    if isinstance(cycle, survey.Outcome):
        return cycle, 0
    end = cycle.period * (5 + np.ceil(-7 / np.log(abs(cycle.multipliers[0]) + 0.01)))
    start = {name: 0.8 for name in cycle.range if name not in ("on", "off")}
    start |= {"off": 1} if "off" in cycle.range else {}
    options = {"start": start, "at": [end - cycle.period], "patience": 300}
    options |= {"resolution": 24} if len(model.species) > 1 else {}  # or it would take too long
    longer, run = survey.within_patience(cpb.simulate, model, end, **options)
    if isinstance(run, survey.Outcome):
        return run._replace(verdict="has no long run", seconds=seconds), longer
    return survey.judged(disagreements(cycle, run), seconds, len(cycle.states)), longer


def cycles(seeds=SEEDS):
    verdicts, ratios = Counter(), []
    for seed in seeds:
        found, longer = outcome(seed)
        verdicts[found.verdict] += 1
        ratios.append(longer / found.seconds)
        family = FAMILIES[seed % len(FAMILIES)].__name__
        times = f"{found.seconds:.1f} s for {longer:.1f} s"
        yield f"{seed}, {family}: {found.verdict}, {times} {found.detail}"
    yield ", ".join(f"{count} {verdict}" for verdict, count in verdicts.items())
    yield f"At the median a cycle comes {np.median(ratios):.1f} times sooner than the long run."


if __name__ == "__main__":
    survey.show(cycles, SEEDS)
