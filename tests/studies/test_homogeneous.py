"""Continuation on systems whose diagrams are known in closed form."""

import numpy as np
import pytest
import reference

import cpbfem as cpb


def diagram(rates, ends, **options):
    """Dilution is added back, so that `rates` are the whole right side."""
    model = cpb.Model({x: f"{rate} + {x}" for x, rate in rates.items()}, {"p": ends[0]}, f=0.5, m=1)
    return cpb.branch(model, "p", ends, method="homogeneous", **options)


def values(states, name="p"):
    return [state.parameters[name] for state in states]


@pytest.mark.mpi
@pytest.mark.parametrize("beta", reference.HOMOGENEOUS_FOLDS)
def test_toggle(beta):
    model = cpb.models.toggle(beta=beta)
    result = cpb.branch(model, "iptg", (0, "70 uM"), at=["20 uM"], method="homogeneous")
    expected = reference.HOMOGENEOUS_FOLDS[beta]
    assert reference.micromolar(result.folds) == pytest.approx(expected, abs=1e-4)
    assert len(result.branches) == 3 - len(expected)
    assert values(result.at, "iptg") == [20e-6] * 3
    assert [state.stable for state in result.at] == [True, False, True]
    for curve in result.branches:
        assert set(values([curve.points[0], curve.points[-1]], "iptg")) <= {0, 70e-6}


def test_an_isola_is_found_once_and_closed():
    result = diagram({"x": "x*(1 - (x - 3)^2 - (p - 2)^2)"}, (0, 4), at=[2])
    assert [curve.closed for curve in result.branches] == [False, True]  # x = 0 is stable too
    assert values(result.folds) == pytest.approx([1, 3])
    assert [state.mean["x"] for state in result.at] == pytest.approx([4, 2, 0])


def test_close_parallel_branches_are_not_jumped_between():
    result = diagram({"x": "(1 + p^2 - x) * (1.03 + p^2 - x)"}, (-1, 1))
    gaps = [[s.mean["x"] - s.parameters["p"] ** 2 for s in c.points] for c in result.branches]
    assert sorted(np.mean(gap) for gap in gaps) == pytest.approx([1, 1.03], abs=1e-3)
    assert max(np.ptp(gap) for gap in gaps) < 1e-3


def test_a_narrow_window_is_not_stepped_over():
    # x³ − εx = p has its folds at ±2 (ε/3)^(3/2).
    result = diagram({"x": "p - (x - 3)^3 + 0.01*(x - 3)"}, (-1, 1))
    assert values(result.folds) == pytest.approx(np.array([-2, 2]) * (0.01 / 3) ** 1.5)


def test_a_fold_just_outside_the_range_leaves_two_pieces():
    result = diagram({"x": "x*(p - (x - 3)^2)"}, (1e-4, 1))
    assert (len(result.branches), len(result.folds)) == (3, 0)  # with x = 0


def test_the_brusselators_hopf_point():
    # With a = 1.5 it lies at b = 1 + a², and its frequency is a.
    result = diagram({"x": "1.5 - (p + 1)*x + x^2*y", "y": "p*x - x^2*y"}, (1, 5))
    assert values(result.hopfs) == pytest.approx([3.25], abs=1e-5)
    assert result.hopfs[0].frequency == pytest.approx(1.5, abs=1e-5)
    for state in result.branches[0].points:
        assert state in result.hopfs or state.stable == (state.parameters["p"] < 3.25)


def test_a_pitchfork_is_crossed_and_its_side_branches_are_found():
    result = diagram({"x": "p/(1 + y^2) - x", "y": "p/(1 + x^2) - y"}, (1, 4), at=[3])
    assert [state.stable for state in result.at] == [True, False, True]
    assert values(result.branch_points) == pytest.approx([2]) and not result.folds


def test_a_rate_with_a_corner():
    result = diagram({"x": "max(1, 3*p) - x"}, (0, 1))
    assert result.branches[0].points[-1].mean["x"] == pytest.approx(3)


def test_a_range_over_decades():
    model = cpb.models.toggle(beta=2.2)
    result = cpb.branch(model, "iptg", ("1 nM", "1 M"), method="homogeneous")
    assert reference.micromolar(result.folds) == pytest.approx([8.79626, 38.91725], abs=1e-4)


def test_a_start_follows_only_its_own_piece():
    model, start = cpb.models.toggle(beta=2.5), {"x": 0.3, "y": 13}
    result = cpb.branch(model, "iptg", (0, 70e-6), start=start, method="homogeneous")
    assert (len(result.branches), len(result.folds)) == (1, 0)
    ends = result.branches[0].points[0], result.branches[0].points[-1]
    assert sorted(values(ends, "iptg")) == [0, 70e-6]


def test_a_branch_goes_on_where_its_contents_die_out():
    result = diagram({"x": "x*(p - x)"}, (-1, 1))
    (curve,) = result.branches
    exact = np.maximum(values(curve.points), 0)
    assert [state.mean["x"] for state in curve.points] == pytest.approx(exact, abs=1e-7)
    assert values(result.invasions) == pytest.approx([0], abs=1e-7) and not result.warnings


def test_in_time():
    run = cpb.simulate(reference.linear(), 2, start={"x": 5}, method="homogeneous")
    assert run.states[0].mean["x"] == pytest.approx(
        2 / 1.4 + (5 - 2 / 1.4) * np.exp(-2.8), rel=1e-5
    )


def test_a_loop_that_closes_on_a_value_asked_for_gives_it_once():
    model = cpb.Model({"x": "x*(2 - log(x)^2 - p^2)"}, {"p": 0.3}, f=0.5, m=1)
    result = cpb.branch(model, "p", (-2, 2), at=[0.3], start={"x": 2.4}, method="homogeneous")
    assert [np.log(s.mean["x"]) for s in result.at] == pytest.approx([0.91**0.5, -(0.91**0.5)])


def test_means_may_span_many_decades():
    result = diagram({"x": "p - x"}, (1e-6, 1e6), at=[1])
    assert (len(result.branches), len(result.at), result.warnings) == (1, 1, ())


def test_a_resumed_run_keeps_its_warnings(tmp_path):
    def run(**more):
        model, start = cpb.models.feedback(), {"x": 50}
        return cpb.branch(
            model, "rho", (0.05, 0.2), start=start, method="homogeneous", out=tmp_path, **more
        )

    with pytest.raises(KeyboardInterrupt):
        run(progress=lambda text: "3 points" in text)
    assert any("near the start" in warning for warning in run(resume=True).warnings)
