"""Is a growing population of toggle switches bistable? It depends on where it is cut off.

Like every demo, this takes an optional resolution for a quick look: python toggle_switch.py 12
"""

import sys

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None
model = cpb.models.toggle(f=0.25)

# The paper drops every cell that holds more than five times the mean content.
truncated = cpb.branch(model, "iptg", (0, "70 uM"), domain=5, resolution=resolution)
for fold in truncated.folds:
    print(f"fold at {1e6 * fold.parameters['iptg']:.2f} µM, where ⟨x⟩ = {fold.mean['x']:.1f}")
truncated.plot().savefig("toggle_switch.png")

# Those cells divide fastest. Keep them, and no low state is left inside the window.
kept = cpb.steady(model.set(iptg="30 uM"), start={"x": 4, "y": 14}, resolution=resolution)
print(kept)
