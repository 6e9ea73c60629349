"""The number of cells, and cultures, in time."""

import numpy as np
import pytest
from cultures import CHEMOSTAT, KILLER, QUORUM, uptake
from pytest import approx
from scipy.integrate import solve_ivp

import cpbfem as cpb

slow, mpi = pytest.mark.slow, pytest.mark.mpi
# With their relative errors. Simulated cells get several times their standard errors.
METHODS = [("fem", 1e-3), ("homogeneous", 1e-5), pytest.param("cells", 0.04, marks=slow)]
INOCULUM = {"x": 1, "S": 10, "number": 0.1}


def haldane(times, dilution):
    """The substrate and the biomass."""

    def rates(t, y):
        made = uptake(y[0]) * y[1]
        return [dilution(t) * (10 - y[0]) - 2 * made, made - dilution(t) * y[1]]

    options = {"rtol": 1e-10, "atol": 1e-30, "method": "LSODA", "max_step": 0.1}
    return solve_ivp(rates, (0, times[-1]), [10, 0.1], t_eval=times, **options).y.T


def substrate_and_biomass(run):
    return np.array([[state.medium["S"], state.number * state.mean["x"]] for state in run.states])


@mpi
@pytest.mark.parametrize(("method", "error"), METHODS)
def test_a_chemostat_fills(method, error):
    run = cpb.simulate(CHEMOSTAT, 20, at=[10], start=INOCULUM, method=method)
    expected = [[9.25412, 0.377917], [5.97421, 2.01314]]
    assert substrate_and_biomass(run) == approx(np.array(expected), rel=error)
    assert not run.warnings and run.oscillation is None


@slow
@pytest.mark.parametrize(("method", "error"), METHODS)
def test_a_schedule_washes_it_out_over_ten_decades(method, error):
    run = cpb.simulate(
        CHEMOSTAT, 55, start=INOCULUM, schedule={"D": [(0, 0.3), (10, 0.9)]}, method=method
    )
    expected = haldane([55], lambda t: min(0.3 + 0.06 * t, 0.9))
    assert expected[0, 1] < 1e-10
    assert substrate_and_biomass(run) == approx(expected, rel=2 * error, abs=0)


@slow
@pytest.mark.parametrize(("method", "error"), METHODS)
def test_a_batch_turns_all_its_substrate_into_biomass(method, error):
    run = cpb.simulate(CHEMOSTAT.set(D=0), 60, start=INOCULUM, method=method)
    assert substrate_and_biomass(run)[0] == approx([0, 5.1], rel=error, abs=1e-6)


