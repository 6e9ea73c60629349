"""Monte Carlo simulation through `simulate`: rare states, coupled cells, periods and error bars."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import cpbfem as cpb

slow, mpi = pytest.mark.slow, pytest.mark.mpi
PERSISTERS = cpb.Model(
    parameters={"drug": 0},
    switches={"normal -> persister": 1.2e-6, "persister -> normal": 0.1},
    division_rate="2*(1 - drug)*normal",
    death_rate="drug*(4*normal + 0.4*persister)",
)


def cells(model, until, count=2**14, **options):
    return cpb.simulate(model, until, method="cells", cells=count, **options)


@mpi
def test_kill_curves_and_regrowth_over_twelve_decades():
    def rates(drug):
        own = np.diag([2 * (1 - drug) - 4 * drug, -0.4 * drug])
        return own + np.array([[-1.2e-6, 0.1], [1.2e-6, -0.1]])

    knots = [(0, 0), (5, 0), (5, 1), (15, 1), (15, 0), (20, 0), (20, 1)]
    run = cells(PERSISTERS, 30, at=[5, 15, 20], schedule={"drug": knots})
    numbers = np.array([1.0, 0])
    for state, drug, length in zip(run.states, (0, 1, 0, 1), (5, 10, 5, 10), strict=True):
        numbers = expm(length * rates(drug)) @ numbers
        assert abs(np.log(state.number / numbers.sum())) < 4 * state.number_error < 0.25
        error = state.standard_error["persister"]
        assert state.fractions["persister"] == approx(numbers[1] / numbers.sum(), abs=4 * error)
        assert error < 0.05 * state.fractions["persister"]
    assert all(0 <= x <= 1 for state in run.history for x in state.fractions.values())


def test_a_rare_state_at_the_start_and_a_rare_daughter_are_kept():
    """The resistant arise at 2·10⁻⁹ in each division, and no others grow."""
    parts = {"division_rate": 1, "death_rate": "2*plain"}
    model = cpb.Model(daughters={"plain": {"plain": 1 - 1e-9, "resistant": 1e-9}}, **parts)
    for start in 0, 3e-9:
        (end,) = cells(model, 15, start={"resistant": start}).states
        exact = np.exp(-15) + (start + 1e-9) * np.exp(15)
        assert abs(np.log(end.number / exact)) < 4 * end.number_error < 0.3


@slow
def test_error_bars_of_a_kill_curve_are_honest():
    exact = expm(8 * np.array([[-4 - 1.2e-6, 0.1], [1.2e-6, -0.5]]))[:, 0].sum()
    ends = [cells(PERSISTERS.set(drug=1), 8, 2000, seed=seed).states[0] for seed in range(30)]
    misses = [np.log(end.number / exact) / end.number_error for end in ends]
    assert 0.6 < np.sqrt(np.mean(np.square(misses))) < 1.5


@pytest.mark.parametrize("period", [14, 3.1])
def test_a_period_is_no_alias(period):
    model = cpb.Model({"x": f"2 + sin(2*pi*t/{period}) - x"}, division_rate=0)
    assert cells(model, 300, 1000, start={"x": 2}).oscillation.period == approx(period, rel=2e-3)


@mpi
def test_clocks_that_are_coupled_through_a_mean():
    """Identical cells, against SciPy."""
    rates = {
        "x": "-x + 30/(1 + z^3)",
        "y": "-y + 30/(1 + mean(x)^3)",
        "z": "-z + 30/(1 + y^3)",
    }
    run = cells(
        cpb.Model(rates, division_rate=0), 30, 1000, start={"x": 1, "y": 2, "z": 5}, spread=1e-9
    )
    exact = solve_ivp(lambda _, u: 30 / (1 + np.roll(u, 1) ** 3) - u, (0, 30), [1, 2, 5], rtol=1e-9)
    assert list(run.states[0].mean.values()) == approx(exact.y[:, -1], rel=0.02)


@mpi
def test_a_mean_comes_to_rest_on_a_threshold_in_few_steps():
    model = cpb.Model({"x": "2*(mean(x) < 1) + 0.2 - 0.5*x"}, f=0.4, m=0)
    run = cells(model, 10, 2**15, start={"x": 0.3})
    assert np.mean([s.mean["x"] for s in run.history if s.time > 3]) == approx(1, abs=4e-3)
    assert len(run.history) < 300


@slow
def test_the_error_bar_of_a_cv_covers_a_few_high_cells():
    """One cell in 5,000 holds 50 times as much, and nothing changes."""
    model = cpb.Model({"x": 0}, division_rate=0)

    def density(x):
        return np.exp(-(((x - 1) / 0.1) ** 2) / 2) + 2e-5 * np.exp(-((x - 50) ** 2) / 2)

    mean = (1 + 2e-4 * 50) / (1 + 2e-4)
    exact = np.sqrt((1.01 + 2e-4 * 2501) / (1 + 2e-4) / mean**2 - 1)
    ends = [cells(model, 1, 2**15, start=density, seed=seed).states[0] for seed in range(12)]
    misses = [(end.cv["x"] - exact) / (end.cv["x"] * end.cv_error) for end in ends]
    assert np.sqrt(np.mean(np.square(misses))) < 2
    assert f"{ends[0].cv['x']:.4g} ± " in repr(ends[0])


def test_other_rates_keep_their_course_while_a_mean_rests_on_a_threshold():
    rates = {"x": "2*(mean(x) < 1) + 0.2 - 0.5*x", "y": "2 + 2*sin(3*t) - y"}
    (end,) = cells(cpb.Model(rates, f=0.4, m=0), 12, 2**15, start={"x": 1, "y": 1}).states
    exact = 1 + (4 * np.sin(36) - 6 * np.cos(36)) / 13
    assert end.mean["y"] == approx(exact, abs=4 * end.standard_error["y"])


def test_cells_that_die_at_once_lower_the_growth_rate():
    model = cpb.Model(switches={"a -> b": 0.5}, death_rate="1e6*b", division_rate=1)
    run = cells(model, 3)
    assert run.states[0].growth_rate == approx(0.5, abs=0.12) and not run.warnings
