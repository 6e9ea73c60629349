"""Cycles, and their curves along diagrams."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import cpbfem as cpb

slow = pytest.mark.slow
ODE = {"method": "homogeneous"}
PASSAGING = cpb.Model(
    {"x": "1"},
    {"dilution": 50},
    division_rate="max(0, 1 - total(1)/100)",
    f=0.4,
    events=[{"every": 6, "set": {"number": "number/dilution"}}],
)
PULSES = cpb.Model(
    parameters={"drug": 0, "kill": 4},
    switches={"normal -> persister": 1e-3, "persister -> normal": 0.1},
    division_rate="(1 - drug)*2*normal",
    death_rate="drug*(kill*normal + 0.4*persister)",
    events=[{"at": 5, "every": 10, "set": {"drug": 1}}, {"every": 10, "set": {"drug": 0}}],
)
# Its biomass and its substrate obey two ODEs.
YIELD = cpb.Model(
    {"x": "p*x"},
    {"a": 0.5},
    formulas={"p": "2*S/(a + S)"},
    medium={"S": "1 - S - total(p*x)/(1 + 50*S^4)"},
    death_rate=1,
    division_rate="p*x",
    f=0.4,
)
KILLER = cpb.Model(
    {"x": "A^3 - 0.5*x"},
    {"decay": 0.5},
    medium={"A": "total(1) - decay*A"},
    death_rate="x",
    f=0.4,
    m=0,
)


DELAYED = {"at": 3, "every": 4, "set": {"d": 1}}, {"when": "d > 0.5", "delay": 2, "set": {"d": 0}}


def dosed(*events):
    return cpb.Model({"x": "1 + d"}, {"d": 0}, division_rate=1, f=0.4, events=events)


def polar(growth, turning="1", **parameters):
    """Around (2, 2), r′ = r·growth and θ′ = turning, where q is r²."""
    texts = {"u": "(U - 2)", "v": "(V - 2)"}
    texts["q"] = "({u}^2 + {v}^2)".format(**texts)
    texts |= {"g": f"({growth.format(**texts)})", "w": f"({turning.format(**texts)})"}
    rates = {"U": "{g}*{u} - {w}*{v}", "V": "{g}*{v} + {w}*{u}"}
    rates = {name: rate.format(**texts) for name, rate in rates.items()}
    return cpb.Model(parameters=parameters, medium=rates, division_rate="1", death_rate="total(1)")


def pulsed_growth(kill):
    switches = np.array([[-1e-3, 0.1], [1e-3, -0.1]])
    period = expm(5 * (switches - np.diag([kill, 0.4]))) @ expm(5 * (switches + np.diag([2, 0])))
    return np.log(np.linalg.eigvals(period).real.max()) / 10


def yield_cycle(a):
    """The period, and the lowest and the highest S."""

    def rates(_, y):
        growth = 2 * y[0] / (a + y[0])
        return 1 - y[0] - growth * y[1] / (1 + 50 * y[0] ** 4), (growth - 1) * y[1]

    def turns(t, y):
        return rates(t, y)[0]

    run = solve_ivp(rates, (0, 300), [0.1, 1], "LSODA", events=turns, rtol=1e-10, atol=1e-12)
    times, levels = run.t_events[0], run.y_events[0][:, 0]
    return times[-1] - times[-3], *sorted(levels[-2:])


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("options", "error"), [({}, 5e-4), (ODE, 1e-6), pytest.param({"domain": 12}, 2e-3, marks=slow)]
)
def test_passages(options, error):
    """The number is logistic, and the total of x grows by the number."""
    cycle = cpb.cycle(PASSAGING, **options)
    last = 100 * (np.exp(6) - 50) / (np.exp(6) - 1)
    mean = 100 * np.log(np.exp(6) / 50) / (1 - 1 / 50) / last
    assert cycle.period == 6 and cycle.growth_rate == 0 and cycle.stable
    assert cycle.range["number"] == approx((last / 50, last), rel=error)
    assert cycle.states[-1].mean["x"] == approx(mean, rel=error)
    assert cycle.multipliers[0] == approx(50 * np.exp(-6), abs=3e-3)
    assert abs(cycle.states[-1].mean["x"] / mean - 1) < 2 * (cycle.error or 1e-6)


def test_a_culture_that_is_diluted_too_much_dies_out():
    cycle = cpb.cycle(PASSAGING.set(dilution=1000), **ODE)
    assert cycle.range["number"] == (0, 0)
    assert cycle.growth_rate == approx(1 - np.log(1000) / 6)


def test_the_growth_rate_under_pulses():
    assert cpb.cycle(PULSES).growth_rate == approx(pulsed_growth(4), rel=1e-6)


@slow
@pytest.mark.parametrize(("kill", "winner"), [(4, "a"), (3, "b")])
def test_the_cycle_of_two_strains_is_that_of_the_winner(kill, winner):
    model = cpb.Model(
        parameters={"drug": 0},
        daughters={"a": "a", "b": "b"},
        division_rate="(1 - drug)*(2*a + 3.2*b)",
        death_rate=f"drug*(2.7*a + {kill}*b)",
        events=[{"at": 1, "every": 2, "set": {"drug": 1}}, {"every": 2, "set": {"drug": 0}}],
    )
    cycle = cpb.cycle(model)
    rates = {"a": (2 - 2.7) / 2, "b": (3.2 - kill) / 2}
    assert cycle.stable and cycle.growth_rate == approx(rates[winner])
    assert cycle.multipliers[0] == approx(np.exp(-2 * abs(rates["a"] - rates["b"])), rel=1e-3)


@slow
@pytest.mark.parametrize(("age", "growth_rate"), [(0.8, 0.582969), (1, 0.478600)])
def test_division_that_a_clock_gates(age, growth_rate):
    """From the renewal equation."""
    rate = f"2*(1 + 0.9*cos(2*pi*time))*(age > {age})"
    model = cpb.Model({"age": "1"}, division_rate=rate, reset=["age"])
    assert cpb.cycle(model, period=1).growth_rate == approx(growth_rate, rel=2e-4)


@pytest.mark.mpi
def test_an_event_with_a_condition_sets_the_period():
    events = [{"when": "number > 0.3", "set": {"number": 0.1}}]
    cycle = cpb.cycle(cpb.Model({"x": "1"}, division_rate=0.5, f=0.4, events=events))
    assert cycle.period == approx(2 * np.log(3), rel=1e-5)
    assert cycle.range["x"] == approx((2, 2), rel=1e-4)


@pytest.mark.parametrize(
    ("a", "options", "error"), [(0.5, ODE, 1e-4), pytest.param(0.28, {}, 1e-3, marks=slow)]
)
def test_a_culture_that_oscillates_by_itself(a, options, error):
    cycle = cpb.cycle(YIELD.set(a=a), **options)
    assert (cycle.period, *cycle.range["S"]) == approx(yield_cycle(a), rel=error)


@slow
@pytest.mark.mpi
def test_a_cycle_that_depends_on_the_distribution(shared_path):
    """The values are from a collocation method."""
    cycle = cpb.cycle(KILLER, out=shared_path)
    assert (cycle.period, *cycle.range["number"]) == approx((6.351, 0.2369, 1.1111), rel=3e-4)
    stored = cpb.load(shared_path)
    assert stored.to_dict() == json.loads(json.dumps(cycle.to_dict()))
    assert (shared_path / "cycle_distribution.png").exists()
    later = cpb.simulate(KILLER, cycle.period, start=stored).states[-1]
    assert later.levels == approx(cycle.states[-1].levels, rel=2e-3)


@slow
@pytest.mark.mpi
def test_two_species_under_a_clock():
    """The means obey linear equations, so each lags and is damped as a filter's output is."""
    rates = {"x": "2 + cos(time)", "y": "x"}
    cycle = cpb.cycle(cpb.Model(rates, division_rate=1, f=0.4), period="2*pi")
    assert cycle.range["x"] == approx((2 - 0.5**0.5, 2 + 0.5**0.5), rel=2e-3)
    assert cycle.range["y"] == approx((1.5, 2.5), rel=2e-3)
    assert cycle.growth_rate == approx(1)