@pytest.mark.parametrize(("method", "error"), METHODS)
def test_every_run_has_its_growth_curve(method, error):
    """With Γ = x and x' = 1, the number N and the biomass B obey N' = B and B' = N."""
    model = cpb.Model({"x": "1"}, division_rate="x", f=0.4)
    run = cpb.simulate(model, 25, start={"x": 3, "number": 2}, method=method)
    for state in run.history[:: len(run.history) // 5] + run.states:
        assert state.number == approx(2 * np.cosh(state.time) + 6 * np.sinh(state.time), rel=error)


@pytest.mark.parametrize(("method", "error"), METHODS[::2])
def test_a_kill_curve_with_selection(method, error):
    """Cells that keep their x and die at the rate x: of a gamma law, (1 + t)^(−12) survive."""
    model = cpb.Model({"x": "0"}, division_rate=0, death_rate="x")
    run = cpb.simulate(model, 0.5, start=lambda x: x**11 * np.exp(-x), method=method)
    assert run.states[0].number == approx(1.5**-12, rel=2 * error)
    assert run.states[0].mean["x"] == approx(8, rel=error)


@slow
@mpi
def test_a_kill_curve_on_a_mesh_that_stands_still():
    """Bursts of the size b at the rate k, decay d and death δx: μ = −kbδ/(d + bδ) in the end."""
    bursts = {"x": {"rate": 4, "size": 1}}
    model = cpb.Model({"x": "-x", "y": "x - y"}, bursts=bursts, division_rate=0, death_rate="x")
    first, last = cpb.simulate(model, 22, at=[10], start={"x": 4, "y": 4}).states
    assert last.number / first.number == approx(np.exp(-2 * 12), rel=2e-3, abs=0)


@slow
def test_a_limit_cycle_is_reported(tmp_path):
    """By collocation, the number cycles between 0.2369 and 1.1111 with the period 6.351."""
    run = cpb.simulate(KILLER.set(decay=0.5), 300, start={"x": 1, "A": 1})
    cycle = cpb.load(run.save(tmp_path / "run.npz")).oscillation
    assert (cycle.period, *cycle.range["number"]) == approx((6.351, 0.2369, 1.1111), rel=1e-3)
    assert run.to_dict()["oscillation"]["period"] == cycle.period and "period 6.35" in repr(run)
    assert [ax.get_ylabel() for ax in run.plot().axes] == ["mean content", "number of cells", "A"]


def test_only_an_oscillation_that_lasts_is_reported():
    """x' = 2 + cos t − x swings by 1/√2 about 2."""
    options = {"start": {"x": 1}, "method": "homogeneous"}
    forced = cpb.simulate(cpb.Model({"x": "2 + cos(t)"}, f=0.5, m=0), 40, **options).oscillation
    assert forced.period == approx(2 * np.pi, rel=1e-4)
    assert forced.range == {"x": approx((2 - 0.5**0.5, 2 + 0.5**0.5), rel=1e-4)}
    fading = cpb.Model({"x": "2 + exp(-t/20)*cos(t)"}, f=0.5, m=0)
    assert cpb.simulate(fading, 40, **options).oscillation is None


@slow
@mpi
def test_a_run_from_nothing_is_resumed(shared_path):
    options = {"start": {"x": 0, "S": 5, "A": 0, "number": 1e-3}}
    with pytest.raises(KeyboardInterrupt):
        cpb.simulate(QUORUM, 20, out=shared_path, progress=lambda text: "t = 12" in text, **options)
    (state,) = cpb.simulate(QUORUM, 20, out=shared_path, resume=True, **options).states
    (cells,) = cpb.simulate(QUORUM, 20, method="cells", **options).states
    assert state.levels == approx(cells.levels, rel=5e-3)
    (later,) = cpb.simulate(QUORUM, 1e-3, start=state).states
    assert later.levels == approx(state.levels, rel=1e-3)


@slow
def test_a_term_may_use_the_time():
    def death(c):
        return -c.time * c.g * c.v * c.dx

    model = cpb.Model({"x": "1"}, f=0.4, m=0).with_terms(death)
    assert cpb.simulate(model, 4, start={"x": 1}).states[0].number == approx(
        np.exp(4 - 8), rel=1e-3
    )
    with pytest.raises(cpb.InputError, match="depends on time"):
        cpb.steady(model)


def test_a_number_that_overflows_stops_no_run():
    model, options = cpb.models.feedback(), {"method": "homogeneous"}
    (state,) = cpb.simulate(model, 1000, start={"x": 1}, **options).states
    assert state.number == np.inf
    assert cpb.simulate(model, 1, start=state, **options).states[0].number == approx(np.e)


@pytest.mark.parametrize(("method", "_"), METHODS)
def test_a_medium_that_turns_negative_is_named(method, _):
    model = cpb.Model({"x": "1"}, f=0.5, m=0, medium={"S": "1 - S - total(1)"})
    with pytest.raises(cpb.SolveError, match="rate of S drives the medium below zero"):
        cpb.simulate(model, 5, start={"x": 1, "S": 3}, method=method)


@pytest.mark.parametrize(
    ("start", "message"),
    [
        ({"x": 1}, "lacks the medium's S"),
        ({"x": 1, "s": 1}, "Did you mean 'S'"),
        ({"x": 1, "S": -1}, "S below zero"),
        ({"x": 1, "S": 1, "number": 0}, "holds no cells"),
    ],
)
def test_bad_starts(start, message):
    with pytest.raises(cpb.InputError, match=message):
        cpb.simulate(CHEMOSTAT, 1, start=start)


@pytest.mark.parametrize("method", ["fem", "homogeneous"])
def test_logistic_division_may_reach_zero_but_not_pass_it(method):
    model = cpb.Model({"x": "1 - 0.1*x"}, division_rate="1 - total(1)/1e9", f=0.4)
    run = cpb.simulate(model, 40, start={"x": 1, "number": 1e8}, method=method)
    assert run.states[0].number == approx(1e9, rel=1e-4)
    with pytest.raises(cpb.SolveError, match="division rate is negative"):
        cpb.simulate(model, 1, start={"x": 1, "number": 1.2e9}, method=method)


def test_the_medium_starts_in_the_unit_of_a_parameter():
    model = cpb.Model({"x": "1"}, {"feed": "5 g/L"}, medium={"S": "feed - S"}, f=0.4, m=0)
    run = cpb.simulate(model, 1, start={"x": 1, "S": "2000 mg/L"}, method="homogeneous")
    assert run.states[0].medium["S"] == approx(5 - 3 / np.e, rel=1e-5)


def test_a_medium_that_starts_at_zero_is_reported_and_drawn_so():
    run = cpb.simulate(QUORUM, 1, start={"x": 1, "S": 5, "A": 0})
    assert run.history[0].medium["A"] == 0
    assert run.plot(species="A").axes[0].get_yscale() == "linear"
