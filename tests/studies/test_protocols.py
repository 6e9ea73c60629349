"""Events, by every method."""

import json

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import cpbfem as cpb

slow = pytest.mark.slow
METHODS = pytest.mark.parametrize(
    ("options", "error"),
    [
        ({}, 1e-3),
        ({"method": "homogeneous"}, 1e-7),
        pytest.param({"method": "homogeneous", "integrator": "rk4"}, 1e-5, marks=slow),
        pytest.param({"domain": 12}, 1e-3, marks=slow),
        pytest.param({"method": "cells", "cells": 65_536}, 1e-2, marks=slow),
    ],
)
PASSAGING = """
[parameters]
dilution = 50
[rates]
x = 1
[division]
rate = max(0, 1 - total(1)/100)
f = 0.4

[[events]]
at = 6
every = 6
set = { number = number/dilution }
"""


def growing(*events, **more):
    """Its number is e^(rt), and its mean has ⟨x⟩′ = a − r⟨x⟩."""
    return cpb.Model({"x": "a"}, {"a": 1, "r": 1}, f=0.4, division_rate="r", events=events, **more)


def times(run):
    return [event.time for event in run.events]


@METHODS
@pytest.mark.mpi
def test_passages(options, error):
    """The number is logistic, and the total of x grows at the rate of the number."""
    run = cpb.simulate(cpb.models.load(PASSAGING), 18, at=[6, 12], start={"x": 1}, **options)
    y = np.ones(2)
    for state in run.states:
        y = solve_ivp(lambda _, y: [y[0] * (1 - y[0] / 100), y[0]], (0, 6), y, rtol=1e-11).y[:, -1]
        assert (state.number, state.mean["x"]) == approx((y[0], y[1] / y[0]), rel=max(error, 1e-6))
        y = y / 50
    assert times(run) == [6, 12] and not run.warnings
    assert run.events[0].set == {"number": approx(run.states[0].number / 50)}


@METHODS
@pytest.mark.mpi
def test_a_turbidostat_is_diluted_whenever_it_has_doubled(options, error):
    model = growing({"when": "number > 2", "set": {"number": "number/2", "a": "a + 1"}})
    run = cpb.simulate(model, 3, start={"x": 1}, **options)
    assert times(run) == approx(np.log(2) * np.arange(1, 5), rel=error)
    assert run.states[0].number == approx(np.exp(3) / 16, rel=2 * error)
    assert run.states[0].parameters["a"] == 5


@METHODS
@pytest.mark.mpi
def test_a_condition_on_a_total_renews_the_medium(options, error):
    """The total of x is e^t, and S falls as e^(−t) from each renewal."""
    event = {"when": "total(x) > 5", "delay": 0.5, "set": {"S": "S + mean(x)"}}
    run = cpb.simulate(growing(event, medium={"S": "-S"}), 3, start={"x": 1, "S": 2}, **options)
    assert times(run) == approx([moment := np.log(5) + 0.5], rel=error)
    assert run.states[0].medium["S"] == approx(2 * np.exp(-3) + np.exp(moment - 3), rel=3 * error)


@pytest.mark.parametrize("options", [{}, pytest.param({"method": "cells"}, marks=slow)])
def test_a_condition_on_a_variance(options):
    """Without division x′ = 1 − x shrinks the variance as e^(−2t)."""
    event = {"when": "mean(x^2) - mean(x)^2 < 0.01", "set": {"number": 7}}
    model = cpb.Model({"x": "1 - x"}, division_rate=0, events=[event])
    run = cpb.simulate(model, 1.5, start={"x": 1}, spread=0.2, **options)
    assert times(run) == approx([np.log(2)], rel=0.01)


def test_adaptive_therapy():
    """From ODEs for the two numbers. The last firing changes nothing."""
    model = cpb.Model(
        parameters={"drug": 1},
        formulas={"growth": "0.027*max(0, 1 - total(1))"},
        division_rate="growth",
        daughters={"sensitive": "sensitive", "resistant": "resistant"},
        death_rate="1.5*drug*growth*sensitive",
        events=[
            {"when": "total(1) < 0.375", "set": {"drug": 0}},
            {"when": "total(1) > 0.75", "set": {"drug": 1}, "name": "treat"},
        ],
    )
    run = cpb.simulate(model, 661.6189, start={"number": 0.75, "resistant": 1e-3})
    assert times(run) == approx([120.2819, 179.8907, 309.2493, 368.8581, 596.1838], abs=1e-4)
    assert run.states[0].number == approx(0.9, rel=1e-6) and not run.warnings
    assert run.to_dict()["events"][1] == {
        "time": times(run)[1],
        "name": "treat",
        "set": {"drug": 1},
    }
    assert [axes.get_ylabel() for axes in run.plot().axes][::2] == ["number of cells", "drug"]


