"""Densities that lie on a thin ridge, on a line, or piled up on a curve."""

import networks
import numpy as np
import pytest
from scipy.linalg import expm

import cpbfem as cpb
from benchmarks import quantiles
from benchmarks.networks import network

slow, mpi = pytest.mark.slow, pytest.mark.mpi
F, MADE, LOST = 0.4, np.array([2.0, 30.0]), np.array([0.1, 0.3])
PAIR = cpb.Model({"x": "a - 0.1*x", "y": "30 - 0.3*y"}, {"a": 2}, f=F, m=0)


def exact(time=200, start=(0, 0), spread=0):
    """The means and covariance of PAIR, whose moments 1, x, y, xx, xy, yx, yy are closed."""
    rates, one = np.zeros((7, 7)), np.eye(2)
    rates[1:3, 0], rates[1:3, 1:3] = MADE, -np.diag(1 + LOST)
    rates[3:, 1:3] = np.kron(MADE[:, None], one) + np.kron(one, MADE[:, None])
    rates[3:, 3:] = -np.diag(2 - F**2 - (1 - F) ** 2 + np.add.outer(LOST, LOST).ravel())
    second = np.outer(start, start) * (1 + spread**2 * one)
    moments = expm(time * rates) @ np.r_[1, start, second.ravel()]
    return moments[1:3], moments[3:].reshape(2, 2) - np.outer(moments[1:3], moments[1:3])


def assert_exact(state, mean, covariance, rel):
    assert list(state.mean.values()) == pytest.approx(mean, rel=rel)
    assert list(state.cv.values()) == pytest.approx(np.sqrt(np.diag(covariance)) / mean, rel=rel)
    across = np.array([1, -1]) / mean
    drawn = across @ list(state.sample(50_000, seed=1).values())
    assert drawn.std() == pytest.approx(np.sqrt(across @ covariance @ across), rel=0.05)


def follows_ridge(state):
    return bool(state.distribution.coordinates.ratios)


@pytest.fixture(scope="module")
def steady():
    return cpb.steady(PAIR)


@mpi
def test_a_ridge_has_its_exact_width(steady):
    assert follows_ridge(steady) and not steady.warnings
    assert_exact(steady, *exact(), 1e-4)
    assert steady.eigenvalues[0] == pytest.approx(-1 - LOST[0], abs=2e-3)


@mpi
def test_a_ridge_is_shown_in_contents(steady):
    (x, y), density = steady.density()
    mass = density * np.outer(np.gradient(x), np.gradient(y))
    assert density.min() >= 0 and mass.sum() == pytest.approx(1, abs=0.01)
    assert [mass.sum(axis=1) @ x, mass.sum(axis=0) @ y] == pytest.approx(exact()[0], rel=0.01)
    assert steady.humps() == steady.humps("x") == steady.humps("y") == 1


@mpi
def test_the_marginals_of_ratios_are_those_of_one_species(steady):
    levels = [0.01, 0.05, 0.5, 0.95, 0.99]
    for name, rate in ("x", "2 - 0.1*x"), ("y", "30 - 0.3*y"):
        alone = cpb.steady(cpb.Model({name: rate}, f=F, m=0))
        assert steady.quantile(name, levels) == pytest.approx(alone.quantile(name, levels), 4e-3)


@mpi
@pytest.mark.parametrize(("start", "at"), [((2, 20), [0.1]), ((0, 0), [])])
def test_a_ridge_that_forms_in_time(start, at):
    run = cpb.simulate(PAIR, 3, start=dict(zip("xy", start, strict=True)), at=at)
    for state in run.states:
        assert_exact(state, *exact(state.time, start, 0.2), 1e-3)
    assert follows_ridge(state) and not run.warnings
    across = state.distribution.joint.project(state.distribution.coordinates.ratios[0])
    assert across.mass.clip(max=0).sum() > -0.01


@mpi
@pytest.mark.parametrize("options", [{}, {"domain": 6}])
def test_a_saved_ridge_restarts(steady, shared_path, options):
    saved = cpb.load(steady.save(shared_path / "ridge.npz"))
    assert saved.sample(5, seed=1)["y"] == pytest.approx(steady.sample(5, seed=1)["y"])
    (state,) = cpb.simulate(PAIR, 0.1, start=saved, **options).states
    assert state.mean == pytest.approx(steady.mean, rel=3e-4)
    assert state.cv == pytest.approx(steady.cv, rel=3e-3)
    assert follows_ridge(state) == (not options)


