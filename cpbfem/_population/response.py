"""A population that follows a protocol, with its derivatives by some parameters.

Those are differences between runs that take the same steps on the same grids.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from .._fem.rest import TensorGrid
from .._model.kinetics.protocol import Protocol
from .at_rest import Cells
from .passage import Passage, followed
from .pilot import Outset
from .windows import Windows, first_step, tolerance_at


class Leg(NamedTuple):
    grid: TensorGrid
    steps: list[float]  # the times at which they end


class Route(NamedTuple):
    """The grids and steps of a run. Along one route, results are smooth in the parameters."""

    legs: Sequence[Leg]
    leak: float


class Run(NamedTuple):
    """At one time, before any event there."""

    cells: Cells
    protocol: Protocol

    def on(self, grid: TensorGrid) -> "Run":
        return Run(self.cells.on(grid), self.protocol)


class Response:
    """Collective. The first of the `runs` chooses the steps. The others differ little from it."""

    def __init__(self, runs: Sequence[Run], fineness: float, intervals: int | None) -> None:
        self._runs, self._times = runs, runs[0].protocol.schedule.stops
        self._shape, self._tolerance = (fineness, intervals), tolerance_at(fineness)

    def along(self, route: Route | None) -> tuple[list[list[Cells]], Route]:
        """At each stop the cells of every run, and the route: a new one if they leave this."""
        self._seen = {0.0: list(self._runs)}
        self._taken: list[Leg] = []
        self._time, self._leak = 0.0, 0.0
        if route is None:
            self._explore()
        elif not all(map(self._follow, route.legs)):
            return self.along(None)
        seen = (self._seen[time] for time in self._times)
        on_one_grid = [[run.cells.on(runs[0].cells.grid) for run in runs] for runs in seen]
        return on_one_grid, Route(self._taken, self._leak)

    def _outset(self, step: float) -> Outset:
        return Outset(*self._seen[self._time][0], self._time, step)

    def _explore(self) -> None:
        windows, end = Windows([], *self._shape, plain=True), self._times[-1]
        step = end and first_step(self._outset(0).passage(), end)
        while self._time < end:
            passage, until = windows.passage(self._outset(step), end)
            self._pass(passage, until, [])
            windows.passed(passage)
            step = passage.now.size

    def _follow(self, leg: Leg) -> bool:
        passage = self._outset(leg.steps[0] - self._time).passage(leg.grid)
        self._pass(passage, leg.steps[-1], leg.steps)
        return self._time == leg.steps[-1]

    def _pass(self, passage: Passage, end: float, planned: Sequence[float]) -> None:
        first, grid, taken, reached = passage.now, passage.grid, [], {}
        for now in passage.over(end, self._tolerance, planned=planned):
            taken.append(now.time)
            last = Run(passage.cells, passage.protocol)
            if now.time in self._times:
                reached[now.time] = [last]
        if not taken:
            return
        reached[taken[-1]] = [last]
        self._seen[first.time] = [run.on(grid) for run in self._seen[first.time]]
        for cells, protocol in self._seen[first.time][1:]:
            now = first._replace(u=cells.u)
            for time, seen in reached.items():
                run = followed(passage.balance, protocol, now, time, self._tolerance, taken)
                protocol, now = deque(run, maxlen=1).pop()
                seen.append(Run(Cells(grid, now.u), protocol))
        self._seen |= reached
        self._taken.append(Leg(grid, taken))
        self._time, self._leak = taken[-1], self._leak + passage.leak
