"""What cannot be simulated ends in a message, on every rank."""

import signal

import numpy as np
import pytest
from mpi4py import MPI
from simulated import around, evolve, new_run, steady

from cpbfem import _cells
from cpbfem._errors import InputError, SolveError
from cpbfem._model.kinetics.protocol import Protocol
from cpbfem._model.model import Model
from cpbfem.models import feedback

POLYNOMIAL = Model(
    {"x": "a + b*x + c*x^2"}, {"a": 1, "b": 0, "c": 0, "g": 1}, f=0.4, division_rate="g"
)


def either_state(n, rng):
    """Starts a whole replica near one of the feedback loop's two stable states."""
    return np.full((1, n), rng.choice([0.03, 0.7]))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"a": -1}, "below zero"),
        ({"a": 0, "b": -1}, "x dies out"),
        ({"b": 2}, "x grows without bound"),
        ({"c": 1}, "grow without bound"),
        ({"b": -1e6}, "too stiff"),
        ({"g": -1}, "division rate is negative"),
        ({"a": 0, "g": 0}, "No cell divides"),
    ],
)
def test_models_without_a_steady_state(values, cause):
    with pytest.raises(SolveError, match=cause):
        steady(POLYNOMIAL.set(**values), around(1), cells=1000)


@pytest.mark.mpi
@pytest.mark.parametrize("start", [1, 4])
def test_a_rate_that_is_not_a_number_now_or_later(start):
    with pytest.raises(SolveError, match="not finite"):
        evolve(Model({"x": "5 + sqrt(3 - x)"}, f=0.5, m=1), around(start), [1])


@pytest.mark.mpi
def test_a_failure_on_one_rank_reaches_all():
    comm = MPI.COMM_WORLD
    draw = around(1e3 if comm.rank == comm.size - 1 else 1e-3)
    with pytest.raises(SolveError, match="grow without bound"):
        evolve(POLYNOMIAL.set(a=0, c=1), draw, [1])


@pytest.mark.slow
def test_replicas_in_different_states():
    with pytest.raises(SolveError, match="different states"):
        steady(feedback(rho=0.11), either_state, cells=4000)


def test_a_time_course_warns_of_replicas_in_different_states():
    run = new_run()
    list(
        _cells.evolve(
            Protocol.constant(feedback(rho=0.11)._cell, 2), either_state, run, [1, 2], cells=4000
        )
    )
    (warning,) = run.warnings
    assert "replicas' means differ" in warning


@pytest.mark.slow
def test_means_that_keep_oscillating():
    # With Γ = 1 the means obey the repressilator's equations, whose steady state is unstable here.
    rates = {x: f"4/(1 + mean({z})^4)" for x, z in ("xz", "yx", "zy")}
    with pytest.raises(SolveError, match="keep oscillating"):
        steady(Model(rates, f=0.5, m=0), around(1, 2, 3), cells=8000)


@pytest.mark.slow
def test_contents_that_die_out_slowly(monkeypatch):
    monkeypatch.setattr(_cells.settling, "_LONGEST", 300)
    with pytest.raises(SolveError, match="still falling"):
        steady(Model({"x": "0.99*x"}, f=0.4, m=1), around(1), cells=8000)


def test_a_tolerance_out_of_reach():
    with pytest.raises(SolveError, match="would take"):
        steady(POLYNOMIAL, around(1), cells=1000, tol=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"model": POLYNOMIAL.with_terms(lambda *arguments: 0)}, "extra terms"),
        ({"cells": 10}, "1000 or more"),
        ({"seed": -1}, "seed"),
        ({"tol": 0}, "tolerance"),
        ({"draw": around(-1)}, "not negative"),
        ({"draw": around(0)}, "above zero"),
        ({"draw": around(1, 1)}, "shape"),
    ],
)
def test_bad_input(change, cause):
    with pytest.raises(InputError, match=cause):
        steady(**{"model": POLYNOMIAL, "draw": around(1)} | change)


def test_ctrl_c_ends_a_run_that_would_go_on_for_days():
    previous = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
            evolve(POLYNOMIAL, around(1), [1e9])
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, previous)
