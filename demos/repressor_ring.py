# %% [markdown]
# # Do genes that repress each other vary in opposite ways?
#
# Three genes form a ring, in which each represses the next. We compute the steady distribution of
# their three proteins. With `check=True`, a Monte Carlo simulation of single cells repeats the
# answer by an independent method.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

state = cpb.steady(cpb.models.ring(), check=True)
print(state)
print(f"The correlation of x and y is {state.correlation('x', 'y'):.4f}.")
print(f"In the Monte Carlo simulation it is {state.cells.correlation('x', 'y'):.4f}.")

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
state.plot(left, species="x", label="finite elements")
left.set_ylim(0, 0.8)
cells = state.sample(2000, seed=0)
right.plot(cells["x"], cells["y"], ".", markersize=2)
right.set(xlabel="x", ylabel="y", title="2,000 cells drawn from the distribution")
figure.savefig("repressor_ring.png", dpi=150)

# %% [markdown]
# Not here: they are strongly and positively correlated. Division splits all three proteins alike,
# so a newborn cell has little of each. That outweighs the repression.
