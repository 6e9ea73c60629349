"""A steady density over all contents, on a grid at rest."""

from collections.abc import Iterator

import numpy as np
from mpi4py import MPI

from .._fem.discretisation import Solution
from .._fem.generations import rivals
from .._fem.rest.boxes import Boxes
from .._fem.rest.steady_grids import MeshingAtRest, at_rest
from .._fem.rest.steady_system import SteadyAtRest
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._model.surroundings import named_surroundings
from .._results import Run, State
from .._settings import Settings
from . import tails
from .at_rest import Cells, Describer, begun, cells_of, restored
from .pilot import Outset
from .population import Detail, Heterogeneous
from .starts import Start
from .windows import Windows

_ROUGH = 0.45  # the fineness of grids on which cells are followed towards a steady state


class Untruncated(Heterogeneous):
    meshing: MeshingAtRest
    scheme, untruncated = SteadyAtRest, True

    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool = False
    ) -> None:
        kind = Boxes if model.definition.molecules else MeshingAtRest
        super().__init__(kind(comm, settings, model, for_curves), model)

    def first_guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        return self.meshing.guess(model, levels)

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        return self._fitted(model, start.levels, begun(self.comm, model, start))

    def _fitted(self, model: CellModel, levels: np.ndarray, cells: Cells) -> Solution:
        own = self.meshing.placed_at(
            model, levels, cells.grid, cells.masses, self.meshing.first_fineness
        )
        return self.meshing.refitted(own, sketch=True) or own

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        cells = restored(self.comm, model, state, np.zeros(0))
        levels = np.r_[cells.mean, state.solved_levels[len(state.mean) :]]
        solution = self.meshing.placed_at(model, levels, cells.grid, cells.masses, fineness)
        others = rivals(solution, tied=True) if state.unmixed else []
        return (others and self.meshing.isolated(solution, others)) or solution

    def in_time(self, start: Solution, legs: np.ndarray) -> Iterator[tuple[float, Solution]]:
        model, cells, now = start.model, cells_of(start, at_rest(start).lost), start
        time, step = 0.0, 0.01 / start.density.pace
        windows = Windows([], _ROUGH, None, plain=True)
        for leg in legs.tolist():
            end = time + leg / now.density.pace
            while time < end:
                outset = Outset(cells, Protocol.constant(model, end), time, step)
                passage, until = windows.passage(outset, end)
                for _ in passage.over(until, windows.tolerance):
                    pass
                windows.passed(passage)
                cells, (time, _, step) = passage.cells, passage.now
            yield time, (now := self._fitted(model, cells.levels(model), cells))

    def describe(self, solution: Solution, run: Run, detail: Detail) -> State:
        density, model = at_rest(solution), solution.model
        found = None if density.lost.any() else tails.completed(solution)
        return Describer(density.tensor, run)(
            model,
            density.masses,
            detail,
            density.lost,
            found,
            growth_rate=tails.growth_rate(solution),
            leak=density.leak(),
            **named_surroundings(model, solution.levels),
        )
