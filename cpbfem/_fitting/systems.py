"""Solutions that let go of their systems. Each holds dozens of MPI's two thousand communicators."""

from typing import NamedTuple

import numpy as np

from .._fem.density import Placement
from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.meshes import Meshes
from .._model import CellModel

_MOST_HELD = 16  # conditions on one rank. The systems of any others are built anew for each solve.


class Parked(NamedTuple):
    placement: Placement
    u: np.ndarray
    model: CellModel


class Systems:
    """The latest system of each condition."""

    def __init__(self, meshes: Meshes) -> None:
        self._meshes, self._held = meshes, dict[int, tuple[Placement, Discretisation]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.density.placement
        if index in self._held or len(self._held) < _MOST_HELD:
            self._held[index] = placement, solution.system
        return Parked(placement, solution.u, solution.model)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        held = self._held.get(index)
        if held and held[0] == parked.placement:
            return Solution(held[1], parked.u, parked.model)
        return Solution(self._meshes.placed(parked.placement, parked.model), parked.u, parked.model)