def test_repeated_doses_against_matrix_exponentials():
    model = cpb.Model(
        parameters={"drug": 0, "on": 5},
        switches={"normal -> persister": 1e-3, "persister -> normal": 0.1},
        division_rate="(1 - drug)*2*normal",
        death_rate="drug*(4*normal + 0.4*persister)",
        events=[
            {"at": "on", "every": 10, "until": 30, "set": {"drug": 1}},
            {"every": 10, "set": {"drug": 0}},
        ],
    )
    switches = np.array([[-1e-3, 0.1], [1e-3, -0.1]])
    free, treated = (expm(5 * (switches + np.diag(x))) for x in ([2, 0], [-4, -0.4]))
    numbers = free @ free @ np.linalg.matrix_power(treated @ free, 3) @ [1, 0]
    run = cpb.simulate(model, 40, start={"normal": 1})
    assert run.states[0].number == approx(numbers.sum(), rel=1e-6)
    assert times(run) == [5, 10, 15, 20, 25, 30]


def test_right_sides_use_the_values_from_before():
    model = growing({"at": [0, 1], "set": {"a": "r + 1", "r": "a + time"}})
    run = cpb.simulate(model, 2, at=[0, 1], start={"x": 1}, method="homogeneous")
    assert [(s.parameters["a"], s.parameters["r"]) for s in run.states] == [(1, 1), (2, 1), (2, 3)]


def test_one_event_sets_off_another():
    model = growing({"at": 1, "set": {"number": 100}}, {"when": "number > 50", "set": {"r": 0}})
    run = cpb.simulate(model, 2, start={"x": 1})
    assert times(run) == [1, 1] and run.states[0].number == approx(100)


def test_an_event_may_move_the_time_at_which_a_rate_jumps():
    event = {"when": "number > 2", "set": {"last": "time"}}
    rates, values = {"x": "(time > last + 1)"}, {"last": 100}
    model = cpb.Model(rates, values, division_rate=1, partition="none", events=[event])
    run = cpb.simulate(model, 3, start={"x": 1}, method="homogeneous")
    assert run.states[0].mean["x"] == approx(3 - np.log(2))


def test_a_condition_that_holds_from_the_start_fires_only_if_asked():
    event, options = {"when": "number > 0.5", "set": {"r": 0}}, {"start": {"x": 1}}
    run = cpb.simulate(growing(event), 1, **options)
    assert not run.events and "at_start" in run.warnings[0]
    assert times(cpb.simulate(growing(event | {"at_start": True}), 1, **options)) == [0]


@pytest.mark.parametrize("method", ["fem", "homogeneous", pytest.param("cells", marks=slow)])
@pytest.mark.parametrize(
    "events",
    [
        [{"when": "number > 2", "set": {"number": 2}}],
        [{"when": "mean(x) > 2", "set": {"a": 0}}, {"when": "mean(x) < 2", "set": {"a": 4}}],
        [{"when": "a > 3", "set": {"a": 0}, "at_start": True}, {"when": "a < 3", "set": {"a": 4}}],
    ],
)
def test_events_without_end_are_refused(events, method):
    with pytest.raises(cpb.SolveError, match=r"fires without end .* two thresholds"):
        cpb.simulate(growing(*events).set(a=4), 5, start={"x": 1}, method=method)


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"set": {"a": 1}}, "event 1: give it times"),
        ({"at": 1}, "changes nothing"),
        ({"at": 1, "when": "number > 1", "set": {"a": 1}}, "or else a condition"),
        ({"at": 1, "set": {"x": 0}}, "not what is in the cells"),
        ({"at": 1, "set": {"b": 0}}, "'b'"),
        ({"at": 1, "evry": 2, "set": {"a": 0}}, "every"),
        ({"at": "a", "set": {"a": 0}}, "times depend on a"),
        ({"at": "mean(x)", "set": {"a": 0}}, "use `when`"),
        ({"when": "x > 1", "set": {"a": 0}}, r"Write mean\(x\)"),
        ({"when": "number", "set": {"a": 0}}, "no condition"),
        ({"when": "number == 2", "set": {"a": 0}}, "only for an instant"),
        ({"at": -1, "set": {"a": 0}}, "time -1"),
        ({"every": 0, "set": {"a": 0}}, "over 10,000 times"),
        ({"every": 1e-9, "set": {"a": 0}}, "over 10,000 times"),
        ({"at": 1, "set": {"number": "number - 5"}}, "sets number to -2"),
        ({"at": 1, "set": {"f": 2}}, "event 1"),
    ],
)
def test_bad_events(event, message):
    with pytest.raises(cpb.InputError, match=message):
        cpb.simulate(growing(event), 2, start={"x": 1}, method="homogeneous")


