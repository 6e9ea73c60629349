"""What users see of a study while it runs, and of its result."""

import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import cpbfem as cpb
from cpbfem._studies import notebook

slow = pytest.mark.slow
GENE = cpb.Model({"x": "k"}, {"k": 2}, division_rate=1, f=0.4)


def test_progress_covers_every_pass_and_never_runs_backwards():
    lines = []
    cpb.simulate(GENE, 2, start={"x": 1}, progress=lines.append)
    done = [line.done for line in lines if line.done is not None]
    assert done == sorted(done) and 0.5 < done[-1] <= 1
    assert sum(line == "t = 2 of 2" for line in lines) > 1


def test_a_notebook_shows_one_line_of_progress(monkeypatch):
    shown = []

    def display(content, **_):
        shown.append(content["text/html"])
        return SimpleNamespace(update=display)

    shell = SimpleNamespace(kernel=None)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=display))
    monkeypatch.setattr(notebook, "_SECONDS", -1)
    cpb.simulate(GENE, 1, start={"x": 1}, method="homogeneous")
    assert "<progress value=" in shown[-2] and shown[-1] == ""


def test_densities_over_time_and_along_a_diagram_as_arrays():
    def means(density):
        return (density * density.x * density.bin_width).sum("x")

    course = cpb.simulate(GENE, 2, start={"x": 1}).to_xarray()
    assert means(course).values == approx(2 - np.exp(-course.time.values), rel=5e-3)
    diagram = cpb.branch(GENE, "k", (1, 3))
    density = diagram.to_xarray("x")
    assert means(density).values == approx(density.k.values, rel=5e-3)
    assert "<table>" in diagram.branches[0]._repr_html_()


def test_a_table_of_ten_states_fits_a_terminal():
    switches = {f"stage{i} -> stage{(i + 1) % 10}": 1 + i for i in range(10)}
    run = cpb.simulate(cpb.Model(switches=switches, division_rate=1), 9, at=range(1, 9))
    assert max(map(len, str(run).splitlines())) <= 100 and "fraction stage9" in str(run)


def test_a_diagram_has_no_panel_for_a_level_that_stays():
    """In a chemostat the cells use up the feed, down to where they grow as fast as they leave."""
    medium = {"S": "0.5*(feed - S) - total(S)"}
    model = cpb.Model(parameters={"feed": 2}, medium=medium, division_rate="S", death_rate=0.5)
    figure = cpb.branch(model, "feed", (1, 3)).plot()
    assert [panel.get_ylabel() for panel in figure.axes] == ["number of cells"]


def test_a_density_that_falls_from_a_peak_at_zero_has_one_hump():
    """By the closed form of Friedman, Cai and Xie (2006)."""
    bursts = {"x": {"rate": "10*(0.05 + hill(x, 250, 4))", "size": 20}}
    assert cpb.steady(cpb.Model({"x": "-x"}, bursts=bursts, partition="none", m=0)).humps() == 1


@slow
def test_the_demo_draws_and_explains_both_diagrams(tmp_path):
    command = [sys.executable, "-m", "cpbfem", "demo", "--out", tmp_path]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert len(cpb.load(tmp_path).folds) == 2 and not cpb.load(tmp_path / "untruncated").folds
    assert "as a real culture does" in printed and "`warnings`" not in printed
    assert (tmp_path / "both.png").exists()
