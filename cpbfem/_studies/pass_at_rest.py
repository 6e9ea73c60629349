"""One pass of an untruncated run in time, on grids that stand still."""

from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._fem.meshing.mesh_limits import RATIO
from .._fem.meshing.ridges import allow_ratios
from .._fem.rest.meshes import Survey, Way
from .._population.at_rest import Describer, begun, restored
from .._population.passage import Passage, Window
from .._population.pilot import Outset
from .._population.windows import Windows, first_step, tolerance_at
from .._results import Trajectory
from .._task import Task
from .history import History
from .plan import FRAMES, Plan, explained

_MARKED = 5  # steps between the places from which a run can resume


class PassAtRest:
    """Each level has finer grids and shorter steps. Collective throughout.

    Its grids are fitted to the `windows` of an earlier pass.
    """

    def __init__(self, job: Task, plan: Plan, level: int, windows: list[Any]) -> None:
        self.job, self.plan, self.level = job, plan, level
        self.tolerance = tolerance_at(RATIO**level)
        self.windows: list[Any] = []  # its own, as a checkpoint holds them
        earlier = [Window(end, Way(*way)) for end, way in windows]
        intervals = job.settings.resolution
        plain = bool(job.model.terms) or not allow_ratios(job.model, intervals)
        self._ahead = Windows(earlier, RATIO**level, intervals, plain)
        # A pass that only checks another needs no step for each frame of the animation.
        self._longest = plan.stops[-1] / FRAMES if earlier else np.inf
        self._history = History(plan, job.run)

    def finish(self, previous: Trajectory | None, kept: dict[str, Any] | None) -> Trajectory:
        """Its checkpoints also hold what is to be `kept`. Without that it makes none."""
        with explained("Check the rates, change --resolution, or use --method cells"):
            passage = self._resumed(previous, kept) if previous else self._start()
            while (now := passage.now).time < self.plan.stops[-1]:
                outset = Outset(passage.cells, passage.protocol, now.time, now.size)
                passage, end = self._ahead.passage(outset, self.plan.stops[-1])
                self._follow(passage, now.time, end, kept)
        return self._history.result(passage.protocol)

    def _start(self) -> Passage:
        protocol = self.plan.protocol
        first = Passage(begun(self.job.comm, protocol.at(0), self.plan.start), protocol, 0.0, 0.0)
        first.now = first.now._replace(size=first_step(first, self.plan.stops[-1]))
        self._history.record(0.0, partial(first.described, Describer(first.grid, self.job.run)))
        return first

    def _resumed(self, previous: Trajectory, kept: dict[str, Any] | None) -> Passage:
        """At the end of the window that the earlier run was in."""
        checkpoint, job = previous.checkpoint or {}, self.job
        state, window = checkpoint["state"], checkpoint["window"]
        self._history.resume(previous, job.adopt, state.time)
        self.windows, self._ahead.room = list(checkpoint["windows"]), checkpoint["room"]
        cells = restored(job.comm, job.model, state, checkpoint["scalars"])
        passage = Passage(cells, self.plan.resumed(checkpoint), state.time, checkpoint["step"])
        if window and cells.grid.dofs == state.dofs:  # or a species had no mean to keep its axis
            passage.survey, passage.lost = Survey(*window["survey"]), window["lost"]
            self._follow(passage, window["begin"], window["end"], kept)
        return passage

    def _follow(
        self, passage: Passage, begin: float, end: float, kept: dict[str, Any] | None
    ) -> None:
        """Through the rest of a window."""
        job, plan = self.job, self.plan
        describer = Describer(passage.grid, job.run)
        self._mark(passage, describer, begin, end, kept)
        taken = passage.over(end, self.tolerance, plan.method, longest=self._longest)
        for count, now in enumerate(taken, 1):
            self._history.record(now.time, partial(passage.described, describer))
            if count % _MARKED == 0:
                passage.problem.forget()  # so that a resumed run takes the same steps
                self._mark(passage, describer, begin, end, kept)
            job.report(f"t = {now.time:.4g} of {plan.stops[-1]:g}")
        self._ahead.passed(passage)
        if passage.now.time > begin:
            reached, way = passage.window()
            self.windows.append((reached, tuple(way)))

    def _mark(
        self,
        passage: Passage,
        describer: Describer,
        begin: float,
        end: float,
        kept: dict[str, Any] | None,
    ) -> None:
        """Note a place from which the run can resume."""
        if kept is None:
            return
        here, history = copy(passage), self._history
        window = {"begin": begin, "end": end, "survey": tuple(here.survey), "lost": here.lost}
        known = kept | {"level": self.level, "step": here.now.size, "window": window}
        known |= {"windows": list(self.windows), "room": self._ahead.room}
        known["events"] = tuple(here.protocol.log)

        def so_far() -> Trajectory:
            state, scalars = here.described(describer, "restart"), here.now.u[here.grid.size :]
            checkpoint = known | {"state": state, "scalars": scalars}
            return replace(history.result(here.protocol), complete=False, checkpoint=checkpoint)

        self.job.reach(so_far, here.now.time / self.plan.stops[-1])
