"""Steady states against independent solvers and closed moments."""

import numpy as np
import pytest
import reference
from reference import assert_matches, linear, toggle

import cpbfem as cpb
from cpbfem._fem import sweep

slow = pytest.mark.slow


@pytest.mark.parametrize("case", list(reference.TRUNCATED)[3:], ids=str)
def test_truncated(case):
    state = cpb.steady(toggle(case), domain=5)
    assert_matches(state, reference.TRUNCATED[case][0])
    assert state.leak == pytest.approx(1 - state.mass, abs=1e-8)
    assert sum("leak" in warning for warning in state.warnings) == 1
    if case[1] == 2:
        assert state.humps() == {0.5: 1, 0.25: 2}[case[0]]


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[slow] * (c[2] == 45)) for c in reference.UNTRUNCATED], ids=str
)
def test_untruncated_with_no_options(case):
    state = cpb.steady(toggle(case))
    assert_matches(state, reference.UNTRUNCATED[case])
    assert state.stable
    assert abs(state.leak) < 1e-6 and state.negative_mass < 1e-3 and state.error < 2e-3


@pytest.mark.mpi
@pytest.mark.parametrize("solver", ["newton", "broyden"])
def test_an_unstable_state_from_its_means(solver):
    case = 0.25, 0.35, 33
    state = cpb.steady(toggle(case), start={"x": 12, "y": 13}, domain=5, solver=solver)
    assert_matches(state, reference.TRUNCATED[case][1])


def test_broyden_calls_its_preconditioner_at_every_iteration(monkeypatch, capfd):
    calls, factorise = [], sweep.factorise

    def counted(*arguments):
        solve = factorise(*arguments)
        calls.append(0)

        def apply(x):
            calls[-1] += 1
            return solve(x)

        return apply

    monkeypatch.setattr(sweep, "factorise", counted)
    options = {"mesh": "graded", "stability": False, "petsc": "-snes_view -snes_converged_reason"}
    cpb.steady(cpb.models.toggle(), solver="broyden", **options)
    printed = capfd.readouterr().out
    iterations = int(printed.split("iterations")[1].split()[0])
    assert "type: qn" in printed and "type is BROYDEN" in printed
    assert 5 < iterations < 60
    assert iterations + 1 + 5 in calls  # the first residual, and the five borders


def test_two_species_whose_flow_circles():
    # MC, ±0.05 %.
    model = cpb.Model({"x": "8/(1 + (y/3)^2) - 0.4*x", "y": "1.5*x - 0.1*y"}, f=0.35, m=(1, 0.5))
    assert_matches(cpb.steady(model), (2.705, 3.670, 1.0054, 1, 0.3017, 0.5433, None))


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"resolution": 8, "domain": 4}, marks=pytest.mark.mpi),
        pytest.param({}, marks=slow),
    ],
)
def test_three_species(options):
    state = cpb.steady(cpb.models.ring(), **options)  # against MC, ±0.07 %
    expected = [1.958, 1.140, 1.520, 0.3013, 0.2749, 0.3023, 1.0315]
    found = [*state.mean.values(), *state.cv.values(), state.growth_rate]
    assert found == pytest.approx(expected, rel=0.01)
    assert state.stable


@pytest.mark.parametrize(
    ("division", "squares"),
    [
        ({"f": 0.3}, 0.3**2 + 0.7**2),
        ({"f": None, "partition": "uniform"}, 2 / 3),
        ({"f": None, "partition": "beta", "shape": 5}, 6 / 11),
    ],
)
def test_closed_moments(division, squares):
    state, mean = cpb.steady(linear(**division)), 2 / 1.4
    second = 2 * 2 * mean / (2 * 0.4 + 2 - squares)
    assert state.mean["x"] == pytest.approx(mean, rel=1e-6)
    assert state.cv["x"] == pytest.approx(np.sqrt(second / mean**2 - 1), rel=1e-5)
    assert state.growth_rate == pytest.approx(1, rel=1e-6)


def test_mixed_moments_with_a_fraction_for_each_species():
    a, d, f = np.array([1, 3]), np.array([0.1, 0.8]), np.array([0.3, 0.6])
    state = cpb.steady(cpb.Model({"x": "1 - 0.1*x", "y": "3 - 0.8*y"}, f=f, m=0), stability=False)
    mean = a / (1 + d)
    loss = d[:, None] + d + 2 - np.outer(f, f) - np.outer(1 - f, 1 - f)
    covariance = (np.outer(a, mean) + np.outer(mean, a)) / loss - np.outer(mean, mean)
    expected = covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1])
    assert state.correlation("x", "y") == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e3])
def test_any_division_rate_in_any_unit_of_time(unit):
    # With R = a and Γ = k·x: μ = k⟨x⟩ and ⟨x⟩ = a/μ.
    state = cpb.steady(
        cpb.Model({"x": "a"}, {"a": 9 * unit, "k": unit}, f=0.4, division_rate="k*x")
    )
    assert (state.mean["x"], state.growth_rate) == pytest.approx((3, 3 * unit), rel=1e-6)
    assert state.stable


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_contents_in_any_unit(unit):
    assert cpb.steady(linear().set(a=2 * unit)).mean["x"] == pytest.approx(unit / 0.7, rel=1e-6)


