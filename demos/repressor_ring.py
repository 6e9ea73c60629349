"""Three genes in a ring, by finite elements and by simulating single cells."""

import sys

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None

# All three contents are split alike, so the cells lie along a thin ridge. The mesh follows it.
state = cpb.steady(cpb.models.ring(), check=True, resolution=resolution)

print(state)
print(f"x and y are correlated by {state.correlation('x', 'y'):.3f}")
state.plot().savefig("repressor_ring.png")
