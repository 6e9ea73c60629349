"""Selection by an antibiotic: a term for cells that die the sooner, the less enzyme they hold."""

import sys

import cpbfem as cpb

resolution = int(sys.argv[1]) if len(sys.argv) > 1 else None


def death(c):
    """Adds −(dose/x) g to ∂g/∂t. Its effect on growth and on the means follows by itself."""
    return -c.parameters["dose"] / c.x["x"] * c.g * c.v * c.dx


enzyme = cpb.Model({"x": "a - d*x"}, {"a": 2, "d": 0.1}, f=0.3, m=0, name="resistance")
model = enzyme.with_terms(death, dose=0)

diagram = cpb.branch(model, "dose", (0, 2.5), at=[0, 1, 2.5], resolution=resolution)
for state in diagram.at:
    dose, mean = state.parameters["dose"], state.mean["x"]
    print(f"dose {dose}: growth rate {state.growth_rate:+.3f}, survivors hold ⟨x⟩ = {mean:.3f}")

figure = diagram.at[0].plot(label="no antibiotic")
diagram.at[-1].plot(figure.axes[0], label="dose 2.5")
figure.savefig("antibiotic.png")
