# %% [markdown]
# # Timer, sizer or adder: which keeps cells the same size?
#
# Cells grow in proportion to their size, and split it 45 to 55 %. A *timer* divides at a set age,
# a *sizer* at a set size, and an *adder* once it has added a set amount since its birth. Each
# rule is a fifth power, and a cell doubles its size in one unit of time.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

growth = "ln(2)*size"
models = {
    "timer": cpb.Model({"size": growth, "age": 1}, division_rate="4*age^5", reset=["age"], f=0.45),
    "sizer": cpb.Model({"size": growth}, division_rate=f"{growth}*2*(size/2)^5", f=0.45),
    "adder": cpb.Model(
        {"size": growth, "added": growth},
        division_rate=f"{growth}*4*added^5",
        reset=["added"],
        f=0.45,
    ),
}

# %% [markdown]
# Each culture starts with young cells of nearly one size, and grows for six generations.

# %%
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
runs = {}
for name, model in models.items():
    start = {species: 1.1 if species == "size" else 0.2 for species in model.species}
    runs[name] = run = cpb.simulate(model, 6, start=start)
    left.plot([s.time for s in run.history], [s.cv["size"] for s in run.history], label=name)
    run.states[-1].plot(right, species="size", log=True, label=name)
    print(f"{name}: the cv of size is {run.states[-1].cv['size']:.3f} at the end")
left.set(xlabel="time", ylabel="coefficient of variation of size", ylim=0)
left.legend()
figure.savefig("size_control.png", dpi=150)

# %% [markdown]
# Under a timer a cell that is born large divides large, so sizes drift apart without limit. The
# sizer corrects such an error in one generation, and the adder halves it in each.
