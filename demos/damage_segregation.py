# %% [markdown]
# # Does it pay to give one daughter all the damage?
#
# Cells accumulate damage x, such as aggregated protein, which slows their division. With the
# `segregation` at 0 they share it equally. At 1, a badly damaged mother keeps nearly all of it, and
# her other daughter starts afresh.

# %%
import matplotlib.pyplot as plt

import cpbfem as cpb

model = cpb.Model(
    {"x": "stress"},
    {"stress": 0.3, "segregation": 0},
    division_rate="1/(1 + x)^2",
    f="0.5*(1 - segregation*hill(x, 0.3, 2))",
    name="damage",
)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
for stress in 0.1, 0.2, 0.3:
    diagram = cpb.branch(model.set(stress=stress), "segregation", (0, 1), at=[0, 1])
    points = diagram.to_pandas().sort_values("segregation")
    gain = 100 * (points["growth_rate"] / points["growth_rate"].iloc[0] - 1)
    print(f"stress {stress}: segregation raises the growth rate by {gain.iloc[-1]:.1f} %")
    left.plot(points["segregation"], gain, label=f"stress {stress}")
left.set(xlabel="segregation", ylabel="gain in the growth rate (%)")
left.legend()
for state in diagram.at:
    state.plot(right, label=f"segregation {state.parameters['segregation']:g}")
figure.savefig("damage_segregation.png", dpi=150)

# %% [markdown]
# It pays most under high stress. The right panel shows why, at the stress 0.3: a few cells carry
# much of the damage, and the many clean ones divide fast. The gain needs a cost that levels off,
# as here. With the division rate 1/(1 + x²), mild damage costs little, and equal shares do better.
