"""Shares that depend on the mother, that are zero, or that are binomial."""

import numpy as np
import pandas as pd
import pytest
from mpi4py import MPI
from pytest import approx
from scipy.optimize import brentq

import cpbfem as cpb
from cpbfem._fem.rest import Axis, BalanceAtRest, TensorGrid

slow, mpi = pytest.mark.slow, pytest.mark.mpi
BUDDING = cpb.Model({"mass": 1}, {"kept": 7}, division_rate="4*(mass > 10)", f="1 - kept/mass")
REPORTERS = cpb.Model({"x": 10, "y": 10}, partition="binomial", m=0)
FEW_CELLS = {"method": "cells", "cells": 2**15}
BY_METHOD = pytest.mark.parametrize(
    ("options", "rel"), [({}, 2e-4), pytest.param(FEW_CELLS, 6e-3, marks=slow)]
)


def budding_growth(kept):
    """Euler and Lotka. A mother regrows in 10 − kept, and her bud in kept less her wait."""
    return brentq(lambda g: 4 * np.exp(-(10 - kept) * g) / (4 + g) + np.exp(-kept * g) - 1, 0.01, 1)


@mpi
@BY_METHOD
def test_a_share_that_falls_with_the_content(options, rel):
    """By collocation of the backward equation."""
    model = cpb.Model({"x": 1}, division_rate="2/(1 + x^2)", f="1/(2 + x)")
    state = cpb.steady(model, **options)
    found = state.growth_rate, state.mean["x"], state.cv["x"]
    assert found == approx((1.411756, 0.708338, 0.798515), rel=rel)


@BY_METHOD
def test_a_mother_that_keeps_her_mass(options, rel):
    state = cpb.steady(BUDDING, **options)
    assert state.mean["mass"] == approx(1 / budding_growth(7), rel=rel)


@slow
def test_a_parameter_of_a_share_is_varied():
    diagram = cpb.branch(BUDDING, "kept", (6, 8))
    for state in diagram.branches[0].points:
        assert state.growth_rate == approx(budding_growth(state.parameters["kept"]), rel=1e-3)


@slow
def test_a_parameter_of_a_share_is_fitted():
    model = cpb.Model({"x": 1}, {"c": 2}, division_rate="2*x^2", f="1/(2 + c*x)")
    table = pd.DataFrame(cpb.steady(model, method="cells").sample(20_000, seed=0))
    low, high = cpb.fit(model.set(c=0.7), table, "c", {"x": "x"}).estimates["c"].interval
    assert 1.7 < low < 2.03 and 1.97 < high < 2.3


@mpi
@BY_METHOD
def test_binomial_noise_decorrelates_two_reporters(options, rel):
    """Closed moments: ⟨xy⟩ = 400/3, and the noise adds ⟨x⟩/3 to ⟨x²⟩."""
    state = cpb.steady(REPORTERS, **options)
    assert list(state.mean.values()) == approx([10, 10], rel=rel)
    assert state.correlation("x", "y") == approx(10 / 11, rel=max(rel, 1e-3))


@BY_METHOD
def test_a_share_of_zero(options, rel):
    """One daughter starts from nothing, and the other goes on as her mother: x is an age."""
    state = cpb.steady(cpb.Model({"x": 1}, f=0, m=0), **options)
    assert (state.mean["x"], state.cv["x"]) == approx((1, 1), rel=rel)


@mpi
@pytest.mark.parametrize(("options", "rel"), [({}, 2e-3), (FEW_CELLS, 0.02)])
def test_shares_by_state_and_medium_in_time(options, rel):
    """Closed moments, as every cell divides at the rate 1 and keeps its state."""
    from scipy.integrate import solve_ivp

    def closed(t, y):
        shares = np.array([0.5 - 0.4 * np.exp(-t), 0.5])
        return [1 - y[0], *(2 * y[0] - (2 - shares**2 - (1 - shares) ** 2) * y[1:])]

    first, *seconds = solve_ivp(closed, (0, 2), [3, 9.36, 9.36], rtol=1e-9).y[:, -1]
    parts = {"medium": {"S": "-S"}, "switches": {"old -> young": 0}}
    model = cpb.Model({"x": 1}, f="0.5 - 0.4*S*old", m=0, **parts)
    (end,) = cpb.simulate(model, 2, start={"x": 3, "S": 1, "old": 0.5}, **options).states
    for name, second in zip(("old", "young"), seconds, strict=True):
        assert end.by_state[name].cv["x"] == approx(np.sqrt(second / first**2 - 1), rel=rel)


