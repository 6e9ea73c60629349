"""The search for all the curves of a map."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise

import numpy as np

from .._cautions import Caution
from .._errors import SolveError
from .._fem.discretisation import Solution
from .._population import population_for
from .._population.solver import SteadySolver
from .._results import KINDS, Diagram, Map, State
from .._task import Task
from .arclength.axis import Axis
from .arclength.tolerances import LONGEST_STEP
from .following import BranchFollower
from .search import BranchSearch

# The diagrams whose special points start the curves, as (the axis varied, where the other is held).
# A curve that meets none of them is a loop within one half of the map.
_SLICES = (0, 0.0), (0, 1.0), (0, 0.5), (1, 0.0), (1, 1.0)


class MapSearch:
    """Draws diagrams across the map, and follows their special points. Collective throughout."""

    def __init__(self, task: Task, axes: tuple[Axis, Axis]) -> None:
        self.task, self.axes, self.population = task, axes, population_for(task, for_curves=True)
        unmarked = axes[0], replace(axes[1], marks=())
        self.followers = {
            kind: BranchFollower(task, task.model, self.population, along, 1.5 * LONGEST_STEP, kind)
            for kind, along in zip(KINDS, (axes, axes, unmarked, unmarked), strict=True)
        }
        self.folds = self.followers["fold"]
        self.slices: list[Diagram] = []
        self.homogeneous: Map | None = None
        self._unfinished: Diagram | None = None
        self._search: BranchSearch | None = None

    @property
    def done(self) -> float:
        """A rough share of the work."""
        return (len(self.slices) + (self._search.done if self._search else 0)) / (len(_SLICES) + 1)

    def advance(self) -> Iterator[None]:
        yield from self._follow()
        for varied, level in _SLICES[len(self.slices) :]:
            axis, held = replace(self.axes[varied], marks=()), self.axes[1 - varied]
            model = self.task.model.set(**{held.name: held.value(level)})
            search = BranchSearch(self.task, model, self.population, axis, 2 * LONGEST_STEP)
            self._search = search
            if self._unfinished is None:
                search.plan()
            else:
                search.resume(self._unfinished)
            yield from search.advance(whole=True)
            self._finish(search)
            yield from self._follow()

    def _follow(self) -> Iterator[None]:
        for follower in self.followers.values():
            yield from follower.advance()

    def _finish(self, search: BranchSearch) -> None:
        self._sow(diagram := search.diagram(), search.follower.passed("fold"))
        name = next(axis.name for axis in self.axes if axis.name != search.axis.name)
        where = self.task.show(name, search.model.value(name))
        for note in search.follower.notes:
            self.folds.notes.append(Caution(note.code, f"With {where}: {note}"))
        self.folds.failures += search.follower.failures
        self.folds.below_zero |= search.follower.below_zero
        self.slices.append(replace(diagram, homogeneous=None))
        self._search = self._unfinished = None

    def _sow(self, diagram: Diagram, folds: Sequence[tuple] = ()) -> None:
        """Start a curve at each special point. A fold's null vector is the diagram's direction."""
        heading = np.array([axis.name != diagram.parameter for axis in self.axes], dtype=float)
        starts = [("fold", fold, direction[:-1]) for fold, _, direction in folds]
        for hopf in diagram.hopfs:
            starts.append(("hopf", hopf, [0, hopf.frequency or 0]))
        for kind in KINDS[2:]:
            starts += [(kind, state, [0, 0]) for state in diagram.special()[kind]]
        for kind, state, null in starts:
            follower, name = self.followers[kind], kind.replace("hopf", "Hopf point")
            place = follower.place(state)
            if state.resolved is False:
                self.task.warn(
                    Caution("unresolved", f"The unresolved {name} at {place} is not followed.")
                )
                continue
            try:
                if solution := self._start(kind, state, diagram):
                    follower.ends += follower.ends_at(solution, heading, null)
            except SolveError as error:
                follower.failures.append(f"The {name} at {place} cannot be followed: {error}.")

    def _start(self, kind: str, state: State, diagram: Diagram) -> Solution | None:
        """The solution from which a curve starts. For a crossing, a stable one beside it if any."""
        if kind in KINDS[:2]:
            return self.population.restore(self.task.model.set(**state.parameters), state)
        for curve in diagram.branches:
            for a, b in chain(pairwise(curve.points), pairwise(curve.points[::-1])):
                if a is state and b.stable:
                    solver = SteadySolver(self.population, "newton", self.task.report)
                    return solver.near(self.task.model.set(**b.parameters), b.means)
        return None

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
            slices=tuple(diagram for diagram in self.slices if diagram.parameter == first.name),
            homogeneous=self.homogeneous,
            run=self.task.run,
        )

    def so_far(self) -> Map:
        unfinished = self._search.so_far() if self._search else self._unfinished
        checkpoint = self.folds.checkpoint() | {"slices": self.slices, "unfinished": unfinished}
        checkpoint |= {kind: self.followers[kind].checkpoint() for kind in KINDS[1:]}
        return replace(self.result(), complete=False, checkpoint=checkpoint)

    def resume(self, previous: Map) -> None:
        assert previous.checkpoint is not None
        self.folds.resume(previous.checkpoint)
        self.slices, self._unfinished = (previous.checkpoint[k] for k in ("slices", "unfinished"))
        self.homogeneous = previous.homogeneous
        if "hopf" in previous.checkpoint:
            for kind in KINDS[1:]:
                self.followers[kind].resume(previous.checkpoint[kind])
        else:  # the first format followed only folds
            for diagram in self.slices:
                self._sow(diagram)
