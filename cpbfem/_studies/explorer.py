"""All the pieces of a family of curves, one step at a time, in a form that can be resumed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._continuation.arclength import Point, correct
from .._continuation.axis import Axis
from .._continuation.boundaries import Boundary, Critical, Folds
from .._continuation.equations import RANGE_LENGTH, SteadyStates
from .._continuation.stretches import Stride
from .._continuation.tracer import FLAT, Tracer
from .._errors import SolveError
from .._model.cell_model import CellModel
from .._population import accuracy, stability
from .._population.guide import Guide
from .._population.relocation import point_for, solution_at
from .._population.solution import Population, Solution
from .._records.results import Curve
from .._records.state import State
from .._solvers.nonlinear import TOLERANCE
from .job import Job
from .pieces import Piece
from .reporting import Reporter

_FIRST_STEP = 0.1
_SAME = 0.01  # the distance within which a start lies on a known piece
# The means at a flat fold differ between meshes far more than its parameters do.
_MEANS_WEIGHT = 0.015
_RUNAWAY = np.log(1e8)
_MOST_POINTS = 20_000
_OF_FORMAT_1 = {"crossing": "branch point"}
_BESIDE = 4e-3  # of the division rate: the eigenvalue at which crossings are followed, for a map


@dataclass(frozen=True)
class Front:
    """An open end of a piece, or with no piece the start of a new one."""

    state: State  # with its density in full
    fineness: float
    direction: list[float]
    null: list[float] | None  # what tells a bifurcation's critical mode; see `Boundary.null`
    step: float = _FIRST_STEP
    piece: int | None = None
    origin: list[float] | None = None
    backwards: bool = False  # the piece is to be turned round first


class Explorer:
    """Collective throughout.

    With one axis the curves are of steady states. With two they are of a `kind` of bifurcation.
    """

    def __init__(
        self,
        job: Job,
        model: CellModel,
        population: Population,
        axes: tuple[Axis, ...],
        step: float,
        kind: str = "",
    ) -> None:
        self.job, self.model, self.population, self.axes = job, model, population, axes
        self.kind = kind
        refine = not kind and accuracy.target(job.settings) < np.inf
        self.guide = Guide(population, job.settings.stability and not kind, refine)
        self.reporter = Reporter(job, self.guide)
        self.tracer = Tracer(self.guide, step, 3e-3 if job.settings.scheme == "published" else 1e-6)
        self.pieces: list[Piece] = []
        self.fronts: list[Front] = []
        self.failures: list[str] = []
        self.notes: list[str] = []
        self._live: tuple[Front, Point] | None = None  # saves rebuilding the front just made

    def equations(self, solution: Solution) -> SteadyStates:
        tolerance = TOLERANCE * solution.rate
        arguments = solution.system, self.model, self.axes
        if not self.kind:
            return SteadyStates(*arguments, self.job.settings.solver, tolerance)
        # Each residual holds a linear solve, which limits it and undoes Broyden's saving.
        if self.kind == "fold":
            return Folds(*arguments, "newton", 100 * tolerance)
        critical = Critical(*arguments, "newton", 100 * tolerance)
        critical.eigenvalues = lambda *at: stability.precise(Solution(*at[:3]), *at[3:])
        critical.level = 0 if self.kind == "hopf" else -_BESIDE * solution.rate
        return critical

    def knows(self, solution: Solution, closer: float = 1) -> bool:
        error, rough = self.population.error, self.kind and self.population.error
        within = 2 * _SAME if rough else max(_SAME / closer, 3 * error)
        weight = _MEANS_WEIGHT if rough else 1
        weights = np.repeat([weight, 1], [len(self.model.species), len(self.axes)])
        equations = self.equations(solution)
        position = equations.position(equations.join(solution.u, solution.model))
        return any(piece.passes(position, within, weights) for piece in self.pieces)

    def fronts_at(self, solution: Solution, heading: Any, null: Any = None) -> list[Front]:
        """The start of a piece, unless the solution lies on one already.

        `heading` tells how the parameters change along it. A bifurcation needs its `null`.
        """
        if self.knows(solution):
            return []
        forward = np.r_[np.zeros(len(self.model.species)), heading]
        return [self._front(self._point(solution, forward, null))]

    def advance(self) -> Iterator[None]:
        """Follow all the open ends. Yields whenever a checkpoint can be taken."""
        while self.fronts:
            front = self.fronts[0]
            try:
                point = self._revive(front)
                if front.piece is None:
                    self._open(point)
                    continue
            except SolveError as error:
                self.failures.append(f"No curve leads on from {self.place(front.state)}: {error}.")
                self.fronts.pop(0)
                continue
            if front.backwards:
                self.pieces[front.piece].reverse()
                front = self.fronts[0] = replace(front, backwards=False)
            yield from self._follow(front, point)
            self._drop_repeat()
            yield

    def _open(self, point: Point) -> None:
        if self.knows(solution_at(point), 10):
            self.fronts.pop(0)
            return
        piece = Piece()
        self._record(piece, [point])
        place = {"piece": len(self.pieces), "origin": point.position.tolist()}
        ahead = replace(self.fronts[0], **place)  # type: ignore[arg-type]
        behind = replace(ahead, direction=(-point.direction).tolist(), backwards=True)
        on_edge = [i for i in range(-len(point.equations.axes), 0) if point.u[i] in (0, 1)]
        inwards = [(point.tangent[i] > 0) == (point.u[i] == 0) for i in on_edge]
        self.pieces.append(piece)
        self.fronts[:1] = [ahead] if inwards and all(inwards) else [ahead, behind]
        self._live = ahead, point

    def _follow(self, front: Front, point: Point) -> Iterator[None]:
        assert front.piece is not None and front.origin is not None
        piece, origin = self.pieces[front.piece], np.array(front.origin)
        try:
            for stride in self.tracer.follow(point, front.step, origin):
                self._record(piece, stride.points)
                self.fronts += map(self._front, stride.seeds)
                if stride.end or self._runs_away(piece, origin) or self._retraces(piece):
                    self._end(piece, stride)
                    return
                point = stride.last
                self.fronts[0] = self._front(point, stride.step, front.piece, front.origin)
                self.job.report(f"{self.place(piece.states[-1])}, {len(piece.states)} points")
                yield
        except SolveError as error:
            self._broken(piece, error)
        self.fronts.pop(0)

    def _end(self, piece: Piece, stride: Stride) -> None:
        number = self.fronts.pop(0).piece
        if stride.end == "loop":
            piece.closed = True
            self.fronts = [front for front in self.fronts if front.piece != number]

    def _drop_repeat(self) -> None:
        """A start can seem new because a piece has stepped over a small bump there."""
        *others, piece = self.pieces
        plain = set(piece.kinds) <= {"", "at"} and not piece.closed
        if plain and all(front.piece != len(others) for front in self.fronts):
            ends = [np.array(row[: len(row) // 2]) for row in (piece.track[0], piece.track[-1])]
            if any(all(other.passes(end, _SAME) for end in ends) for other in others):
                self.pieces.pop()

    def _broken(self, piece: Piece, error: SolveError) -> None:
        """Where there is nothing further to find, an end is no failure."""
        place = self.place(piece.states[-1])
        if piece.states[-1].unmixed:
            self.notes.append(f"The curve ends at {place}, among mixtures that are all steady.")
        elif not (self.kind and isinstance(error, accuracy.Takeover)):  # it has met an invasion
            self.failures.append(f"The curve ends at {place}: {error}.")

    def _runs_away(self, piece: Piece, origin: np.ndarray) -> bool:
        last = piece.states[-1]
        if len(piece.states) > _MOST_POINTS:
            raise SolveError(f"it has {_MOST_POINTS:,} points and no end")
        change = (piece.track[-1][: len(origin)] - origin)[: len(last.mean)]
        if abs(change[i := np.abs(change).argmax()]) < _RUNAWAY or abs(piece.track[-1][-1]) > FLAT:
            return False
        fate = "grow without bound" if change[i] > 0 else "die out"
        self.notes.append(f"At {self.place(last)} the contents of {list(last.mean)[i]} {fate}.")
        return True

    def _retraces(self, piece: Piece) -> bool:
        """Whether it has run onto another piece, and not merely across one."""
        last = [np.array(row[: len(row) // 2]) for row in piece.track[-3:]]
        if np.linalg.norm(last[0] - last[-1]) < 0.1:
            return False
        others = (other for other in self.pieces if other is not piece)
        return any(all(other.passes(position, 1e-3) for position in last) for other in others)

    def _record(self, piece: Piece, points: list[Point]) -> None:
        # All or none, as the run may be stopped during any of them.
        reports = [self._known(point, piece) or self.reporter.on_curve(point) for point in points]
        if not np.isfinite([list(state.mean.values()) for state, _ in reports]).all():
            raise SolveError("the density's tail grows too heavy for a finite mean")
        for point, (state, kind) in zip(points, reports, strict=True):
            piece.states.append(state)
            piece.kinds.append(kind)
            piece.track.append([*point.position.tolist(), *point.direction.tolist()])

    def _known(self, point: Point, piece: Piece) -> tuple[State, str] | None:
        """A branch point, or a state asked for, that another piece has passed already."""
        axis = self.axes[-1]
        if point.kind == "branch point":
            kind, within = point.kind, 2 * _SAME
        elif axis.value(point.u[-1]) in axis.marks:
            kind, within = "at", max(self.population.error, 1e-6)
        else:
            return None
        for state, row in self._rows(kind):
            twin = kind == "at" and state in piece.states  # on the other side of a fold
            if not twin and np.linalg.norm(row[: len(row) // 2] - point.position) < within:
                return state, kind
        return None

    def _front(self, point: Point, *rest: Any) -> Front:
        population, solution = self.population, solution_at(point)
        state = population.describe(solution, self.job.run, "restart")
        null = point.equations.null() if isinstance(point.equations, Boundary) else None
        front = Front(state, population.fineness(solution), point.direction.tolist(), null, *rest)
        self._live = front, point
        return front

    def _revive(self, front: Front) -> Point:
        if self._live and self._live[0] is front:
            return self._live[1]
        model = self.model.set(**front.state.parameters)
        solution = self.population.restore(model, front.state, front.fineness)
        return self._point(solution, np.array(front.direction), front.null)

    def _point(self, solution: Solution, forward: np.ndarray, null: Any) -> Point:
        equations = self.equations(solution)
        if isinstance(equations, Boundary):
            equations.align(u := equations.join(solution.u, solution.model), np.array(null))
            solution = Solution(solution.system, *equations.split(correct(equations, u, forward)))
        return self.guide.begin(point_for(equations, solution, forward))

    @property
    def is_cramped(self) -> bool:
        """Whether a piece bends within so little of the range that steps can hardly follow it."""
        spans = [np.ptp([row[len(row) // 2 - 1] for row in piece.track]) for piece in self.pieces]
        return len(self.axes) == 1 and any(0 < span < 0.01 * RANGE_LENGTH for span in spans)

    def place(self, state: State) -> str:
        return ", ".join(self.job.show(axis.name, state.value(axis.name)) for axis in self.axes)

    # Results and checkpoints

    def curves(self) -> tuple[Curve, ...]:
        return tuple(piece.curve(self.axes) for piece in self.pieces)

    def of_kind(self, kind: str) -> tuple[State, ...]:
        return tuple(dict.fromkeys(state for state, _ in self._rows(kind)))

    def directions(self, kind: str) -> list[tuple[State, list[float]]]:
        return [(state, row[len(row) // 2 :]) for state, row in self._rows(kind)]

    def _rows(self, kind: str) -> list[tuple[State, list[float]]]:
        return [
            (state, row)
            for piece in self.pieces
            for state, its, row in zip(piece.states, piece.kinds, piece.track, strict=True)
            if its == kind
        ]

    def drop_wiggles(self) -> None:
        for piece in self.pieces:
            piece.flag_unresolved(self.axes[0].name)
            piece.merge_cusps(self.axes[0].name)

    def checkpoint(self) -> dict[str, Any]:
        return {
            "pieces": [vars(piece) for piece in self.pieces],
            "fronts": [vars(front) for front in self.fronts],
            "failures": self.failures,
            "notes": self.notes,
        }

    def resume(self, checkpoint: dict[str, Any]) -> None:
        self.pieces = [Piece(**piece) for piece in checkpoint["pieces"]]
        for piece in self.pieces:
            piece.states = [self.job.adopt(state) for state in piece.states]
            piece.kinds = [_OF_FORMAT_1.get(kind, kind) for kind in piece.kinds]
        self.fronts = [Front(**front) for front in checkpoint["fronts"]]
        self.failures, self.notes = checkpoint["failures"], checkpoint["notes"]
