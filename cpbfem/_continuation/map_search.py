"""The search for all the curves of a map."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any

from .._errors import SolveError
from .._population import Population, population_for
from .._population.finding import StateSearch
from .._population.solver import SteadySolver
from .._results import KINDS, Diagram, Map, State
from .._task import Task
from .._warning_codes import CodedWarning
from .._work_queue import Handlers, WorkItem, WorkQueue
from .arclength.parameter_axis import Axis
from .arclength.step_limits import LONGEST_STEP
from .branch_search import BranchSearch
from .following import BranchFollower
from .growing_curve import position_of

# The diagrams whose special points start the curves, as (the axis varied, where the other is held).
# A curve that meets none of them is a loop within one half of the map.
_SLICES = (0, 0.0), (0, 1.0), (0, 0.5), (1, 0.0), (1, 1.0)
_CROSSINGS = "invasion", "branch point", "washout"


class MapSearch:
    """Draws diagrams across the map, and follows their special points. Collective throughout.

    Each diagram and curve is a work item. A curve is dropped once another has passed its start.
    """

    def __init__(self, task: Task, axes: tuple[Axis, Axis]) -> None:
        self.task, self.axes = task, axes
        population = population_for(task, for_curves=True)
        self.followers = {kind: _follower(task, population, axes, kind) for kind in KINDS}
        self.folds = self.followers["fold"]
        self.slices: list[Diagram] = []
        self.homogeneous: Map | None = None
        self.queue = [WorkItem("slice", place) for place in _SLICES]
        if population.has_density:
            self.queue.append(WorkItem("homogeneous"))

    @property
    def done(self) -> float:
        """A rough share of the work, half of which is in the slices."""
        slices = len(self.slices) + sum(e.done for e in self.queue if e.kind == "slice")
        curves = sum(len(follower.branches) for follower in self.followers.values())
        return 0.5 * slices / len(_SLICES) + 0.5 * curves / (curves + len(self.queue) + 1)

    def advance(self, workers: WorkQueue, on_reach: Callable[[], None]) -> None:
        for follower in self.followers.values():  # whose open ends a checkpoint may hold
            for _ in follower.advance():
                on_reach()
        workers.work(self.queue, self._merge, on_reach)

    def _merge(self, item: WorkItem) -> None:
        result = item.reached()
        if item.kind == "homogeneous":
            self.homogeneous = result
        elif item.kind == "slice":
            self.slices.append(result["diagram"])
            self.folds.absorb(result["remarks"])
            self._start_at(result["diagram"], result["folds"])
        else:
            self.followers[item.arguments[0]].extend(result)
        self.queue[:] = [item for item in self.queue if not self._is_passed(item)]

    def _is_passed(self, item: WorkItem) -> bool:
        if item.kind != "curve":
            return False
        kind, state, *_ = item.arguments
        return self.followers[kind].passes(position_of(state, self.task.model, self.axes))

    def _start_at(self, diagram: Diagram, folds: Sequence[tuple]) -> None:
        """Start a curve at each special point. The folds come with their null vectors."""
        heading = [float(axis.name != diagram.parameter) for axis in self.axes]
        starts = [("fold", fold, null) for fold, null in folds]
        for hopf in diagram.hopfs:
            starts.append(("hopf", hopf, [0, hopf.frequency or 0]))
        for kind in _CROSSINGS:
            starts += [(kind, state, [0, 0]) for state in diagram.special()[kind]]
        for kind, state, null in starts:
            if state.resolved is False:
                place = self.folds.place(state)
                text = f"The unresolved {_name(kind)} at {place} is not followed."
                self.task.warn(CodedWarning("unresolved", text))
            elif start := _stable_beside(state, diagram) if kind in _CROSSINGS else state:
                self.queue.append(WorkItem("curve", (kind, start, heading, null)))

    def result(self) -> Map:
        first, second = self.axes
        self.folds.drop_wiggles()

        def ordered(curves: str, kind: str) -> tuple:
            states = self.followers[curves].of_kind(kind)
            return tuple(sorted(states, key=lambda s: [s.value(a.name) for a in (second, first)]))

        return Map(
            parameter=first.name,
            range=(first.low, first.high),
            across=second.name,
            across_range=(second.low, second.high),
            curves=self.folds.curves(),
            cusps=ordered("fold", "cusp"),
            at=ordered("fold", "at"),
            hopf_curves=self.followers["hopf"].curves(),
            hopfs_at=ordered("hopf", "at"),
            invasion_curves=self.followers["invasion"].curves(),
            branch_point_curves=self.followers["branch point"].curves(),
            washout_curves=self.followers["washout"].curves(),
            slices=tuple(diagram for diagram in self.slices if diagram.parameter == first.name),
            homogeneous=self.homogeneous,
            run=self.task.run,
        )

    def so_far(self) -> Map:
        checkpoint = self.folds.checkpoint() | {"slices": self.slices}
        checkpoint |= {kind: self.followers[kind].checkpoint() for kind in KINDS[1:]}
        checkpoint["errands"] = [item.checkpoint() for item in self.queue]
        shown = copy(self)
        shown.followers = dict(self.followers)
        if self.queue and (first := self.queue[0]).kind == "curve":  # later ones may repeat it
            kind = first.arguments[0]
            shown.followers[kind] = self.followers[kind].including([first.reached()])
            shown.folds = shown.followers["fold"]
        return replace(shown.result(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Map) -> None:
        checkpoint = previous.checkpoint
        assert checkpoint is not None
        self.slices, self.homogeneous = checkpoint["slices"], previous.homogeneous
        self.folds.absorb(checkpoint)
        for kind in (kind for kind in KINDS[1:] if kind in checkpoint):
            self.followers[kind].absorb(checkpoint[kind])
        self.queue = list(map(WorkItem.restored, checkpoint["errands"]))


def handlers_for(axes: tuple[Axis, Axis]) -> Handlers:
    kinds: Handlers = {"slice": _slice, "curve": _curve, "homogeneous": _homogeneous}
    return {kind: partial(function, axes) for kind, function in kinds.items()}


def _slice(
    axes: tuple[Axis, Axis], task: Task, reached: Diagram | None, varied: int, level: float
) -> dict[str, Any]:
    axis, held = replace(axes[varied], marks=()), axes[1 - varied]
    model = task.model.set(**{held.name: held.value(level)})
    population = population_for(task, for_curves=True)
    search = BranchSearch(task, model, population, axis, 2 * LONGEST_STEP)
    if reached is None:
        search.plan()
    else:
        search.resume(reached)
    for _ in search.advance(whole=True):
        task.reach(search.so_far, search.done)
    diagram, follower = replace(search.diagram(), homogeneous=None), search.follower
    where = task.show(held.name, held.value(level))
    notes = [CodedWarning(note.code, f"With {where}: {note}") for note in follower.notes]
    remarks = follower.checkpoint() | {"pieces": [], "notes": notes}
    # A fold's null vector is the diagram's direction.
    folds = [(fold, direction[:-1].tolist()) for fold, _, direction in follower.passed("fold")]
    return {"diagram": diagram, "folds": folds, "remarks": remarks}


def _curve(
    axes: tuple[Axis, Axis], task: Task, reached: Any, kind: str, state: State, *direction: list
) -> dict[str, Any]:
    follower = _follower(task, population := population_for(task, for_curves=True), axes, kind)
    model = task.model.set(**state.parameters)
    if reached is not None:
        follower.absorb(reached)
    else:
        try:
            if kind not in _CROSSINGS:
                solution = population.restore(model, state)
            else:
                solver = SteadySolver(population, "newton", task.report)
                solution = StateSearch(solver, model).first([state.solved_levels])
            follower.ends = follower.ends_at(solution, *direction)
        except SolveError as error:
            place = follower.place(state)
            follower.failures.append(f"The {_name(kind)} at {place} cannot be followed: {error}.")
    for _ in follower.advance():
        task.reach(follower.checkpoint)
    return follower.checkpoint()


def _homogeneous(axes: tuple[Axis, Axis], task: Task, _: None) -> Map:
    search = MapSearch(beside := task.beside("homogeneous"), axes)
    search.advance(WorkQueue(beside, handlers_for(axes)), lambda: None)
    failed = any(follower.failures for follower in search.followers.values())
    return replace(search.result(), complete=not failed)


def _follower(
    task: Task, population: Population, axes: tuple[Axis, Axis], kind: str
) -> BranchFollower:
    along = axes if kind in KINDS[:2] else (axes[0], replace(axes[1], marks=()))
    return BranchFollower(task, task.model, population, along, 1.5 * LONGEST_STEP, kind)


def _stable_beside(state: State, diagram: Diagram) -> State | None:
    """A curve of crossings starts from there, since the equations are singular at one."""
    ways = (curve.points[::step] for curve in diagram.branches for step in (1, -1))
    beside = [b for points in ways for a, b in pairwise(points) if a is state and b.stable]
    # Where a level vanishes, the side without it is the one that changes slowly.
    return min(
        beside,
        key=lambda b: (b.number != 0, min([*(b.fractions or {}).values(), *b.means])),
        default=None,
    )


def _name(kind: str) -> str:
    return kind.replace("hopf", "Hopf point")
