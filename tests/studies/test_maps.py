"""Bifurcations in two parameters."""

import networks
import numpy as np
import pytest
import reference
from reference import micromolar

import cpbfem as cpb
from cpbfem._continuation.crossings import Crossings
from cpbfem._errors import NoPopulation
from cpbfem._results.regions import PIXELS, Region, regions


def coordinates(curve, *names):
    return np.array([[state.parameters[name] for name in names] for state in curve.points]).T


def bistable(chart, *place):
    ranges = chart.range, chart.across_range
    column, row = (
        round(np.interp(x, ends, (0, PIXELS - 1))) for x, ends in zip(place, ranges, strict=True)
    )
    return {Region.BISTABLE: True, Region.OTHER: False}[regions(chart)[row, column]]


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
@pytest.mark.slow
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


def test_the_repressilators_hopf_curve():
    rates = {x: f"a/(1 + {y}^n)" for x, y in zip("xyz", "zxy", strict=True)}
    model = cpb.Model(rates, {"a": 6, "n": 3}, f=0.5, m=0)
    chart = cpb.map(model, "a", (1, 10), "n", (2.5, 4), at=[3], method="homogeneous")
    (curve,), (hopf,) = chart.hopf_curves, chart.hopfs_at
    a, n = coordinates(curve, "a", "n")
    assert a == pytest.approx((2 / (n - 2)) ** (1 / n) * n / (n - 2), rel=1e-5)
    assert (min(n), max(n), chart.curves, chart.at) == (2.5, 4, (), ())
    assert (hopf.parameters["a"], hopf.frequency) == pytest.approx((3 * 2 ** (1 / 3), 3**0.5))
    assert len(chart.to_dict()["hopf_curves"]) == len(chart.to_dict()["hopfs_at"]) == 1


def test_a_hopf_curve_ends_on_the_folds():
    # Bogdanov and Takens's normal form: Hopf points at p = 0 for q < 0, of frequency √−q.
    rates = {"x": "y - 5 + x", "y": "p + q*(x - 5) + (x - 5)^2 - (x - 5)*(y - 5) + y"}
    model = cpb.Model(rates, {"p": 0, "q": 0}, f=0.5, m=0)
    (curve,) = cpb.map(model, "p", (-0.5, 0.2), "q", (-1, 1), method="homogeneous").hopf_curves
    p, q = coordinates(curve, "p", "q")
    assert [min(q), max(q), *p] == pytest.approx([-1, 0, *0 * p], abs=1e-5)
    assert [state.frequency**2 for state in curve.points] == pytest.approx(-q, abs=1e-5)


@pytest.mark.mpi
@pytest.mark.slow
def test_a_populations_hopf_curve():
    # The means obey the Brusselator, whose Hopf points lie at b = 1 + a².
    rates = {"x": "mean(x) + a - (b + 1)*mean(x) + mean(x)^2*mean(y) + 9*(mean(x) - x)"}
    rates["y"] = "mean(y) + b*mean(x) - mean(x)^2*mean(y) + 3*(mean(y) - y)"
    model = cpb.Model(rates, {"a": 0.6, "b": 1.3}, f=(0.4, 0.3), m=0)
    options = {"domain": 3, "resolution": 6, "at": [0.6]}
    chart = cpb.map(model, "b", (1.2, 1.6), "a", (0.55, 0.65), **options)
    (curve,), (hopf,) = chart.hopf_curves, chart.hopfs_at
    b, a = coordinates(curve, "b", "a")
    assert b == pytest.approx(1 + a**2, rel=1e-3) and (min(a), max(a)) == (0.55, 0.65)
    assert hopf.frequency == pytest.approx(0.6, rel=1e-3) and hopf.resolved


def test_pitchforks_bound_the_bistable_region():
    model = cpb.Model({"x": "a/(1 + y^n)", "y": "a/(1 + x^n)"}, {"a": 1, "n": 2}, f=0.5, m=0)
    chart = cpb.map(model, "a", (1, 4), "n", (1.7, 3), method="homogeneous")
    (curve,) = chart.branch_point_curves
    a, n = coordinates(curve, "a", "n")
    assert a == pytest.approx(n * (n - 1) ** (-1 - 1 / n), rel=1e-4)
    assert [bistable(chart, a, 2) for a in (1.95, 2.05)] == [False, True]


@pytest.mark.slow
def test_invasions_bound_the_bistable_region():
    chart = cpb.map(networks.self_activation(), "a", (1.5, 5), "m", (0.3, 0.6))
    (invasion,) = cpb.branch(networks.self_activation(m=0.5), "a", (1.5, 5)).invasions
    (curve,), a = chart.invasion_curves, invasion.parameters["a"]
    along, m = coordinates(curve, "a", "m")
    assert np.interp(0.5, np.sort(m), along[np.argsort(m)]) == pytest.approx(a, rel=3e-3)
    assert [bistable(chart, x, 0.5) for x in (1.6, a - 0.05, a + 0.05)] == [False, True, False]
    assert networks.warned(chart, "linger")


@pytest.mark.slow
def test_the_papers_map():
    ranges = "iptg", (0, 70e-6), "f", (0.2, 0.5)
    chart = cpb.map(cpb.models.toggle(), *ranges, at=[0.25, 0.3], domain=5)

    def at(curve, fractions):
        iptg, f = coordinates(curve, "iptg", "f")
        return np.interp(fractions, np.sort(f), 1e6 * iptg[np.argsort(f)])

    left, right = sorted(chart.curves, key=lambda curve: coordinates(curve, "f").max())
    assert at(right, [0.2, 0.3, 0.5]) == pytest.approx([41.10, 37.62, 37.762], abs=0.05)
    assert coordinates(left, "f").max() == pytest.approx(0.264, abs=0.001)
    assert at(chart.hopf_curves[0], 0.5) == pytest.approx(reference.HOPF, abs=0.02)
    assert not chart.cusps
    on_main_branch = [fold for fold in micromolar(chart.at) if fold > 26]
    assert on_main_branch == pytest.approx(reference.FOLDS[0.25] + reference.FOLDS[0.3], abs=0.05)
    places = (20, 0.4), (33, 0.25), (3, 0.4), (20, 0.22), (45, 0.4)
    assert [bistable(chart, 1e-6 * iptg, f) for iptg, f in places] == [True] * 2 + [False] * 3


def test_a_curve_that_ends_in_a_negative_density_is_a_failure(monkeypatch):
    check = Crossings._checked

    def spoiled(guide, point, previous):
        if len(point.equations.axes) == 2 and 0.6 < point.u[-1] < 0.9:
            raise NoPopulation("the density changes sign")
        return check(guide, point, previous)

    monkeypatch.setattr(Crossings, "_checked", spoiled)
    with pytest.raises(cpb.SolveError, match="changes sign"):
        cpb.map(cpb.models.feedback(), "rho", (0.05, 0.3), "delta", (0, 0.1), method="homogeneous")


def test_no_steady_state_is_not_the_same_as_no_fold():
    model = cpb.Model({"x": "a*x + b"}, {"a": 3, "b": 1}, f=0.5, m=1)
    with pytest.raises(cpb.SolveError, match="without bound"):
        cpb.map(model, "a", (3, 4), "b", (1, 2), method="homogeneous")
