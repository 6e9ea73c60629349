"""What solvers may ask of a population's mesh."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._model import CellModel
from ..._settings import Settings
from ..discretisation import Discretisation, Solution
from ..grid import Grid
from ..physics import needs_of
from . import mesh_limits as tol
from .memory import cost_of_unknown, shortage

type Guess = Solution | None  # on a new mesh, or None if nothing is to change


class Meshing:
    """Collective throughout. As it stands, this class serves a population that has no mesh."""

    error = 0.0  # to be expected in the means of a state that has not been refined
    first_fineness = 1.0  # of the meshes of first guesses
    may_follow_ridges = False
    has_sketches = False  # whether those ignore a high resolution
    highest: float = tol.HIGHEST  # peak that gets intervals in proportion

    def fineness(self, solution: Solution) -> float:
        """The number of intervals, relative to the usual."""
        return 1

    def is_coarse(self, solution: Solution) -> bool:
        """Whether it has fewer intervals than any state that is asked for."""
        return self.fineness(solution) < 0.9

    def is_isolated(self, solution: Solution) -> bool:
        return False

    def isolated(self, solution: Solution, others: Sequence[np.ndarray]) -> Guess:
        """On a mesh with sinks, which remove the cells of some other subpopulations."""

    def joined(self, solution: Solution) -> Solution:
        """On a mesh without sinks."""
        return solution

    def refitted(self, solution: Solution, sketch: bool = False) -> Guess:
        """On a mesh that suits it better. A `sketch` ignores a high resolution."""

    def deepened(self, solution: Solution) -> Guess:
        """On a mesh that follows its cells further towards zero."""

    def for_scans(self, solution: Solution) -> Guess:
        """On a coarse mesh that serves at any means."""

    def rescaled(self, solution: Solution, factor: float) -> Guess:
        """On a mesh with `factor` times as many intervals."""

    def with_fineness(self, solution: Solution, fineness: float) -> Guess:
        return self.rescaled(solution, fineness / self.fineness(solution))

    def carried(
        self, modes: Sequence[np.ndarray], old: Solution, new: Solution
    ) -> list[np.ndarray]:
        """Small changes of a solution, such as eigenvectors, on another one's mesh. Or none."""
        return list(modes)


class GridMeshing(Meshing):
    """What the meshes of both frames have in common."""

    def __init__(self, comm: Any, settings: Settings, model: CellModel, for_curves: bool) -> None:
        self.comm, self.settings, self.d = comm, settings, (d := len(model.species))
        self.error = min(tol.DEFAULT_TOLERANCE, settings.tol or 1)
        # Curves, and costly single states, are found on the mesh that checks the usual one.
        costly = d > 1 and not settings.tol if for_curves else d > 2
        chosen = settings.resolution or settings.has_fixed_mesh
        self.first_fineness = 1 / tol.RATIO if costly and not chosen else 1
        self.has_sketches = self.unknowns((settings.resolution or 0) ** d) > tol.SKETCH
        if for_curves:
            self.highest = tol.HIGHEST_ON_CURVES
        if for_curves and self.first_fineness < 1 and needs_of(model).crossings and d == 2:
            self.first_fineness = tol.FOR_BURSTY_CURVES

    def fineness(self, solution: Solution) -> float:
        return solution.density.grid.fineness

    def rescaled(self, solution: Solution, factor: float) -> Guess:
        if self.settings.mesh:
            return None
        grid = solution.density.grid.rescaled(factor)
        most = tol.MOST_UNKNOWNS / cost_of_unknown(solution.model)
        most *= self.comm.size * (8 if self.settings.tol else 1)
        count = self.unknowns(grid.boxes)
        if factor > 1 and (count > most or shortage(self.comm, count, solution.model)):
            return None
        return self.moved(solution, grid, f"to {factor:.2g} times the intervals")

    def intervals(self, sketch: bool) -> int | None:
        """Those that the user has asked for."""
        return None if sketch and self.has_sketches else self.settings.resolution

    def unknowns(self, boxes: int) -> int:
        """At most, for each state of the cells."""
        raise NotImplementedError

    def placed(self, placement: Any, model: CellModel) -> Discretisation:
        """The system that has this `placement`."""
        raise NotImplementedError

    def moved(self, solution: Solution, grid: Grid, why: str) -> Solution:
        """The same population on another grid. The log is told `why`."""
        raise NotImplementedError
