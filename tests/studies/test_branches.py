"""Diagrams of heterogeneous populations against independent solvers."""

import finite_differences
import numpy as np
import pytest
import reference
from reference import assert_matches, micromolar

import cpbfem as cpb

slow, RANGE = pytest.mark.slow, (0, 70e-6)


def at(diagram, iptg):
    return [state for state in diagram.at if state.parameters["iptg"] == pytest.approx(1e-6 * iptg)]


@pytest.fixture(scope="module")
def main_job():
    return cpb.branch(cpb.models.toggle(f=0.25), "iptg", RANGE, at=[33e-6], domain=5)


def test_the_main_job(main_job):
    assert micromolar(main_job.folds) == pytest.approx(reference.FOLDS[0.25], abs=0.05)
    for state, row in zip(main_job.at, reference.TRUNCATED[0.25, 0.35, 33], strict=True):
        assert_matches(state, row)
    assert len(main_job.warnings) == 1 and "--domain auto" in main_job.warnings[0]
    assert micromolar(main_job.homogeneous.folds) == pytest.approx([1.36302, 39.11865], abs=1e-4)


def test_only_the_stretch_between_the_folds_is_unstable(main_job):
    (curve,) = main_job.branches
    first, last = sorted(curve.points.index(fold) for fold in main_job.folds)
    assert [p.stable for p in curve.points] == [
        not first <= i <= last for i in range(len(curve.points))
    ]
    assert micromolar([curve.points[0], curve.points[-1]]) == [0, 70]


@slow
def test_the_right_fold_against_finite_differences(main_job):
    iptg, *_ = finite_differences.right_fold(0.25, 144)
    assert micromolar(main_job.folds)[1] == pytest.approx(1e6 * iptg, abs=0.02)


@slow
def test_two_pieces_and_a_hopf_point_with_even_division():
    diagram = cpb.branch(cpb.models.toggle(), "iptg", RANGE, at=[10e-6, 30e-6], domain=5)
    assert len(diagram.branches) == 2
    assert micromolar(diagram.folds) == pytest.approx(reference.FOLDS[0.5], abs=0.05)
    for iptg in 10, 30:
        for state, row in zip(at(diagram, iptg), reference.TRUNCATED[0.5, 0.35, iptg], strict=True):
            assert_matches(state, row)
    iptg, frequency = finite_differences.hopf_point(108)
    assert micromolar(diagram.hopfs) == pytest.approx([1e6 * iptg], abs=0.02)
    assert micromolar(diagram.hopfs) == pytest.approx([reference.HOPF], abs=0.01)
    assert diagram.hopfs[0].frequency == pytest.approx(frequency, abs=5e-4)
    assert diagram.hopfs[0].frequency == pytest.approx(0.158, abs=0.005)
    assert 0 < diagram.hopfs[0].parameter_error < 0.1e-6


@slow
def test_the_left_fold_is_gone_by_f_of_three_tenths():
    diagram = cpb.branch(cpb.models.toggle(f=0.3), "iptg", RANGE, domain=5, stability=False)
    assert micromolar(diagram.folds) == pytest.approx(reference.FOLDS[0.3], abs=0.05)


@slow
@pytest.mark.parametrize("f", [0.25, 0.5])
def test_untruncated_there_is_no_fold(f):
    diagram = cpb.branch(cpb.models.toggle(f=f), "iptg", RANGE)
    (curve,) = diagram.branches
    assert not diagram.folds and not diagram.warnings
    assert micromolar([curve.points[0], curve.points[-1]]) == [0, 70]
    assert all(p.stable and abs(p.leak) < 1e-5 for p in curve.points)
    # Where the density has a sharp edge it oscillates most, and the means must still be right.
    worst = max(curve.points, key=lambda point: point.negative_mass)
    model = cpb.models.toggle(**worst.parameters)
    cells = cpb.steady(model, start=worst, method="cells", tol=1e-3)
    assert worst.mean == pytest.approx(cells.mean, rel=0.01) and worst.negative_mass < 0.05


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("f", "solver"),
    [
        (0.5, "newton"),
        pytest.param(0.4, "broyden", marks=slow),
        pytest.param(0.3, "newton", marks=slow),
    ],
)
def test_the_feedback_loop_keeps_its_two_folds(f, solver):
    diagram = cpb.branch(cpb.models.feedback(f=f), "rho", (0.05, 0.2), solver=solver)
    folds = [fold.parameters["rho"] for fold in diagram.folds]
    assert folds == pytest.approx(reference.FEEDBACK_FOLDS[f], rel=1e-4)
    assert all(fold.resolved and fold.parameter_error < 1e-5 for fold in diagram.folds)


