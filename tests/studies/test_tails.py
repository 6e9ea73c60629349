"""Contents that grow in proportion to themselves, whose density falls like a power."""

import numpy as np
import pytest
from networks import points, warned

import cpbfem as cpb

F = 0.4
GROWING = cpb.Model({"x": "1 + r*x"}, {"r": 0.5}, f=F, m=0)


def exact(r):
    """The mean and cv, from the closed equations of the moments."""
    mean, decay = 1 / (1 - r), 2 - 2 * r - F**2 - (1 - F) ** 2
    return mean, np.sqrt(2 / (decay * mean) - 1) if decay > 0 else np.inf


@pytest.mark.mpi
@pytest.mark.parametrize("r", [0.3, 0.5, 0.7, 0.95, 0.98])
def test_the_moments_hold_the_tail_and_so_do_their_errors(r):
    state, (mean, cv) = cpb.steady(GROWING.set(r=r)), exact(r)
    assert abs(state.mean["x"] / mean - 1) < state.error + 1e-9 < 1e-5
    if np.isfinite(cv):
        assert abs(state.cv["x"] / cv - 1) < state.cv_error + 1e-6 < 1e-3
    else:
        assert state.cv["x"] == np.inf and state.to_dict()["cv"] == {}
        assert "infinite" in repr(state)
    assert warned(state, "the cv of x is infinite") == (cv == np.inf) == bool(state.warnings)


def test_a_heavy_tail_is_saved_drawn_and_restarted(tmp_path):
    cpb.steady(model := GROWING.set(r=0.95), out=tmp_path)
    (saved,) = cpb.load(tmp_path)
    assert saved.cv["x"] == np.inf
    assert cpb.steady(model, start=saved).mean["x"] == pytest.approx(20, rel=1e-6)
    with pytest.raises(cpb.InputError, match="no finite spread"):
        saved.correlation("x", "x")


def test_no_sensitivity_leaves_out_a_heavy_tail():
    light, heavy = (cpb.steady(GROWING.set(r=r), sensitivity=True) for r in (0.7, 0.98))
    assert light.sensitivity["x"]["r"] == pytest.approx(1 / 0.3**2, rel=1e-4)
    assert heavy.sensitivity is None and warned(heavy, "Sensitivities are left out")


def test_a_diagram_tells_where_the_cv_is_infinite():
    diagram = cpb.branch(GROWING, "r", (0.5, 0.97))
    for point in points(diagram):
        found = point.mean["x"], point.cv["x"]
        assert found == pytest.approx(exact(point.parameters["r"]), rel=1e-3)
    assert warned(diagram, "to 0.97 the cv of x is infinite")


@pytest.mark.parametrize(("fed", "infinite"), [("x", True), ("hill(x, 2, 1)", False)])
@pytest.mark.slow
def test_a_tail_passes_on_unless_the_response_saturates(fed, infinite):
    state = cpb.steady(cpb.Model({"x": "1 + 0.8*x", "y": f"{fed} - y"}, f=F, m=0), stability=False)
    assert state.mean["x"] == pytest.approx(5, rel=1e-3) and state.cv["x"] == np.inf
    assert (state.cv["y"] == np.inf) == infinite
    assert not infinite or state.mean["y"] == pytest.approx(2.5, rel=1e-3)


def test_a_tail_that_ends_beyond_the_domain_is_not_called_infinite():
    state = cpb.steady(cpb.Model({"x": "1 + 0.8*x/(1 + x/1e12)"}, f=F, m=0))
    assert np.isnan(state.cv["x"]) and warned(state, "the cv of x has not converged")
    assert state.mean["x"] == pytest.approx(5, rel=max(state.error, 1e-6) + 1e-3)


def test_an_infinite_mean_is_no_number():
    with pytest.raises(cpb.SolveError, match="without bound"):
        cpb.steady(GROWING.set(r=1.1))


@pytest.mark.parametrize(("r", "words"), [(0.7, "has not converged"), (0.8, "is infinite")])
def test_simulated_cells_give_no_number_for_what_they_cannot_hold(r, words):
    state = cpb.steady(GROWING.set(r=r), method="cells")
    assert "x" not in state.to_dict()["cv"] and warned(state, f"the cv of x {words}")
    assert abs(state.mean["x"] - exact(r)[0]) < 3 * state.standard_error["x"]