@slow
@pytest.mark.parametrize(
    "division",
    [
        {"f": ["0.5 - 0.3*hill(y, 1, 2)", "0.1 + 0.3*hill(x, 1, 1)"], "m": (1, 0)},
        {"f": "0.5/(1 + x/mean(x))", "m": (0, 1), "lineage": True},
        {"f": "0.5 - 0.3*hill(y, 1, 2)", "partition": "binomial", "m": 0},
    ],
)
def test_two_species_against_simulated_cells(division):
    options = {"lineage": division.get("lineage", False)}
    parts = {key: value for key, value in division.items() if key != "lineage"}
    model = cpb.Model({"x": "6 - x", "y": "x - 0.5*y"}, **parts)
    state, cells = (cpb.steady(model, method=method, **options) for method in ("fem", "cells"))
    assert state.mean == approx(cells.mean, rel=4e-3) and state.cv == approx(cells.cv, rel=4e-3)
    assert state.correlation("x", "y") == approx(cells.correlation("x", "y"), abs=4e-3)


@mpi
@pytest.mark.parametrize("partition", ["fixed", "binomial"])
@pytest.mark.parametrize(
    "f", ["1/(2 + x)", "z/(1 + z)", ["y/(x + y)", "1 - 0.1/(y + 0.1)", "x/(9 + x)"], [0, "0*x", 1]]
)
def test_cells_and_contents_are_conserved_to_round_off(f, partition):
    model = cpb.Model(dict.fromkeys("xyz", 1), f=f, partition=partition, m=0)._cell
    axes = [Axis(np.r_[0, np.geomspace(0.1, 30, count)]) for count in (6, 4, 5)]
    grid = TensorGrid(MPI.COMM_WORLD, axes, 1)
    mothers, tests = np.random.default_rng(grid.comm.rank).random((2, *grid.shape))
    birth, values = BalanceAtRest(grid, model).birth, model.constants()
    daughters = birth.operator(model, values)(mothers)
    before, after = (grid.moments(cells)[0, :, 0] for cells in (mothers, daughters))
    assert after == approx(before * [2, 1, 1, 1], rel=1e-12)
    transposed = birth.operator(model, values, transposed=True)(tests)
    assert grid.sum((transposed * mothers).sum()) == approx(grid.sum((tests * daughters).sum()))


@mpi
@pytest.mark.parametrize("method", ["fem", "cells"])
def test_a_share_out_of_range_is_placed(method):
    model = cpb.Model({"x": 1}, f="1 - 2/x", m=0)
    with pytest.raises(cpb.SolveError, match=r"dividing cell with x = [01]\.\d+.* from 0 to 1"):
        cpb.steady(model, method=method)


def test_a_given_domain_is_refused():
    with pytest.raises(cpb.InputError, match="Drop --domain"):
        cpb.steady(REPORTERS, domain=5)


@pytest.mark.parametrize(
    "model", [BUDDING, REPORTERS, cpb.Model({"x": 1, "y": 1}, m=0, f=[0.5, "1/(2 + x)"])]
)
def test_a_model_file_keeps_its_shares(model, tmp_path):
    (file := tmp_path / "model.toml").write_text(model.to_toml())
    assert repr(cpb.models.load(file)) == repr(model)


def test_a_share_of_zero_with_selection_has_its_stability():
    """With Γ = x/⟨x⟩ the growth rate is 1, and mothers stay as they are: x is still an age."""
    state = cpb.steady(cpb.Model({"x": 1}, f=0, m=1))
    assert state.stable and (state.mean["x"], state.cv["x"]) == approx((1, 1), rel=1e-4)


def test_names_and_arithmetic_in_a_share():
    assert "f" not in cpb.Model({"nanog": 1}, m=0, f="1/(2 + nanog)").parameters
    for text, value in ("1/4", 0.25), ("1 - 0.25", 0.75), ("2.5e-1", 0.25):
        assert cpb.Model({"x": 1}, m=0, f=text).parameters["f"] == value