def test_a_fixed_point_inside_the_domain_makes_the_density_singular():
    state = cpb.steady(linear().set(a=10, d=9))
    assert state.mean["x"] == pytest.approx(1, rel=1e-6)
    assert state.cv["x"] == pytest.approx(np.sqrt(20 / (20 - 0.58) - 1), rel=1e-4)


def test_all_states_where_the_homogeneous_population_has_one():
    states = cpb.steady_states(cpb.models.feedback(rho=0.1))  # between FD's folds
    assert [state.stable for state in states] == [True, False, True]


@slow
def test_truncation_makes_two_of_three_states():
    case = 0.5, 0.35, 30
    for state, row in zip(
        cpb.steady_states(toggle(case), domain=5), reference.TRUNCATED[case], strict=True
    ):
        assert_matches(state, row)
    (only,) = cpb.steady_states(toggle(case))
    assert_matches(only, reference.TRUNCATED[case][0])


@slow
@pytest.mark.parametrize("case", [(0.25, 0.35, 30), (0.5, 0.35, 10), (0.5, 0.35, 36)])
def test_all_three_states_are_found_near_the_folds_of_a_given_domain(case):
    """The diagrams, which are tested against finite differences, have a fold on either side."""
    assert len(cpb.steady_states(toggle(case), domain=5, stability=False)) == 3


@slow
def test_a_state_that_escaped_cells_take_over_is_not_returned():
    state = cpb.steady(toggle((0.5, 0.35, 30)), start={"x": 0.95, "y": 14.8})
    assert state.mean["x"] == pytest.approx(120.4, rel=0.005)
    assert any("near the start" in warning for warning in state.warnings)


@pytest.mark.mpi
def test_sensitivities_against_finite_differences():
    model = cpb.models.toggle(f=0.37, m=(0.35, 0.5), iptg=0)
    options = {"mesh": "graded", "stability": False}  # one mesh, so that differences are smooth
    state = cpb.steady(model, sensitivity=True, **options)
    assert set(state.sensitivity["x"]) == set(model.parameters) - {"m"} | {"m.x", "m.y"}
    for name, step in ("beta", 1e-3), ("f", 1e-3), ("m.y", 1e-3), ("iptg", 1e-8):
        value = model._cell.value(name)
        low, high = (cpb.steady(model.set(**{name: value + h}), **options) for h in (-step, step))
        for species in model.species:
            expected = (high.mean[species] - low.mean[species]) / (2 * step)
            assert state.sensitivity[species][name] == pytest.approx(expected, rel=2e-3)


def test_simulated_cells_check_a_state_and_object_to_a_truncated_one():
    agreed = cpb.steady(cpb.models.feedback(), check=True, cells=20_000)
    assert agreed.cells.mean == pytest.approx(agreed.mean, rel=0.005)
    assert agreed.warning_codes == ("several-states",)
    cut = cpb.steady(linear().set(m=2), check=True, cells=20_000, domain=2)
    assert any("Simulated cells" in warning for warning in cut.warnings)


@pytest.mark.parametrize(
    ("rate", "m", "cause"),
    [
        ("2*x", 1, "grow without bound"),
        ("x", 1, "cycles or drifts for ever"),
        ("sqrt(1 - x)", 1, "not a finite number"),
    ],
)
def test_a_model_without_a_steady_state_is_reported_as_such(rate, m, cause):
    with pytest.raises(cpb.SolveError, match=cause):
        cpb.steady(cpb.Model({"x": rate}, f=0.5, m=m))


@pytest.mark.mpi
@pytest.mark.parametrize("m", [0, 1])
def test_a_species_that_is_not_made_has_a_steady_mean_of_zero(m):
    state = cpb.steady(cpb.Model({"x": "-x", "y": "2 + x - y"}, f=0.5, m=(m, 0)))
    assert state.mean == pytest.approx({"x": 0, "y": 1}, rel=1e-4) and state.stable
    assert state.quantile("x", 0.9) == 0


def test_a_collapse_onto_a_line_is_reported():
    state = cpb.steady(cpb.Model({"x": "1 - x", "y": "3 - y"}, f=0.4, m=0), stability=False)
    assert any("collapses to a line" in warning for warning in state.warnings)


def test_a_resolution_that_cannot_fit_is_refused_with_the_estimate():
    with pytest.raises(cpb.InputError, match=r"need about [\d,.]+ GB"):
        cpb.steady(cpb.models.ring(), resolution=2000)


def test_a_sizer():
    model = cpb.Model({"x": "1"}, f=0.4, division_rate="20/(1 + exp(-(x - 1)/0.02))")
    state = cpb.steady(model, check=True, cells=20_000)
    assert state.mean == pytest.approx(state.cells.mean, rel=0.003)


@pytest.mark.mpi
def test_progress_may_be_shown_on_one_rank_only(comm):
    texts = []
    cpb.steady(linear(), progress=texts.append if comm.rank == 0 else None)
    assert bool(texts) == (comm.rank == 0)


@pytest.mark.slow
def test_a_solution_with_a_negative_subpopulation_leads_to_the_true_state():
    model = cpb.models.toggle(f=0.25, iptg=165e-6, m=2)
    state = cpb.steady(model, stability=False)
    cells = cpb.steady(model, start=state, method="cells")
    assert state.mean == pytest.approx(cells.mean, rel=0.01)
