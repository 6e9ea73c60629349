"""Solutions that let go of their systems. A moving one holds dozens of MPI's communicators."""

from typing import Any, NamedTuple

import numpy as np

from .._fem.discretisation import Discretisation, Solution
from .._fem.meshing.interface import GridMeshing
from .._model import CellModel

_MOST_HELD = 24  # on one rank. Any others are built anew for each solve.


class Parked(NamedTuple):
    placement: Any
    u: np.ndarray
    model: CellModel
    mean: np.ndarray


class Systems:
    """The latest system of each condition's steady state."""

    def __init__(self, meshes: GridMeshing) -> None:
        self._meshes, self._held = meshes, dict[int, tuple[Any, Discretisation]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.system.placement
        if index in self._held or len(self._held) < _MOST_HELD:
            self._held[index] = placement, solution.system
        return Parked(placement, solution.u, solution.model, solution.mean)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        placement, system = self._held.get(index, (None, None))
        if system is None or placement != parked.placement:
            system = self._meshes.placed(parked.placement, parked.model)
        return Solution(system, parked.u, parked.model)
