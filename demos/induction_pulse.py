# %% [markdown]
# # How long must a pulse of inducer last to be remembered?
#
# An inducer strengthens a positive feedback loop. At the resting dose of 1 mM the population is
# bistable, and we begin in its low state.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

rates = {"x": "0.03 + x^2 / (0.25*K/(K + inducer) + x^2) - 0.05*x"}
model = cpb.Model(rates, {"inducer": "1 mM", "K": "1 mM"}, f=0.5, m=2, name="switch")
before = cpb.steady(model, start={"x": 0.03})

# %% [markdown]
# A schedule is a list of (time, value) pairs. Where a time is repeated, the value jumps.

# %%
figure, panels = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
ends = {}
for length, panel in zip((2, 6), panels, strict=True):
    pulse = [(2, "1 mM"), (2, "3 mM"), (2 + length, "3 mM"), (2 + length, "1 mM")]
    run = cpb.simulate(model, 30, start=before, schedule={"inducer": pulse})
    ends[length] = run.states[-1]
    share = ends[length].fraction_above("x", 0.2)
    print(f"After a pulse of length {length}, {share:.1%} of the cells hold over 0.2 of x.")

    run.plot(panel, measure="distribution", log=True)
    panel.set(title=f"3 mM from t = 2 to {2 + length}", ylim=(0.005, 3))
figure.savefig("induction_pulse.png", dpi=150)

# %% [markdown]
# The short pulse is forgotten. The long one carries the population past the unstable state, and
# it stays high after the inducer is back at its resting dose.
