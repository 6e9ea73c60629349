"""Solutions that let go of their systems. Each holds dozens of MPI's two thousand communicators."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from .._fem import Upwind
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
    """The latest system of each condition's steady state, and of its time course."""

    def __init__(self, meshes: Meshes) -> None:
        self._meshes, self._held = meshes, dict[Hashable, tuple[Placement, Any]]()

    def park(self, index: int, solution: Solution) -> Parked:
        placement = solution.density.placement
        self._hold(index, placement, solution.system)
        return Parked(placement, solution.u, solution.model, solution.mean)

    def solution(self, index: int, parked: Parked) -> Solution:
        """Collective. A grid always numbers its unknowns alike."""
        return Solution(self._system(index, parked.placement, parked.model), parked.u, parked.model)

    def standing(self, index: int, placement: Placement, model: CellModel) -> Upwind:
        """Collective."""
        system = self._system(key := ("course", index), placement, model)
        self._hold(key, placement, system)
        return system

    def _hold(self, key: Hashable, placement: Placement, system: Discretisation) -> None:
        if key in self._held or len(self._held) < _MOST_HELD:
            self._held[key] = placement, system

    def _system(self, key: Hashable, placement: Placement, model: CellModel) -> Upwind:
        held = self._held.get(key)
        return held[1] if held and held[0] == placement else self._meshes.placed(placement, model)
