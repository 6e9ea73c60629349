"""The command, what it writes, resuming, and bad input."""

import json
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from measurements import GAMMA, blank, gamma_table
from test_resume import stop

import cpbfem as cpb
from cpbfem._fitting.measured import ReadingAxis
from cpbfem._model import cell_of
from cpbfem._model.toml_writer import write_toml

DATA = Path(__file__).parents[3] / "shared/data"
MODEL = """
[parameters]
dose = "0 uM"
K = "{K} uM"
n = 1
k0 = 0.8
a = 3
b = 20
[rates]
x = "-x"
[bursts]
x = {{ rate = "k0 + a*hill(dose, K, n)", size = "b" }}
[division]
partition = "none"
m = 0
"""
FIT = "fit m.toml sheet.csv --free a,b --observe x=FL1 --background blank.csv --gate FSC=1:"


@pytest.fixture
def files(tmp_path):
    """Debris, which is small and dim, is mixed in."""
    (tmp_path / "m.toml").write_text(MODEL.format(K=3))
    debris = pd.DataFrame({"FL1": np.zeros(300), "FSC": 0.5})
    for name, cells in ("blank", blank(0)), *gamma_table(0, (3, 30), background=True).groupby("u"):
        pd.concat([cells[["FL1"]].assign(FSC=5), debris]).to_csv(
            tmp_path / f"{name}.csv", index=False
        )
    (tmp_path / "sheet.csv").write_text("File;Dose (µM)\n3.csv;3,0\n30.csv;30\n")
    return tmp_path


def test_from_files_to_a_model_that_other_commands_take(cpbfem, files):
    done = cpbfem(f"{FIT} --starts 1 --json --out o")
    document = json.loads(done.stdout)
    assert document["warnings"] == [] and document["log_likelihood"] < 0
    assert set(a := document["estimates"]["a"]) == {"value", "interval", "identifiable"}
    assert a["interval"][0] < a["value"] < a["interval"][1] and a["value"] == pytest.approx(6, 0.1)
    sample = document["samples"][1]
    assert (sample["parameters"], sample["cells"]) == ({"dose": 3e-5}, 2000)
    assert sample["distance"] < 0.03

    fit = cpb.load(files / "o")
    assert fit.to_dict() == document and "95 % interval" in str(fit)
    assert pd.read_csv(files / "o/fit.csv").value[0] == pytest.approx(a["value"])
    assert list(pd.read_csv(files / "o/fit_samples.csv").file) == ["3.csv", "30.csv"]
    model = cpb.models.load(files / "o/fit.toml")
    assert model.parameters == fit.model.parameters == fit.parameters
    assert cpb.steady(model.set(dose="30 uM")).mean == pytest.approx(sample["mean"], rel=1e-3)

    titles = [ax.get_title() for ax in fit.plot().axes]
    assert titles == ["dose = 3 µM", "dose = 30 µM"] and fit.plot().axes[0].get_xlim()[0] < 0
    assert cpbfem("plot o --out again --format svg").returncode == 0
    assert (files / "again/fit.svg").stat().st_size > 10_000


def test_a_file_that_the_sheet_lists_is_not_written_over(files):
    cpb.fit(GAMMA, gamma_table(0, (30,)), "b", {"x": "FL1"}, starts=1, out=files / "o")
    cells = (files / "3.csv").replace(files / "o/fit.csv").read_text()
    sheet = pd.DataFrame({"file": [files / "o/fit.csv"]})
    with pytest.raises(cpb.InputError, match=r"fit\.csv"):
        cpb.fit(GAMMA, sheet, "b", {"x": "FL1"}, out=files / "o", overwrite=True)
    assert (files / "o/fit.csv").read_text() == cells


@pytest.mark.mpi
@pytest.mark.slow
def test_a_stopped_fit_resumes_without_its_finished_starts(shared_path):
    table, seen = gamma_table(0, (30,)), []

    def fitted(table=table, **options):
        return cpb.fit(GAMMA.set(a=2), table, "a,b", {"x": "FL1"}, starts=2, **options)

    with pytest.raises(KeyboardInterrupt):
        fitted(out=shared_path, progress=lambda text: text.startswith("start 2 of 2, dev"))
    partial = cpb.load(shared_path)
    assert not partial.complete and partial.estimates["a"].interval is None
    assert partial.plot().axes and "not finished" in partial.to_toml()
    with pytest.raises(cpb.InputError, match="differs in data"):
        fitted(table[1:], out=shared_path, resume=True)
    resumed = fitted(out=shared_path, resume=True, progress=seen.append)
    assert not [text for text in seen if text.startswith("start 1") or "means" in text]
    assert resumed.estimates["a"].interval == pytest.approx(fitted().estimates["a"].interval, 2e-3)


