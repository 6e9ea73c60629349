"""What a run in time keeps of its steps."""

from collections.abc import Callable

from .._model.kinetics.protocol import Protocol
from .._population import Detail
from .._results import Run, State, Trajectory
from .plan import FRAMES, Plan


class History:
    def __init__(self, plan: Plan, run: Run) -> None:
        self._plan, self._run = plan, run
        self._states: list[State] = []
        self._history: list[State] = []

    def resume(self, previous: Trajectory, adopt: Callable[[State], State], time: float) -> None:
        """With what an earlier run kept up to a time."""
        self._states, self._history = (
            [adopt(state) for state in states if (state.time or 0) <= time]
            for states in (previous.states, previous.history)
        )

    def record(self, time: float, describe: Callable[[Detail], State]) -> None:
        if detail := self._detail(time):
            self._history.append(describe(detail))
        if detail == "full":
            self._states.append(self._history[-1])

    def result(self, protocol: Protocol) -> Trajectory:
        states, history = tuple(self._states), tuple(self._history)
        return Trajectory(states=states, history=history, events=protocol.log.fired, run=self._run)

    def _detail(self, time: float) -> Detail | None:
        if time in self._plan.stops:
            return "full"
        frame = self._plan.stops[-1] / FRAMES
        last = self._history[-1].time if self._history else None
        if last is None or time // frame > last // frame:
            return "coarse"
        return "numbers" if self._plan.integrator != "rk4" or time - last > frame / 25 else None
