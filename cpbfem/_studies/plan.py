"""What a run in time is to do, by any method."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import EndlessEvents, SolveError, reworded
from .._model.kinetics.protocol import EventLog, Protocol
from .._model.kinetics.traces import Traces, traces
from .._population import Start, around
from .._population.homogeneous import identical_state
from .._results import State
from .._solvers import Method, rk4, rosenbrock
from .._task import Task

FRAMES = 40  # states of the history that keep a distribution, for the animation
_APART = (
    "Let it take the culture well away from its condition, or give opposite events two thresholds"
)


@dataclass(frozen=True)
class Plan:
    start: Start
    stops: list[float]  # the times asked for, and the end
    protocol: Protocol
    integrator: str
    from_zero: bool  # whether a species that starts at zero has no spread
    traces: Traces | None = None  # that stand for a start from zero
    lineages: int = 0  # whose histories are kept

    @property
    def method(self) -> Method:
        return rk4 if self.integrator == "rk4" else rosenbrock

    def resumed(self, checkpoint: dict[str, Any]) -> Protocol:
        """Before format 12, events knew only the clock, and a checkpoint had no log of them."""
        if "events" not in checkpoint:
            return self.protocol.replayed(checkpoint["state"].time)
        return Protocol(self.protocol.schedule, EventLog(*checkpoint["events"]))

    def truly(self, state: State) -> State:
        """The state without the traces that it still has in place of nothing."""
        if self.traces is None:
            return state
        empty = np.array(list(state.mean))[self.traces.empty_until >= (state.time or 0)]
        zeros = dict.fromkeys(empty.tolist(), 0.0)
        if len(zeros) == len(state.mean):
            levels = np.r_[np.zeros(len(zeros)), state.solved_levels[len(zeros) :]]
            model = self.protocol.at(state.time or 0).set(**state.parameters)
            rate = identical_state(model, levels, state.run).growth_rate
            state = replace(state, distribution=None, field=None, by_state=None, growth_rate=rate)
        errors = state.standard_error and state.standard_error | zeros
        return replace(state, mean=state.mean | zeros, cv=state.cv | zeros, standard_error=errors)


def with_traces(task: Task, plan: Plan) -> Plan:
    """The plan with a trace of any species that starts at zero."""
    from_zero = plan.from_zero or task.settings.method == "homogeneous"
    is_counted = np.isin(task.model.species, task.model.definition.molecules)
    if plan.start.contents[~is_counted].all() or not from_zero:
        return plan
    protocol, stops = plan.protocol, [time for time in plan.stops if time > 0]
    with explained("Check the rates"):
        found = traces(task.comm, protocol, plan.start.given_levels, stops)
    protocol = protocol.of(found.applied(protocol.model))
    start = around(task.model, np.r_[found.contents, plan.start.shared])
    return replace(plan, start=start, protocol=protocol, traces=found)


@contextmanager
def explained(remedy: str, kind: type[SolveError] = SolveError) -> Iterator[None]:
    try:
        yield
    except kind as error:
        remedy = _APART if isinstance(error, EndlessEvents) else remedy
        raise reworded(error, f"The run stopped: {error}. {remedy}.") from None
