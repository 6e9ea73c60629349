# %% [markdown]
# # At what density does a quorum switch flip?
#
# Cells make an enzyme x, which releases a signal A into the medium. The signal induces x in all the
# cells. They grow in a chemostat on a substrate S, so its `feed` sets how many there are. Making
# x slows their division a little, and the signal decays at the rate 3 besides being washed out.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.Model(
    {"x": "0.2 + 6*hill(A, 4, 2) - 0.5*x"},
    {"D": 0.35, "feed": 5},
    formulas={"division": "S/(1 + S)/(1 + 0.05*x)"},
    medium={"S": "D*(feed - S) - total(division)", "A": "total(x) - (D + 3)*A"},
    death_rate="D",
    division_rate="division",
    f=0.4,
    name="quorum switch",
)
diagram = cpb.branch(model, "feed", (2, 8), at=[5])
off, on = sorted(diagram.folds, key=lambda fold: fold.number)
print(f"it switches on at {on.number:.4g} cells in a unit of volume, and off at {off.number:.4g}")

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
diagram.plot(left, species="A", homogeneous=False)
low, _, high = sorted(diagram.at, key=lambda state: state.mean["x"])
high.plot(right, log=True, label="on", color="darkorange")
low.plot(right, log=True, label="off", color="seagreen")
right.set_title("at feed = 5", fontsize="medium")
figure.savefig("quorum_switch.png", dpi=150)

# %% [markdown]
# A culture that is on stays on down to a lower density than it took to flip it. All the cells flip
# together, since they share the signal: neither distribution has a second mode.
