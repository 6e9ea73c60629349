"""One gene that activates itself: its states, and how uneven division narrows its window."""

import sys

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None
model = cpb.models.feedback()

states = cpb.steady_states(model, resolution=resolution)
print(states)
states.plot().savefig("feedback_states.png")

chart = cpb.map(model, "rho", (0.03, 0.18), "f", (0.25, 0.5), at=[0.3], resolution=resolution)
print(chart)
chart.plot().savefig("feedback_map.png")