@mpi
@pytest.mark.slow
def test_a_diagram_of_a_ridge_resumes(shared_path):
    arguments, reports = (PAIR, "a", (1, 2)), iter(range(1000))

    def stop(text):
        return "points" in text and next(reports) == 3

    with pytest.raises(KeyboardInterrupt):
        cpb.branch(*arguments, out=shared_path, progress=stop)
    (curve,) = cpb.branch(*arguments, out=shared_path, resume=True).branches
    assert all(follows_ridge(point) and point.stable for point in curve.points)
    means = [point.mean["x"] / point.parameters["a"] for point in curve.points]
    assert means == pytest.approx([1 / 1.1] * len(means), rel=2e-4)


@mpi
@pytest.mark.slow
def test_a_run_in_time_resumes_on_its_ridge(shared_path):
    def stop(text):
        return text.startswith("t = 2.")

    options = {"start": {"x": 2, "y": 20}, "out": shared_path}
    with pytest.raises(KeyboardInterrupt) as stopped:
        cpb.simulate(PAIR, 3, progress=stop, **options)
    assert stopped.value.partial.checkpoint["state"].field.coordinates.ratios
    (state,) = cpb.simulate(PAIR, 3, resume=True, **options).states
    assert_exact(state, *exact(3, (2, 20), 0.2), 1e-3)


@slow
def test_a_map_of_a_ridge():
    """y only reports on the promoter, so the folds are those of x alone."""
    promoter = "(0.03*rho + x^2)/(rho + x^2)"
    rates, values = {"x": f"{promoter} - delta*x"}, {"rho": 0.1, "delta": 0.05}
    alone = cpb.Model(rates, values, f=0.5, m=2)
    pair = cpb.Model(rates | {"y": f"{promoter} - 0.2*y"}, values, f=0.5, m=(2, 0))
    chart = cpb.map(pair, "rho", (0.12, 0.18), "delta", (0.03, 0.07), at=[0.04])
    (fold,), (expected,) = chart.at, cpb.branch(alone.set(delta=0.04), "rho", (0.12, 0.18)).folds
    assert follows_ridge(fold)
    assert fold.parameters["rho"] == pytest.approx(expected.parameters["rho"], rel=1e-3)


@pytest.mark.slow
def test_terms_stay_in_contents():
    def death(c):
        return -0.01 * c.x["y"] * c.x["x"] / c.mean["x"] * c.g * c.v * c.dx

    # An f for each species keeps the mesh in contents.
    ratios, contents = (cpb.steady(PAIR.with_terms(death).set(f=f)) for f in (F, (F, F)))
    assert (follows_ridge(ratios), follows_ridge(contents)) == (True, False)
    assert ratios.mean == pytest.approx(contents.mean, rel=1e-4)
    assert ratios.growth_rate == pytest.approx(contents.growth_rate, rel=1e-4)
    assert ratios.growth_rate < 0.8


def test_a_ridge_that_the_mesh_may_not_follow_is_warned_of():
    assert networks.warned(cpb.steady(PAIR, domain=6), "blurred")


@pytest.mark.parametrize("method", ["fem", "cells"])
def test_cells_on_a_line_are_drawn_on_it(method):
    twins = cpb.Model({"x": "2 - 0.1*x", "y": "6 - 0.1*y"}, f=F, m=0)
    state = cpb.steady(twins, method=method, cells=8000)
    alone, drawn = cpb.steady(cpb.Model({"y": "6 - 0.1*y"}, f=F, m=0)), state.sample(1000)
    assert drawn["y"] / drawn["x"] == pytest.approx(3, rel=2e-3)
    levels, rel = [0.05, 0.5, 0.95], {"fem": 0.005, "cells": 0.03}[method]
    assert state.quantile("y", levels) == pytest.approx(alone.quantile("y", levels), rel=rel)
    assert networks.warned(state, "collapses to a line")


