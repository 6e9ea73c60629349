"""A run writes over nothing but the result that it replaces, and says truly what it saved."""

import json
import shutil
import subprocess
import sys
import time
from fnmatch import fnmatch

import numpy as np
import pytest

import cpbfem as cpb
from cpbfem._cli import main
from cpbfem._results.output import outputs, patterns

MODEL = cpb.models.feedback()
ODE = {"method": "homogeneous"}
GAMMA = """[parameters]
k = 3
[rates]
x = "-x"
[bursts]
x = { rate = "k", size = 2 }
[division]
rate = 0
"""


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def names(folder):
    return {name for name in contents(folder) if name[0] != "."}


def diagram(out, **options):
    return cpb.branch(MODEL, "rho", (0.05, 0.2), out=out, **ODE, **options)


@pytest.fixture
def here(tmp_path, monkeypatch, capfd):
    """Runs the command in this process. Gives its status and its messages."""
    monkeypatch.chdir(tmp_path)
    return lambda words: (main(words.split()), capfd.readouterr().err)


@pytest.mark.parametrize("flag", ["", "--overwrite", "--resume"])
def test_a_fit_does_not_write_over_its_inputs(here, tmp_path, flag):
    (tmp_path / "fit.toml").write_text(GAMMA)
    np.savetxt(tmp_path / "fit.csv", np.arange(1.5, 50), header="GFP", comments="")
    before = contents(tmp_path)
    status, said = here(f"fit fit.toml fit.csv --free k --observe x=GFP --out . {flag}")
    assert status == 2 and "is an input" in said and contents(tmp_path) == before


@pytest.mark.parametrize("name", ["states.csv", "state_2.png", "result.npz"])
def test_other_files_are_not_written_over(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(cpb.InputError, match=f"{name} .*move that file"):
        cpb.steady_states(MODEL, out=tmp_path, overwrite=True, progress=pytest.fail, **ODE)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_result_that_a_run_starts_from_is_not_replaced(tmp_path):
    cpb.steady(MODEL, out=tmp_path, **ODE)
    before = contents(tmp_path)
    with pytest.raises(cpb.InputError, match="is an input"):
        cpb.simulate(MODEL, 1, start=tmp_path, out=tmp_path, overwrite=True, **ODE)
    assert contents(tmp_path) == before


def test_plot_draws_only_over_its_own_figures(here, tmp_path):
    diagram("a"), diagram("b", at=[0.1])
    shutil.copy("b/result.npz", "b.npz")
    before = contents(tmp_path / "b")
    assert here("plot a --out b")[0] == 2 and contents(tmp_path / "b") == before
    assert [here(words)[0] for words in ("plot a", "plot a --out c", "plot a --out c")] == [0] * 3
    status, said = here("plot b.npz --out c")
    assert status == 2 and "no part of this result" in said


def test_overwrite_removes_the_old_results_files_and_no_others(here, tmp_path):
    out = tmp_path / "o"
    cpb.simulate(MODEL, 0.01, start={"x": 1}, resolution=12, out=out)
    assert here("plot o --format svg")[0] == 0
    assert {"density/0000.vtu", "trajectory.svg"} <= names(out)
    (out / "trajectory.pdf").write_text("mine")
    diagram(out, overwrite=True)
    assert names(out) == {"result.npz", "diagram.csv", "diagram.png", "trajectory.pdf"}
    assert not (out / "density").exists()


@pytest.mark.mpi
def test_the_old_result_stands_until_the_new_one_is_whole(shared_path, comm):
    cpb.steady(MODEL, out=shared_path, **ODE)
    before = comm.bcast(contents(shared_path) if comm.rank == 0 else None)
    run = {"model": MODEL, "until": 1, "start": {"x": 1}, "resolution": 12, "out": shared_path}
    with pytest.raises(KeyboardInterrupt) as stopped:
        cpb.simulate(**run, overwrite=True, progress=lambda text: text.startswith("t ="))
    assert stopped.value.saved == shared_path / "unfinished.npz"
    assert all(contents(shared_path)[name] == before[name] for name in before if name[0] != ".")
    assert cpb.simulate(**run, resume=True).complete
    assert isinstance(cpb.load(shared_path), cpb.Trajectory)
    assert not names(shared_path) & {"unfinished.npz", "states.csv", "states.png"}


def test_a_second_run_is_refused_until_the_first_is_killed(tmp_path):
    program = (
        "import cpbfem as cpb, pathlib, time;"
        "cpb.branch(cpb.models.feedback(), 'rho', (0.05, 0.2), method='homogeneous', out='o',"
        "progress=lambda _: (pathlib.Path('begun').touch(), time.sleep(100)))"
    )
    with subprocess.Popen([sys.executable, "-c", program], cwd=tmp_path) as first:
        try:
            while not (tmp_path / "begun").exists() and first.poll() is None:
                time.sleep(0.02)
            for option in "overwrite", "resume":
                with pytest.raises(cpb.InputError, match="Another run"):
                    diagram(tmp_path / "o", **{option: True})
        finally:
            first.kill()
    assert diagram(tmp_path / "o", resume=True).complete


def test_a_full_disk_keeps_the_old_result_and_says_that_nothing_was_saved(tmp_path):
    cpb.steady(MODEL, out=tmp_path / "o", **ODE)
    before, words = contents(tmp_path / "o"), "steady feedback --out o --overwrite --json"
    # A limit on file sizes, set once MPI has made its shared memory, which is a file too.
    program = (
        "import resource, sys, cpbfem; from cpbfem._cli import main;"
        "cpbfem.steady(cpbfem.models.feedback());"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000));"
        f"sys.exit(main({words.split()}))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, cwd=tmp_path)
    assert done.returncode == 1 and b"could not be saved" in done.stderr
    assert json.loads(done.stdout)["states"]
    assert all(contents(tmp_path / "o")[name] == before[name] for name in before if name[0] != ".")


@pytest.mark.parametrize("kind", ["states", "diagram", "trajectory"])
def test_every_name_is_foreseen(kind):
    model = cpb.Model(
        {"x": "a*on - x"}, {"a": 2}, 0.4, 0, switches={"off -> on": 1, "on -> off": 1}
    )
    result = {
        "states": lambda: cpb.steady_states(model, resolution=12),
        "diagram": lambda: cpb.branch(model, "a", (1, 2), resolution=12),
        "trajectory": lambda: cpb.simulate(model, 0.01, start={"x": 1}, resolution=12),
    }[kind]()
    for name, _ in outputs(result, "pdf"):
        assert any(fnmatch(name, pattern) for pattern in patterns(kind, ["pdf"])), name
