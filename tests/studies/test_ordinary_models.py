"""Starts from zero, time in the rates, events, and contents that die out."""

import copy
import pickle

import numpy as np
import pytest
from networks import imported
from scipy.integrate import quad

import cpbfem as cpb

METHODS = pytest.mark.parametrize("method", ["fem", "cells", "homogeneous"])
GENE = "-> X; k; X -> ; X; X = 0; "


def simulated(text, until, method, **options):
    options |= {"cells": 16_384} if method == "cells" else {}
    return cpb.simulate(imported(text), until, method=method, **options)


def assert_mean(state, name, exact):
    noise = 4 * state.standard_error[name] if state.standard_error else 0
    assert state.mean[name] == pytest.approx(exact, abs=5e-4 * exact + noise)


def made(rate, time, *jumps):
    """The mean of a content that starts at zero, decays at the rate 1 and is diluted at 1."""
    return quad(lambda s: rate(s) * np.exp(-2 * (time - s)), 0, time, points=jumps or None)[0]


@METHODS
@pytest.mark.mpi
def test_a_start_from_zero(method):
    first, last = simulated(GENE + "k = 3", 1, method, at=[0]).states
    assert (first.mean["X"], first.quantile("X", 0.9)) == (0, 0)
    assert first.growth_rate == pytest.approx(1)
    assert_mean(last, "X", mean := 1.5 * (1 - np.exp(-2)))
    if method != "homogeneous":  # the second moment is made at 2k⟨X⟩, and lost at 2 + 3/2
        second = quad(lambda s: 9 * (1 - np.exp(-2 * s)) * np.exp(-3.5 * (1 - s)), 0, 1)[0]
        assert last.cv["X"] == pytest.approx(
            np.sqrt(second / mean**2 - 1), abs=2e-4 + last.cv_error
        )


def test_the_growth_rate_at_the_start_is_that_of_its_cells():
    first = cpb.simulate(cpb.models.feedback(), 1e-3, start={"x": 0.1}).history[0]
    assert first.growth_rate == pytest.approx(1 + 0.2**2, rel=1e-3)  # ⟨(x/⟨x⟩)²⟩


@pytest.mark.parametrize("method", ["cells", "homogeneous"])
def test_a_species_that_only_makes_itself_stays_at_zero(method):
    state = simulated(GENE + "k = 3; -> Y; 40*Y/(1 + Y); Y = 0", 5, method).states[0]
    assert state.mean["Y"] == state.fraction_above("Y", 0) == state.sample(9)["Y"].max() == 0
    assert_mean(state, "X", made(lambda _: 3, 5))


@pytest.mark.slow
def test_a_species_that_a_threshold_switches_on():
    text = GENE + "k = 3; -> Y; piecewise(2, X > 1, 0); Y -> ; Y; Y = 0"
    state = simulated(text, 2, "homogeneous").states[0]
    assert_mean(state, "Y", made(lambda s: 2 * (s > np.log(3) / 2), 2, np.log(3) / 2))


@pytest.mark.slow
def test_a_species_that_only_some_cells_make():
    """Identical cells stay below the threshold, at X = 0.9."""
    model = cpb.Model({"X": "1.8 - X", "Y": "2*(X > 1) - Y"}, f=0.5, m=0)
    zero, above = (
        cpb.simulate(model, 3, start={"X": x, "Y": x}, method="cells", cells=8192).states[0]
        for x in (0, 1e-4)
    )
    assert_mean(zero, "Y", above.mean["Y"])


@pytest.mark.parametrize("start", [0, 1])
def test_identical_cells_recover_from_a_deep_trough(start):
    model = cpb.Model(
        {"x": "s*exp(-100*t) + 10*(2*(t > 10) - 0.9)*x"}, {"s": 90 * (1 - start)}, f=0.5, m=0
    )
    state = cpb.simulate(model, 20, start={"x": start}, method="homogeneous").states[0]
    assert state.mean["x"] == pytest.approx(1, rel=1e-5)


def test_a_trace_is_not_amplified():
    state = simulated("-> X; 1e-9 + 6*X; X = 0", 2, "cells").states[0]
    assert_mean(state, "X", 1e-9 / 5 * np.expm1(10))


