"""Folds in two parameters."""

import numpy as np
import pytest
import reference
from reference import micromolar

import cpbfem as cpb


def test_the_cusp_catastrophe():
    # p + q·u − u³ = 0 folds where 27 p² = 4 q³.
    model = cpb.Model({"x": "p + q*(x - 3) - (x - 3)^3 + x"}, {"p": 0, "q": 0}, f=0.5, m=1)
    chart = cpb.map(model, "p", (-0.3, 1), "q", (-0.4, 1), method="homogeneous")
    (curve,), (cusp,) = chart.curves, chart.cusps
    assert (cusp.parameters["p"], cusp.parameters["q"]) == pytest.approx((0, 0), abs=1e-6)
    p, q = np.array([[s.parameters["p"], s.parameters["q"]] for s in curve.points]).T
    assert 27 * p**2 == pytest.approx(4 * q**3, abs=1e-4)
    assert {p[0], p[-1]} & {-0.3} and {q[0], q[-1]} & {1}  # it leaves by two different edges


def test_the_homogeneous_toggle_against_the_closed_form():
    betas = list(reference.HOMOGENEOUS_FOLDS)
    chart = cpb.map(
        cpb.models.toggle(), "iptg", (0, 70e-6), "beta", (1.2, 2.6), at=betas, method="homogeneous"
    )
    expected = [fold for folds in reference.HOMOGENEOUS_FOLDS.values() for fold in folds]
    assert micromolar(chart.at) == pytest.approx(expected, abs=1e-4)
    assert (len(chart.curves), len(chart.cusps)) == (1, 1)


@pytest.mark.mpi
def test_the_feedback_loop():
    chart = cpb.map(
        cpb.models.feedback(),
        "rho",
        (0.05, 0.2),
        "f",
        (0.3, 0.5),
        at=[0.3, 0.4, 0.5],
        resolution=40,
    )
    expected = [rho for f in (0.3, 0.4, 0.5) for rho in reference.FEEDBACK_FOLDS[f]]
    assert [fold.parameters["rho"] for fold in chart.at] == pytest.approx(expected, rel=1e-4)
    assert len(chart.curves) == 2


@pytest.mark.slow
def test_the_toggle_loses_one_fold_between_f_of_a_quarter_and_three_tenths():
    chart = cpb.map(
        cpb.models.toggle(), "iptg", (26e-6, 40e-6), "f", (0.25, 0.3), at=[0.25, 0.3], domain=5
    )
    expected = reference.FOLDS[0.25] + reference.FOLDS[0.3]
    assert micromolar(chart.at) == pytest.approx(expected, abs=0.05)


def test_no_steady_state_is_not_the_same_as_no_fold():
    model = cpb.Model({"x": "a*x + b"}, {"a": 3, "b": 1}, f=0.5, m=1)
    with pytest.raises(cpb.SolveError, match="without bound"):
        cpb.map(model, "a", (3, 4), "b", (1, 2), method="homogeneous")
