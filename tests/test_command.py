"""The command as users run it."""

import json
import os
import subprocess
import sys

import pandas
import pytest

from cpbfem._cli.terminal import Progress
from cpbfem._task import Status

LOOP = "branch feedback --vary rho=0.05:0.2 --resolution 20"
STATE_KEYS = {
    "parameters",
    "mean",
    "cv",
    "growth_rate",
    "mass",
    "leak",
    "negative_mass",
    "dofs",
    "domain",
}


@pytest.mark.slow
def test_a_diagram_with_its_json_and_files(cpbfem, tmp_path):
    done = cpbfem(f"{LOOP} --at 0.1 --json --out o --petsc -snes_monitor")
    assert done.returncode == 0 and "SNES Function norm" in done.stderr
    document = json.loads(done.stdout)
    assert [len(document[key]) for key in ("branches", "folds", "hopfs", "at")] == [1, 2, 0, 3]
    for state in document["branches"][0]["points"]:
        assert set(state) >= STATE_KEYS | {"stable", "eigenvalues"}
    table = pandas.read_csv(tmp_path / "o/diagram.csv")
    assert list(table[table.kind == "fold"].rho.sort_values()) == pytest.approx(
        [fold["parameters"]["rho"] for fold in document["folds"]]
    )
    assert (tmp_path / "o/diagram.png").stat().st_size > 10_000

    again = cpbfem("plot o --format svg --json")
    assert json.loads(again.stdout) == document and (tmp_path / "o/diagram.svg").exists()

    refused = cpbfem(f"{LOOP} --out o")
    assert refused.returncode == 2 and "--overwrite" in refused.stderr
    other = cpbfem(f"{LOOP} --at 0.1 --out o --resume --set delta=0.06")
    assert other.returncode == 2 and "another model (it differs in delta)" in other.stderr


@pytest.mark.slow
def test_a_run_in_time_from_a_model_file_and_a_saved_state(cpbfem, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[parameters]\na = 2\n[rates]\nx = "a - x"\n[division]\nf = 0.4\nm = 0'
    )
    assert cpbfem("steady m.toml --out s").returncode == 0
    done = cpbfem("simulate m.toml --start s --until 20 --at 1 --schedule a=1:2,1:4 --json --out t")
    means = [state["mean"]["x"] for state in json.loads(done.stdout)["states"]]
    assert means == pytest.approx([1, 2], rel=1e-4)
    assert {"density.gif", "density.pvd", "trajectory.csv"} <= {
        p.name for p in (tmp_path / "t").iterdir()
    }


BAD = [
    ("steady toggle --set f=2", 2, "from 0 to 1"),
    ("steady toggle --set a1=-5", 2, "below zero"),
    ("steady toggle --set iptq=1", 2, "iptg"),
    ("branch toggle --vary iptg=1e-5:1e-5", 2, "empty"),
    ("steady feedback --domain 5 --petsc=-ksp_max_it=1", 1, "No steady state"),
]


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(("words", "status", "cause"), BAD)
def test_a_failure_is_one_message_and_its_status(cpbfem, words, status, cause, ranks):
    words, _, limit = words.partition(" --petsc=")
    extra = ["--petsc", limit.replace("=", " ")] if limit else []
    done = cpbfem(words, *extra, "--quiet", ranks=ranks)
    assert (done.returncode, done.stdout) == (status, "")
    assert done.stderr.count("error:") == 1 and cause in done.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("steady toggel", "toggle"),
        ("steady toggle --set f", "NAME=VALUE"),
        ("steady toggle --domain 0.5", "above 1"),
        ("steady toggle --domain 5,5,5", "one a species"),
        ("steady toggle --resolution 2.5", "whole number"),
        ("steady toggle --scheme published --domain auto", "as a number"),
        ("steady toggle --mesh paper --tol 1e-3", "only one"),
        ("steady toggle --resume", "--out"),
        ("steady toggle --start x=1", "lacks y"),
        ("steady toggle --start x=1,5,y=2", "decimal point"),
        ("steady toggle --petsc nonsense", "no PETSc option"),
        ("branch toggle", "--vary"),
        ("branch toggle --vary iptg=0:70e-6 --at 80uM", "outside the range"),
        ("steady toggle --set iptg=10", "has no unit"),
        ("steady toggle --method cells --cells 10000000000", "over the limit"),
        ("convert toggle --dilution included", "for SBML"),
        ("branch toggle --vary f=0.5:1.5", "from 0 to 1"),
        ("branch toggle --vary iptg=0:1uM --method cells", "unstable states"),
        ("simulate toggle --until 1", "needs a start"),
        ("simulate toggle --until -1 --start x=1,y=1", "above 0"),
        ("map toggle --vary m=0:1 --across m.x=0:1", "same parameter"),
        ("paper --figure 1", "no figure 1"),
        ("plot nothing", "nothing"),
    ],
)
def test_bad_input_names_its_cause(words, cause, capfd, monkeypatch, tmp_path):
    from cpbfem._cli import main

    monkeypatch.chdir(tmp_path)
    assert main(words.split()) == 2
    assert cause in capfd.readouterr().err


