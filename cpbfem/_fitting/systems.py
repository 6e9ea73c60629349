"""Solutions that let go of their systems. Each holds dozens of MPI's two thousand communicators."""

from typing import NamedTuple

import numpy as np

from .._fem.density import Placement
from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.meshes import Meshes
from .._model import CellModel

_MOST_HELD = 24  # on one rank. Any others are built anew for each solve.


class Parked(NamedTuple):
    placement: Placement
    u: np.ndarray
    model: CellModel
    mean: np.ndarray


class Systems:
    """The latest system of each condition's steady state."""

    def __init__(self, meshes: Meshes) -> None:
        self._meshes, self._held = meshes, dict[int, tuple[Placement, Discretisation]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.density.placement
        if index in self._held or len(self._held) < _MOST_HELD:
            self._held[index] = placement, solution.system
        return Parked(placement, solution.u, solution.model, solution.mean)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        placement, system = self._held.get(index, (None, None))
        if system is None or placement != parked.placement:
            system = self._meshes.placed(parked.placement, parked.model)
        return Solution(system, parked.u, parked.model)
