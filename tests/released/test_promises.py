"""Programs and stored results of a released version keep working.

The files here were written by 6689ad5 in format 1, and by 9ee3dfe in format 5.
"""

import json
import pickle
import shutil
from pathlib import Path

import networks
import numpy as np
import pandas as pd
import pytest
import surface
from scipy import stats

import cpbfem as cpb
from cpbfem._settings import Options

FOLDER = Path(__file__).parent
RELEASES = [json.loads((FOLDER / f"surface_{version}.json").read_text()) for version in (1, 5)]
PAIR = cpb.Model({"x": "a - 0.1*x", "y": "30 - 0.3*y"}, {"a": 2}, f=0.4, m=0)


@pytest.mark.parametrize("released", RELEASES)
def test_released_names_and_arguments_stay(released):
    today = surface.python()
    for name, arguments in released["python"].items():
        # An argument that had to be given may become optional, which breaks no call.
        required = {argument for argument, _, default in arguments if not default}
        now = [[x, kind, "" if x in required else default] for x, kind, default in today[name]]
        ordered = [one for one in arguments if one[1].startswith("POSITIONAL")]
        assert now[: len(ordered)] == ordered, name
        assert all(one in now for one in arguments), name
        added = [one for one in now if one not in arguments]
        assert all(default or kind.startswith("VAR") for _, kind, default in added), name
    assert set(released["options"]) <= set(Options.__annotations__)


def test_released_flags_stay():
    assert {flag for released in RELEASES for flag in released["flags"]} <= set(surface.flags())


def test_released_json_keys_and_columns_stay():
    assert {key for released in RELEASES for key in released["json"]} <= set(surface.json_keys())


def test_a_state_opens_and_restarts():
    state, model = cpb.load(FOLDER / "state_1.npz"), cpb.models.toggle(f=0.25, iptg=60e-6)
    means = {"x": 1.6505, "y": 16.207}  # from independent solvers; see reference.py
    assert state.stable and state.mean == pytest.approx(means, rel=2e-3)
    assert state.fraction_above("x", state.quantile("x", 0.9)) == pytest.approx(0.1, abs=1e-3)
    assert state.plot().axes
    assert cpb.steady(model, start=state, domain=5).mean == pytest.approx(means, rel=1e-3)
    (later,) = cpb.simulate(model, 1, start=FOLDER / "state_1.npz", domain=5).states
    assert later.mean == pytest.approx(means, rel=5e-3)


@pytest.fixture
def resumed(tmp_path):
    def options(name, version=1):
        (tmp_path / name).mkdir()
        source = FOLDER / f"unfinished_{name}_{version}.npz"
        assert not cpb.load(shutil.copy(source, tmp_path / name / "result.npz")).complete
        return {"out": tmp_path / name, "resume": True}

    return options


def test_an_unfinished_time_course_resumes(resumed):
    model, options = cpb.Model({"x": "1 - 0.5*x"}, f=0.3, m=0), resumed("trajectory")
    before = cpb.load(options["out"]).history
    run = cpb.simulate(model, 2, start={"x": 3}, spread=0.3, at=[0.1], resolution=30, **options)
    assert [state.mean for state in run.history[: len(before)]] == [state.mean for state in before]
    exact = 2 / 3 + 7 / 3 * np.exp(-1.5 * np.array([0.1, 2]))  # M' = 1 − 1.5 M
    assert [state.mean["x"] for state in run.states] == pytest.approx(exact, rel=1e-3)


def test_an_unfinished_diagram_and_map_resume(resumed):
    diagram = cpb.branch(
        cpb.models.feedback(), "rho", (0.05, 0.2), resolution=24, **resumed("diagram")
    )
    assert networks.values(diagram.folds, "rho") == pytest.approx([0.0831908, 0.1431303], rel=1e-4)

    model = cpb.Model(
        {"x": "a - (b + 1)*x + x^2*y + x", "y": "b*x - x^2*y + y"}, {"a": 1, "b": 2}, f=0.5, m=0
    )
    chart = cpb.map(model, "b", (1.5, 4), "a", (1, 1.5), method="homogeneous", **resumed("map"))
    assert sorted(networks.values(chart.hopf_curves[0].points, "b"))[-1] == pytest.approx(3.25)


def test_runs_that_began_on_triangles_resume(resumed):
    start = {"x": 3, "y": 20}
    run = cpb.simulate(PAIR, 1, start=start, resolution=12, **resumed("trajectory", 5))
    limits, rates = np.array([2 / 1.1, 30 / 1.3]), np.array([1.1, 1.3])  # M' = a − (1 + d) M
    exact = limits + ([*start.values()] - limits) * np.exp(-rates)
    assert list(run.states[0].mean.values()) == pytest.approx(exact, rel=1e-3)

    (curve,) = cpb.branch(PAIR, "a", (1, 2), resolution=12, **resumed("diagram", 5)).branches
    assert {1, 2} <= set(networks.values(curve.points))
    means = [point.mean["x"] for point in curve.points]
    assert means == pytest.approx(np.divide(networks.values(curve.points), 1.1), rel=1e-4)


GAMMA = cpb.Model(
    {"x": "-x"}, {"k": 3, "b": 2}, bursts={"x": {"rate": "k", "size": "b"}}, partition="none", m=0
)


def assert_is_the_fit(fit):
    """The data are the quantiles of a gamma law with the shape 4 and the scale 5."""
    assert [one.value for one in fit.estimates.values()] == pytest.approx([4, 5], rel=2e-3)
    assert fit.complete and fit.samples[0].cells == 1000 and fit.plot().axes
    assert cpb.steady(fit.model).mean["x"] == pytest.approx(20, rel=2e-3)


def test_a_state_with_bursts_opens_and_restarts():
    state = cpb.load(FOLDER / "state_with_bursts_5.npz")
    assert state.quantile("x", 0.5) == pytest.approx(stats.gamma(3, scale=2).median(), rel=1e-3)
    assert state.relaxation_time == pytest.approx(1, rel=1e-3)
    (later,) = cpb.simulate(GAMMA.set(k=5), 1, start=state).states
    assert later.mean["x"] == pytest.approx(10 - 4 / np.e, rel=1e-3)  # M' = k b − M


def test_a_fit_opens_and_an_unfinished_one_resumes(resumed):
    assert_is_the_fit(cpb.load(FOLDER / "fit_5.npz"))
    readings = stats.gamma(4, scale=5).ppf((np.arange(1000) + 0.5) / 1000).round(3)
    arguments, said = (GAMMA, pd.DataFrame({"FL1": readings}), ["k", "b"], {"x": "FL1"}), []
    assert_is_the_fit(cpb.fit(*arguments, starts=2, progress=said.append, **resumed("fit", 5)))
    assert not any(text.startswith("start 1") for text in said)


def test_pickles_open():
    kept = pickle.loads((FOLDER / "results_5.pickle").read_bytes())
    assert_is_the_fit(kept["fit"])
    assert kept["state"].to_dict() == cpb.load(FOLDER / "state_with_bursts_5.npz").to_dict()
    (fold,) = kept["diagram"].to_pandas().query("kind == 'fold'").rho
    assert fold == kept["diagram"].folds[0].parameters["rho"]
    assert cpb.steady(kept["model"]).mean["x"] == pytest.approx(6, rel=1e-4)
