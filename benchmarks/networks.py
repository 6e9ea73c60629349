"""Seeded random gene networks, each with a range of its production rate `a` across the switch."""

from typing import NamedTuple

import numpy as np

import cpbfem as cpb

FOLD_CHANGE = 24  # of `a` over the range


class Network(NamedTuple):
    family: str
    model: cpb.Model
    range: tuple[float, float]


class Draw:
    """The parts of a network. A gene at full strength holds `gain` thresholds against its loss."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)

    def between(self, low, high):
        return float(f"{np.exp(self.rng.uniform(np.log(low), np.log(high))):.3g}")

    def threshold(self):
        return self.between(0.1, 2000)

    def decay(self, low=0.01, high=30):
        return self.between(low, high)

    def control(self, function, species, threshold):
        return f"{function}({species}, {threshold}, {self.rng.integers(1, 5)})"

    def gene(self, function, regulator, threshold):
        return f"({self.between(0.005, 0.1)} + {self.control(function, regulator, threshold)})"

    def rate(self, name, gain, threshold, expression, decay):
        return f"{gain}*{threshold * (1 + decay):.3g}*{expression} - {decay}*{name}"


class BurstyDraw(Draw):
    """The same parts, with most genes expressed in bursts. A third are of concentrations.

    Those are diluted by growth, which the first gene slows.
    """

    def __init__(self, seed):
        super().__init__(seed)
        self.noise, self.bursts, self.burden = Draw([seed, 1]), {}, ""
        self.concentrations = self.noise.rng.random() < 1 / 3

    def rate(self, name, gain, threshold, expression, decay):
        made = f"{gain}*{threshold * (1 + decay):.3g}*{expression}"
        loss = f"- {decay}*{name}"
        self.burden = self.burden or f"1.3/(1 + hill({name}, {3 * threshold:.3g}, 1))"
        if self.bursts and self.noise.rng.random() < 1 / 4:
            return f"{made} {loss}"
        size = self.noise.between(0.03 * threshold, 2 * threshold)
        self.bursts[name] = {"rate": f"{made}/{size}", "size": size}
        return loss


def self_activation(draw):
    k = draw.threshold()
    return {"x": draw.rate("x", "a", k, draw.gene("hill", "x", k), draw.decay())}


def saturated_decay(draw):
    k, speed = draw.threshold(), draw.decay(0.1, 3)
    made = f"a*{k * (1 + speed) / 2:.3g}*{draw.gene('hill', 'x', k)}"
    return {"x": f"{made} - {k * speed:.3g}*x/({k / 10:.3g} + x)"}


def _pair(draw, function):
    kx, ky, gain = draw.threshold(), draw.threshold(), draw.between(2, 8)
    return {
        "x": draw.rate("x", "a", kx, draw.gene(function, "y", ky), draw.decay()),
        "y": draw.rate("y", gain, ky, draw.gene(function, "x", kx), draw.decay()),
    }


def toggle(draw):
    return _pair(draw, "hill_repression")


def mutual_activation(draw):
    return _pair(draw, "hill")


def activator_with_repressor(draw):
    kx, ky, gain = draw.threshold(), draw.threshold(), draw.between(2, 10)
    promoter = draw.gene("hill", "x", kx)
    repressed = f"{promoter}*{draw.control('hill_repression', 'y', ky)}"
    return {
        "x": draw.rate("x", "2*a", kx, repressed, draw.decay()),
        "y": draw.rate("y", gain, ky, promoter, draw.decay()),
    }


def fast_mrna(draw):
    mrna, k, slow = draw.between(0.1, 20), draw.threshold(), draw.decay(0.01, 0.5)
    return {
        "x": draw.rate("x", "a", mrna, draw.gene("hill", "y", k), draw.decay(3, 30)),
        "y": f"{k * (1 + slow) / mrna:.3g}*x - {slow}*y",
    }


def _chain(draw, *functions):
    """x is regulated by the last species, y by x, and z by y or, as its reporter, by x."""
    k = {name: draw.threshold() for name in "xyz"}
    regulators = "zxy" if functions[2] else "yxx"
    gains = "a", draw.between(2, 8), draw.between(2, 8)
    return {
        name: draw.rate(name, gain, k[name], draw.gene(control or "hill", by, k[by]), draw.decay())
        for name, by, gain, control in zip("xyz", regulators, gains, functions, strict=True)
    }


def negative_loop(draw):
    return _chain(draw, "hill_repression", "hill", "hill")


def repressor_ring(draw):
    return _chain(draw, "hill_repression", "hill_repression", "hill_repression")


def positive_loop(draw):
    return _chain(draw, "hill", "hill", "hill")


def toggle_with_reporter(draw):
    return _chain(draw, "hill_repression", "hill_repression", None)


TRIPLES = negative_loop, repressor_ring, positive_loop, toggle_with_reporter
FAMILIES = (
    self_activation,
    toggle,
    mutual_activation,
    activator_with_repressor,
    fast_mrna,
    saturated_decay,
)
BURSTY = FAMILIES[:-1]


def network(seed, families=FAMILIES, bursty=False):
    draw, family = (BurstyDraw if bursty else Draw)(seed), families[seed % len(families)]
    rates, middle = family(draw), draw.between(1.5, 4)
    f = round(draw.rng.uniform(0.2, 0.5), 2)
    m = draw.rng.choice([0, 0.3, 0.5, 1, 2], len(rates)).tolist()
    extras = {"f": f, "m": m}
    if bursty and draw.concentrations:
        rates = {name: f"{rate} - {draw.burden}*{name}" for name, rate in rates.items()}
        extras = {"partition": "none", "division_rate": draw.burden}
    extras["bursts"] = draw.bursts if bursty else {}
    model = cpb.Model(rates, {"a": middle}, name=f"{family.__name__} {seed}", **extras)
    low = float(f"{middle / 8:.3g}")
    return Network(family.__name__.replace("_", " "), model, (low, FOLD_CHANGE * low))
