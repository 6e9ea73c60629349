"""The number of ranks does not change the answer."""

import json
import subprocess
import sys

import pytest

import cpbfem as cpb
from cpbfem._model import Model, cell_of
from cpbfem._settings import Settings, useful_ranks

slow = pytest.mark.slow
SMALL = "steady toggle --set f=0.25 --set iptg=60uM --domain 5 --resolution 14"


def means(done, *keys):
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    numbers = []
    for key in keys:
        for state in document[key]:
            # A fold is placed by its parameter. Its means slide along the curve by a few 1e-6.
            numbers += (
                [1e6 * state["parameters"]["iptg"]] if key == "folds" else state["mean"].values()
            )
    return numbers


@pytest.mark.parametrize(
    ("words", "keys", "counts"),
    [
        pytest.param(SMALL, ["states"], (2,)),
        pytest.param(SMALL, ["states"], (3,), marks=slow),
        pytest.param("steady toggle --set f=0.25 --set iptg=60uM", ["states"], (2,), marks=slow),
        pytest.param("steady ring --domain 4 --resolution 8", ["states"], (2, 3), marks=slow),
        pytest.param("steady toggle --mesh paper --scheme published", ["states"], (2,), marks=slow),
        pytest.param(
            "steady toggle --domain 5 --resolution 12 --no-stability",
            ["states"],
            (4, 8),
            marks=slow,
        ),
        pytest.param(
            "branch toggle --set f=0.25 --vary iptg=25uM:45uM --at 33uM --domain 5",
            ["folds", "at"],
            (2,),
            marks=slow,
        ),
    ],
)
def test_same_means(cpbfem, words, keys, counts):
    serial = means(cpbfem(f"{words} --json"), *keys)
    for ranks in counts:
        parallel = means(cpbfem(f"{words} --json", ranks=ranks, timeout=900), *keys)
        assert parallel == pytest.approx(serial, rel=1e-6)


@slow
def test_independent_runs_share_the_ranks(cpbfem, tmp_path):
    done = cpbfem("steady feedback --each f=0.5,0.4,0.3 --json --out o", ranks=2)
    results = json.loads(done.stdout)["results"]
    assert [result["states"][0]["parameters"]["f"] for result in results] == [0.5, 0.4, 0.3]
    assert sorted(path.name for path in (tmp_path / "o").iterdir()) == ["f=0.3", "f=0.4", "f=0.5"]


def test_an_error_on_one_rank_ends_all_with_one_message(command):
    program = (
        "from mpi4py import MPI; import sys; from cpbfem._fem import upwind;"
        "from cpbfem._cli import main\n"
        "if MPI.COMM_WORLD.rank == 1: upwind.Upwind.residual = lambda *_: 1 / 0\n"
        "sys.exit(main(['steady', 'feedback', '--domain', '5']))"
    )
    words = [*command(ranks=2)[:3], sys.executable, "-c", program]
    done = subprocess.run(words, capture_output=True, text=True, timeout=120)
    assert done.returncode != 0
    assert done.stderr.count("cpbfem: error:") == 1 and "Traceback" not in done.stderr


@slow
def test_a_small_job_is_left_to_one_rank(cpbfem, tmp_path, monkeypatch):
    monkeypatch.delenv("CPBFEM_ALL_RANKS")
    words = "steady feedback --json"
    assert means(cpbfem(f"{words} --out o", ranks=3), "states") == means(cpbfem(words), "states")
    assert (tmp_path / "o" / "result.npz").exists()
    failed = cpbfem(words, "--petsc", "-snes_max_it 0 -ksp_max_it 1", ranks=2)
    assert failed.returncode == 1 and failed.stderr.count("cpbfem: error:") == 1


@pytest.mark.parametrize(
    ("options", "d", "for_curves", "ranks"),
    [
        ({"method": "homogeneous"}, 3, False, 1),
        ({}, 1, False, 1),
        ({}, 2, True, 1),
        ({"resolution": 1000}, 2, True, 1250),  # 12 million unknowns
        ({"tol": 1e-6}, 2, False, None),
        ({"method": "cells"}, 1, False, None),
    ],
)
def test_ranks_are_used_as_far_as_they_help(options, d, for_curves, ranks):
    model = cell_of(Model(dict.fromkeys("xyz"[:d], 1), f=0.5, m=0))
    assert useful_ranks(Settings(**options), model, for_curves) == ranks


@pytest.mark.mpi
def test_groups_can_be_formed_without_end(comm):
    for _ in range(2100):  # MPICH has 2,048 communicators
        sizes = cpb.in_groups(lambda _, group: group.size, range(comm.size))
    assert sizes == [1] * comm.size
