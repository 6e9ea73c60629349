"""Species that division resets or copies, and lineages."""

import numpy as np
import pytest
from cell_states import ADDER, AGE
from pytest import approx
from scipy import optimize, special, stats

import cpbfem as cpb
from cpbfem._model import cell_of
from cpbfem._model.kinetics.existence import in_step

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


@pytest.mark.parametrize("switches", [None, {"a -> b": 1}])
def test_exact_halves_of_an_exponential_size_stay_in_step(switches):
    rates = {"size": "size", "added": "size"}
    model = cpb.Model(rates, f=0.5, division_rate="added^3", reset=["added"], switches=switches)
    assert "size grows in proportion to itself" in in_step(cell_of(model))
    assert not in_step(cell_of(model.set(f=0.49)))


@pytest.mark.parametrize(
    "parts",
    [
        {"rates": {"x": "1 + x"}},
        {"rates": {"x": "(1 + b)*x"}, "switches": {"a -> b": 1}},
        {"rates": {"x": "x"}, "bursts": {"x": {"rate": 1, "size": 1}}},
    ],
)
def test_any_other_growth_mixes_the_cycles(parts):
    assert not in_step(cell_of(cpb.Model(**parts, f=0.5, division_rate="x^2")))


@slow
def test_an_adder_that_halves_exactly_is_not_called_stable():
    state = cpb.steady(ADDER.set(f=0.5))
    assert state.stable is False and state.relaxation_time is None
    assert state.warning_codes == ("marginal-stability",)


@slow
def test_exact_halves_are_told_of_at_one_value_of_a_diagram():
    model = cpb.Model({"x": "x"}, division_rate="x^2", f=0.45)
    diagram = cpb.branch(model, "f", (0.45, 0.5), at=[0.5])
    assert diagram.at[0].stable is False
    assert any("halved exactly" in text for text in diagram.warnings)


@slow
@mpi
@pytest.mark.parametrize(("method", "rel"), METHODS)
def test_a_clock_that_runs_in_one_stage(method, rel):
    """Smith and Martin's cycle. Euler and Lotka's equation gives μ, and A holds 2μ/(1 + μ)."""
    parts = {"switches": {"A -> B": 1}, "daughters": {"B": "A"}, "reset": ["clock"]}
    state = cpb.steady(
        cpb.Model({"clock": "B"}, division_rate="B*4*clock^3", **parts), method=method
    )
    waiting = stats.weibull_min(4)
    mu = optimize.brentq(lambda mu: 2 * waiting.expect(lambda t: np.exp(-mu * t)) - 1 - mu, 0, 1)
    assert (state.growth_rate, state.fractions["A"]) == approx((mu, 2 * mu / (1 + mu)), rel=rel)
    assert state.given("A").mean == state.given("A").cv == {"clock": 0}
    (ax,) = state.plot(stack=True).axes
    assert "hold none (A)" in ax.get_title("left") and ax.get_xscale() == "linear"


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
    """Each waits for the age 1, and then for 0.02 on average. The noise is about 3·10⁻⁴."""
    timer = cpb.Model({"age": "1"}, division_rate="50*(age > 1)", reset=["age"])
    run = cpb.simulate(timer, 3.5, start={"age": 0}, at=[1.5, 2.5], method="cells", cells=10**6)
    assert [state.number for state in run.states[-3:]] == approx([2, 4, 8], rel=1e-3)


def test_a_concentration_that_nothing_dilutes_has_no_steady_state():
    with pytest.raises(cpb.SolveError, match="c grows without limit"):
        cpb.steady(cpb.Model({"c": "1"}, division_rate=1, copied=["c"]))
