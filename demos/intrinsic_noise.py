# %% [markdown]
# # Does intrinsic noise destroy bistability?
#
# Reactions among few molecules are noisy. We add that noise to the positive feedback loop as
# diffusion, whose strength ε x grows with the amount x. The term is
# $\partial^2(\varepsilon x g)/\partial x^2$. In the weak form it is a flux of cells, taken against
# the gradient of the test function.

# %%
import matplotlib.pyplot as plt
import ufl

import cpbfem as cpb


def noise(c):
    epsilon = c.parameters["epsilon"]
    flux = [-c.grad(epsilon * x * c.g)[i] for i, x in enumerate(c.x.values())]  # for any species
    return ufl.dot(ufl.as_vector(flux), c.grad(c.v)) * c.dx


model = cpb.models.feedback().with_terms(noise, epsilon=0)

figure, panel = plt.subplots(figsize=(5.5, 3.6), layout="constrained")
folds = {}
for epsilon in 0, 0.003, 0.01:
    diagram = cpb.branch(model.set(epsilon=epsilon), "rho", (0.03, 0.2))
    folds[epsilon] = low, high = sorted(fold.parameters["rho"] for fold in diagram.folds)
    print(f"ε = {epsilon}: bistable from rho = {low:.5f} to {high:.5f}")
    diagram.plot(panel, label=f"ε = {epsilon}", log=False, homogeneous=False)
figure.savefig("intrinsic_noise.png", dpi=150)

# %% [markdown]
# Not at these strengths. The bistable range keeps its width, and moves a little towards stronger
# feedback.