@pytest.mark.parametrize(
    ("model", "options", "error", "message"),
    [
        (YIELD.set(a=0.9), ODE, cpb.SolveError, "settles to a steady state"),
        (dosed({"every": 4, "set": {"d": "1 - d"}}), ODE, cpb.SolveError, "twice that"),
        (dosed({"when": "mod(time, 4) > 3", "set": {"d": 1}}), {}, cpb.InputError, "--period"),
        (dosed({"when": "time > 50", "set": {"d": 1}}), {}, cpb.InputError, "does not repeat"),
        (dosed(*DELAYED), ODE, cpb.InputError, "into the next period"),
        (KILLER, {"method": "cells"}, cpb.InputError, "too noisy"),
        (PASSAGING, {"period": 4}, cpb.InputError, "does not fit the period"),
        (cpb.Model({"x": "2 + cos(time)"}, f=0.4, m=0), {}, cpb.InputError, "--period"),
        (cpb.Model({"x": "2 + cos(time)"}, f=0.4, m=0), {"period": 5}, cpb.InputError, "repeat"),
    ],
)
def test_plain_messages(model, options, error, message):
    with pytest.raises(error, match=message):
        cpb.cycle(model, **options)


@slow
def test_the_dose_at_which_a_culture_dies_out(tmp_path):
    diagram = cpb.branch(PULSES, "kill", (1.5, 2.5), at=[2], out=tmp_path)
    (extinction,), (asked,) = diagram.extinctions, diagram.cycles_at
    assert extinction.value("kill") == approx(brentq(pulsed_growth, 1, 3), rel=1e-6)
    assert asked.growth_rate == approx(pulsed_growth(2), abs=1e-7)
    assert (tmp_path / "diagram_growth_rate.png").exists()
    assert cpb.load(tmp_path).to_pandas().equals(diagram.to_pandas())


