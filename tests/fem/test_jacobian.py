"""The Jacobian against central differences of the residual."""

import numpy as np
import pytest
import ufl
from systems import rough_at_rest, rough_solution

import cpbfem as cpb
from cpbfem._fem import upwind
from cpbfem._fem.physics.process import Integral, Process
from cpbfem._fem.unknowns import Scalar
from cpbfem._solvers.linear import Shifted
from cpbfem._solvers.system import dot

pytestmark = pytest.mark.mpi


def selection(c):
    return -c.parameters["k"] * c.x["x"] / (c.mean["x"] ** 2 + c.x["x"]) * c.g * c.v * c.dx


def noise(c):
    flux = -c.parameters["k"] * c.grad(c.x["x"] * c.g)
    return ufl.dot(flux, c.grad(c.v)) * c.dx


def crowding(c):
    source = ufl.exp(-c.x["x"]) * c.v
    return (source - c.g**2 * c.v - c.g**2 * ufl.dot(c.grad(c.g), c.grad(c.v))) * c.dx


def bursty(**division):
    bursts = {"x": {"rate": "9/(1 + y^2)", "size": 0.3}, "y": {"rate": "x*mean(x)", "size": 0.02}}
    return cpb.Model({"x": "-x", "y": "x - y"}, bursts=bursts, **division)


def culture(**more):
    rates = {"x": "S*mean(x*y) - x", "y": "total(hill(x, A, 2)) - y"}
    medium = {
        "S": "1 - S*total(y/(S + x))",
        "A": "total(x) - A",
        "waste": "S + mean((y - mean(y))^2)",
    }
    return cpb.Model(rates, medium=medium, death_rate="A*x + total(1)", **more)


def poison(c):
    return -c.medium["waste"] * c.number * c.x["x"] * c.g * c.v * c.dx


def with_states(**more):
    switches = {"a -> b": "x*mean(y)", "a -> c": "mean(b)^2", "b -> a": "S", "c -> b": "y > 1"}
    fates = {"a": ["b", "c"], "b": {"a": "hill(x, mean(y), 2)", "c": "hill(mean(y), x, 2)"}}
    parts = {"switches": switches, "daughters": fates, "medium": {"S": "mean(a) + mean(b*x) - S"}}
    parts |= {"division_rate": "x*(1 + a)", "death_rate": "c*y"}
    return cpb.Model({"x": "1 + a - x*c", "y": "x*b + 1"}, f=0.3, **parts | more)


CASES = {
    "states": (lambda: with_states(bursts={"x": {"rate": "b*y", "size": 0.3}}), 4, False),
    "lineages": (lambda: with_states(reset=["y"], copied=["x"])._cell.along_lineages(), 4, False),
    "culture": (lambda: culture(f=0.4, division_rate="S*x"), 5, False),
    "culture with bursts and terms": (
        lambda: culture(f=0.5, m=1, bursts={"x": {"rate": "A*y", "size": 0.3}}).with_terms(poison),
        5,
        False,
    ),
    "one species": (lambda: cpb.models.feedback(f=0.37), 12, False),
    "two species": (lambda: cpb.models.toggle(f=(0.3, 0.6), m=(1, 0.5)), 6, False),
    "three species": (lambda: cpb.models.ring(), 4, False),
    "published": (lambda: cpb.models.toggle(f=0.37), 6, True),
    "means in the rates": (
        lambda: cpb.Model(
            {"x": "2/(1 + mean(y)*y) - x", "y": "sqrt(x)"},
            division_rate="x^2/(1 + x) + y*mean(x)",
            partition="uniform",
        ),
        5,
        False,
    ),
    "terms": (lambda: cpb.models.feedback().with_terms(selection, noise, k=0.3), 12, False),
    "terms that are not linear": (lambda: cpb.models.feedback().with_terms(crowding), 12, False),
    "thresholds": (
        lambda: cpb.Model({"x": "1 + (x < 2)*mean(x)"}, division_rate="1 + 3*(x > 1)", f=0.4),
        12,
        False,
    ),
    "bursts": (lambda: bursty(f=0.4, m=(1, 0.5)), 6, False),
    "bursts, inherited": (lambda: bursty(partition="none", division_rate="y/(1 + x)"), 5, False),
    "bursts and terms": (lambda: bursty(f=0.5, m=1).with_terms(selection, k=0.3), 5, False),
}


def direction(solution, seed):
    field = np.random.default_rng([seed, solution.system.comm.rank]).normal(
        size=solution.system.size
    )
    scalars = np.random.default_rng(seed).normal(size=len(solution.system.differential))
    return np.r_[field / 100, scalars]


@pytest.mark.parametrize("case", CASES)
def test_jacobian_and_its_transpose(case, comm):
    build, intervals, published = CASES[case]
    assert_matches_differences(rough_solution(build(), intervals, published), comm)


@pytest.mark.parametrize("case", [name for name, (*_, published) in CASES.items() if not published])
def test_the_same_at_rest(case, comm):
    assert_matches_differences(rough_at_rest(CASES[case][0]()), comm)


def assert_matches_differences(solution, comm):
    system, u, model = solution.system, solution.u, solution.model
    v, w, h = direction(solution, 1), direction(solution, 2), 1e-7
    jacobian = solution.jacobian()

    operator = Shifted(jacobian)
    operator.multiply(w)  # which must leave nothing behind in its work vectors
    product = operator.multiply(v)
    difference = (system.residual(u + h * v, model) - system.residual(u - h * v, model)) / (2 * h)
    for part in slice(system.size), slice(system.size, None):
        scale = max(comm.allgather(np.abs(difference[part]).max()))
        assert max(comm.allgather(np.abs(product - difference)[part].max())) < 1e-6 * scale

    forward, back = Shifted(jacobian, 0.7).multiply(v), Shifted(jacobian, 0.7, True).multiply(w)
    assert dot(comm, system.size, w, forward) == pytest.approx(dot(comm, system.size, back, v))


class Toxin(Process):
    """A variable outside the cells, which they secrete in proportion to x and which kills them."""

    key = None

    def __init__(self, mesh, model):
        super().__init__(mesh, model)
        self.level = mesh.coefficients.add_constant("toxin")

    def weak_form(self, s):
        return -self.level * s.contents[0] * s.g * s.v * s.dx

    def integrals(self):
        return [Integral("secreted", 1, lambda s: [s.contents[0] * s.g * s.dx])]

    def scalars(self):
        def change(v):
            return v.domain[:1] * np.exp(v.log_mean[:1]) * v.secreted - v.toxin**2

        return [
            Scalar("toxin", 1, change, ("secreted",), True, variation=lambda *_: {self.level: 1})
        ]

    def coefficients(self, at):
        return {"toxin": at.parts.toxin[0]}


def test_a_new_scalar_takes_one_process(monkeypatch, comm):
    usual = upwind.processes_of
    monkeypatch.setattr(upwind, "processes_of", lambda model: [*usual(model), Toxin])
    solution = rough_solution(cpb.models.feedback(), 12).changed(toxin=0.5)
    assert solution.system.differential.tolist() == [1, 1, 0, 0]
    mean = (solution.density.box * solution.density.moments.first).item()
    assert solution.system.parts(solution.residual()).toxin == pytest.approx([mean - 0.25])
    assert_matches_differences(solution, comm)
