# %% [markdown]
# # Which cells survive an antibiotic?
#
# This demo builds a new network with a term of its own in the weak form. Cells make a resistance
# enzyme x, and divide unevenly, so that some hold less of it than others.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

enzyme = cpb.Model({"x": "a - d*x"}, {"a": 2, "d": 0.1}, f=0.3, m=0, name="resistance")

# %% [markdown]
# The drug kills a cell at the rate dose/x. That adds $-(\text{dose}/x)\,g$ to the rate of change of
# the distribution $g$. In the weak form, a term is multiplied by the test function `c.v` and
# integrated with `c.dx`. Its effects on the growth rate and on the means follow by themselves.


# %%
def death(c):
    return -c.parameters["dose"] / c.x["x"] * c.g * c.v * c.dx


model = enzyme.with_terms(death, dose=0)
diagram = cpb.branch(model, "dose", (0, 2.5), at=[0, 1, 2.5])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for state in diagram.at:
    dose, mean = state.parameters["dose"], state.mean["x"]
    print(f"dose {dose}: growth rate {state.growth_rate:+.4f}, survivors hold ⟨x⟩ = {mean:.3f}")
    state.plot(left, label=f"dose {dose}")

points = diagram.to_pandas().sort_values("dose")
right.plot(points["dose"], points["growth_rate"])
right.axhline(0, color="grey", linewidth=0.5)
right.set(xlabel="dose", ylabel="growth rate")
figure.savefig("antibiotic.png", dpi=150)

# %% [markdown]
# Those with much enzyme. No gene is induced, yet selection alone raises the survivors' mean by
# two thirds. The culture stops growing where the curve on the right crosses zero.
