"""The diagram of a linear model from both ends of its range at once, as two work items.

Each further part would cost one more start from nothing, which takes a tenth of a whole sweep.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._population import population_for
from .._results import Diagram
from .._task import Task
from .._work_queue import Handlers, WorkItem, WorkQueue
from .arclength.parameter_axis import Axis
from .branch_search import HANDLERS, BranchSearch
from .linear_sweep import Sweep
from .seeds import Seed


class Halves:
    """The first stage of a search. Collective throughout."""

    def __init__(self, search: BranchSearch) -> None:
        self.search, self.queue = search, list[WorkItem]()

    def plan(self) -> None:
        """They meet halfway along the ODE model's stable states. One species is too quick."""
        search, axis, ode = self.search, self.search.axis, self.search.homogeneous
        if not (ode and isinstance(search.follower.stepper, Sweep) and search.model.species[1:]):
            return
        values = [s.value(axis.name) for c in ode.branches for s in c.points if s.stable]
        seeds = [[seed for seed in search.seeds if seed[0] == end] for end in (axis.low, axis.high)]
        if values and all(seeds):
            middle = axis.value(np.clip(axis.coordinate(float(np.median(values))), 0.1, 0.9))
            self.queue = [WorkItem("half", (own, middle, ode)) for own in seeds]

    def follow(self, workers: WorkQueue, on_reach: Callable[[], None]) -> None:
        def merge(item: WorkItem) -> None:
            follower = self.search.follower
            if item.reached() is None:  # the search goes through the range in one sweep
                self.queue.clear()
                follower.clear()
                return
            follower.absorb(item.reached())
            if not self.queue:
                follower.join()

        if self.queue:
            workers.work(self.queue, merge, on_reach)

    @property
    def done(self) -> float:
        return self._shown().done

    def so_far(self) -> Diagram:
        own = self.search.so_far()
        if not self.queue:
            return own
        checkpoint = (own.checkpoint or {}) | {"halves": [e.checkpoint() for e in self.queue]}
        return replace(self._shown().diagram(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Diagram) -> None:
        self.search.resume(previous)
        self.queue = list(map(WorkItem.restored, (previous.checkpoint or {}).get("halves", [])))

    def _shown(self) -> BranchSearch:
        shown = copy(self.search)
        shown.follower = shown.follower.including(item.reached() for item in self.queue)
        return shown


def handlers_for(axis: Axis, step: float) -> Handlers:
    return {"half": partial(_half, axis, step), **HANDLERS}


def _half(
    axis: Axis, step: float, task: Task, reached: Any, seeds: list[Seed], pause: float, ode: Diagram
) -> dict[str, Any] | None:
    """Follow one half of the range.

    Returns None if it begins in one of many steady mixtures, as the halves might then never meet.
    """
    population = population_for(task, for_curves=True)
    search = BranchSearch(task, task.model, population, replace(axis, pause=pause), step)
    search.seeds, search.homogeneous = list(seeds), ode
    if reached is not None:
        search.follower.absorb(reached)
    for _ in search.follow_seeds():
        if any(branch.states[0].unmixed for branch in search.follower.branches):
            return None
        task.reach(search.follower.checkpoint)
    return search.follower.checkpoint()
