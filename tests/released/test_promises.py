"""What a released version stored still opens, and its unfinished runs resume.

The files here were written by 6689ad5 in format 1, by 9ee3dfe in format 5 and by ae4d655 in 9.
"""

import json
import shutil
import zipfile
from pathlib import Path

import networks
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpbfem as cpb

FOLDER = Path(__file__).parent
PAIR = cpb.Model({"x": "a - 0.1*x", "y": "30 - 0.3*y"}, {"a": 2}, f=0.4, m=0)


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


@pytest.mark.parametrize("version", [1, 9])
def test_an_unfinished_diagram_and_map_resume(resumed, version):
    diagram = cpb.branch(
        cpb.models.feedback(), "rho", (0.05, 0.2), resolution=24, **resumed("diagram", version)
    )
    assert networks.values(diagram.folds, "rho") == pytest.approx([0.0831908, 0.1431303], rel=1e-4)

    model = cpb.Model(
        {"x": "a - (b + 1)*x + x^2*y + x", "y": "b*x - x^2*y + y"}, {"a": 1, "b": 2}, f=0.5, m=0
    )
    chart = cpb.map(
        model, "b", (1.5, 4), "a", (1, 1.5), method="homogeneous", **resumed("map", version)
    )
    assert sorted(networks.values(chart.hopf_curves[0].points, "b"))[-1] == pytest.approx(3.25)


@pytest.mark.parametrize(("name", "version", "resolution"), [("trajectory", 5, 12), ("pair", 9, 8)])
def test_a_time_course_of_two_species_resumes(resumed, name, version, resolution):
    start = {"x": 3, "y": 20}
    run = cpb.simulate(PAIR, 1, start=start, resolution=resolution, **resumed(name, version))
    limits, rates = np.array([2 / 1.1, 30 / 1.3]), np.array([1.1, 1.3])  # M' = a − (1 + d) M
    exact = limits + ([*start.values()] - limits) * np.exp(-rates)
    assert list(run.states[0].mean.values()) == pytest.approx(exact, rel=1e-3)


def test_a_diagram_that_began_on_triangles_resumes(resumed):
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


def test_runs_without_a_doubling_time_resume_as_they_began(resumed, cpbfem):
    """In both, cells divide at the rate 1, so M' = 1 − 1.5 M."""
    exact = 2 / 3 + 7 / 3 * np.exp(-3)
    model = cpb.Model({"x": "a - d*x"}, {"a": "1 uM/min", "d": "0.5 1/min"}, f=0.3, m=0)
    options = {"start": {"x": 3e-6}, "spread": 3e-7, "resolution": 20}
    (state,) = cpb.simulate(model, 2, **options, **resumed("trajectory", 9)).states
    assert state.mean["x"] == pytest.approx(1e-6 * exact, rel=1e-3)

    antimony, folder = "-> X; a\nX -> ; d*X\na = 1; d = 0.5; X = 3", resumed("imported", 9)["out"]
    words = "--set f=0.3 --until 2 --resolution 20 --json --resume --out".split()  # noqa: SIM905
    (state,) = json.loads(cpbfem("simulate", antimony, *words, folder).stdout)["states"]
    assert state["mean"]["X"] == pytest.approx(exact, rel=1e-3)
    assert "doubling_time" in cpbfem("simulate", antimony, *words, "new").stderr


IN_HOURS = cpb.Model(
    {"x": "-d*x"},
    {"k": 3, "b": 2, "d": "1 1/h", "K": "30 uM"},
    bursts={"x": {"rate": "k*K/3e-5", "size": "b"}},
    partition="none",
    m=0,
)


def test_a_fit_in_hours_opens_and_resumes_but_a_new_run_needs_a_doubling_time(resumed):
    readings = stats.gamma(4, scale=5).ppf((np.arange(1000) + 0.5) / 1000).round(3)
    arguments = IN_HOURS, pd.DataFrame({"FL1": readings}), ["k", "b"], {"x": "FL1"}
    fits = cpb.load(FOLDER / "fit_9.npz"), cpb.fit(*arguments, starts=2, **resumed("fit", 9))
    for model in cpb.models.load(FOLDER / "fit_9.toml"), *(fit.model for fit in fits):
        expected = {"k": 4, "b": 5, "d": 1, "K": 3e-5, "m": 0}
        assert dict(model.parameters) == pytest.approx(expected, rel=2e-3)
        with pytest.raises(cpb.InputError, match="doubling_time"):
            cpb.steady(model)
    assert cpb.steady(model.set(doubling_time=2)).mean["x"] == pytest.approx(20, rel=2e-3)


def test_overwriting_finds_the_files_of_a_folder_that_does_not_list_them(tmp_path):
    shutil.copy(FOLDER / "fit_9.npz", tmp_path / "result.npz")
    for name in "fit.csv", "fit.pdf", "fit.toml", "notes.csv":
        (tmp_path / name).touch()
    cpb.steady(GAMMA, method="homogeneous", out=tmp_path, overwrite=True)
    left = {path.name for path in tmp_path.glob("[!.]*")}
    assert left == {"notes.csv", "result.npz", "states.csv", "states.png"}


def test_a_stored_field_is_never_dropped_unseen(tmp_path):
    with zipfile.ZipFile(FOLDER / "fit_9.npz") as old, zipfile.ZipFile(tmp_path / "a", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b'"covariance"', b'"covariant"'))
    with pytest.raises(cpb.InputError, match="covariant"):
        cpb.load(tmp_path / "a")
