# %% [markdown]
# # How large are the cells of a budding yeast in a chemostat?
#
# A mother keeps the mass 1, and all that she has grown beyond it goes to her bud. So the bud's
# share f depends on her mass. Buds separate once they are large enough, and they are larger when
# the substrate S lets cells grow fast. `D` is the rate at which the medium is exchanged.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

yeast = cpb.Model(
    {"mass": "growth*mass"},
    {"D": 0.2, "feed": 10},
    formulas={"growth": "0.45*S/(0.5 + S)", "bud": "0.2 + 1.5*growth"},
    medium={"S": "D*(feed - S) - 2*total(growth*mass)"},
    death_rate="D",
    division_rate="mass^3*(mass > 1 + bud)",
    f="1 - 1/mass",
    name="budding yeast",
)
diagram = cpb.branch(yeast, "D", (0.05, 0.4), at=[0.1, 0.35])

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
diagram.plot(left, species="mass", homogeneous=False)  # without the ODE model's curve
for state in diagram.at:
    if state.stable:
        rate, small = state.parameters["D"], 1 - state.fraction_above("mass", 1)
        print(f"D = {rate}: mean mass {state.mean['mass']:.3f}, {small:.0%} are below a mother's")
        state.plot(right, label=f"D = {rate}")
figure.savefig("budding_yeast.png", dpi=150)

# %% [markdown]
# At a slow exchange, buds are born small and take long to reach a mother's mass. So small cells
# make up much of the culture. The step at the mass 1 is that of the mothers that have just budded.