@pytest.mark.slow
def test_a_killed_fit_resumes_on_other_ranks(cpbfem, command, files):
    expected = json.loads(cpbfem(f"{FIT} --json").stdout)["estimates"]
    stop(command, files, FIT, signal.SIGKILL, 0.1)
    assert not cpb.load(files / "o").complete
    found = json.loads(cpbfem(f"{FIT} --json --out o --resume", ranks=3).stdout)["estimates"]
    assert found["b"]["interval"] == pytest.approx(expected["b"]["interval"], rel=3e-3)


@pytest.mark.parametrize(
    "model",
    [
        cpb.models.toggle(m=[1, 0.5], f=[0.3, 0.4]),
        GAMMA,
        cpb.Model(
            {"ξ": "β*mean(ξ)/(1 + ξ) - d*ξ"},
            {"β": "3 nM/min", "d": "1e-3 1/min"},
            m=2,
            division_rate="1/(1 + ξ^m)",
            partition="beta",
            shape=20,
        ),
    ],
    ids=["toggle", "bursts", "greek"],
)
def test_a_written_model_reads_back(model):
    about = cell_of(model).describe() | {"name": 'a "b” \\ \ufe68 #\n[rates]'}
    text = write_toml(about, ["a\n[division] “", "b"], {"m.x": "fitted", "b": "fitted"})
    read = cell_of(cpb.models.load(text)).describe()
    assert read == about | {"name": "a 'b' \\ ' # [rates]"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"free": "bb"}, "Did you mean 'b'"),
        ({"free": ()}, "0 parameters are free"),
        ({"free": "u"}, "a column of the data gives u"),
        ({"free": "m,m.x"}, "Both m and m.x"),
        ({"free": "x"}, "x is a species"),
        ({"observe": None}, "as in x=FL1"),
        ({"observe": {"z": "FL1"}}, "unknown species 'z'"),
        ({"observe": {"x": "FL2"}}, "Did you mean 'FL1'"),
        ({"scale": 0}, "above 0"),
        ({"noise": -1}, "from 0 to 3"),
        ({"noise": "much"}, "not a number"),
        ({"start": "middle"}, "names no state"),
        ({"starts": 0}, "at least 1"),
        ({"method": "cells"}, "needs finite elements"),
        ({"data": pd.DataFrame({"FL1": np.ones(50)})}, "read 1 in FL1"),
        ({"data": pd.DataFrame({"FL1": -np.arange(50)})}, "below zero"),
        ({"data": pd.DataFrame({"FL1": np.r_[-1, np.zeros(200)]})}, "no more than zero"),
    ],
)
def test_bad_input_is_named(arguments, message):
    usual = {"data": gamma_table(0, cells=50), "free": "b", "observe": {"x": "FL1"}}
    with pytest.raises(cpb.InputError, match=message):
        cpb.fit(GAMMA, **usual | arguments)


def test_a_second_gate_on_a_channel_is_refused(cpbfem, files):
    done = cpbfem(f"{FIT} --gate FSC=:900")
    assert done.returncode == 2 and "--gate gives FSC twice" in done.stderr


@pytest.mark.slow
@pytest.mark.skipif(not DATA.exists(), reason="the measurements are not part of the project")
def test_the_flowcal_series(cpbfem, tmp_path):
    """The ranges are of fits of the gamma law in closed form, with 20 to 100 bins."""
    (tmp_path / "m.toml").write_text(MODEL.format(K=10))
    words = "fit m.toml --free K,n,k0,a,b --observe x=FL1 --starts 1 --json --background"
    done = cpbfem(words, DATA / "flowcal/no-gfp.fcs", DATA / "flowcal/samples.csv")
    fit = json.loads(done.stdout)
    K, n, _, a, b = (one["value"] for one in fit["estimates"].values())
    assert 22.8e-6 < K < 24.2e-6 and 2.27 < n < 2.34 and 211 < a * b < 214 and 74 < b < 89
    distances = [sample["distance"] for sample in fit["samples"][3:5]]
    assert distances == pytest.approx([0.11, 0.14], abs=0.006)
    (warning,) = fit["warnings"]
    assert "15.3 µM" in warning and "8.16 µM" in warning and "are widened" in warning


def test_both_modes_of_a_bimodal_sample_are_shown():
    """The low one is a thousand times narrower, and straddles zero."""
    rng = np.random.default_rng(0)
    readings = np.r_[rng.normal(5, 5, 1500), rng.normal(20_000, 5000, 1500)]
    edges = ReadingAxis.spanning([readings]).edges(readings)
    counts = np.histogram(readings, edges)[0]
    assert (counts[edges[1:] < 100] > 50).sum() >= 5 and (counts[edges[1:] > 100] > 50).sum() >= 5
