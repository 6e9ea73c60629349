"""One pass of a run in time in the paper's frame, which moves with the means."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import HIGHEST_FROM_ZERO, RATIO
from .._population import Detail, Moment, evolve, population_for
from .._results import State, Trajectory
from .._task import Task
from .._warning_codes import CodedWarning
from .history import History
from .plan import Plan, explained, with_traces

_TOLERANCE = 2e-4  # of a step, at level 0
_UNRESOLVED = 0.01  # negative mass at the start


class MovingPass:
    """Each level has a finer mesh and shorter steps. Collective throughout."""

    def __init__(self, job: Task, plan: Plan, level: int) -> None:
        self.job, self.level, self.plan = job, level, with_traces(job, plan)
        self.population = population_for(job, in_time=True)
        self.tolerance = _TOLERANCE / RATIO ** (3 * level)
        self.windows: list[Any] = []
        self._history = History(plan, job.run)
        if self.plan.traces:
            self.population.meshing.highest = HIGHEST_FROM_ZERO

    def finish(self, previous: Trajectory | None, kept: dict[str, Any] | None) -> Trajectory:
        """Its checkpoints also hold what is to be `kept`. Without that it makes none."""
        plan, job, tolerance = self.plan, self.job, self.tolerance
        self.now = self._resume(previous) if previous else self._begin()
        with explained("Check the rates, raise --resolution, or use --method cells"):
            meshing, check, end = self.population.meshing, self.population.check, plan.stops[-1]
            for now in evolve(meshing, check, self.now, end, tolerance, plan.method):
                self.now = now
                self._history.record(now.time, self._describe)
                if kept is not None:
                    job.reach(partial(self._so_far, kept), now.time / end)
                job.report(f"t = {now.time:.4g} of {end:g}")
        return self._history.result(self.now.protocol)

    def _begin(self) -> Moment:
        solution = self.population.begin(
            self.plan.protocol.at(0), self.plan.start, RATIO**self.level
        )
        for doubt in self._doubts(solution) if self.level >= 0 else ():
            self.job.warn(CodedWarning("start", doubt))
        self.now = Moment(0.0, solution, 1e-3 / solution.rate, self.plan.protocol)
        self._history.record(0.0, self._describe)
        return self.now

    def _doubts(self, start: Solution) -> Iterator[str]:
        negative = self.population.describe(start, self.job.run, "numbers").negative_mass
        state, settings = self.plan.start.state, self.job.settings
        # A computed density keeps its moments on any mesh, and may ring wherever its cells pile up.
        chosen = settings.resolution or settings.has_fixed_mesh
        computed = state and state.field and (state.negative_mass > _UNRESOLVED or not chosen)
        if negative > _UNRESOLVED and not computed:
            yield (
                f"The mesh does not resolve the start: {negative:.1%} of it comes out negative. "
                "Widen the start, raise --resolution, or leave the mesh to be chosen."
            )
        if (moved := np.abs(start.mean / self.plan.start.centre - 1).max()) > 5e-3:
            yield (
                f"On this mesh and domain the start's means are off by {moved:.1%}. "
                "Use --domain auto, and leave the mesh to be chosen."
            )

    def _resume(self, previous: Trajectory) -> Moment:
        assert previous.checkpoint is not None
        state, step, fineness = (previous.checkpoint[key] for key in ("state", "step", "fineness"))
        self._history.resume(previous, self.job.adopt, state.time)
        protocol = self.plan.resumed(previous.checkpoint)
        model = protocol.at(state.time).set(**state.parameters)
        return Moment(state.time, self.population.restore(model, state, fineness), step, protocol)

    def _describe(self, detail: Detail) -> State:
        state = self.population.describe(self.now.solution, self.job.run, detail)
        state = replace(state, time=float(self.now.time))
        return state if detail == "restart" else self.plan.truly(state)

    def _so_far(self, kept: dict[str, Any]) -> Trajectory:
        mesh = {
            "level": self.level,
            "fineness": self.population.meshing.fineness(self.now.solution),
        }
        checkpoint = kept | mesh | {"step": self.now.step, "state": self._describe("restart")}
        checkpoint["events"] = tuple(self.now.protocol.log)
        return replace(
            self._history.result(self.now.protocol), complete=False, checkpoint=checkpoint
        )
