"""Figures, and the files of an output folder."""

import csv
import io
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import meshio
import numpy as np
import pytest
from drawing import write_outputs
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from synthetic_results import (
    every_empty_kind,
    every_kind,
    lognormal_state,
    make_diagram,
    make_run,
    make_state,
    make_trajectory,
)

from cpbfem._errors import InputError
from cpbfem._results.folder import Folder
from cpbfem._results.paraview import series

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

RESULTS = every_kind()
ONE = lognormal_state((1, (3, 14), 0.4))


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def curves(ax):
    return [line for line in ax.lines if len(line.get_xdata()) > 1]


@pytest.mark.parametrize("kind", RESULTS)
def test_a_result_draws_on_the_users_axes_and_changes_nothing_else(kind):
    before = (pyplot.get_fignums(), matplotlib.rcParams.copy())
    figure = Figure()
    ax = figure.subfigures(1, 2)[0].subplots()
    assert RESULTS[kind].plot(ax) is figure
    assert ax.has_data() and ax.get_xlabel() and ax.get_ylabel()
    RESULTS[kind].plot()
    assert (pyplot.get_fignums(), matplotlib.rcParams.copy()) == before


@pytest.mark.parametrize("kind", every_empty_kind())
def test_an_empty_result_draws_as_incomplete(kind, tmp_path):
    result = every_empty_kind()[kind]
    assert "(incomplete run)" in legend(result.plot())
    assert [p.name for p in write_outputs(result, tmp_path, "svg")] == [
        f"{kind}.csv",
        f"{kind}.svg",
    ]


def test_a_diagram_is_solid_where_stable_and_dashed_elsewhere():
    figure = make_diagram().plot(species="y")
    (ax,) = figure.axes
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_yscale()) == ("iptg (µM)", "⟨y⟩", "log")
    assert [line.get_linestyle() for line in curves(ax)] == ["-", "--", "-"]
    assert curves(ax)[1].get_xdata()[[0, -1]] == pytest.approx([28, 35.8125])
    bar = ax.containers[0].lines[2][0].get_segments()[0]
    assert bar[:, 0] == pytest.approx([27.25, 28.75])
    assert "λ = 5" in figure.get_suptitle()
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_diagrams_on_the_same_axes_share_a_unit_but_not_a_colour():
    figure = make_diagram().plot(label="narrow")
    replace(make_diagram(), range=(0, 2e-3)).plot(figure.axes, label="wide")
    first, second = curves(figure.axes[1])[::3]
    assert np.array_equal(first.get_xdata(), second.get_xdata())
    assert first.get_color() != second.get_color()
    assert figure.axes[1].get_xlim() == pytest.approx((0, 2000))
    assert legend(figure) == ["narrow", "wide", "stable", "unstable", "fold", "Hopf point"]
    assert figure.get_suptitle() == ""


def test_names_are_never_markup():
    run = make_run(["$\\bad{$", "_y"], name="$a^$")
    picture = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        make_diagram(run).plot(label="_$x_$").savefig(picture, format="svg")
    assert all(name in picture.getvalue() for name in ("⟨$\\bad{$⟩", "$a^$", "_$x_$"))


def test_a_state_is_cropped_to_its_cells_and_drawn_under_another():
    other = lognormal_state((1, (4, 14), 0.4), run=make_run(method="cells"))
    figure = ONE.plot(against=other)
    assert legend(figure)[1] == "Monte Carlo simulation, untruncated"
    assert other.quantile("x", 0.99) < figure.axes[0].get_xlim()[1] < other.quantile("x", 0.999)
    for line, state in zip(curves(figure.axes[0]), (ONE, other), strict=True):
        assert np.array_equal(line.get_data(), state.marginal("x"))


def test_a_wide_density_is_drawn_per_decade():
    ax = lognormal_state((0.5, [0.5], 0.4), (0.5, [150], 0.4)).plot().axes[0]
    x, density = curves(ax)[0].get_data()
    assert (ax.get_xscale(), ax.get_ylabel()) == ("log", "density per decade")
    assert np.trapezoid(density, np.log10(x)) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(("species", "modes"), [(("x", "z"), (2, 30)), (("z", "y"), (30, 9))])
def test_a_joint_density_peaks_at_the_modes(species, modes):
    ax = Figure().subplots()
    lognormal_state((1, (2, 9, 30), 0.3)).plot(ax, species=species, log=True)
    top = ax.collections[0].get_paths()[-1].vertices
    assert top.mean(axis=0) == pytest.approx(modes, rel=0.1)


def test_a_homogeneous_state_is_a_line_at_its_mean():
    figure = make_state(make_run(method="homogeneous")).plot()
    assert [ax.lines[0].get_xdata()[0] for ax in figure.axes] == [150, 0.25]


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda: ONE.plot("a.png"), "Give Matplotlib Axes"),
        (lambda: ONE.plot(species="z"), "no species 'z'"),
        (lambda: ONE.plot(against=RESULTS["states"]), "one of its states"),
        (lambda: ONE.plot(Figure().subplots(), against=ONE), "too few"),
        (lambda: RESULTS["diagram"].plot(Figure().subplots(3)), "one a species"),
        (lambda: RESULTS["map"].plot(color="nice"), "Matplotlib colour"),
    ],
)
def test_bad_arguments_are_named(draw, words):
    with pytest.raises(InputError, match=words):
        draw()


def test_the_table_has_exact_numbers_and_no_formulas(tmp_path):
    state = make_state(parameters={"=1+1": -2.5, "β": 1 / 3, "law": "@beta"})
    table, figure = write_outputs(state, tmp_path / "new", "pdf")
    (row,) = csv.DictReader(table.read_text(encoding="utf-8-sig").splitlines())
    assert (row["'=1+1"], float(row["β"]), row["law"]) == ("-2.5", 1 / 3, "'@beta")
    assert figure.read_bytes().startswith(b"%PDF")


def test_the_outputs_of_a_diagram_include_the_homogeneous_table(tmp_path):
    paths = write_outputs(RESULTS["diagram"], tmp_path)
    assert sorted(paths) == sorted(tmp_path.glob("[!.]*"))
    assert [p.name for p in paths] == ["diagram.csv", "diagram_homogeneous.csv", "diagram.png"]


def test_the_outputs_of_a_trajectory(tmp_path):
    names = {path.name for path in write_outputs(RESULTS["trajectory"], tmp_path)}
    assert names >= {"trajectory.csv", "trajectory.png", "snapshot_t1.png", "snapshot_t6.png"}
    with Image.open(tmp_path / "density.gif") as animation:
        assert animation.n_frames == 3
    series = ElementTree.parse(tmp_path / "density.pvd").findall(".//DataSet")
    assert [float(entry.get("timestep")) for entry in series] == [0, 1, 6]
    assert all((tmp_path / entry.get("file")).exists() for entry in series)


@pytest.mark.parametrize("species", ["x", "xy", "xyz"])
def test_the_paraview_density_has_unit_mass_and_the_right_means(species, tmp_path):
    state = make_trajectory(species, frames=2, bins=(40, 40)).states[-1]
    with (folder := Folder(tmp_path)).locked(lambda: None):
        folder.write(series([state], "density"))
    mesh = meshio.read(tmp_path / "density" / "0000.vtu")
    corners = mesh.points[mesh.cells[0].data][..., : len(species)]
    mass = mesh.cell_data["density"][0] * np.ptp(corners, axis=1).prod(axis=1)
    assert mass.sum() == pytest.approx(1, abs=1e-5)
    assert mass @ corners.mean(axis=1) == pytest.approx(list(state.mean.values()), rel=0.01)
