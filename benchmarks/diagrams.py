"""Whole diagrams, against the clock and against other ways to compute them."""

import tempfile
from contextlib import suppress
from functools import cache
from statistics import median

import numpy as np
from mpi4py import MPI

import cpbfem as cpb
from cpbfem._continuation.arclength.corrector import correct
from cpbfem._continuation.arclength.parameter_axis import Axis
from cpbfem._continuation.arclength.predictor import point_at
from cpbfem._continuation.arclength.step_limits import PASSING
from cpbfem._continuation.equations import SteadyStates
from cpbfem._model.model import cell_of
from cpbfem._population.choice import with_density
from cpbfem._population.finding import StateSearch
from cpbfem._population.solver import SteadySolver
from cpbfem._settings import Settings
from cpbfem._solvers.nonlinear import TOLERANCE

from . import timing
from .timing import command, once, timed, unit

MAIN_JOB = "branch toggle --set f=0.25 --domain 5 --vary iptg=0:70e-6"
MAP_JOB = "map toggle --domain 5 --vary iptg=0:70e-6 --across f=0.2:0.5"
FOLDS = np.array([28.114, 38.251])  # µM, converged; see docs/accuracy.md
MODEL, AXIS = cpb.models.toggle(f=0.25, iptg=0), Axis("iptg", 0, 70e-6)
CELL = cell_of(MODEL)


def main_job():
    command("steady toggle --domain 5 --resolution 8")  # compiles the forms
    ratios, times = [], []
    for _ in range(timing.REPEATS):
        before = unit()
        seconds, diagram = once(lambda: command(MAIN_JOB))
        times.append(seconds)
        ratios.append(2 * seconds / (before + unit()))
    miss = np.abs([1e6 * fold["parameters"]["iptg"] for fold in diagram["folds"]] - FOLDS).max()
    yield f"{median(ratios):,.0f} products, {median(times):.1f} s; folds within {miss:.3f} µM"


@cache
def ours():
    """On one fixed mesh, which the other methods can share."""
    options = {"mesh": "graded", "stability": False, "start": {"x": 155, "y": 0.1}}
    cpb.steady(MODEL, **options)
    seconds, diagram = timed(lambda: cpb.branch(MODEL, "iptg", (0, 70e-6), **options))
    return seconds, np.array([1e6 * fold.parameters["iptg"] for fold in diagram.folds])


def first_state():
    population = with_density(MPI.COMM_SELF, Settings(domain=(5, 5), mesh="graded"), CELL)
    return StateSearch(SteadySolver(population, "newton", print), CELL).first(
        [np.array([155, 0.1])]
    )


def fixed_steps(step):
    """Eq. 4.5 with Broyden's method, helped by our scaling of arclength. Returns the folds."""
    first = first_state()
    equations = SteadyStates(first.system, CELL, (AXIS,), "broyden", TOLERANCE)
    u = equations.unknowns(first)
    secant, values = point_at(equations, u, np.array([0, 0, 1.0])).tangent, [0.0]
    while 0 <= u[-1] < 1 and len(values) < 30 / step:
        reached = correct(equations, u + step * secant, equations.position(secant), PASSING)
        secant, u = (reached - u) / np.linalg.norm(equations.position(reached - u)), reached
        values.append(70 * u[-1])
    turns = np.flatnonzero(np.diff(np.sign(np.diff(values)))) + 1
    return np.sort(np.take(values, turns)) if u[-1] >= 1 else []


def against_the_papers_algorithm():
    seconds, folds = ours()
    for step in 0.2, 0.14, 0.1, 0.07, 0.05, 0.03:  # only the longest that works is charged
        with suppress(cpb.SolveError):
            found = fixed_steps(step)
            if len(found) == 2 and np.abs(found - folds).max() < 0.05:
                theirs, _ = timed(lambda step=step: fixed_steps(step))
                yield f"{theirs / seconds:.1f}×: {seconds:.1f} s against {theirs:.1f} s, ds {step}"
                return
    yield "no fixed step finds both folds to 0.05 µM"


def untruncated():
    seconds, _ = timed(lambda: command("branch toggle --set f=0.25 --vary iptg=0:70e-6"))
    yield f"{seconds / unit():,.0f} products, {seconds:.0f} s"


def toggle_map():
    seconds, _ = once(lambda: command(MAP_JOB))
    yield f"{seconds / unit():,.0f} products, {seconds:.0f} s"


def whole_paper():
    with tempfile.TemporaryDirectory() as folder:
        seconds, _ = once(lambda: command(f"paper --out {folder}"))
    yield f"{seconds / 60:.0f} min"
