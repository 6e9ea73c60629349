"""A population of identical cells."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from .._errors import BelowZero, FaultyRates
from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import Meshing
from .._fem.unknowns import Scalar, Unknowns
from .._measures import Distribution, Histogram
from .._model import CellModel
from .._model.kinetics.course import division_rate
from .._model.kinetics.faults import negative_events_in_states, negative_medium
from .._model.kinetics.identical import LOG_RANGE, derivatives, rates
from .._model.surroundings import at_levels, coordinates_of, named_surroundings, resolved
from .._results import Run, State
from .._solvers import Jacobian
from .population import Detail, Population
from .starts import Start
from .validity import check_levels

NOISELESS = (
    "Nothing makes these cells differ: division splits nothing, and there are no bursts. Each ends "
    "in a stable state of the ODE model, so that model's states and bifurcations are given. For a "
    "distribution, add bursts or choose another partition."
)
_WIDTH = 1e-4  # of a peak that stands for a point, relative


class IdenticalCells(Discretisation):
    has_density, size, placement = False, 0, None

    def __init__(self, comm: MPI.Intracomm, model: CellModel) -> None:
        d, count = len(model.species), len(model.definition.levels)
        self.comm, self.d, self.dofs = comm, d, count
        # Their density, ν and μ have no entries.
        means = Scalar("log_mean", d, differential=True)
        shared = Scalar("shared", count - d, differential=True)
        self.declare(Unknowns(["g"], [means, shared, Scalar("nu", 0), Scalar("mu", 0)]))

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return rates(model, u[:, None])[:, 0]

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        none, corner = np.zeros((len(u), 0)), derivatives(model, u[:, None])[0]
        return Jacobian(self.comm, None, none, none, corner, self.differential)


class Homogeneous(Population):
    scheme, untruncated = IdenticalCells, False

    def __init__(self, comm: MPI.Intracomm, model: CellModel) -> None:
        self.comm, self.meshing, self._system = comm, Meshing(), IdenticalCells(comm, model)

    def first_guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        return Solution(self._system, coordinates_of(model, levels), model)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        return self.first_guess(model, start.given_levels)

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        return self.first_guess(model, state.solved_levels)

    def check(self, solution: Solution, negative: float = 0) -> None:
        if np.abs(solution.parts.log_mean).max(initial=0) > 3 * LOG_RANGE:
            raise FaultyRates("the contents die out or grow without bound")
        check_levels(solution)
        if fault := negative_events_in_states(solution.model, solution.mean):
            raise FaultyRates(fault)
        if fault := negative_medium(solution.model, solution.coordinates):
            raise BelowZero(fault)

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State:
        return identical_state(solution.model, solution.levels, run)


class Alike(Homogeneous):
    """Cells that nothing makes differ. They gather at one point, which no mesh can follow.

    Its states have the distribution that finite elements were asked for: a narrow peak.
    """

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State:
        edges = [mean * np.array([0, 1 - _WIDTH, 1 + _WIDTH]) for mean in solution.mean]
        joint = Histogram(tuple(edges), np.pad(np.ones((1,) * len(edges)), (1, 0)))
        marginals = tuple(map(joint.project, range(len(edges))))
        peak = Distribution(marginals, joint, np.diag((_WIDTH * solution.mean) ** 2 / 3))
        return replace(super().describe(solution, run, detail), distribution=peak)


def identical_state(model: CellModel, levels: np.ndarray, run: Run) -> State:
    model, contents = at_levels(model.of_identical_cells().ramped(), levels)
    births = (model.definition.offspring - 1) * division_rate(model, contents)
    return State(
        parameters=dict(model.parameters),
        mean=model.by_species(resolved(model, levels)[: len(contents)]),
        cv=dict.fromkeys(model.species, 0.0),
        growth_rate=births - model.death_rate(contents, contents).item(),
        dofs=len(contents),
        **named_surroundings(model, levels),
        run=run,
    )
