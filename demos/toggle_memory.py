"""How long does the paper's toggle remember, if its proteins are made in bursts?"""

import sys

import matplotlib.figure

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None

# The toggle's production, cut into bursts of the mean size b.
toggle = cpb.models.toggle()
values = {name: value for name, value in toggle.parameters.items() if name not in ("f", "m")}
model = cpb.Model(
    {"x": "-delta*x", "y": "-delta*y"},
    values | {"iptg": "10 uM", "K": "29.618 uM", "b": 0.5},
    bursts={
        "x": {"rate": "a1/(1 + y^beta)/b", "size": "b"},
        "y": {"rate": "a2/(1 + (x/(1 + iptg/K)^n)^gamma)/b", "size": "b"},
    },
    f=0.5,
    m=0.35,
    name="toggle with bursts",
)
diagram = cpb.branch(model, "iptg", (0, "70 uM"), resolution=resolution)

timed = [point for curve in diagram.branches for point in curve.points if point.relaxation_time]
longest = max(timed, key=lambda point: point.relaxation_time)
print(
    f"{len(diagram.folds)} folds. The memory is longest at {1e6 * longest.parameters['iptg']:.0f} "
    f"µM: {longest.relaxation_time:.3g} units of time, in which the population doubles "
    f"{longest.relaxation_time * longest.growth_rate / 0.693:.2g} times."
)

figure = matplotlib.figure.Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
diagram.plot(left, measure="fraction_above", species="x", threshold=20)
diagram.plot(right, measure="relaxation_time")
figure.savefig("toggle_memory.png", dpi=150)
