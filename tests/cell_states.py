"""Models with cell states and cell cycles, and the closed moments of a promoter."""

import numpy as np

import cpbfem as cpb

PROMOTER = cpb.Model(
    {"x": "1 + 19*on - 0.5*x"},
    {"closing": 0.4},
    switches={"off -> on": "0.05 + 2*hill(x, 10, 3)", "on -> off": "closing"},
    division_rate="1/(1 + 0.02*x)",
    f=0.4,
)
CYCLE = cpb.Model(
    {"x": 0},
    switches={"s1 -> s2": 4, "s2 -> s3": 4, "s3 -> s4": 4},
    bursts={"x": {"rate": 6, "size": 0.5}},
    division_rate="4*s4",
    daughters={"s4": "s1"},
    f=0.5,
)
PERSISTERS = cpb.Model(
    {"x": "-0.2*x"},
    {"drug": 0},
    switches={"growing -> dormant": "0.001 + 0.2*hill(x, 12, 4)", "dormant -> growing": 0.1},
    bursts={"x": {"rate": "2*growing", "size": 2}},
    death_rate="drug*growing",
    division_rate="growing",
    f=0.5,
)
AGE = cpb.Model({"age": 1, "x": "10 - 0.2*x"}, division_rate="4*age^3", reset=["age"], f=0.4)
ADDER = cpb.Model(
    {"size": "size", "added": "size"}, division_rate="size*4*added^3", reset=["added"], f=0.4
)


def telegraph(up=0.8, down=1.5, made=10, decay=0.5):
    switches = {"off -> on": up, "on -> off": down}
    return cpb.Model({"x": f"{made}*on - {decay}*x"}, switches=switches, division_rate=1, f=0.5)


def telegraph_moments(up=0.8, down=1.5, made=10, decay=0.5):
    """E[xⁿ; off] and E[xⁿ; on] for n = 0, 1, 2. Halving at the rate 1 closes them."""
    flows, moments = np.array([[-up, down], [up, -down]]), [np.array([down, up]) / (up + down)]
    for n in 1, 2:
        loss = n * decay + 2 - 2 * 0.5**n
        moments.append(np.linalg.solve(loss * np.eye(2) - flows, n * made * moments[-1] * [0, 1]))
    return np.array(moments)


def plasmid(rates=None, **more):
    """Bearers grow at 0.9·(1 − 2p), and so persist once the drug passes 1 less that."""
    fates = {"bearing": {"bearing": "1 - p", "free": "p"}}
    events = {"division_rate": "1 - 0.1*bearing", "death_rate": "drug*free"}
    return cpb.Model(rates, {"p": 0.05, "drug": 0.3}, daughters=fates, **events | more)
