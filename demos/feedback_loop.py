# %% [markdown]
# # Is a population with positive feedback bistable?
#
# A protein x activates its own gene. The parameter `rho` sets how much of it that takes, so a
# large `rho` means weak feedback. We compute the bifurcation diagram: the steady states of the
# population at each value of `rho`. At `rho` = 0.1 we also ask for the states themselves.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

rates = {"x": "(0.03*rho + x^2) / (rho + x^2) - 0.05*x"}
model = cpb.Model(rates, {"rho": 0.1}, f=0.5, m=2, name="feedback loop")
diagram = cpb.branch(model, "rho", (0.02, 0.3), at=[0.1])
print(diagram)

# %% [markdown]
# The left panel has the mean of each state. The right one has the distribution of x over the
# cells, in each of the two stable states.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
diagram.plot(left, log=False)
high, low = (state for state in diagram.at if state.stable)
high.plot(right, log=True, label="high state", color="darkorange")
low.plot(right, log=True, label="low state", color="seagreen")
right.set_title("at rho = 0.1", fontsize="medium")
figure.savefig("feedback_loop.png", dpi=150)

# %% [markdown]
# Yes. Between the two folds, from `rho` = 0.083 to 0.143, a culture is high or low according to its
# history. The ODE model, in which all cells are alike, is bistable over a much wider range.
