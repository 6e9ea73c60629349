"""What a run in time is to do, by any method."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .._errors import SolveError, reworded
from .._model.kinetics.traces import Traces, traces
from .._population import Start, around
from .._population.homogeneous import identical_state
from .._results import State
from .._solvers import Method, rk4, rosenbrock
from .._task import Task
from .schedule import Schedule

FRAMES = 40  # states of the history that keep a distribution, for the animation


@dataclass(frozen=True)
class Plan:
    start: Start
    stops: list[float]  # the times asked for, and the end
    schedule: Schedule
    integrator: str
    from_zero: bool  # whether a species that starts at zero has no spread
    traces: Traces | None = None  # that stand for a start from zero

    @property
    def method(self) -> Method:
        return rk4 if self.integrator == "rk4" else rosenbrock

    def truly(self, state: State) -> State:
        """The state without the traces that it still has in place of nothing."""
        if self.traces is None:
            return state
        empty = np.array(list(state.mean))[self.traces.empty_until >= (state.time or 0)]
        zeros = dict.fromkeys(empty.tolist(), 0.0)
        if len(zeros) == len(state.mean):
            levels = np.r_[np.zeros(len(zeros)), state.solved_levels[len(zeros) :]]
            rate = identical_state(self.schedule.at(state.time or 0), levels, state.run).growth_rate
            state = replace(state, distribution=None, field=None, by_state=None, growth_rate=rate)
        errors = state.standard_error and state.standard_error | zeros
        return replace(state, mean=state.mean | zeros, cv=state.cv | zeros, standard_error=errors)


def with_traces(task: Task, plan: Plan) -> Plan:
    """The plan with a trace of any species that starts at zero."""
    from_zero = plan.from_zero or task.settings.method == "homogeneous"
    if plan.start.contents.all() or not from_zero:
        return plan
    schedule, stops = copy(plan.schedule), [time for time in plan.stops if time > 0]
    with explained("Check the rates"):
        found = traces(task.comm, schedule.stretches(), plan.start.given_levels, stops)
    schedule.model = found.applied(schedule.model)
    start = around(task.model, np.r_[found.contents, plan.start.shared])
    return replace(plan, start=start, schedule=schedule, traces=found)


@contextmanager
def explained(remedy: str) -> Iterator[None]:
    try:
        yield
    except SolveError as error:
        raise reworded(error, f"The run stopped: {error}. {remedy}.") from None
