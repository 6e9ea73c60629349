"""Untruncated runs in time, whose grids stand still."""

import logging

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import cpbfem as cpb

MODEL = cpb.Model(
    {"x": "-x", "y": "2*x - 0.2*y"}, {"k": 6}, f=0.5, m=0, bursts={"x": {"rate": "k", "size": 2}}
)
START = {"start": {"x": 2, "y": 3}, "spread": 0.4}


def closed_moments(times, k=lambda t: 6):
    """The means and cvs. With Γ = 1 and f = 1/2, division takes 1 of a mean and 3/2 of a square."""

    def rates(t, m):
        x, y, xx, xy, yy = m
        made = 2 * k(t)
        squares = made * (2 * x + 4) - 3.5 * xx, made * y + 2 * xx - 2.7 * xy, 4 * xy - 1.9 * yy
        return [made - 2 * x, 2 * x - 1.2 * y, *squares]

    first = [2, 3, 4.16, 6, 9.16]
    m = solve_ivp(rates, (0, times[-1]), first, t_eval=times, rtol=1e-10, max_step=0.01).y
    return m[:2].T, np.sqrt(m[[2, 4]] / m[:2] ** 2 - 1).T


def meshes(log):
    return [record for record in log.records if record.getMessage().startswith("the mesh up")]


@pytest.mark.mpi
def test_the_whole_history_has_the_closed_moments_through_a_step(caplog):
    caplog.set_level(logging.INFO, "cpbfem")
    run = cpb.simulate(MODEL, 4, schedule={"k": [(2, 6), (2, 1)]}, at=[2], **START)
    means, cvs = closed_moments([s.time for s in run.history], lambda t: 6 if t < 2 else 1)
    assert np.array([s.means for s in run.history]) == pytest.approx(means, rel=2e-3)
    assert np.array([list(s.cv.values()) for s in run.history]) == pytest.approx(cvs, rel=0.01)
    assert sum(state.distribution is not None for state in run.history) >= 40
    assert all(0 < state.error < 1e-3 for state in run.states) and not run.warnings
    assert len(meshes(caplog)) == 2  # one for the run, and one for its check


def test_a_ramp_of_a_parameter():
    (state,) = cpb.simulate(MODEL, 2, schedule={"k": [(0, 6), (2, 2)]}, **START).states
    assert state.means == pytest.approx(closed_moments([2], lambda t: 6 - 2 * t)[0][0], rel=2e-3)


@pytest.mark.mpi
def test_a_stopped_run_is_resumed_to_the_same_end(shared_path):
    def stop(text):
        return text.startswith("t = 1")

    with pytest.raises(KeyboardInterrupt) as stopped:
        cpb.simulate(MODEL, 4, out=shared_path, progress=stop, **START)
    assert not stopped.value.partial.complete
    assert stopped.value.partial.checkpoint["state"].time > 0  # it does not begin again
    (state,) = cpb.simulate(MODEL, 4, out=shared_path, resume=True, **START).states
    assert state.mean == pytest.approx(cpb.simulate(MODEL, 4, **START).states[0].mean, rel=1e-10)


@pytest.mark.mpi
def test_a_promoter_and_two_species_from_nothing():
    """The moments in each state are closed. Division takes 1 of a mean, and 3/2 of a square."""

    def rates(t, m):
        one, x, y, xx, xy, yy = m = m.reshape(6, 2)
        made, flow = np.array([0, 10]), np.outer(m @ [0.8, -1.5], [-1, 1])
        squares = 2 * made * x - 5.5 * xx, made * y + 2 * xx - 4 * xy, 4 * xy - 2.5 * yy
        return (flow + np.array([0 * one, made * one - 3 * x, 2 * x - 1.5 * y, *squares])).ravel()

    exact = solve_ivp(rates, (0, 1), np.eye(12)[0], rtol=1e-10, atol=1e-12).y[:, -1]
    _, x, y, xx, _, yy = exact.reshape(6, 2).sum(axis=1)
    switches = {"off -> on": 0.8, "on -> off": 1.5}
    model = cpb.Model({"x": "10*on - 2*x", "y": "2*x - 0.5*y"}, switches=switches, f=0.5, m=0)
    first, last = cpb.simulate(model, 1, start={"x": 0, "y": 0}, at=[0]).states
    assert first.mean == {"x": 0, "y": 0}
    assert last.means == pytest.approx([x, y], rel=1e-3)
    assert list(last.cv.values()) == pytest.approx(np.sqrt([xx / x**2 - 1, yy / y**2 - 1]), 1e-3)


def test_a_species_that_is_never_made_stays_at_zero():
    model = cpb.Model({"x": "2 - x", "y": "x*y/(1 + y) - y"}, f=0.5, m=0)
    (state,) = cpb.simulate(model, 2, start={"x": 3, "y": 0}).states
    assert state.mean == {"x": pytest.approx(1 + 2 * np.exp(-4), rel=1e-3), "y": 0}


def test_a_threshold_on_a_sum_acts_as_on_one_species():
    """s = x + y obeys an equation of its own, whose grid has a line at the threshold."""
    pair = cpb.Model({"x": "1 - 0.1*x", "y": "2 - 0.1*y"}, f=0.4, m=0, death_rate="3*(x + y < 3)")
    alone = cpb.Model({"s": "3 - 0.1*s"}, f=0.4, m=0, death_rate="3*(s < 3)")
    (two,) = cpb.simulate(pair, 3, start={"x": 0.5, "y": 1}, spread=0.15, ignore=["ridge"]).states
    (one,) = cpb.simulate(alone, 3, start={"s": 1.5}, spread=0.15 * np.sqrt(2)).states
    assert two.number == pytest.approx(one.number, rel=5e-3)
    assert two.growth_rate == pytest.approx(one.growth_rate, abs=2e-3)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_long_fall_goes_in_windows_and_resumes_in_a_later_one(shared_path):
    """With Γ = 1 the mean falls as exp(−2t), by 17 decades."""
    model, options = cpb.Model({"x": "-x"}, f=0.5, m=0), {"start": {"x": 1}, "out": shared_path}
    with pytest.raises(KeyboardInterrupt) as stopped:
        cpb.simulate(model, 20, progress=lambda text: text.startswith("t = 15"), **options)
    assert len(stopped.value.partial.checkpoint["windows"]) > 2
    (state,) = cpb.simulate(model, 20, resume=True, **options).states
    assert state.mean["x"] == pytest.approx(np.exp(-40), rel=max(2e-3, 2 * state.error))


def test_a_mesh_that_cannot_fit_in_memory_is_refused():
    with pytest.raises(cpb.SolveError, match=r"GB of memory.*--resolution"):
        cpb.simulate(MODEL, 1, resolution=20_000, **START)
