"""One pass of a run in time by finite elements, from the start to the end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._cautions import Caution
from .._errors import SolveError
from .._fem.density import Placement
from .._fem.discretisation import Solution
from .._fem.meshing.tolerances import HIGHEST_FROM_ZERO, MARGIN, RATIO
from .._population import Detail, Moment, Population, evolve, population_for
from .._population.standing import Standing
from .._results import State, Trajectory
from .._solvers import ModelAt
from .._task import Task
from .plan import FRAMES, Plan, explained, with_traces

_TIME_TOLERANCE = 2e-4
_UNRESOLVED = 0.01  # negative mass at the start
# On a standing mesh. A pass that only shows the way to the next is a sketch.
_EARLY = np.array([0.1, 0.2, 0.4, 0.7])  # frames after a break, when things happen fast
_SKETCHED = 3  # a sketch gives one state in so many
_SLACK, _SLACK_OF_SKETCH = 3, 100  # times the tolerance, for the history's means and variances


def margin_at(level: int) -> float:
    """Of the domain beyond the density. Passes that are compared differ in their domains too."""
    return MARGIN * (3 if level % 2 else 1)


class Pass:
    """On a mesh that follows the density. Each level has a finer mesh and shorter steps."""

    def __init__(self, job: Task, plan: Plan, level: int, is_check: bool) -> None:
        self.job, self.level, self.is_check = job, level, is_check
        self.population = population = self._population()
        self.plan = plan = with_traces(job, plan)
        self.states: list[State] = []
        self.history: list[State] = []
        self.tolerance = _TIME_TOLERANCE / RATIO ** (3 * level)
        if not population.has_density:
            self.tolerance = min(1e-7, (job.settings.tol or 1) / 10)
        population.meshing.margin = margin_at(level)
        if plan.traces:
            population.meshing.highest = HIGHEST_FROM_ZERO

    def finish(self, previous: Trajectory | None = None) -> Trajectory:
        plan, job = self.plan, self.job
        self.now = self._resume(previous) if previous else self._begin()
        with explained("Check the rates, raise --resolution, or use --method cells"):
            for _, end, model_at in plan.schedule.stretches(self.now.time):
                for self.now in self._moments(end, model_at):  # noqa: B020
                    self._record()
                    if not self.is_check:
                        job.reach(self._so_far, self.now.time / plan.stops[-1])
                    doing = "estimating the error, t" if self.is_check else "t"
                    job.report(f"{doing} = {self.now.time:.4g} of {plan.stops[-1]:g}")
        return self._result()

    def _population(self) -> Population:
        return population_for(self.job, in_time=True)

    def _moments(self, end: float, model_at: ModelAt) -> Iterator[Moment]:
        tolerance = None if self.plan.integrator == "rk4" else self.tolerance
        return evolve(self.population, self.now, end, model_at, tolerance)

    def _begin(self) -> Moment:
        fineness = RATIO**self.level
        solution = self.population.begin(self.plan.schedule.at(0), self.plan.start, fineness)
        for doubt in () if self.is_check else self._doubts(solution):
            if self.level < 0:
                raise SolveError("the coarse mesh does not suit the start")
            self.job.warn(Caution("start", doubt))
        self.now = Moment(0.0, solution, 1e-3 / solution.rate)
        self._record()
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
        self.states = list(map(self.job.adopt, previous.states))
        self.history = list(map(self.job.adopt, previous.history))
        model = self.plan.schedule.at(state.time).set(**state.parameters)
        solution = self.population.restore(model, state, fineness)
        return Moment(state.time, solution, step)

    def _record(self) -> None:
        if self.now.time in self.plan.stops:
            self.states.append(state := self._describe("full"))
            self.history.append(state)
        elif detail := self._detail():
            self.history.append(self._describe(detail))

    def _detail(self) -> Detail | None:
        """What the history keeps of a moment that nobody asked for."""
        if self.is_check:
            return None
        time, frame = self.now.time, self.plan.stops[-1] / FRAMES
        last = self.history[-1].time if self.history else None
        if last is None or time // frame > last // frame:
            return "coarse"
        return "numbers" if self.plan.integrator != "rk4" or time - last > frame / 25 else None

    def _describe(self, detail: Detail) -> State:
        state = self.population.describe(self.now.solution, self.job.run, detail)
        state = replace(state, time=float(self.now.time))
        return state if detail == "restart" else self.plan.truly(state)

    def _result(self) -> Trajectory:
        return Trajectory(states=tuple(self.states), history=tuple(self.history), run=self.job.run)

    def _so_far(self) -> Trajectory:
        fineness = self.population.meshing.fineness(self.now.solution)
        state = self._describe("restart")
        mesh = {"level": self.level, "fineness": fineness}
        checkpoint = mesh | {"step": self.now.step, "state": state}
        return replace(self._result(), complete=False, checkpoint=checkpoint)


class StandingPass(Pass):
    """On a mesh that stands still. It is so quick that a resumed run begins again."""

    population: Standing

    def __init__(
        self, job: Task, plan: Plan, level: int, is_check: bool, placement: Placement
    ) -> None:
        self._placement = placement
        super().__init__(job, plan, level, is_check)

    def _population(self) -> Population:
        return Standing(self.job.comm, self.job.settings, self.job.model, self._placement)

    def _moments(self, end: float, model_at: ModelAt) -> Iterator[Moment]:
        begin, frame = self.now.time, self.plan.stops[-1] / FRAMES
        stride, slack = (_SKETCHED, _SLACK_OF_SKETCH) if self.is_check else (1, _SLACK)
        times = begin + frame * np.r_[_EARLY, np.arange(1, FRAMES) + _EARLY[0]]
        times = np.r_[times[times < end][stride - 1 :: stride], end]
        for now in self.population.evolve(self.now, times, model_at(end), self.tolerance, slack):
            if not self.is_check:
                self.population.confirm(now)
            yield now

    def _doubts(self, start: Solution) -> Iterator[str]:
        """A blurred start keeps its moments, and what else it loses shows between the passes."""
        return iter(())

    def _detail(self) -> Detail | None:
        return "coarse" if self.is_check else super()._detail()

    def _so_far(self) -> Trajectory:
        return replace(self._result(), complete=False)
