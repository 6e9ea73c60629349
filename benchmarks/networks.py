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
        self.division = {}  # where a family has its own, and its bursts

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


def size_control(draw):
    """Cells grow, and divide at about the size `a`: past a threshold, or by a steep law."""
    sharpness, power = draw.between(2, 50), draw.rng.integers(4, 40)
    laws = f"{sharpness}*(x > a)", f"{sharpness}*hill(x, a, {power})", f"(x/a)^{power}"
    draw.division = {"division_rate": str(draw.rng.choice(laws)), "m": None}
    return {"x": f"{draw.between(0.3, 3)} + {draw.between(0.01, 0.5)}*x"}


def sizer_with_reporter(draw):
    """The cell's size is s, and x activates its own gene by its concentration."""
    size, k, decay = draw.between(0.5, 20), draw.threshold(), draw.decay(0.05, 2)
    law = f"{draw.between(5, 30)}*hill(s, {1.5 * size:.3g}, {draw.rng.integers(4, 12)})"
    draw.division = {"division_rate": law, "m": None}
    gene = f"s/{size}*{draw.gene('hill', f'x*{size}/s', k)}"
    growth = f"{size / 2:.3g} + {draw.between(0.1, 0.5)}*s"
    return {"x": draw.rate("x", "a", k, gene, decay), "s": growth}


def bursting_mrna(draw):
    mrna, k, decay = draw.between(1, 100), draw.threshold(), draw.decay(3, 15)
    slow, size = draw.decay(0.01, 0.5), draw.between(0.3 * mrna, 3 * mrna)
    gene = draw.gene(draw.rng.choice(["hill", "hill_repression"]), "y", k)
    bursts = {"x": {"rate": f"a*{mrna * (1 + decay) / size:.3g}*{gene}", "size": size}}
    draw.division = {"bursts": bursts, "m": 0}
    return {"x": f"-{decay}*x", "y": f"{k * (1 + slow) / mrna:.3g}*x - {slow}*y"}


def growth_burden(draw):
    k = draw.threshold()
    law = f"1.3/(1 + x/{draw.between(2 * k, 20 * k)})"
    draw.division = {"division_rate": law, "m": None}
    return {"x": draw.rate("x", "a", k, draw.gene("hill", "x", k), draw.decay(0.1, 5))}


def titration(draw):
    """An activator x, which an inhibitor y binds for good."""
    k, decay = draw.threshold(), draw.decay(0.01, 1)
    bound = f"{draw.between(1, 10) / k:.3g}*x*y"
    return {
        "x": f"{draw.rate('x', 'a', k, draw.gene('hill', 'x', k), decay)} - {bound}",
        "y": f"{draw.rate('y', draw.between(0.1, 0.8), k, 1, draw.decay(0.01, 1))} - {bound}",
    }


def coupling_through_the_mean(draw):
    """A signal that the cells share activates x, which may have a repressor."""
    k, own = draw.threshold(), round(draw.rng.uniform(0, 0.7), 2)
    gene = draw.gene("hill", f"{own}*x + {1 - own:.2f}*mean(x)", k)
    if draw.rng.random() < 0.5:
        return {"x": draw.rate("x", "a", k, gene, draw.decay())}
    repressed = f"{gene}*{draw.control('hill_repression', 'y', k)}"
    return {
        "x": draw.rate("x", "2*a", k, repressed, draw.decay(0.1, 5)),
        "y": draw.rate("y", draw.between(0.5, 3), k, draw.gene("hill", "x", k), draw.decay(0.1, 5)),
    }


def random_partition(draw):
    laws = {"partition": "uniform"}, {"partition": "beta", "shape": draw.between(2, 100)}
    draw.division = draw.rng.choice(laws) | {"f": None}
    return draw.rng.choice([self_activation, toggle, fast_mrna])(draw)


def unequal_partition(draw):
    """Each species has its own share, which may be as uneven as a bud's."""
    draw.division = {"f": draw.rng.uniform(0.1, 0.9, 2).round(2).tolist()}
    return draw.rng.choice([toggle, mutual_activation, fast_mrna])(draw)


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
ALL = (
    *FAMILIES,
    size_control,
    sizer_with_reporter,
    bursting_mrna,
    growth_burden,
    titration,
    coupling_through_the_mean,
    random_partition,
    unequal_partition,
)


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
    extras = {key: x for key, x in (extras | draw.division).items() if x is not None}
    model = cpb.Model(rates, {"a": middle}, name=f"{family.__name__} {seed}", **extras)
    low = float(f"{middle / 8:.3g}")
    return Network(family.__name__.replace("_", " "), model, (low, FOLD_CHANGE * low))
