"""Seeded random cultures with no options, checked against simulated cells.

python -m benchmarks.cultures [FIRST LAST] surveys those seeds, and prints a line for each.
"""

import numpy as np

import cpbfem as cpb

from . import survey
from .networks import Draw

SEEDS = range(300, 320)
TIMES = 3, 15  # cells divide at about the rate 1 when they are well fed


class CultureDraw(Draw):
    """A chemostat in units of any size: `crowd` cells use up a feed of several times K."""

    def __init__(self, seed):
        super().__init__(seed)
        self.k, self.crowd = self.between(1e-6, 10), self.between(0.1, 1e9)
        self.feed = self.between(2, 30) * self.k
        self.fed = f"S/({self.k} + S)"
        self.parts = {"f": round(self.rng.uniform(0.3, 0.5), 2), "death_rate": "D"}

    def substrate(self, uptake):
        return f"D*({self.feed:.3g} - S) - {self.feed / self.crowd:.3g}*total({uptake})"

    def secreted(self, name, by, threshold):
        """A variable that reaches about 1 when a crowd of cells holds the threshold."""
        loss = self.between(0.3, 10)
        return f"{loss / self.crowd / threshold:.3g}*total({by}) - (D + {loss})*{name}"

    def made(self, name, gain, threshold, expression):
        """The rate of a species, which a third of the genes make in bursts."""
        decay = self.decay(0.1, 2)
        if self.rng.random() < 1 / 3:
            size = self.between(0.05 * threshold, 0.5 * threshold)
            rate = f"{gain * threshold * (1 + decay) / size:.3g}*{expression}"
            self.parts.setdefault("bursts", {})[name] = {"rate": rate, "size": size}
            return f"-{decay}*{name}"
        return self.rate(name, gain, threshold, expression, decay)


def burden(draw):
    """An enzyme x speeds the uptake of the substrate, at a cost."""
    k = draw.threshold()
    division = f"1.5*{draw.fed}*hill(x, {k / 4:.3g}, 1)/(1 + x/{20 * k:.3g})"
    draw.parts |= {"division_rate": division, "medium": {"S": draw.substrate(division)}}
    return {"x": draw.made("x", 2, k, f"(0.2 + {draw.fed})")}


def quorum(draw):
    k = draw.threshold()
    medium = {"S": draw.substrate(draw.fed), "A": draw.secreted("A", "x", k)}
    draw.parts |= {"division_rate": draw.fed, "medium": medium}
    return {"x": draw.made("x", draw.between(2, 5), k, draw.gene("hill", "A", 1))}


def suicide(draw):
    """A signal tells the cells of their number, and induces a toxin."""
    k = draw.threshold()
    draw.parts |= {"m": 0, "death_rate": f"D + x/{k}", "medium": {"A": draw.secreted("A", "1", 1)}}
    return {"x": draw.made("x", 1, k, f"A^{draw.rng.integers(1, 3)}")}


def resistance(draw):
    """An enzyme x protects its cell from an antibiotic B, and destroys that for all."""
    k = draw.threshold()
    cleared = f"{2 / draw.crowd:.3g}*B*total(hill(x, {k}, 1))"
    medium = {"S": draw.substrate(draw.fed), "B": f"D*({draw.between(0.2, 1)} - B) - {cleared}"}
    death = f"D + B*hill_repression(x, {k}, 2)"
    draw.parts |= {"division_rate": draw.fed, "death_rate": death, "medium": medium}
    return {"x": draw.made("x", 1.5, k, "(0.5 + B)")}


def logistic(draw):
    """No medium: the cells crowd each other, and sense the share of them that are induced."""
    k = draw.threshold()
    draw.parts |= {"m": 0.5, "death_rate": f"D + total(1)/{draw.crowd}"}
    return {"x": draw.made("x", 2, k, f"(0.3 + mean(hill(x, {k}, 2)))")}


def with_reporter(family):
    """A second species, which x regulates and which feels the number of cells."""

    def two_species(draw):
        rates, k = family(draw), draw.threshold()
        crowding = f"(0.5 + hill(total(1), {draw.crowd}, 1))"
        gene = draw.gene("hill", "x/mean(x)", 1)
        draw.parts["death_rate"] += f" + 0.1*hill(y, {k}, 2)"
        return rates | {"y": draw.made("y", 2, k, f"{crowding}*{gene}")}

    two_species.__name__ = f"{family.__name__}_with_y"
    return two_species


SINGLE = burden, quorum, suicide, resistance, logistic
FAMILIES = *SINGLE, *map(with_reporter, SINGLE)


def culture(seed):
    draw, family = CultureDraw(seed), FAMILIES[seed % len(FAMILIES)]
    rates, dilution = family(draw), draw.between(0.15, 0.45)
    return cpb.Model(rates, {"D": dilution}, name=f"{family.__name__} {seed}", **draw.parts)


def outcome(seed):
    """A steady state; and a run from its cells, diluted thirtyfold into more or less medium."""
    model = culture(seed)
    seconds, state = survey.within_patience(cpb.steady, model)
    if isinstance(state, survey.Outcome):
        return state
    faults = []
    if state.stable:
        faults += survey.differences(state, cpb.steady(model, start=state.levels, method="cells"))
    start = {name: 2 * level for name, level in state.levels.items()}
    options = {"start": start | {"number": state.number / 30}, "at": TIMES}
    more, run = survey.within_patience(cpb.simulate, model, TIMES[-1], **options)
    if isinstance(run, survey.Outcome):
        return run
    cells = cpb.simulate(model, TIMES[-1], method="cells", **options)
    for own, simulated in zip(run.states, cells.states, strict=True):
        faults += survey.differences(own, simulated, f" at t = {own.time}")
    found = survey.judged(faults, seconds + more, len(run.history))
    codes = np.unique([*state.warning_codes, *run.warning_codes]).tolist()
    return found._replace(detail=f"{found.detail} {'' if state.stable else 'unstable'} {codes}")


def cultures(seeds=SEEDS):
    for seed in seeds:
        found = outcome(seed)
        yield f"{culture(seed).name}: {found.verdict}, {found.seconds:.0f} s {found.detail}"


if __name__ == "__main__":
    survey.show(cultures, SEEDS)
