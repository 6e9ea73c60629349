"""A solution, and what the studies need of the population that it belongs to."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from .._measures.histogram import Histogram
from .._model.cell_model import CellModel
from .._records.state import Run, State
from .._solvers.system import Jacobian
from .starts import Start

# What a state holds beside its numbers: nothing, a coarse distribution, the density for a restart,
# or a fine distribution and the density.
Detail = Literal["numbers", "coarse", "restart", "full"]


class Solution(NamedTuple):
    system: Any  # a System whose scalars begin with ln⟨x_i⟩
    u: np.ndarray
    model: CellModel

    @property
    def log_mean(self) -> np.ndarray:
        return self.u[self.system.size :][: len(self.model.species)]

    @property
    def mean(self) -> np.ndarray:
        return np.exp(self.log_mean)

    @property
    def rate(self) -> float:
        """The scale of rates: the fastest of the mean cell's division, growth and the means."""
        rate = self.model.division_rate(self.mean[:, None], self.mean)[0]
        algebraic = self.u[self.system.size + len(self.model.species) :]
        rate = max([rate, *np.abs(algebraic[:-1]), *algebraic[-1:]])
        return float(rate) if 0 < rate < np.inf else 1.0

    def jacobian(self) -> Jacobian:
        return self.system.jacobian(self.u, self.model)


class Rival(NamedTuple):
    """A kind of cell that nearly keeps up with the residents, or better."""

    offspring: float  # of its own kind in a generation, where the residents have 1
    marginals: tuple[Histogram, ...]  # in contents

    @property
    def persists(self) -> bool:
        """Whether it lasts for hundreds of generations."""
        return self.offspring > 0.997


class Population(Protocol):
    """Homogeneous, or in finite elements. Collective throughout.

    Methods that change the mesh return a guess, or None if there is nothing to change.
    """

    comm: MPI.Intracomm
    fineness_at_first: float  # of the meshes of its guesses
    error: float  # to be expected in the means of a state that has not been refined

    def is_linear(self, model: CellModel) -> bool:
        """Whether the means have no effect on the cells. Then nothing folds or is unstable."""

    def guesses(self, model: CellModel, mean: np.ndarray) -> Iterator[Solution]:
        """For a steady state near these means, the cheapest first."""

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution: ...

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        """A state of this same run, on its own mesh."""

    def fineness(self, solution: Solution) -> float: ...

    def rival(self, solution: Solution) -> Rival | None:
        """Of a steady state, outside the range of its own cells."""

    def at_rest(self, solution: Solution) -> Jacobian | None:
        """The Jacobian on a mesh that stands still, if the mesh's motion is no part of the model.

        Its eigenvalues are the sounder: a moving mesh slides sharp peaks over its cells, and
        carries cells across lines that none can cross.
        """

    def is_unmixed(self, solution: Solution) -> bool:
        """Whether cells that are not in the population would stay beside it if they were."""

    def refitted(
        self, solution: Solution, sketch: bool = False, rival: Rival | None = None
    ) -> Solution | None:
        """A steady state on a mesh and domain that suit it better, and its own or a given rival.

        A `sketch` ignores a high resolution.
        """

    def rescaled(self, solution: Solution, factor: float) -> Solution | None:
        """With `factor` times as many intervals."""

    def widened(self, solution: Solution) -> Solution | None:
        """On a domain that holds every content that the network can reach."""

    def check(self, solution: Solution, negative: float = ...) -> float:
        """Raise SolveError unless it is a population. Returns how negative it is."""

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        """The moments of a `steady` state include what a heavy tail holds beyond the domain."""
