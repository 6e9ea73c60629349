"""A population after a change of its conditions, with its derivatives by some parameters.

Those are differences between runs that take the same steps on the same grids.
"""

from collections import deque
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._fem.rest import TensorGrid
from .._fem.rest.time_problem import Evolution
from .._model import CellModel
from .._model.kinetics.course import Stretch
from .._solvers import Step, steps
from .at_rest import Cells
from .passage import Passage
from .windows import Windows, first_step, tolerance_at


class Leg(NamedTuple):
    grid: TensorGrid
    steps: list[float]  # the times at which they end


class Route(NamedTuple):
    """The grids and steps of a run. Along one route, results are smooth in the parameters."""

    legs: Sequence[Leg]
    leak: float


type Run = tuple[Cells, CellModel]  # the start, and the model from time zero on


class Response:
    """Collective. The first of the `runs` chooses the steps. The others differ little from it."""

    def __init__(
        self, runs: Sequence[Run], times: np.ndarray, fineness: float, intervals: int | None
    ) -> None:
        self._runs, self._times = runs, times.tolist()
        self._shape, self._tolerance = (fineness, intervals), tolerance_at(fineness)

    def along(self, route: Route | None) -> tuple[list[list[Cells]], Route]:
        """At each time the cells of every run, and the route: a new one if they leave this."""
        self._seen = {0.0: [cells for cells, _ in self._runs]}
        self._taken: list[Leg] = []
        self._time, self._leak = 0.0, 0.0
        if route is None:
            self._explore()
        elif not all(map(self._follow, route.legs)):
            return self.along(None)
        seen = (self._seen[time] for time in self._times)
        on_one_grid = [[cells.on(runs[0].grid) for cells in runs] for runs in seen]
        return on_one_grid, Route(self._taken, self._leak)

    def _explore(self) -> None:
        (cells, model), end = self._runs[0], self._times[-1]
        windows = Windows([], *self._shape, plain=True)
        step = first_step(Passage(cells, model, 0, 0), end)
        while self._time < end:
            cells = self._seen[self._time][0]
            passage, until = windows.passage(cells, self._stretches(model, end), step)
            self._pass(passage, until, [])
            windows.passed(passage)
            step = passage.now.size

    def _follow(self, leg: Leg) -> bool:
        cells, step = self._seen[self._time][0].on(leg.grid), leg.steps[0] - self._time
        self._pass(Passage(cells, self._runs[0][1], self._time, step), leg.steps[-1], leg.steps)
        return self._time == leg.steps[-1]

    def _pass(self, passage: Passage, end: float, planned: Sequence[float]) -> None:
        first, stretches = passage.now, self._stretches(passage.model, end)
        taken, reached = [], {}
        for now in passage.over(stretches, self._tolerance, planned=planned):
            taken.append(now.time)
            if now.time in self._times:
                reached[now.time] = [passage.cells]
        if not taken:
            return
        reached[taken[-1]] = [passage.cells]
        starts = [cells.on(passage.grid) for cells in self._seen[first.time][1:]]
        self._seen[first.time] = [Cells(passage.grid, first.u), *starts]
        for cells, (_, model) in zip(starts, self._runs[1:], strict=True):
            problem = Evolution(passage.balance, _always(model), self._tolerance)
            now = Step(first.time, cells.u, first.size)
            for time, seen in reached.items():
                now = deque(steps(problem, now, time, planned=taken), maxlen=1).pop()
                seen.append(Cells(passage.grid, now.u))
        self._seen |= reached
        self._taken.append(Leg(passage.grid, taken))
        self._time, self._leak = taken[-1], self._leak + passage.leak

    def _stretches(self, model: CellModel, end: float) -> list[Stretch]:
        ends = [self._time, *(time for time in self._times if self._time < time < end), end]
        return [(a, b, _always(model)) for a, b in pairwise(ends)]


def _always(model: CellModel) -> Callable[[float], CellModel]:
    return lambda _: model
