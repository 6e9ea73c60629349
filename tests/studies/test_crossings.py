"""Branch points and invasion points."""

from functools import cache

import networks
import numpy as np
import pytest
from networks import points, values, warned
from scipy import optimize, sparse
from scipy.sparse.linalg import eigs

import cpbfem as cpb


def test_a_pitchfork_is_no_fold_and_its_arms_are_followed():
    model = cpb.Model({"x": "a/(1 + y^2)", "y": "a/(1 + x^2)"}, {"a": 1}, f=0.4, m=0)
    options = {"method": "homogeneous", "start": {"x": 0.7, "y": 0.7}}  # so there are no seeds
    diagram = cpb.branch(model, "a", (1, 4), at=[2.5], **options)
    (crossing,) = diagram.branch_points
    assert [crossing.parameters["a"], *crossing.mean.values()] == pytest.approx([2, 1, 1])
    assert (diagram.folds, diagram.invasions, diagram.warnings) == ((), (), ())
    assert [state.mean["x"] for state in diagram.at][::2] == pytest.approx([2, 0.5])  # x·y = 1
    assert len(diagram.to_dict()["branch_points"]) == 1
    assert list(diagram.to_pandas()["kind"]).count("branch point") == 2  # once on each piece


def test_a_branch_point_met_from_the_arms_or_asked_for():
    model = cpb.Model({"x": "a/(1 + y^2)", "y": "a/(1 + x^2)"}, {"a": 2.5}, f=0.4, m=0)
    diagram = cpb.branch(model, "a", (1, 4), at=[2], start={"x": 2, "y": 0.5}, method="homogeneous")
    assert values(diagram.branch_points) == pytest.approx([2])
    assert (len(diagram.branches), diagram.folds) == (2, ())
    assert [state.mean["x"] for state in diagram.at] == pytest.approx([1], abs=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("power", "states"),
    [(2, [2.3, 2]), (3, [2 + 0.3**0.5, 2, 2 - 0.3**0.5])],
)
@pytest.mark.slow
def test_crossings_of_a_population(power, states):
    # With u = ⟨x⟩ − 2, the mean obeys u′ = a·u − u^power, times a positive factor.
    u = "(mean(x) - 2)"
    rate = f"mean(x)*(1 + (a*{u} - {u}^{power})/(1 + {u}^4))"
    model = cpb.Model({"x": rate}, {"a": -0.4}, f=0.4, m=0)
    diagram = cpb.branch(model, "a", (-0.4, 0.5), at=[0.3], start={"x": 2})
    (crossing,) = diagram.branch_points
    assert (crossing.parameters["a"], crossing.mean["x"]) == pytest.approx((0, 2), abs=1e-3)
    assert crossing.resolved and not diagram.folds and not diagram.invasions
    assert [state.mean["x"] for state in diagram.at] == pytest.approx(states)
    assert [state.stable for state in diagram.at] == [True, False, True][: len(states)]


@cache
def invasion_point(per_octave):
    """Of `self_activation`, by first-order differences of the backward equation in ln x."""
    x = 2.0 ** (np.arange(-12 * per_octave, 6 * per_octave) / per_octave)
    eye = sparse.eye_array(len(x), format="csr")
    index = np.arange(len(x))
    up, down, half = (eye[(index + k).clip(0, len(x) - 1)] for k in (1, -1, -per_octave))

    def growth(a, mean, part):
        speed = (a * 4 * (0.02 + x**4 / (2.5**4 + x**4)) - 0.6 * x) / x * per_octave / np.log(2)
        moves = sparse.diags_array(speed.clip(0)) @ (up - eye)
        moves -= sparse.diags_array(speed.clip(max=0)) @ (down - eye)
        matrix = moves + sparse.diags_array((x / mean) ** 0.5) @ (2 * half - eye)
        value, density = eigs(matrix[part][:, part].T.tocsc(), 1, sigma=3, v0=x[part])
        return value.real[0], abs(x[part] @ density / density.sum())[0]

    def advantage(a):
        low = x < 0.7  # decay stops low cells short of this
        mean = optimize.fixed_point(lambda m: growth(a, m, low)[1], 0.2, xtol=1e-9)
        return growth(a, mean, ~low)[0] - growth(a, mean, low)[0]

    return optimize.brentq(advantage, 3, 4.2, xtol=1e-6)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({}, marks=[pytest.mark.mpi, pytest.mark.slow]),
        pytest.param({"stability": False}, marks=pytest.mark.slow),
        {"start": {"x": 20}, "stability": False},
        pytest.param({"start": {"x": 20}}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_an_invasion_point_against_finite_differences(options):
    diagram = cpb.branch(networks.self_activation(a=6), "a", (1.5, 6), at=[3, 5], **options)
    (curve,), (invasion,), (fold,) = diagram.branches, diagram.invasions, diagram.folds
    expected = 2 * invasion_point(160) - invasion_point(80)
    assert invasion.parameters["a"] == pytest.approx(expected, rel=1e-3)
    assert invasion.parameter_error < 1e-3 and not diagram.branch_points
    assert sorted(values([curve.points[0], curve.points[-1]])) == [1.5, 6]
    assert values(diagram.at) == [3, 3, 3, 5] and fold.parameters["a"] < 3
    assert max(point.negative_mass for point in curve.points) < 1e-3
    assert len(diagram.warnings) == 1 and warned(diagram, "finite culture may linger")
    assert "Invasion points" in repr(diagram) and len(diagram.to_dict()["invasions"]) == 1


def test_lingering_is_told_where_the_invasion_point_is_out_of_range():
    diagram = cpb.branch(networks.self_activation(), "a", (4.5, 6))
    assert len(diagram.branches) == 1 and min(p.mean["x"] for p in points(diagram)) > 5
    assert len(diagram.warnings) == 1 and warned(diagram, "finite culture may linger")


@pytest.mark.slow
def test_an_invasion_in_a_toggle():
    # Both arms' leading eigenvalues pass zero at 4.2154; the means are those of simulated cells.
    diagram = cpb.branch(networks.invasion(), "a", (0.938, 22.5), at=[4.15, 6])
    assert len(diagram.branches) == 1 and len(points(diagram)) < 100
    assert values([*diagram.invasions, *diagram.folds]) == pytest.approx([4.215, 4.095], rel=1e-3)
    assert [state.stable for state in diagram.at] == [True, False, True, True]
    assert diagram.at[2].mean["x"] == pytest.approx(232.28, rel=3e-4)
    assert list(diagram.at[3].mean.values()) == pytest.approx(
        [3924.3, 158.24], abs=0.5
    )  # ±0.45, ±0.16
