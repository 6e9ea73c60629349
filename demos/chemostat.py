# %% [markdown]
# # When does a chemostat wash out?
#
# Fresh medium flows into a vessel at the dilution rate `D`, and culture flows out. The cells eat a
# substrate S, which in excess inhibits their growth. Here x is a cell's mass, and larger cells
# divide sooner.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.Model(
    {"x": "growth*x"},
    {"D": 0.5, "feed": 10},
    formulas={"growth": "S/(1 + S + S^2/8)"},
    medium={"S": "D*(feed - S) - 2*total(growth*x)"},
    death_rate="D",
    division_rate="growth*x",
    f=0.4,
    name="chemostat",
)
diagram = cpb.branch(model, "D", (0.05, 0.7), ignore="washout")  # the warning that we expect
print(f"a small inoculum is washed out above D = {diagram.washouts[0].parameters['D']:.4f}")
print(f"any culture is washed out above D = {diagram.folds[0].parameters['D']:.4f}")

# %% [markdown]
# Between those two rates the outcome depends on the start. At `D` = 0.5 we inoculate the fresh
# medium with few cells, and with many.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
diagram.plot(left, species="number", homogeneous=False)  # without the ODE model's curve
runs = {}
for number in 0.5, 2:
    runs[number] = cpb.simulate(model, 40, start={"x": 1, "S": 10, "number": number})
    runs[number].plot(right, species="number", log=False, label=f"start with {number}")
figure.savefig("chemostat.png", dpi=150)

# %% [markdown]
# Many cells eat enough of the substrate to lift its inhibition, and stay. A few cannot.
