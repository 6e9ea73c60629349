"""A pulse of IPTG switches the toggle off. Does the population remember?"""

import sys

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None
model = cpb.models.toggle(f=0.4, iptg="20 uM")
before = cpb.steady(model, resolution=resolution)

# Knots are (time, value), and a repeated time makes a jump.
pulse = [(1, "20 uM"), (1, "300 uM"), (7, "300 uM"), (7, "20 uM")]
run = cpb.simulate(model, 12, start=before, at=[7], schedule={"iptg": pulse}, resolution=resolution)

for state in run.states:
    print(f"t = {state.time:g}: {state.fraction_above('x', 30):.1%} of the cells have x above 30")
run.plot().savefig("induction_pulse.png")
run.states[-1].plot().savefig("induction_pulse_end.png")
