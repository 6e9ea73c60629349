# %% [markdown]
# # How does uneven division change the bistable range?
#
# One daughter gets the share f of her mother's protein. We compute the feedback loop's diagram for
# six values of f. The diagrams are independent, so they can run side by side under MPI:
#
# ```sh
# mpiexec -n 2 python demos/uneven_division.py
# ```
#
# `in_groups` deals the values out to the MPI processes, which are called ranks, and gives all the
# results to every rank. Without `mpiexec` the script takes them one after another.

# %%
import matplotlib.pyplot as plt
from mpi4py import MPI

import cpbfem as cpb


def bistable_range(f, comm):
    diagram = cpb.branch(cpb.models.feedback(f=f), "rho", (0.02, 0.2), comm=comm)
    return sorted(fold.parameters["rho"] for fold in diagram.folds)


shares = [0.25, 0.3, 0.35, 0.4, 0.45, 0.5]
ranges = cpb.in_groups(bistable_range, shares)

# %% [markdown]
# One rank prints and draws.

# %%
if MPI.COMM_WORLD.rank == 0:
    for f, (low, high) in zip(shares, ranges, strict=True):
        print(f"f = {f:.2f}: bistable from rho = {low:.5f} to {high:.5f}")

    figure, panel = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
    lows, highs = zip(*ranges, strict=True)
    panel.fill_betweenx(shares, lows, highs, alpha=0.3, label="bistable")
    panel.plot(lows, shares, "o-", highs, shares, "o-", color="C0")
    panel.set(xlabel="rho", ylabel="f, the smaller daughter's share")
    panel.legend(loc="lower right")
    figure.savefig("uneven_division.png", dpi=150)

# %% [markdown]
# The more unevenly cells divide, the narrower the bistable range, and the stronger the feedback
# that it needs.
