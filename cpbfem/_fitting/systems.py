"""Solutions that let go of their systems. Each holds dozens of MPI's two thousand communicators."""

from typing import NamedTuple

import numpy as np

from .._fem import Density, Grid, Upwind
from .._fem.anchors import Anchor
from .._fem.discretisation import Solution
from .._fem.meshing.meshes import Meshes
from .._model import CellModel

_MOST_HELD = 16  # conditions on one rank. The systems of any others are built anew for each solve.


class Parked(NamedTuple):
    grid: Grid
    u: np.ndarray
    model: CellModel
    anchors: tuple[Anchor, ...]


class Systems:
    """The latest system of each condition."""

    def __init__(self, meshes: Meshes) -> None:
        self._meshes, self._held = meshes, dict[int, Upwind]()

    def park(self, index: int, solution: Solution) -> Parked:
        scheme = Density(solution).scheme
        if index in self._held or len(self._held) < _MOST_HELD:
            self._held[index] = scheme
        return Parked(scheme.grid, solution.u, solution.model, scheme.anchors)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        system = self._held.get(index)
        if system is None or (system.grid, system.anchors) != (parked.grid, parked.anchors):
            system = self._meshes.anchored(parked.grid, parked.model, parked.anchors)
        return Solution(system, parked.u, parked.model)
