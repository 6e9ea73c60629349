# %% [markdown]
# # How long does a noisy switch remember?
#
# Here a protein that activates its own gene is made in random bursts, which now and then throw a
# cell from one state to the other. x is a concentration, so both daughters inherit it whole, and
# the rate `-x` stands for dilution. `K` is the concentration that half activates the gene.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.Model(
    {"x": "-x"},
    {"k": 10, "K": 45, "b": 8},
    bursts={"x": {"rate": "k*(0.2 + hill(x, K, 4))", "size": "b"}},
    partition="none",
    m=0,
    name="noisy switch",
)

# %% [markdown]
# Because cells switch, there is one steady distribution for each `K`, and it may be bimodal. The
# relaxation time says how long the population takes to forget where it began. We make the bursts
# smaller and more frequent, which keeps the mean production and lowers the noise.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
diagrams = {}
for size in 8, 4, 2:
    diagram = cpb.branch(model.set(b=size, k=80 / size), "K", (30, 70), at=[45], step=0.15)
    diagrams[size] = diagram
    longest = diagram.to_pandas()["relaxation_time"].max()
    print(f"Bursts of size {size}: the longest relaxation time is {longest:.3g}.")

    diagram.plot(right, measure="relaxation_time", log=False, label=f"size {size}")
diagrams[4].plot(left, measure="distribution", log=False)
left.set_title("bursts of size 4", fontsize="medium")
figure.savefig("switch_memory.png", dpi=150)

# %% [markdown]
# Memory is longest where both modes are present, and there it grows as bursts get smaller.
