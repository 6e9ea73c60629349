"""Intrinsic noise as diffusion, which the paper leaves as future work."""

import sys

import ufl

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None


def noise(c):
    """Adds Σ ∂²(ε x g)/∂x² to ∂g/∂t, written as a flux of cells against the gradient of v."""
    epsilon = c.parameters["epsilon"]
    flux = [-c.grad(epsilon * x * c.g)[i] for i, x in enumerate(c.x.values())]
    return ufl.dot(ufl.as_vector(flux), c.grad(c.v)) * c.dx


model = cpb.models.feedback().with_terms(noise, epsilon=0)

figure = None
for epsilon in 0, 0.003, 0.01:
    diagram = cpb.branch(model.set(epsilon=epsilon), "rho", (0.03, 0.2), resolution=resolution)
    print(f"ε = {epsilon}: folds at", [round(fold.parameters["rho"], 4) for fold in diagram.folds])
    figure = diagram.plot(figure and figure.axes, label=f"ε = {epsilon}")
figure.savefig("intrinsic_noise.png")
