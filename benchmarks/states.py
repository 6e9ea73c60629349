"""Single states, against a dense solver and against simulated cells."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy import linalg

import cpbfem as cpb
from cpbfem._model.model import cell_of
from cpbfem._population.choice import with_density
from cpbfem._population.finding import StateSearch
from cpbfem._population.solver import SteadySolver
from cpbfem._settings import Settings
from cpbfem._solvers.linear import Shifted, Solver
from cpbfem._solvers.nonlinear import TOLERANCE

from .timing import command, timed, unit


def against_dense_lu():
    """Both step from the state at 30 µM to that at 33 µM.

    The dense method is charged one measured factorisation for each exact Newton step, and nothing
    for forming its matrix.
    """
    model = cell_of(cpb.models.toggle(f=0.25, iptg=30e-6))
    population = with_density(MPI.COMM_SELF, Settings(domain=(5, 5), resolution=29), model)
    equilibria = SteadySolver(population, "newton", print)
    guess = replace(
        StateSearch(equilibria, model).first([np.array([105, 0.77])]), model=model.set(iptg=33e-6)
    )
    seconds, _ = timed(lambda: equilibria.resolve(guess))

    system, u, steps = guess.system, guess.u, 0
    while np.linalg.norm(residual := system.residual(u, guess.model)) > TOLERANCE:
        u, steps = u - Solver(Shifted(system.jacobian(u, guess.model)), 1e-12)(residual), steps + 1
    operator, dense = Shifted(guess.jacobian()), np.empty((len(u), len(u)), order="F")
    for column in range(len(u)):
        dense[:, column] = operator.multiply(np.eye(1, len(u), column)[0])
    lu, _ = timed(lambda: linalg.lu_factor(dense, check_finite=False))
    times = f"{seconds:.2f} s against {steps} × {lu:.1f} s"
    yield f"{steps * lu / seconds:.0f}× at {len(u):,} unknowns: {times}"


def against_cells():
    """Each side reaches its own estimate of 0.1 %, with its own checks."""
    for name, model in {
        "feedback loop": cpb.models.feedback(),
        "toggle, 10 µM": cpb.models.toggle(),
        "toggle, 60 µM, f = 0.25": cpb.models.toggle(f=0.25, iptg=60e-6),
        "ring": cpb.models.load("ring"),
    }.items():
        cpb.simulate(model, 0.01, start=dict.fromkeys(model.species, 1), method="cells")  # compiles
        ours, _ = timed(lambda model=model: cpb.steady(model, tol=1e-3, stability=False))
        theirs, _ = timed(lambda model=model: cpb.steady(model, tol=1e-3, method="cells"))
        yield f"{theirs / ours:.1f}× for the {name}: {ours:.1f} s against {theirs:.1f} s"


def figure_3():
    words = "simulate toggle --set iptg=165uM --set m=2 --start x=5,y=5 --spread 0.25 --until 6"
    seconds, _ = timed(lambda: command(words))
    yield f"{seconds / unit():,.0f} products, {seconds:.0f} s"