def test_in_f_against_closed_moments():
    diagram = cpb.branch(reference.linear(), "f", (0.1, 0.7), at=[0.2, 0.5])
    assert [state.parameters["f"] for state in diagram.at] == [0.2, 0.5]
    for state in diagram.branches[0].points:
        f = state.parameters["f"]
        assert state.cv["x"] ** 2 == pytest.approx(2.8 / (2.8 - f**2 - (1 - f) ** 2) - 1, rel=1e-3)


def test_in_m_from_its_lower_limit():
    model = cpb.Model({"x": "1"}, f=0.4, m=1)
    diagram = cpb.branch(model, "m", (0, 2), at=[0, 1, 2])
    growth = [state.growth_rate for state in diagram.at]  # the mean of (x/⟨x⟩)^m
    assert growth == pytest.approx([1, 1, 1 + diagram.at[2].cv["x"] ** 2], rel=1e-5)


@slow
def test_a_hopf_point_far_from_the_real_axis():
    # A ring of repressors that act through the means: ⟨x⟩ obeys three ordinary equations, which
    # lose stability where n·x^n/(1 + x^n) = 2, at the frequency √3 (1 + d).
    rates = {x: f"a/(1 + mean({y})^4) - 2*{x}" for x, y in zip("xyz", "zxy", strict=True)}
    model = cpb.Model(rates, {"a": 5}, f=(0.3, 0.4, 0.6), m=0)
    diagram = cpb.branch(model, "a", (5, 7), domain=4, resolution=5)
    assert [hopf.parameters["a"] for hopf in diagram.hopfs] == pytest.approx([6], rel=1e-3)
    assert diagram.hopfs[0].frequency == pytest.approx(3 * np.sqrt(3), rel=1e-3)
    assert diagram.hopfs[0].resolved and diagram.hopfs[0].parameter_error < 0.05


def test_what_was_reached_survives_a_failure():
    model = cpb.Model({"x": "1 + sqrt(p)"}, {"p": 1}, f=0.4, m=1)
    with pytest.raises(cpb.SolveError, match="curve ends at p") as caught:
        cpb.branch(model, "p", (-1, 1), resolution=20)
    partial = caught.value.partial
    assert not partial.complete
    assert min(p.parameters["p"] for p in partial.branches[0].points) < 0.01


# One implementation of the paper's scheme, on a uniform 45 × 45 mesh.
PUBLISHED = [
    ({"f": 0.5}, 2.08),
    ({"f": 0.4}, 5.73),
    ({"f": 0.25}, 27.34),
    ({"m": 0.29}, 4.19),
    ({"m": 0.38}, 1.16),
    ({"beta": 2.3}, 5.42),
    ({"beta": 2.5}, -0.99),
]


def after_a_fold():
    texts = []

    def progress(text):
        texts.append(text)
        return "estimating the error" in texts and text.endswith("points")

    return progress


@slow
@pytest.mark.parametrize(("values", "fold"), PUBLISHED, ids=str)
def test_the_published_left_folds(values, fold):
    model, ends = cpb.models.toggle(iptg=60e-6, **values), (1e-6 * (fold - 0.6), 60e-6)
    with pytest.raises(KeyboardInterrupt) as stopped:  # once the branch has turned
        options = {"scheme": "published", "stability": False, "progress": after_a_fold()}
        cpb.branch(model, "iptg", ends, start={"x": 1, "y": 15}, **options)
    (first,) = stopped.value.partial.folds
    assert micromolar([first]) == pytest.approx([fold], abs=0.5)
    assert first.dofs == 8281


@slow
def test_the_published_scheme_says_where_it_breaks_down_and_goes_on():
    model = cpb.models.toggle(f=0.25)
    diagram = cpb.branch(model, "iptg", RANGE, scheme="published", stability=False)
    assert any("breaks down" in warning for warning in diagram.warnings)
    assert min(abs(np.subtract(micromolar(diagram.folds), 27.34))) < 0.5
    assert all(point.mass > 0.2 for curve in diagram.branches for point in curve.points)


@slow
def test_folds_that_a_coarse_mesh_makes_are_flagged():
    model, start = cpb.models.toggle(iptg=37.5e-6), {"x": 62, "y": 1.8}
    options = {"domain": 5, "resolution": 22, "stability": False}
    diagram = cpb.branch(model, "iptg", (37.5e-6, 45e-6), start=start, **options)
    assert micromolar(fold for fold in diagram.folds if fold.resolved) == pytest.approx(
        [37.762], abs=0.05
    )
    assert len(diagram.folds) > 1 and any("unresolved" in text for text in diagram.warnings)
