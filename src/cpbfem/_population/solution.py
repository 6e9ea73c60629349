"""A solution, and what the studies need of the population that it belongs to."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from .._model.model import Model
from .._results.state import Run, State
from .._solvers.system import Jacobian
from .starts import Start

# What a state holds beside its numbers: nothing, a coarse distribution, the density for a restart,
# or a fine distribution and the density.
Detail = Literal["numbers", "coarse", "restart", "full"]


class Solution(NamedTuple):
    system: Any  # a System whose scalars begin with ln⟨x_i⟩
    u: np.ndarray
    model: Model

    @property
    def log_mean(self) -> np.ndarray:
        return self.u[self.system.size :][: len(self.model.species)]

    @property
    def mean(self) -> np.ndarray:
        return np.exp(self.log_mean)

    @property
    def rate(self) -> float:
        """The scale of rates: the fastest of the mean cell's division, growth and the means."""
        rate = self.model._division_rate(self.mean[:, None], self.mean)[0]
        algebraic = self.u[self.system.size + len(self.model.species) :]
        rate = max([rate, *np.abs(algebraic[:-1]), *algebraic[-1:]])
        return float(rate) if 0 < rate < np.inf else 1.0

    def jacobian(self) -> Jacobian:
        return self.system.jacobian(self.u, self.model)


class Population(Protocol):
    """Homogeneous, or in finite elements. Collective throughout.

    Methods that change the mesh return a guess, or None if there is nothing to change.
    """

    comm: MPI.Intracomm

    def guesses(self, model: Model, mean: np.ndarray) -> Iterator[Solution]:
        """For a steady state near these means, the cheapest first."""

    def begin(self, model: Model, start: Start, fineness: float = 1) -> Solution: ...

    def restore(self, model: Model, state: State, fineness: float = 1) -> Solution:
        """A state of this same run, on its own mesh."""

    def fineness(self, solution: Solution) -> float: ...

    def refitted(self, solution: Solution, sketch: bool = False) -> Solution | None:
        """On a mesh and domain that suit it better. A `sketch` ignores a high resolution."""

    def rescaled(self, solution: Solution, factor: float) -> Solution | None:
        """With `factor` times as many intervals."""

    def widened(self, solution: Solution) -> Solution | None:
        """On a domain that holds every content that the network can reach."""

    def check(self, solution: Solution, negative: float = ...) -> float:
        """Raise SolveError unless it is a population. Returns how negative it is."""

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State: ...
