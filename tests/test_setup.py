"""The set-up scripts, in copies that never reach a package index, and the shipped meshes."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import meshio
import numpy as np
import pytest

ROOT = Path(__file__).parents[1]

# Stands in for pip. It notes its last argument, and fails while a file named `offline` exists.
PIP = """
import os, sys
print(sys.argv[-1], file=open("requested", "a"))
sys.exit(os.path.exists("offline"))
"""
# Spares the seconds that the real one takes.
ENSUREPIP = "import venv; venv.EnvBuilder._setup_pip = lambda *arguments: None"


@pytest.fixture
def clone(tmp_path):
    clone = tmp_path / "a clone"
    shutil.copytree(ROOT / "scripts", clone / "scripts")
    for name in ("Makefile", "pyproject.toml", "environment.yml"):
        shutil.copy(ROOT / name, clone)
    (tmp_path / "fakes").mkdir()
    (tmp_path / "fakes" / "pip.py").write_text(PIP)
    (tmp_path / "fakes" / "sitecustomize.py").write_text(ENSUREPIP)
    return clone


def run(clone, *command, **variables):
    path = os.pathsep.join(filter(None, [str(clone.parent / "fakes"), os.getenv("PYTHONPATH")]))
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": path}
    environment |= {"CONDA_TOOL": ""} | variables
    return subprocess.run(command, cwd=clone, env=environment, capture_output=True, text=True)


def set_up(clone, *extras, **variables):
    return run(clone, "sh", "scripts/setup.sh", *extras, **variables)


def executable(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)


def test_failing_shims_are_passed_over(clone, tmp_path):
    for name in ("python", "python3", "python3.12", "python3.13", "python3.14"):
        executable(tmp_path / "shims" / name, "exit 127")
    executable(tmp_path / "versions/3.12.1/bin/python3", f'exec "{sys.executable}" "$@"')
    path = f"{tmp_path / 'shims'}{os.pathsep}{os.environ['PATH']}"
    found = run(clone, "sh", "scripts/find-python.sh", PYTHON="", PATH=path, PYENV_ROOT=tmp_path)
    assert found.stdout == f"{sys.executable}\n"


@pytest.mark.parametrize(
    ("variables", "message"),
    [({"PYTHON": "false"}, "Python 3.12 or later"), ({"CC": "no-such-compiler"}, "C compiler")],
)
def test_what_is_missing_is_named_with_a_way_to_get_it(clone, variables, message):
    result = set_up(clone, **variables)
    assert result.returncode == 1
    assert message in result.stderr and "apt install" in result.stderr
    assert not (clone / ".venv").exists()


def test_another_version_of_dolfinx_is_refused(clone, tmp_path):
    (tmp_path / "fakes" / "dolfinx.py").write_text("__version__ = '0.5.2'")
    result = set_up(clone)
    assert result.returncode == 1
    assert "DOLFINx 0.5.2" in result.stderr and "micromamba" in result.stderr


def test_a_failed_conda_is_named_with_the_way_round_it(clone, tmp_path):
    executable(tmp_path / "conda", 'echo "$@" > asked; exit 1')
    result = set_up(clone, CONDA_TOOL=str(tmp_path / "conda"))
    assert result.returncode == 1 and "CONDA_TOOL=none" in result.stderr
    assert (clone / "asked").read_text().endswith("--file environment.yml\n")


def test_an_existing_dolfinx_comes_before_conda(clone, tmp_path):
    clone = clone.rename(tmp_path / "clone")
    executable(tmp_path / "tools" / "micromamba", "touch asked; exit 1")
    executable(tmp_path / "tools" / "python3", f'exec "{sys.executable}" "$@"')
    path = f"{tmp_path / 'tools'}{os.pathsep}{os.environ['PATH']}"
    result = set_up(clone, PYTHON="", PATH=path, CC="no-such-compiler")
    assert "C compiler" in result.stderr and not (clone / "asked").exists()


def test_an_old_mpi4py_is_refused(clone, tmp_path):
    (tmp_path / "fakes" / "sitecustomize.py").write_text(
        "import mpi4py; mpi4py.__version__ = '3.1'"
    )
    result = set_up(clone)
    assert result.returncode == 1 and "mpi4py 3.1, and cpbfem needs 4" in result.stderr


@pytest.mark.slow
def test_a_venv_that_borrows_dolfinx_leaves_the_users_packages_out(clone, tmp_path):
    packages = Path(sysconfig.get_path("purelib", "posix_user", {"userbase": tmp_path / "local"}))
    packages.mkdir(parents=True)
    (packages / "stray.py").touch()
    # As in a Python that sees them, which the one that runs the tests need not be.
    seen = f"{ENSUREPIP}; import site; site.ENABLE_USER_SITE = True"
    (tmp_path / "fakes" / "sitecustomize.py").write_text(seen)
    home = {"PYTHONUSERBASE": str(tmp_path / "local")}
    assert set_up(clone, **home).returncode == 0
    assert "No module" in run(clone, ".venv/bin/python", "-c", "import stray", **home).stderr


@pytest.mark.slow
def test_a_set_up_on_an_existing_dolfinx_is_redone_if_interrupted_and_kept_if_not(clone):
    (clone / "offline").touch()
    assert set_up(clone).returncode == 1
    (clone / ".venv" / "debris").touch()
    (clone / "offline").unlink()
    assert set_up(clone).returncode == 0
    assert not (clone / ".venv" / "debris").exists()

    (clone / ".venv" / "keepsake").touch()
    for extras in ([], ["test"], ["test"]):
        assert set_up(clone, *extras).returncode == 0
    assert (clone / ".venv" / "keepsake").exists()
    requested = (clone / "requested").read_text().splitlines()
    assert requested == [str(clone), str(clone), f"{clone}[test]"]  # and never the DOLFINx wheel
    assert run(clone, ".venv/bin/mpiexec", "--version").returncode == 0


@pytest.mark.parametrize(
    ("seconds", "code", "status"),
    [("60", "exit(3)", 3), ("0.1", "import signal; signal.pause()", 124)],
)
def test_time_limit(clone, seconds, code, status):
    limited = run(
        clone, sys.executable, "scripts/time_limit.py", seconds, sys.executable, "-c", code
    )
    assert limited.returncode == status


def triangles(name):
    mesh = meshio.read(ROOT / "meshes" / name)
    corners = mesh.points[mesh.cells_dict["triangle"], :2]
    areas = abs(np.linalg.det(corners[:, 1:] - corners[:, :1])) / 2
    assert (corners.min(), corners.max(), areas.sum()) == pytest.approx((0, 1, 1))
    return mesh.points, areas


def test_the_paper_mesh_has_about_the_papers_size():
    points, areas = triangles("paper.msh")
    edges = len(points) + len(areas) - 1  # Euler's formula
    assert (len(areas), len(points) + edges) == pytest.approx((4088, 8297), rel=0.02)
    assert areas.max() < 5 * areas.min()


def test_the_graded_mesh_follows_its_law():
    points, _ = triangles("graded.msh")
    s = np.arcsinh(points[:, :2] * np.sinh(5)) / 5
    assert 32 * s == pytest.approx(np.round(32 * s), abs=1e-6)