def test_what_was_reached_is_saved_even_without_an_output_folder(cpbfem, tmp_path):
    (tmp_path / "m.toml").write_text(
        '[parameters]\np = 1\n[rates]\nx = "1 + sqrt(p)"\n[division]\nf = 0.4\nm = 1'
    )
    done = cpbfem("branch m.toml --vary p=-1:1 --method homogeneous --json")
    assert done.returncode == 1 and not json.loads(done.stdout)["complete"]
    assert (tmp_path / "cpbfem-unfinished-1/result.npz").exists()


@pytest.mark.parametrize("words", ["--help", "steady bad.toml", "plot saved.npz --out o"])
def test_no_fenicsx_is_imported_for(words, tmp_path, request):
    (tmp_path / "bad.toml").write_text("[rates]\nx = 'a +'")
    (tmp_path / "saved.npz").write_bytes(
        (request.path.parent / "results/format_1.npz").read_bytes()
    )
    program = (
        "import atexit, sys; from cpbfem._cli import main;"
        "atexit.register(lambda: print({'dolfinx', 'petsc4py', 'mpi4py'} & set(sys.modules)));"
        f"sys.exit(main({words.split()}))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path
    )
    assert done.returncode == (2 if "bad" in words else 0)
    assert done.stdout.endswith("set()\n")


def test_blas_starts_no_threads():
    """They would compete with other ranks for the cores."""
    program = (
        "from cpbfem._cli import main; main('steady missing.toml'.split());"
        "from threadpoolctl import threadpool_info;"
        "print({pool['num_threads'] for pool in threadpool_info()})"
    )
    env = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, env=env)
    assert done.stdout == "{1}\n"


@pytest.mark.slow
def test_the_paper_figure_by_figure(cpbfem, tmp_path):
    done = cpbfem("paper --figure 2 --out p --json", ranks=2)
    assert sorted(json.loads(done.stdout)["files"]) == ["p/figure2.csv", "p/figure2.png"]
    table = pandas.read_csv(tmp_path / "p/figure2.csv")
    left = table[table.kind == "fold"].groupby("run").iptg.min()
    assert list(1e6 * left) == pytest.approx([8.79626, 4.91425, 1.36302], abs=1e-4)  # closed form


@pytest.mark.slow
def test_the_papers_densities_and_their_claims(cpbfem, tmp_path):
    done = cpbfem("paper --figure 4 --out p --json", ranks=2, timeout=900)
    (humps,) = json.loads(done.stdout)["claims"]
    assert humps["converged"] == "f = 0.25: 2; f = 0.5: 1"


def test_the_bar_pulses_again_when_the_share_is_unknown(monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    progress = Progress(quiet=False)
    for done, total in (0.5, 1), (None, None):
        progress(Status("solving").at(done))
        assert progress._bar.tasks[0].total == total