def test_events_in_a_file_have_units_and_lines():
    text = "[parameters]\ndose = 10 uM\nk = 1 1/h\n[division]\nrate = k/(1 + dose)\n"
    text += "[[events]]\nat = 1\nset = { k = 2 }\n[[events]]\nat = 2 h\nset = { dose = %s }\n"
    model = cpb.models.load(cpb.models.load(text % "60 uM").to_toml())
    assert cpb.simulate(model, 3).events[1].set == {"dose": 6e-5}
    with pytest.raises(cpb.InputError, match=r"line 9, event 2: .* 60 has no unit"):
        cpb.models.load(text % "60")


@pytest.mark.parametrize("method", ["homogeneous", "fem"])
def test_mod_makes_a_light_cycle(method):
    model = cpb.Model({"x": "(mod(time, 2) < 0.5)"}, division_rate=0)
    run = cpb.simulate(model, 6.25, start={"x": 1}, method=method)
    assert run.states[0].mean["x"] == approx(2.75, rel=1e-4)


@slow
def test_an_oscillation_has_the_range_of_its_jumps():
    run = cpb.simulate(cpb.models.load(PASSAGING), 60, start={"x": 1})
    top = 100 * (1 - 50 * np.exp(-6)) / (1 - np.exp(-6))  # the logistic map's fixed point
    assert run.oscillation.period == approx(6)
    assert run.oscillation.range["number"] == approx((top / 50, top), rel=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize("options", [{}, pytest.param({"domain": 12}, marks=slow)])
def test_a_stopped_run_resumes_with_its_events(options, shared_path):
    model = growing({"when": "number > 2", "delay": 0.2, "set": {"number": 1, "a": "a + 1"}})
    options = options | {"start": {"x": 1}, "out": shared_path / "run"}
    with pytest.raises(KeyboardInterrupt):
        cpb.simulate(model, 3, progress=lambda text: text.startswith("t = 1.7"), **options)
    run = cpb.simulate(model, 3, resume=True, **options)
    assert times(run) == approx((np.log(2) + 0.2) * np.arange(1, 4), rel=1e-3)
    assert json.dumps(cpb.load(options["out"]).to_dict()) == json.dumps(run.to_dict())


def dosed(when, *others):
    events = [{"when": when, "set": {"drug": 1}}, *others]
    return cpb.Model(parameters={"drug": 0, "t1": 0}, division_rate="1 - drug", events=events)


def test_a_condition_on_the_time_may_fire_at_the_start():
    model = cpb.models.load(dosed("time >= t1").to_toml())
    assert cpb.simulate(model, 2).states[-1].number == approx(1)


def test_a_timed_event_comes_before_a_condition_that_turns_true_after_it():
    model = dosed("(number > 10)*(time > 6)", {"at": 6, "set": {"number": "number/1000"}})
    assert cpb.simulate(model, 7).states[-1].number == approx(np.exp(7) / 1000)


def test_a_condition_that_only_a_limit_would_meet_is_refused():
    with pytest.raises(cpb.InputError, match="small limit"):
        dosed("number <= 0")


@slow
def test_a_gene_is_induced_in_cells_that_hold_nothing():
    """The means of on and of x obey linear equations."""
    model = cpb.Model(
        {"x": "-x"},
        {"k": 0},
        switches={"off -> on": "k", "on -> off": 1},
        bursts={"x": {"rate": "5*on", "size": 2}},
        division_rate=0,
        events=[{"at": 1, "set": {"k": 1}}],
    )
    exact = expm(2 * np.array([[0, 0, 0], [1, -2, 0], [0, 10, -1]]))[2, 0]
    last = cpb.simulate(model, 3, start={"x": 0, "off": 1}).states[-1]
    assert last.mean["x"] == approx(exact, rel=1e-3)
