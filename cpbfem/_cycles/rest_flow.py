"""A population over one period, on grids at rest."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property, partial

import numpy as np

from .._fem.rest import BalanceAtRest, TensorGrid
from .._fem.rest.transfer import transferred
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._population.at_rest import Cells, Describer, central
from .._population.passage import Passage, Window, followed
from .._population.pilot import Outset
from .._population.windows import Windows, grid_for
from .._results import Run
from .._solvers import Step
from .flow import (
    FORCED,
    STEPS,
    Details,
    Flow,
    Landing,
    Shot,
    Trace,
    finer,
    last_of,
    sizes_of,
    step_tolerance,
)
from .rhythm import Returned

_ROOM = 2  # above the cells, over the usual, since a cycle moves while it is sought
_RAREST = 1e-12  # the fraction down to which a state's cells are measured against their own number


class RestFlow(Flow):
    """Each of the `grids` serves up to a share of the period, which is one of the `ends`.

    Without those, the one grid only holds the start.
    """

    def __init__(
        self,
        grids: Sequence[TensorGrid],
        ends: Sequence[float],
        model: CellModel,
        fineness: float,
        shape: tuple[int | None, bool],
    ) -> None:
        """`shape` is the user's number of intervals, and whether the axes must be contents."""
        self._grids, self._ends, self._model, self._shape = grids, ends, model, shape
        self.grid, self.comm, self.size = grids[0], grids[0].comm, grids[0].size
        self.fineness, self._tolerance = fineness, step_tolerance(model, fineness)

    def unplanned(self) -> "RestFlow":
        ends = self._ends if len(self._ends) == 1 else []
        return RestFlow(self._grids[:1], ends, self._model, self.fineness, self._shape)

    @cached_property
    def _balances(self) -> list[BalanceAtRest]:
        return [BalanceAtRest(grid, self._model) for grid in self._grids]

    def landing(self, shot: Shot, is_first: bool) -> Landing:
        taken = []

        def steps() -> Iterator[tuple[TensorGrid, Protocol, Step]]:
            tolerance = self._tolerance * (1 if is_first else FORCED)
            grid, protocol, now = self.grid, shot.protocol, self._first_step(shot)
            for balance, end in zip(self._balances, self._times(shot), strict=True):
                now, grid = now._replace(u=Cells(grid, now.u).on(balance.grid).u), balance.grid
                plan = (self.plan * shot.span).tolist(), shot.span / STEPS
                for protocol, now in followed(balance, protocol, now, end, tolerance, *plan):  # noqa: B020
                    taken.append(now.time)
                    yield grid, protocol, now

        grid, protocol, now = last_of(steps(), len(self.plan))
        if is_first:
            self.plan = np.union1d(taken, []) / shot.span
        return Landing(Cells(grid, now.u).on(self.grid).u, protocol, now.time)

    def _first_step(self, shot: Shot) -> Step:
        u = shot.u.copy()
        u[: self.size] /= self.grid.sum(u[: self.size].sum())
        return Step(0.0, u, shot.span / STEPS / (1 if self._ends else 100))

    def _times(self, shot: Shot) -> list[float]:
        """At which each grid ends."""
        return [*(share * shot.span for share in self._ends[:-1]), shot.protocol.end]

    def traced(self, shot: Shot, run: Run, details: Details, fineness: float) -> Trace:
        now, span = self._first_step(shot), shot.span
        passage = Passage(Cells(self.grid, now.u), shot.protocol, 0.0, now.size)
        states, windows = [passage.described(Describer(self.grid, run), details(0))], []
        own = list(zip(self._grids, self._times(shot), strict=True)) if self._ends else []
        pilots = Windows([], self.fineness, *self._shape)
        plan = {"planned": (self.plan * span).tolist(), "longest": span / STEPS}
        with suppress(Returned):
            while (begin := passage.now.time) < shot.protocol.end:
                outset = Outset(passage.cells, passage.protocol, begin, passage.now.size)
                if own and not passage.outgrown.any():
                    grid, end = own.pop(0)
                    passage = passage if grid is passage.grid else outset.passage(grid)
                else:
                    own, (passage, end) = [], pilots.passage(outset, shot.protocol.end)
                describer = Describer(passage.grid, run)
                try:
                    for now in passage.over(end, self._tolerance, **plan):  # type: ignore[arg-type]
                        states.append(passage.described(describer, details(now.time / span)))
                finally:
                    windows += [passage.window()] if passage.now.time > begin else []
                pilots.passed(passage)
        states[-1] = passage.described(describer, details(1))
        flow = self._fitted(windows, passage.model, fineness)
        flow.plan = finer(self.plan, fineness / self.fineness)
        landing = Landing(passage.cells.on(flow.grid).u, passage.protocol, passage.now.time)
        return Trace(states, flow, landing, partial(_carried, self.grid, flow.grid))

    def _fitted(self, windows: Sequence[Window], model: CellModel, fineness: float) -> "RestFlow":
        shape = model, fineness, self._shape[0], _ROOM
        grids = [grid_for(window.way, self.grid, *shape) for window in windows]
        ends = [window.end / windows[-1].end for window in windows]
        return RestFlow(grids, ends, model, fineness, self._shape)

    def measured(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        cells = Cells(self.grid, u)
        mean, covariance = central(self.grid.moments(cells.masses).sum(axis=-1))
        cvs = np.sqrt(covariance.diagonal().clip(0)) / np.where(mean > 0, mean, 1)
        return np.r_[cells.levels(model), cvs]

    def scales(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """The cells of each state count alike, however few they are."""
        masses = u[: self.size].reshape(-1, self.grid.states)
        norms = np.sqrt(self.grid.sum((masses**2).sum(axis=0)))
        field = np.broadcast_to(norms + _RAREST * norms.max(), masses.shape).ravel()
        return np.r_[field, sizes_of(model, model.definition.medium, u[self.size : -1]), 1]


def _carried(old: TensorGrid, new: TensorGrid, change: np.ndarray) -> np.ndarray:
    masses = transferred(old, change[: old.size].reshape(old.shape), new)
    return np.r_[masses.ravel(), change[old.size :]]
