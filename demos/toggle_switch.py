# %% [markdown]
# # Is a growing population of toggle switches bistable?
#
# Two proteins, x and y, repress each other, and IPTG weakens the repression by x. Chrysinas,
# Kavousanakis and Boudouvis found a bistable range for such a population. Their model drops every
# cell that holds more than five times the mean, which `domain=5` repeats.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.models.toggle(f=0.25)
truncated = cpb.branch(model, "iptg", (0, "70 uM"), domain=5)
for fold in truncated.folds:
    print(f"With the cut-off there is a fold at {1e6 * fold.parameters['iptg']:.2f} µM.")

# %% [markdown]
# That run warns that cells leak out of the domain. By default cpbfem keeps them all.

# %%
whole = cpb.branch(model, "iptg", (0, "70 uM"))
print(f"Without it there are {len(whole.folds)} folds.")

figure, panel = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
truncated.plot(panel, label="cut off at 5 times the mean", homogeneous=False)
whole.plot(panel, label="all cells kept", homogeneous=False)
figure.savefig("toggle_switch.png", dpi=150)

# %% [markdown]
# Only with the cut-off. The cells that it drops have flipped to the high state, and divide faster
# than the rest. When they are kept they take over, and what remains is a steep switch.
