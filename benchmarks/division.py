"""What varying shares cost, and simulated cells against a plain SciPy script of the same cells."""

import numpy as np
from scipy.integrate import solve_ivp

import cpbfem as cpb

from .timing import timed

NETWORKS = {"x": "8*hill(x, 2, 2) + 3 - x"}, {"x": "8*hill(y, 2, 2) + 3 - x", "y": "x - 0.5*y"}
LAWS = {
    "a share by x": {"f": "0.5/(1 + hill(x, 3, 2))"},
    "a share by x/⟨x⟩": {"f": "0.5/(1 + x/mean(x))"},
    "binomial": {"f": 0.3, "partition": "binomial"},
}
CLOCKS = {
    "a": "-a + 216/(1 + C^2)",
    "b": "-b + 216/(1 + A^2)",
    "c": "-c + 216/(1 + B^2) + 20*S/(1 + S)",
    "A": "beta*(a - A)",
    "B": "beta*(b - B)",
    "C": "beta*(c - C)",
    "S": "-S + 0.01*A - 2*(S - 0.8*mean(S))",
    "beta": 0,
}


def cost():
    for rates in NETWORKS:
        seconds = {
            name: timed(lambda law=law, rates=rates: cpb.steady(cpb.Model(rates, m=1, **law)))[0]
            for name, law in ({"": {"f": 0.3}} | LAWS).items()
        }
        ratios = ", ".join(f"{name} {seconds[name] / seconds['']:.1f}×" for name in LAWS)
        yield f"{len(rates)} species, against {seconds['']:.2f} s with a fixed f: {ratios}"


def _clocks(beta):
    def rates(_, u):
        a, b, c, A, B, C, S = u.reshape(7, -1)
        made = (
            -a + 216 / (1 + C**2),
            -b + 216 / (1 + A**2),
            -c + 216 / (1 + B**2) + 20 * S / (1 + S),
        )
        signal = -S + 0.01 * A - 2 * (S - 0.8 * S.mean())
        return np.concatenate([*made, beta * (a - A), beta * (b - B), beta * (c - C), signal])

    return rates


def _threshold(k):
    return lambda _, x: 2 * (x.mean() < 1) + 0.2 - k * x


def coupled():
    """Cells that do not divide, since SciPy has no events for so many. Each has its own rate."""
    cases = {
        "clocks": (CLOCKS, [10, 5, 5, 20, 5, 5, 0.1], 300, _clocks),
        "threshold": ({"x": "2*(mean(x) < 1) + 0.2 - k*x", "k": 0}, [0.3], 10, _threshold),
    }
    for name, (rates, start, until, plain) in cases.items():
        model = cpb.Model(rates, division_rate=0)
        given = {"start": dict(zip(rates, [*start, 1], strict=True)), "method": "cells"}
        given["spread"] = [1e-9] * len(start) + [0.05]
        cpb.simulate(model, 0.01, **given, cells=1024)  # compiles
        for count in 1024, 4096, 32768:
            ours = timed(lambda: cpb.simulate(model, until, **given, cells=count))[0]  # noqa: B023
            own = 1 + 0.05 * np.random.default_rng(0).standard_normal(count)
            problem = plain(own), (0, until), np.repeat(start, count)
            theirs = timed(lambda: solve_ivp(*problem, rtol=1e-4, t_eval=[until]))[0]  # noqa: B023
            times = f"{ours:.1f} s against {theirs:.1f} s"
            yield f"{theirs / ours:.2f}× for {count} cells, {name}: {times}"