def test_a_steady_state_from_zero():
    low = cpb.steady(cpb.models.feedback(), start={"x": 0.03})
    assert cpb.steady(cpb.models.feedback(), start={"x": 0}).mean == pytest.approx(low.mean, 1e-4)


@pytest.mark.parametrize("integrator", ["implicit", "rk4"])
def test_identical_cells_ignore_a_spread(integrator):
    run = simulated(GENE + "k = 3", 1, "homogeneous", spread=2, integrator=integrator)
    assert_mean(run.states[0], "X", made(lambda _: 3, 1))
    assert not any("Gaussian" in warning for warning in run.warnings)


@METHODS
def test_rates_that_depend_on_time(method):
    model = cpb.Model({"x": "2 + sin(3*t) - x"}, f=0.5, m=0)
    options = {"cells": 16_384} if method == "cells" else {}
    state = cpb.simulate(model, 2, start={"x": 1}, method=method, **options).states[0]
    assert_mean(state, "x", np.exp(-4) + made(lambda s: 2 + np.sin(3 * s), 2))
    with pytest.raises(cpb.InputError, match="depend on time"):
        cpb.steady(model, method=method)


@pytest.mark.parametrize(
    ("pulse", "amount"),
    [
        ("100*(time > 40)*(time < 40.002)", 0.2),
        ("10*exp(-((time - 40.001)/0.01)^2)", 0.1 * np.sqrt(np.pi)),
        ("10*exp(-((t - 6*floor(t/6) - 4.001)/0.01)^2)", 0.1 * np.sqrt(np.pi)),
        ("100*x/(1 + exp(4e4*(40 - t)))/(1 + exp(4e4*(t - 40.002)))", np.expm1(0.2)),
    ],
)
def test_no_step_passes_over_a_pulse(pulse, amount):
    model = cpb.Model({"x": f"2 + {pulse} - x"}, f=0.5, m=0)
    state = cpb.simulate(model, 40.5, start={"x": 1}, method="homogeneous").states[0]
    assert_mean(state, "x", 1 + amount * np.exp(-2 * 0.499))


@METHODS
@pytest.mark.slow
@pytest.mark.mpi
def test_events_become_a_schedule(method):
    text = GENE + "k = 0; on = 0.5; at time >= on: k = 3; at 0.25 after time > 1: k = 1"
    before, after = simulated(text, 1.5, method, at=[0.25]).states
    assert before.mean["X"] == 0
    assert_mean(after, "X", made(lambda s: 3 * (s > 0.5) - 2 * (s > 1.25), 1.5, 0.5, 1.25))


@pytest.mark.parametrize(
    ("events", "values", "expected"),
    [
        ("at time > on: k = 2*k", {"on": 1.5}, [1, 2, 2]),
        ("at time == on: k = 2", {}, [2, 2, 2]),
        ("at floor(time/1.4) == 1: k = k + 1", {}, [1, 2, 2]),
        ("at time > 0: k = 2", {}, [2, 2, 2]),
        ("at time >= 0: k = 2", {}, [1, 1, 1]),  # SBML takes it to have been true before
        ("at time >= 0, t0 = false: k = 2", {}, [2, 2, 2]),
        ("at time <= 0, t0 = false: k = 2", {}, [2, 2, 2]),
        ("at sin(2*pi*time) < -0.5: k = k + 1", {}, [2, 3, 4]),
        ("at time > on && time < 2*on: k = 5; at time > 5*on: k = k - 1", {}, [5, 5, 4]),
    ],
)
def test_when_events_fire(events, values, expected):
    model = imported(f"{GENE} k = 1; on = 0.5; {events}", **values)
    run = cpb.simulate(model, 3, at=[1, 2], method="homogeneous")
    assert [state.parameters["k"] for state in run.states] == expected


@pytest.mark.slow
def test_empty_cells_may_wait_for_an_event_whatever_their_division():
    options = {"method": "cells", "cells": 8192}
    late = imported(GENE + "k = 0; at time >= 2: k = 3", m=1)
    before, after = cpb.simulate(late, 3, at=[1], **options).states
    at_once = cpb.simulate(imported(GENE + "k = 3", m=1), 1, **options).states[0]
    assert (before.mean["X"], before.growth_rate) == (0, 1)
    assert_mean(after, "X", made(lambda _: 3, 1))  # with m = 1 the mean of Γ is 1
    assert after.cv["X"] == pytest.approx(at_once.cv["X"], rel=0.05)


