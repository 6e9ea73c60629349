"""The density converges at third order, against a manufactured and an exact solution."""

import numpy as np
import pytest
from scipy import special
from systems import space

import cpbfem as cpb
from cpbfem._fem.upwind import Upwind
from cpbfem._solvers import nonlinear
from cpbfem._solvers.layout import Layout

F, POWER = 0.37, 4
DOMAIN = (3 + POWER + 1) / 3  # so that λ ∫ξ g = 1
PRODUCTION, DECAY = np.array([1.0, 2.0, 1.5]), np.array([0.2, 0.5, 0.9])


def manufactured(xi):
    """A product of beta densities, which vanishes smoothly on the upper faces."""
    return np.prod(xi**2 * np.maximum(1 - xi, 0) ** POWER / special.beta(3, POWER + 1), axis=0)


def right_side(xi):
    """Eq. 2.11 for the manufactured density with R = a − d·x and Γ = x/⟨x⟩, so that μ = 1."""
    d = len(xi)
    decay = DECAY[:d, None]
    velocity = (1 + decay) / DOMAIN - decay * xi
    log_slope = 2 / xi - POWER / (1 - xi)
    transport = (velocity * log_slope - decay).sum(axis=0) * manufactured(xi)
    births = sum(DOMAIN * xi[0] / p * manufactured(xi / p) / p**d for p in (F, 1 - F))
    return births - transport - (DOMAIN * xi[0] + 1) * manufactured(xi)


def distance(mesh, moments, density):
    """In L², by quadrature."""
    points, weights = mesh.element.quadrature(8)
    xi = mesh.frames[:, :1] + points @ (mesh.frames[:, 1:] - mesh.frames[:, :1])
    computed = mesh.by_element(moments) @ mesh.element.tabulate(points).T / mesh.scale[:, None]
    errors = computed - density(xi.reshape(-1, mesh.d).T).reshape(computed.shape)
    return np.sqrt(mesh.comm.allreduce(mesh.scale @ errors**2 @ weights))


def solved(model, mesh, domain, guess, mean, source=0.0):
    model = model._cell
    system = Upwind(mesh, model, np.full(mesh.d, domain))
    forcing = np.r_[source + np.zeros(mesh.size), np.zeros(2 * mesh.d + 1)]
    return nonlinear.solve(
        "newton",
        Layout.of(system),
        lambda u: system.residual(u, model) - forcing,
        lambda u: system.jacobian(u, model),
        system.solution(mesh.project(guess), mean, model).u,
    )[: mesh.size]


def order(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.mpi
@pytest.mark.parametrize(("d", "triangles"), [(1, False), (2, False), (2, True), (3, False)])
def test_manufactured_solution(d, triangles):
    sizes = {1: (20, 40, 80), 2: (10, 20, 40), 3: (7, 10, 14)}[d]
    rates = {x: f"{a} - {k}*{x}" for x, a, k in zip("xyz"[:d], PRODUCTION, DECAY, strict=False)}
    model, mean = cpb.Model(rates, f=F, m=[1, 0, 0][:d]), (PRODUCTION / (1 + DECAY))[:d]
    errors = []
    for intervals in sizes:
        mesh = space(d, intervals, grading=1.5, triangles=triangles)
        moments = solved(model, mesh, DOMAIN, manufactured, mean, mesh.project(right_side, 10))
        errors.append(distance(mesh, moments, manufactured))
    assert order(sizes, errors) == pytest.approx(3, abs=0.3)


def hall_and_wake(x, f):
    """The series for R = 1 and Γ = 1, whose mean is 1."""
    a, b, c = 1 / f, 1 / (1 - f), np.zeros((26, 41))
    for j, k in np.ndindex(25, 40):
        c[j, k] = (a * c[j - 1, k] + b * c[j, k - 1]) / (2 - 2 * a**j * b**k) if j + k else 1
    rates = 2 * np.outer(a ** np.arange(26), b ** np.arange(41))
    return np.exp(-np.multiply.outer(x, rates.ravel())) @ c.ravel() / (c / rates).sum()


@pytest.mark.parametrize(("f", "at_one"), [(0.5, 0.686671284443), (0.25, 0.555837719854)])
def test_hall_and_wakes_density(f, at_one):
    # The values at x = 1 were summed independently, in extended precision.
    assert hall_and_wake(np.ones(1), f)[0] == pytest.approx(at_one, rel=1e-10)
    domain, model, sizes = 14, cpb.Model({"x": "1"}, f=f, m=0), (40, 80, 160)

    def exact(xi):
        return domain * hall_and_wake(domain * xi[0], f)

    meshes = [space(1, intervals, grading=5) for intervals in sizes]
    errors = [distance(m, solved(model, m, domain, exact, np.ones(1)), exact) for m in meshes]
    assert order(sizes, errors) == pytest.approx(3, abs=0.2)
    x, density = cpb.steady(model).marginal("x")
    assert np.interp(1, x, density) == pytest.approx(at_one, rel=1e-3)
