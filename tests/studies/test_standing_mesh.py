"""Linear models with bursts in time, whose mesh stands still."""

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
    return [record for record in log.records if record.getMessage().startswith("new mesh")]


@pytest.mark.mpi
def test_the_whole_history_has_the_closed_moments_through_a_step(caplog):
    caplog.set_level(logging.INFO, "cpbfem")
    run = cpb.simulate(MODEL, 4, schedule={"k": [(2, 6), (2, 1)]}, at=[2], **START)
    means, cvs = closed_moments([s.time for s in run.history], lambda t: 6 if t < 2 else 1)
    assert np.array([s.means for s in run.history]) == pytest.approx(means, rel=2e-3)
    assert np.array([list(s.cv.values()) for s in run.history]) == pytest.approx(cvs, rel=0.01)
    assert sum(state.distribution is not None for state in run.history) >= 40
    assert all(0 < state.error < 1e-3 for state in run.states) and not run.warnings
    assert len(meshes(caplog)) <= 4


@pytest.mark.slow
def test_a_ramp_of_a_parameter_takes_a_mesh_that_follows(caplog):
    caplog.set_level(logging.INFO, "cpbfem")
    (state,) = cpb.simulate(MODEL, 2, schedule={"k": [(0, 6), (2, 2)]}, **START).states
    assert state.means == pytest.approx(closed_moments([2], lambda t: 6 - 2 * t)[0][0], rel=2e-3)
    assert "to follow the density" in caplog.text


@pytest.mark.slow
def test_a_stopped_run_is_resumed_to_the_same_end(tmp_path):
    def stop(text):
        return text.startswith("t = 1")

    with pytest.raises(KeyboardInterrupt) as stopped:
        cpb.simulate(MODEL, 4, out=tmp_path, progress=stop, **START)
    assert stopped.value.partial.history and not stopped.value.partial.complete
    (state,) = cpb.simulate(MODEL, 4, out=tmp_path, resume=True, **START).states
    assert state.mean == cpb.simulate(MODEL, 4, **START).states[0].mean
