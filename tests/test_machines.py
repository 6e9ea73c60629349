"""Compilers, libraries and file systems other than the usual."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from petsc4py import PETSc

import cpbfem as cpb
from cpbfem import _fenicsx
from cpbfem._files import atomic
from cpbfem._results.archive import Reader

CELLS = """
import cpbfem as cpb
state = cpb.simulate(cpb.models.toggle(), 1, start={"x": 100, "y": 1}, method="cells", cells=4096)
print(state.states[0].mean["x"])
"""


@pytest.mark.slow
def test_a_compiler_that_reassociates_gives_the_same_cells():
    def mean(compiler):
        more = {"env": os.environ | {"CC": compiler}, "check": True, "capture_output": True}
        return float(subprocess.run([sys.executable, "-c", CELLS], **more).stdout)

    assert mean("gcc -fassociative-math -fno-signed-zeros") == pytest.approx(mean("gcc"), rel=1e-9)


def test_a_compiler_that_cannot_be_told_is_refused(tmp_path, monkeypatch):
    (compiler := tmp_path / "cc").write_text('#!/bin/sh\nexec gcc "$@" -ffinite-math-only\n')
    compiler.chmod(0o755)
    monkeypatch.setenv("CC", str(compiler))
    with pytest.raises(cpb.SolveError, match="reorders arithmetic or ignores NaN"):
        cpb.steady(cpb.Model({"x": "1.0625 - x"}, f=0.5, m=0), method="cells")


def test_another_dolfinx_is_named(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("dolfinx.__version__", "0.9.0")
        with pytest.raises(cpb.SolveError, match=r"DOLFINx 0\.9\.0"):
            _ = cpb.steady
    monkeypatch.setattr(PETSc, "ScalarType", complex)
    with pytest.raises(cpb.SolveError, match="computes in complex"):
        _fenicsx.start()


def test_an_old_mpi4py_is_named(monkeypatch):
    monkeypatch.setattr("mpi4py.__version__", "3.1.6")
    with pytest.raises(cpb.SolveError, match=r"mpi4py 3\.1\.6, and cpbfem needs 4"):
        _ = cpb.steady


@pytest.mark.slow
@pytest.mark.mpi
def test_mumps_is_asked_for_only_on_several_ranks(comm, monkeypatch):
    monkeypatch.setattr(PETSc, "Sys", type("Sys", (PETSc.Sys,), {"hasExternalPackage": [].count}))
    options = {"scheme": "published", "start": {"x": 0.8}, "stability": False}
    if comm.size == 1:
        assert cpb.steady(cpb.models.feedback(), **options).mean["x"] > 0
    else:
        with pytest.raises(cpb.InputError, match="no MUMPS"):
            cpb.steady(cpb.models.feedback(), **options)


@pytest.mark.slow
def test_a_run_in_time_outlasts_many_failed_linear_solves():
    model, options = cpb.models.feedback(), {"start": {"x": 0.1}, "domain": 5, "resolution": 60}
    hampered = cpb.simulate(model, 12, petsc="-ksp_max_it 5", **options).states[0]
    assert hampered.mean == pytest.approx(cpb.simulate(model, 12, **options).states[0].mean, 1e-3)


@pytest.mark.mpi
def test_a_resumed_run_reads_nothing_from_the_file_that_it_replaces(shared_path, monkeypatch):
    """Across NFS clients a replaced file is gone, even for those who hold it open."""

    def run(**more):
        options = {"start": {"x": 1}, "at": [0.01], "out": shared_path, "format": "svg"}
        return cpb.simulate(cpb.models.feedback(), 0.2, **options, **more)

    def array(reader, name, read=Reader.array):
        assert os.fstat(reader._zip.fp.fileno()).st_nlink, "a stale file handle"
        return read(reader, name)

    monkeypatch.setattr("cpbfem._results.delivery.Destination.draw", lambda *_: None)
    with pytest.raises(KeyboardInterrupt):
        run(progress=lambda text: float(text.split()[2]) > 0.05)
    monkeypatch.setattr(Reader, "array", array)
    run(resume=True)
    first = cpb.load(shared_path).states[0]
    again = cpb.simulate(cpb.models.feedback(), 1e-6, start=first).states[0]
    assert again.cv == pytest.approx(first.cv, rel=1e-3)


def test_writing_clears_the_drafts_of_killed_runs_and_no_others(tmp_path):
    dead, foreign = (tmp_path / f".{name}.0123456789ab.tmp" for name in ("state_2.png", "a.doc"))
    dead.touch()
    foreign.touch()
    with atomic(tmp_path / "a.png", overwrite=True), atomic(tmp_path / "b.csv", overwrite=True):
        pass
    assert {path.name for path in tmp_path.iterdir()} == {"a.png", "b.csv", foreign.name}


def test_a_killed_run_leaves_no_shared_memory():
    script = "import os, cpbfem; cpbfem.steady; print(os.getpid(), flush=True); os._exit(0)"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert not Path(f"/dev/shm/mpich_shm_{int(run.stdout):x}_0").exists()
