"""Species that division resets or copies, and lineages."""

import numpy as np
import pytest
from cell_states import ADDER, AGE
from pytest import approx
from scipy import special

import cpbfem as cpb

slow, mpi = pytest.mark.slow, pytest.mark.mpi
METHODS = [("fem", 1e-4), ("cells", 3e-3)]


@mpi
@slow
@pytest.mark.parametrize(("method", "rel"), METHODS)
def test_age(method, rel):
    """By Euler and Lotka's equation, and closed moments."""
    state = cpb.steady(AGE, method=method)
    assert state.growth_rate == approx(0.786920, rel=rel) and not state.warnings
    assert state.mean == approx({"age": 0.415611, "x": 10.13253}, rel=rel)
    assert state.cv == approx({"age": 0.708956, "x": 0.282163}, rel=rel)


@slow
@pytest.mark.parametrize(("method", "rel"), METHODS)
def test_the_adder(method, rel):
    """From 4·10⁷ births along lineages, to 0.0003."""
    state = cpb.steady(ADDER, method=method)
    found = state.growth_rate, state.mean["size"], state.cv["size"]
    assert found == approx((1, 1.2189, 0.3239), abs=3e-4 + rel)


@mpi
def test_ages_along_lineages_are_distributed_as_the_survivors():
    """Their density goes as exp(−age⁴). Where nothing is split, no f is needed."""
    model = cpb.Model({"age": 1}, division_rate="4*age^3", reset=["age"])
    state, ages = cpb.steady(model, lineage=True), np.array([0.1, 0.5, 1, 1.3])
    assert state.fraction_above("age", ages) == approx(special.gammaincc(0.25, ages**4), abs=1e-4)
    assert state.growth_rate == approx(0, abs=1e-9) and state.stable


@slow
def test_an_age_stands_for_stages():
    """This is the hazard of two stages of the rate 2, for which 2·(2/(2 + μ))² = 1."""
    model = cpb.Model({"age": 1}, division_rate="4*age/(1 + 2*age)", reset=["age"])
    state = cpb.steady(model)
    assert state.growth_rate == approx(2 * (2**0.5 - 1), rel=1e-5)


@pytest.mark.parametrize("method", ["fem", pytest.param("cells", marks=slow)])
def test_lineages_of_cells_that_divide_at_random(method):
    """d⟨xⁿ⟩/dt = n⟨xⁿ⁻¹⟩ − (1 − (fⁿ + (1 − f)ⁿ)/2)·⟨xⁿ⟩."""
    state = cpb.steady(cpb.Model({"x": 1}, f=0.3, m=0), lineage=True, method=method)
    exact = 2, np.sqrt(4 / (1 - 0.58 / 2) / 4 - 1)
    assert (state.mean["x"], state.cv["x"]) == approx(exact, rel=1e-6 if method == "fem" else 5e-3)


@mpi
@slow
@pytest.mark.parametrize(("method", "rel"), METHODS)
def test_a_copied_species_beside_a_split_one(method, rel):
    """Division leaves the gamma law of c alone."""
    parts = {"bursts": {"c": {"rate": 4, "size": 0.5}}, "copied": ["c"], "division_rate": 1}
    state = cpb.steady(cpb.Model({"x": 1, "c": "-c"}, f=0.5, **parts), method=method)
    assert state.mean == approx({"x": 1, "c": 2}, rel=rel)
    assert state.cv == approx({"x": 3**-0.5, "c": 0.5}, rel=rel)


@slow
def test_a_diagram_of_a_timer_has_no_ode_model():
    """Time scales with the cycle's length."""
    model = cpb.Model({"age": 1}, {"T": 1}, division_rate="4*age^3/T^4", reset=["age"])
    diagram = cpb.branch(model, "T", (0.5, 30))
    assert diagram.homogeneous is None
    for point in diagram.points:
        assert point.growth_rate * point.parameters["T"] == approx(0.786920, rel=1e-3)


@pytest.mark.parametrize(
    ("model", "options", "why"),
    [
        (AGE, {"method": "homogeneous"}, "cannot differ in age"),
        (AGE, {"scheme": "published"}, "no species that division resets"),
        (cpb.models.feedback(), {"method": "homogeneous", "lineage": True}, "no lineages"),
        (cpb.Model({"x": 1}, f=0.4, m=0, death_rate="total(1)"), {"lineage": True}, "no number"),
    ],
)
def test_what_has_no_meaning_is_refused(model, options, why):
    with pytest.raises(cpb.InputError, match=why):
        cpb.steady(model, **options)


@slow
def test_simulated_cells_are_counted_through_waves_of_division():
    """Each waits for the age 1, and then for 0.02 on average."""
    timer = cpb.Model({"age": "1"}, division_rate="50*(age > 1)", reset=["age"])
    run = cpb.simulate(timer, 3.5, start={"age": 0}, at=[1.5, 2.5], method="cells", cells=50_000)
    assert [state.number for state in run.states[-3:]] == approx([2, 4, 8], rel=1e-3)


def test_a_concentration_that_nothing_dilutes_has_no_steady_state():
    with pytest.raises(cpb.SolveError, match="c grows without limit"):
        cpb.steady(cpb.Model({"c": "1"}, division_rate=1, copied=["c"]))
