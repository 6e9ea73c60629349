# %% [markdown]
# # Why does a kill curve bend?
#
# An antibiotic kills growing cells, and spares the few dormant ones, which are called persisters.
# Here a toxin x is made in bursts, and cells that hold much of it fall dormant. They wake at the
# rate 0.1, where growing cells divide at the rate 1.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.Model(
    {"x": "-0.2*x"},
    {"drug": 0},
    bursts={"x": {"rate": "2*growing", "size": 2}},
    switches={"growing -> dormant": "0.001 + 0.2*hill(x, 12, 4)", "dormant -> growing": 0.1},
    division_rate="growing",
    death_rate="drug*growing",
    f=0.5,
    name="persisters",
)
before = cpb.steady(model)
print(f"{before.fractions['dormant']:.2%} of the cells are dormant before the drug")

# %% [markdown]
# We add the drug to that culture, at two doses.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for state in model.states:
    before.given(state).plot(left, log=False, label=f"{state} cells")
runs = {dose: cpb.simulate(model.set(drug=dose), 10, start=before) for dose in (2, 4)}
for dose, run in runs.items():
    run.plot(right, species="number", label=f"drug = {dose}")
    print(f"at the dose {dose}, {run.states[-1].number:.3%} are left at the end")
figure.savefig("kill_curve.png", dpi=150)

# %% [markdown]
# The growing cells die first, at a rate that depends on the dose. The dormant ones then die only as
# fast as they wake, so a higher dose hardly steepens the second phase.
