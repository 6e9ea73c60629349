"""A population of identical cells."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .._errors import FaultyRates
from .._fem import Density
from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import Meshing
from .._fem.unknowns import Scalar, Unknowns
from .._measures import Distribution, Histogram
from .._model import CellModel
from .._model.kinetics.course import division_rate
from .._model.kinetics.faults import negative_bursts
from .._model.kinetics.identical import LOG_RANGE, derivatives, rates
from .._results import Run, State
from .._solvers import Jacobian
from .population import Detail, Population
from .starts import Start

NOISELESS = (
    'Nothing makes these cells differ: the partition is "none", and there are no bursts. Each ends '
    "in a stable state of the ODE model, so that model's states and bifurcations are given. For a "
    "distribution, add bursts or choose another partition."
)
_WIDTH = 1e-4  # of a peak that stands for a point, relative


class IdenticalCells(Discretisation):
    has_density, size = False, 0

    def __init__(self, comm: MPI.Intracomm, d: int) -> None:
        self.comm, self.d, self.dofs = comm, d, d
        self.domain = np.ones(d)
        # Their density, ν and μ have no entries.
        means = Scalar("log_mean", d, differential=True)
        self.declare(Unknowns(["g"], [means, Scalar("nu", 0), Scalar("mu", 0)]))

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return rates(model, u[:, None])[:, 0]

    def jacobian(self, u: np.ndarray, model: CellModel, moving: bool = True) -> Jacobian:
        none, corner = np.zeros((self.d, 0)), derivatives(model, u[:, None])[0]
        return Jacobian(self.comm, None, none, none, corner, self.differential)

    def density(self, u: np.ndarray, model: CellModel) -> Density:
        raise NotImplementedError("the ODE model has no density")


class Homogeneous(Population):
    scheme, untruncated = IdenticalCells, False

    def __init__(self, comm: MPI.Intracomm, d: int) -> None:
        self.comm, self.meshing, self._system = comm, Meshing(), IdenticalCells(comm, d)

    def guesses(self, model: CellModel, mean: np.ndarray) -> Iterator[Solution]:
        yield Solution(self._system, np.log(mean), model)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        return next(self.guesses(model, start.contents))

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        return next(self.guesses(model, state.means))

    def check(self, solution: Solution, negative: float = 0) -> None:
        if np.abs(solution.u).max() > 3 * LOG_RANGE:
            raise FaultyRates("the contents die out or grow without bound")
        if fault := negative_bursts(solution.model, solution.mean[:, None], solution.mean):
            raise FaultyRates(fault)

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        return identical_state(solution.model, solution.mean, run)


class Alike(Homogeneous):
    """Cells that nothing makes differ. They gather at one point, which no mesh can follow.

    Its states have the distribution that finite elements were asked for: a narrow peak.
    """

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        edges = [mean * np.array([0, 1 - _WIDTH, 1 + _WIDTH]) for mean in solution.mean]
        joint = Histogram(tuple(edges), np.pad(np.ones((1,) * len(edges)), (1, 0)))
        marginals = tuple(map(joint.project, range(len(edges))))
        peak = Distribution(marginals, joint, np.diag((_WIDTH * solution.mean) ** 2 / 3))
        return replace(super().describe(solution, run, detail), distribution=peak)


def identical_state(model: CellModel, contents: np.ndarray, run: Run) -> State:
    return State(
        parameters=dict(model.parameters),
        mean=dict(zip(model.species, contents.tolist(), strict=True)),
        cv=dict.fromkeys(model.species, 0.0),
        growth_rate=division_rate(model, contents),
        dofs=len(contents),
        run=run,
    )