def test_events_see_the_users_schedule():
    model = imported(GENE + "k = 1; j = 1; at time > 1: j = 5; at time > 2: k = 2*j")
    run = cpb.simulate(model, 3, schedule={"j": [(0, 4)]}, method="homogeneous")
    assert run.states[0].parameters["k"] == 8


def test_events_that_only_rounding_parts_are_simultaneous():
    text = GENE + "k = 1; at 0.2 after time >= 0.1: k = 3; at time >= 0.3: k = 2"
    with pytest.raises(cpb.InputError, match="two values"):
        simulated(text, 1, "homogeneous")


def test_a_steady_state_says_that_it_ignores_events():
    state = cpb.steady(imported(GENE + "k = 1; at time > 1: k = 3"), method="homogeneous")
    assert state.mean["X"] == pytest.approx(0.5)
    assert any("events act only in time" in warning for warning in state.warnings)


@pytest.mark.parametrize(
    ("rates", "total"),
    [
        ({"off": "on - 2*off", "on": "2*off - on", "p": "5e6*on - p"}, r"off \+ on\."),
        ({"a": "2*(1e-4*b - 1e5*a^2)", "b": "1e5*a^2 - 1e-4*b"}, r"a \+ 2\*b\."),
    ],
)
def test_a_conserved_total_is_explained_before_any_solve(rates, total):
    model = cpb.Model(rates, f=0.5, m=0)
    with pytest.raises(cpb.SolveError, match=f"conserve {total} Division dilutes"):
        cpb.steady(model, progress=pytest.fail)
    run = cpb.simulate(model, 1, start=dict.fromkeys(rates, 1), method="homogeneous")
    assert any("conserve" in warning for warning in run.warnings)


@pytest.mark.parametrize(
    "rates", [{"a": "1e-9 + b - a", "b": "a - b"}, {"a": "1 - a*b", "b": "1 - a*b"}]
)
def test_a_synthesis_or_a_conserved_difference_is_no_obstacle(rates):
    assert min(cpb.steady(cpb.Model(rates, f=0.5, m=0), method="homogeneous").mean.values()) > 0


@pytest.mark.slow
@pytest.mark.mpi
def test_contents_that_die_out_are_steady_at_zero():
    """Wilhelm's switch (BMC Syst Biol 3:90), which dilution leaves without its high state."""
    model = imported("X' = 16*Y - X^2 - X*Y - 1.5*X; Y' = X^2 - 8*Y; X = 1; Y = 1")
    state = cpb.steady(model)
    assert state.mean == {"X": 0, "Y": 0} and state.stable


def test_a_failed_command_shows_the_models_warnings(cpbfem, tmp_path):
    (tmp_path / "cycle.ant").write_text("A -> B; A; B -> A; B; A = 1; B = 0")
    done = cpbfem("steady cycle.ant --set doubling_time=30 --dilution absent")
    assert done.returncode == 1
    assert "warning: The file gives no f" in done.stderr
    assert "conserve A + B" in done.stderr


@pytest.mark.mpi
def test_results_pickle_and_copy(comm, shared_path):
    model = cpb.models.feedback()
    state = cpb.steady(model, comm=(own := comm.Dup()))
    loaded = cpb.load(state.save(shared_path))
    diagram = cpb.branch(model, "rho", (0.05, 0.2), method="homogeneous")
    for result in state, loaded, diagram:
        for twin in pickle.loads(pickle.dumps(result)), copy.deepcopy(result):
            assert twin.to_dict() == result.to_dict()
    for twin in *pickle.loads(pickle.dumps([state, loaded])), copy.deepcopy(state):
        assert twin.quantile("x", 0.3) == state.quantile("x", 0.3)
        again = cpb.steady(pickle.loads(pickle.dumps(model)), start=twin, comm=own)
        assert again.mean == pytest.approx(state.mean, rel=1e-4)
