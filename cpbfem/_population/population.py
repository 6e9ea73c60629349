"""What solvers and studies need of a population."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from .._fem.discretisation import Discretisation, Solution
from .._fem.generations import fastest, later
from .._fem.meshing.interface import GridMeshing, Meshing
from .._fem.meshing.memory import shortage
from .._log import tolerated
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._results import Run, State
from . import validity
from .evolution import Moment, evolve
from .starts import Start

# What a state holds beside its numbers: nothing, a coarse distribution, the density for a restart,
# or a fine distribution and the density.
Detail = Literal["numbers", "coarse", "restart", "full"]

NEGATIVE = 0.05  # the largest negative share of an answer's marginals
_GENERATIONS = 12  # in which the cells of a guess settle


class Kept(NamedTuple):
    """A solution as a checkpoint or another rank gets it: the arguments of `restore`."""

    state: State
    fineness: float


class Population(ABC):
    """Identical cells, or a density in finite elements. Collective throughout."""

    comm: MPI.Intracomm
    scheme: type[Discretisation]
    meshing: Meshing
    untruncated: bool  # whether it has a density, over all contents

    @property
    def has_density(self) -> bool:
        return self.scheme.has_density

    def is_linear(self, model: CellModel) -> bool:
        """Whether the means have no effect on the cells. Then nothing folds or is unstable."""
        return self.untruncated and model.is_linear  # a fixed domain moves with the means

    def kept(self, solution: Solution, run: Run) -> Kept:
        state = self.describe(solution, run, "restart")
        if self.meshing.is_isolated(solution):
            state = replace(state, unmixed=True)
        return Kept(state, self.meshing.fineness(solution))

    def in_time(self, start: Solution, legs: np.ndarray) -> Iterator[tuple[float, Solution]]:
        """Roughly where the population gets to in each leg, which is a number of divisions."""
        now = Moment(0, start, 0.01 / start.rate, Protocol.constant(start.model, np.inf))
        for leg in legs:
            end = now.time + leg / now.solution.rate
            *_, now = evolve(self.meshing, self.check, now, end, 1e-2)
            yield now.time, now.solution

    def guesses(self, model: CellModel, levels: np.ndarray) -> Iterator[Solution]:
        """Guesses of a steady state near these levels, the nearest first."""
        yield self.first_guess(model, levels)

    @abstractmethod
    def first_guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        """Any plausible population with these levels."""

    @abstractmethod
    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution: ...

    @abstractmethod
    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        """The solution of a state that this run has saved, on that state's mesh."""

    @abstractmethod
    def check(self, solution: Solution, negative: float = NEGATIVE) -> None:
        """Raise SolveError unless cells can be in this state."""

    @abstractmethod
    def describe(self, solution: Solution, run: Run, detail: Detail) -> State: ...


class Heterogeneous(Population):
    """A density, in either frame."""

    meshing: GridMeshing

    def __init__(self, meshing: GridMeshing, model: CellModel) -> None:
        self.comm, self.settings, self.meshing = meshing.comm, meshing.settings, meshing
        if resolution := self.settings.resolution:
            count = meshing.unknowns(resolution ** len(model.species))
            if why := shortage(self.comm, count, model):
                raise InputError(f"The resolution is too high: {why}. Lower it, or use more nodes.")

    def guesses(self, model: CellModel, levels: np.ndarray) -> Iterator[Solution]:
        """The levels are held, so that these lead to unstable states too."""
        guess = self.first_guess(model, levels)
        with tolerated("the cells near these levels give no guess"):
            yield (guess := later(later(guess, _GENERATIONS), _GENERATIONS))
        with tolerated("the fastest-growing density gives no guess"):
            yield fastest(guess)

    def check(self, solution: Solution, negative: float = NEGATIVE) -> None:
        validity.check(solution, negative)
