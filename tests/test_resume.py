"""A run that is stopped, however rudely, resumes to the same answer."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from itertools import count

import networks
import pytest

import cpbfem as cpb
from cpbfem._studies import job

BRANCH = "branch feedback --vary rho=0.05:0.2 --at 0.1 --step 0.12"
SIMULATE = "simulate feedback --start x=0.2 --until 30 --at 2,10 --schedule rho=0:0.05,30:0.2"
MAP = "map feedback --vary rho=0.05:0.2 --across delta=0.03:0.06 --at 0.05 --resolution 30"
KEYS = {BRANCH: ("folds", "at"), SIMULATE: ("states",), MAP: ("at",)}


def numbers(done, words):
    assert done.returncode == 0, done.stderr
    document = json.loads(done.stdout)
    assert document["complete"]
    states = [state for key in KEYS[words] for state in document[key]]
    return [number for s in states for number in (s["mean"]["x"], s["parameters"]["rho"])]


def stop(command, folder, words, number, delay, ranks=1):
    """Signal the run a while after its next save. Returns its status and messages."""
    result = folder / "o/result.npz"

    def stamp():
        return result.stat().st_mtime_ns if result.exists() else None

    before, line = stamp(), command(*words.split(), "--out", "o", "--resume", ranks=ranks)
    with subprocess.Popen(
        line, cwd=folder, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        while stamp() == before and run.poll() is None:
            time.sleep(0.01)
        time.sleep(delay)
        if run.poll() is None:
            os.killpg(run.pid, number)
        errors = run.communicate(timeout=120)[1]
    return run.returncode, errors


@pytest.mark.parametrize(
    "words",
    [BRANCH, SIMULATE, MAP],
    ids=lambda w: w.split()[0],
)
@pytest.mark.slow
def test_signals_at_random_moments(cpbfem, command, tmp_path, words):
    expected, rng = numbers(cpbfem(f"{words} --json"), words), random.Random(0)
    for number in signal.SIGTERM, signal.SIGINT, signal.SIGUSR1:
        status, errors = stop(command, tmp_path, words, number, rng.uniform(0, 0.1))
        assert status == 1 and "--resume" in errors and "Traceback" not in errors
        assert not cpb.load(tmp_path / "o").complete
    for _ in range(2):
        stop(command, tmp_path, words, signal.SIGKILL, rng.uniform(0, 1.3))
    resumed = cpbfem(f"{words} --json --out o --resume", ranks=2)
    assert numbers(resumed, words) == pytest.approx(expected, rel=1e-5)
    assert not list((tmp_path / "o").glob(".*.tmp"))


@pytest.mark.slow
def test_from_two_ranks_to_one(cpbfem, command, tmp_path):
    expected = numbers(cpbfem(f"{BRANCH} --json"), BRANCH)
    stop(command, tmp_path, BRANCH, signal.SIGTERM, 1.2, ranks=2)
    assert not cpb.load(tmp_path / "o").complete
    resumed = cpbfem(f"{BRANCH} --json --out o --resume")
    assert numbers(resumed, BRANCH) == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.mpi
def test_a_run_may_stop_between_any_two_solves(shared_path, monkeypatch):
    def run(**options):
        return cpb.branch(networks.self_activation(), "a", (2, 4.5), at=[3], **options)

    def summary(diagram):
        return networks.values([*diagram.folds, *diagram.invasions, *diagram.at])

    expected, stops = summary(run()), 0
    monkeypatch.setattr(job, "_QUIET_SECONDS", -1)
    for patience in count(150, 170):
        calls = count()
        try:
            diagram = run(out=shared_path, resume=True, progress=lambda _: next(calls) > patience)  # noqa: B023
            break
        except KeyboardInterrupt:
            assert next(calls) == patience + 2  # at once
            stops += 1
    assert stops > 2 and summary(diagram) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("options", [{}, {"method": "cells", "cells": 4000}], ids=str)
def test_a_search_for_states_can_be_stopped(monkeypatch, options):
    texts = []
    monkeypatch.setattr(job, "_QUIET_SECONDS", -1)
    with pytest.raises(KeyboardInterrupt):
        cpb.steady(
            cpb.models.feedback(), progress=lambda t: texts.append(t) or len(texts) > 2, **options
        )
    assert len(texts) == 3 and texts[-1] == texts[-2]  # so within a stage


@pytest.mark.slow
def test_a_full_disk(cpbfem, tmp_path):
    expected = numbers(cpbfem(f"{BRANCH} --json"), BRANCH)
    # A limit on file sizes, set once MPI has made its shared memory, which is a file too.
    program = (
        "import resource, sys; from mpi4py import MPI; from cpbfem._cli import main;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000));"
        f"sys.exit(main({[*BRANCH.split(), '--out', 'o']}))"
    )
    words = [sys.executable, "-c", program]
    failed = subprocess.run(words, capture_output=True, text=True, cwd=tmp_path, timeout=300)
    assert failed.returncode == 1 and "Free some space" in failed.stderr
    assert not cpb.load(tmp_path / "o").complete
    resumed = cpbfem(f"{BRANCH} --json --out o --resume")
    assert numbers(resumed, BRANCH) == pytest.approx(expected, rel=1e-5)
