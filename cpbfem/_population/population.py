"""What solvers and studies need of a population."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from mpi4py import MPI

from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import Meshing
from .._model import CellModel
from .._results import Run, State
from .starts import Start

# What a state holds beside its numbers: nothing, a coarse distribution, the density for a restart,
# or a fine distribution and the density.
Detail = Literal["numbers", "coarse", "restart", "full"]

NEGATIVE = 0.05  # the largest negative share of an answer's marginals


class Kept(NamedTuple):
    """A solution as a checkpoint or another rank gets it: the arguments of `restore`."""

    state: State
    fineness: float


class Population(ABC):
    """Identical cells, or a density in finite elements. Collective throughout."""

    comm: MPI.Intracomm
    scheme: type[Discretisation]
    meshing: Meshing
    untruncated: bool  # whether it has a density, on a domain that widens as far as needed

    @property
    def has_density(self) -> bool:
        return self.scheme.has_density

    def is_linear(self, model: CellModel) -> bool:
        """Whether the means have no effect on the cells. Then nothing folds or is unstable."""
        return self.untruncated and model.is_linear  # a fixed domain moves with the means

    def is_at_rest(self, model: CellModel) -> bool:
        """Whether the mesh stands still for eigenvalues, as its motion is no part of the model.

        A moving one slides sharp peaks over its elements, and carries cells across lines that none
        can cross.
        """
        return self.untruncated and not model.terms

    def is_contested(self, solution: Solution) -> bool:
        """Whether an invading kind of cell might take over."""
        if self.is_linear(solution.model):
            return False
        return solution.lacks_a_state or self.meshing.invader(solution) is not None

    def kept(self, solution: Solution, run: Run) -> Kept:
        state = self.describe(solution, run, "restart")
        if self.meshing.is_unmixed(solution):
            state = replace(state, unmixed=True)
        return Kept(state, self.meshing.fineness(solution))

    @abstractmethod
    def guesses(self, model: CellModel, levels: np.ndarray) -> Iterator[Solution]:
        """Guesses of a steady state near these levels, the cheapest first."""

    @abstractmethod
    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution: ...

    @abstractmethod
    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        """The solution of a state that this run has saved, on that state's mesh."""

    @abstractmethod
    def check(self, solution: Solution, negative: float = NEGATIVE) -> None:
        """Raise SolveError unless cells can be in this state."""

    @abstractmethod
    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        """The solution as a State. A `steady` one includes a heavy tail beyond the domain."""
