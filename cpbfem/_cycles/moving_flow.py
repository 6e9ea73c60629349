"""A population over one period, in the frame that moves with its means."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.interface import Meshing
from .._model import CellModel
from .._population import Moment, Population, evolve
from .._population.evolution import Check
from .._results import Run, State
from .flow import FORCED, STEPS, Details, Flow, Landing, Shot, Trace, finer, last_of, step_tolerance
from .rhythm import Returned


class MovingFlow(Flow):
    """On the mesh of one solution. The unknowns leave out the scalars that follow from the rest."""

    def __init__(self, population: Population, solution: Solution, fineness: float) -> None:
        self._population, self._like, self.fineness = population, solution, fineness
        system = solution.system
        self.comm, self.size = system.comm, system.size
        self._tolerance = step_tolerance(solution.model, fineness)
        self.kept = np.r_[np.ones(system.size, bool), system.differential == 1]

    def unplanned(self) -> "MovingFlow":
        return MovingFlow(self._population, self._like, self.fineness)

    def _whole(self, u: np.ndarray, others: np.ndarray) -> np.ndarray:
        (whole := others.copy())[self.kept] = u
        return whole

    def _solution(self, u: np.ndarray, model: CellModel) -> Solution:
        system = self._like.system
        return Solution(system, system.consistent(self._whole(u, self._like.u), model), model)

    def _steps(self, shot: Shot, meshing: Meshing, check: Check, slack: float) -> Iterator[Moment]:
        solution, span = self._solution(shot.u, shot.protocol.at(0)), shot.span
        first = Moment(0.0, solution, span / STEPS, shot.protocol)
        plan = {"planned": (self.plan * span).tolist(), "longest": span / STEPS}
        return evolve(meshing, check, first, shot.protocol.end, slack * self._tolerance, **plan)  # type: ignore[arg-type]

    def landing(self, shot: Shot, is_first: bool) -> Landing:
        taken = []

        def steps() -> Iterator[Moment]:
            for now in self._steps(shot, Meshing(), lambda *_: None, 1 if is_first else FORCED):
                taken.append(now.time)
                yield now

        now = last_of(steps(), len(self.plan))
        self.plan = np.divide(taken, shot.span) if is_first else self.plan
        return Landing(now.solution.u[self.kept], now.protocol, now.time)

    def traced(self, shot: Shot, run: Run, details: Details, fineness: float) -> Trace:
        population, first = self._population, self._solution(shot.u, shot.protocol.at(0))

        def described(solution: Solution, time: float, share: float) -> State:
            return replace(population.describe(solution, run, details(share)), time=float(time))

        # A cycle keeps its mesh throughout, but a culture on its way there may need another.
        meshing, states = Meshing() if self.plan.size else population.meshing, []
        states.append(described(first, 0, 0))
        with suppress(Returned):
            for now in self._steps(shot, meshing, population.check, 1):
                states.append(described(now.solution, now.time, now.time / shot.span))
        states[-1], last = described(now.solution, now.time, 1), now.solution
        if not np.isclose(fineness, self.fineness):
            last = population.meshing.rescaled(last, fineness / self.fineness) or last
        flow = MovingFlow(population, last, fineness)
        flow.plan = finer(self.plan, fineness / self.fineness)

        def carried(change: np.ndarray) -> np.ndarray:
            changes = [self._whole(change, 0 * first.u)]
            if last.system is not first.system:
                changes = population.meshing.carried(changes, first, last) or [0 * last.u]
            return changes[0][flow.kept]

        return Trace(states, flow, Landing(last.u[flow.kept], now.protocol, now.time), carried)

    def measured(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        moments = (solution := self._solution(u, model)).density.moments
        return np.r_[solution.levels, np.sqrt(moments.covariance.diagonal()) / moments.first]

    def scales(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        norm = np.sqrt(self.comm.allreduce(u[: self.size] @ u[: self.size]))
        return np.r_[np.full(self.size, norm), np.ones(len(u) - self.size)]