def test_simulated_cells_keep_the_ridge_and_know_their_cvs():
    state = cpb.steady(PAIR, method="cells", cells=16_000)
    mean, covariance = exact()
    assert_exact(state, mean, covariance, 0.01)
    error = np.abs(list(state.cv.values()) * mean / np.sqrt(np.diag(covariance)) - 1).max()
    assert error / 4 < state.cv_error < 0.005


def test_the_quantiles_of_simulated_cells_resolve_a_spike():
    model = cpb.Model({"x": "15*(0.021 + hill(x, 2.98, 2)) - 4.83*x/(0.298 + x)"}, f=0.34, m=0.3)
    elements = cpb.steady(model, start={"x": 6})
    cells = cpb.steady(model, start=elements, method="cells", cells=16_000)
    assert cells.quantile("x", 0.05) == pytest.approx(elements.quantile("x", 0.05), rel=0.005)


@slow
def test_no_mode_grows_where_the_pivot_vanishes():
    diagram = cpb.branch(networks.repressed_activator(), "a", (0.321, 7.7))
    assert all(point.stable for point in networks.points(diagram))
    assert sum(map(follows_ridge, networks.points(diagram))) > 10


def test_a_nonlinear_ridge():
    state = cpb.steady(networks.ridge(), start={"x": 2, "y": 200})
    assert state.negative_mass < 0.01 and not state.warnings
    # From a mesh in contents, whose moments are right although it misses the shape.
    assert list(state.mean.values()) == pytest.approx([2.00239, 211.755], rel=1e-4)
    assert list(state.cv.values()) == pytest.approx([0.39525, 0.38495], rel=1e-4)


def test_cells_that_pile_up_on_a_curve():
    state = cpb.steady(model := networks.pileup())
    assert state.negative_mass > 0.03 and not state.warnings
    assert state.density()[1].min() >= 0
    assert all(state.marginal(name)[1].min() >= 0 for name in "xy")
    assert state.humps() == state.humps("x") == state.humps("y") == 1
    assert quantiles.outcome(state, model).verdict == "agrees"


def test_a_mesh_that_is_too_coarse_for_the_quantiles_is_warned_of():
    coarse, fine = (cpb.steady(networks.pileup(), resolution=count) for count in (7, 40))
    assert networks.warned(coarse, "quantiles and fractions may be off") and not fine.warnings
    for name in "xy":
        shift = coarse.quantile(name, quantiles.LEVELS) / fine.quantile(name, quantiles.LEVELS)
        assert np.abs(shift - 1).max() < coarse.quantile_error
        assert abs(coarse.cv[name] / fine.cv[name] - 1) < coarse.cv_error


@slow
def test_the_rings_ridge():
    state = cpb.steady(cpb.models.ring(), stability=False)
    assert state.negative_mass < 0.03 and not state.warnings
    x, y, z = state.sample(100_000, seed=1).values()
    # From 60,000 cells of an independent simulation.
    assert np.log([y / x, z / x]).std(axis=1) == pytest.approx([0.0493, 0.0450], rel=0.1)


@slow
@pytest.mark.parametrize("seed", range(2000, 2006))
def test_random_quantiles_agree_with_simulated_cells(seed):
    model = network(seed).model
    assert quantiles.outcome(cpb.steady(model), model).verdict.startswith("agrees")


@pytest.mark.slow
def test_quantiles_that_converge_unevenly_are_right_or_warned_of():
    state = cpb.steady(model := networks.loop_of_three(), stability=False)
    verdict, excess = quantiles.outcome(state, model)
    assert verdict != "wrong" and excess < max(0.01, 3 * state.quantile_error)


def test_samples_have_the_correlation_of_the_density():
    """Smoothing the ripples beside its fast species would raise it by half."""
    promoter = "(0.00604 + hill(x, 0.637, 2))"
    rates = {"x": f"35.36*{promoter}/(1 + y/5.01) - 6.58*x", "y": f"14.31*{promoter} - 0.0827*y"}
    state = cpb.steady(cpb.Model(rates, f=0.46, m=(0, 1)))
    drawn = np.corrcoef(*state.sample(1_000_000, seed=1).values())[0, 1]
    assert drawn == pytest.approx(state.correlation("x", "y"), abs=0.003)