@slow
@pytest.mark.mpi
def test_a_stopped_curve_resumes_and_ends_where_the_culture_is_lost(shared_path):
    def stops(progress):
        return "dilution = 3" in progress and "4 cycles" in progress

    arguments = PASSAGING, "dilution", (300, 500)
    with pytest.raises(KeyboardInterrupt):
        cpb.branch(*arguments, out=shared_path, progress=stops)
    diagram = cpb.branch(*arguments, out=shared_path, resume=True)
    assert [x.value("dilution") for x in diagram.extinctions] == approx([np.exp(6)])
    for cycle in diagram.cycle_points:
        last = max(100 * (np.exp(6) - cycle.value("dilution")) / (np.exp(6) - 1), 0)
        assert cycle.range["number"][1] == approx(last, abs=0.02)


@slow
def test_cycles_through_a_fold():
    """They have a + q − q² = 0, and the multiplier exp(2π·2q(1 − 2q))."""
    model = polar("a + {q} - {q}^2", a=0)
    diagram = cpb.branch(model, "a", (-0.5, 0.5), cycles=True, at=[-0.16], **ODE)
    (fold,) = (cycle for cycle in diagram.cycle_points if cycle.kind == "fold")
    assert fold.value("a") == approx(-0.25, rel=1e-5)
    small, large = sorted(diagram.cycles_at, key=lambda cycle: cycle.range["U"][1])
    assert [x.range["U"][1] for x in (small, large)] == approx(2 + np.sqrt([0.2, 0.8]), rel=1e-4)
    assert large.stable and not small.stable
    assert small.multipliers[0] == approx(np.exp(4 * np.pi * 0.2 * 0.6), rel=1e-3)
    again = cpb.cycle(model.set(a=-0.16), start=small, **ODE)
    assert again.range["U"] == approx(small.range["U"], rel=1e-4)


@slow
def test_cycles_end_where_their_period_grows_without_bound():
    """They have r² = a, and the period 2π/√(1 − a)."""
    diagram = cpb.branch(polar("a - {q}", "1 - {v}", a=0), "a", (-0.2, 1.3), cycles=True, **ODE)
    assert "endless-period" in diagram.warning_codes
    for cycle in diagram.cycle_points:
        assert (2 * np.pi / cycle.period) ** 2 == approx(1 - cycle.value("a"), abs=1e-5)


@slow
def test_a_period_doubling():
    """Between the events nothing happens, and those are the Ricker map."""
    events = [{"every": 1, "set": {"number": "number*exp(r*(1 - number))"}}]
    model = cpb.Model(parameters={"r": 1}, division_rate=0, events=events)
    diagram = cpb.branch(model, "r", (1.5, 2.3))
    (special,) = (cycle for cycle in diagram.cycle_points if cycle.kind)
    assert (special.kind, special.value("r")) == ("period doubling", approx(2, rel=1e-4))


@slow
def test_a_curve_of_finite_elements_from_a_hopf_point():
    diagram = cpb.branch(KILLER, "decay", (0.5, 1), cycles=True, at=[0.5])
    (curve,), (asked,) = diagram.cycles, diagram.cycles_at
    assert curve.points[0].value("decay") == diagram.hopfs[0].value("decay")
    assert all(cycle.stable for cycle in curve.points[1:])
    assert asked.period == approx(6.351, rel=3e-4)
