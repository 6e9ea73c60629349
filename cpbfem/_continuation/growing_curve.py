"""One connected curve as it grows: its states, its shape, and its special points."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise, takewhile
from typing import Any

import numpy as np

from .._model import CellModel
from .._model.surroundings import coordinates_of, levels_of
from .._population.refinement import ON_ARCS
from .._results import Curve, State
from .arclength.parameter_axis import Axes
from .arclength.points import hermite
from .arclength.step_limits import RANGE_LENGTH

_DRAWN = np.linspace(0, 1, 9)[1:-1]  # fractions of each arc, between its ends
_ASTRAY = 0.7  # the cosine between a tangent and its chord, below which the tangent is noise


@dataclass(eq=False)
class Branch:
    states: list[State] = field(default_factory=list)
    # "", "at", "fold", "hopf", "invasion", "branch point", "washout" or "cusp"
    kinds: list[str] = field(default_factory=list)
    track: list[list[float]] = field(default_factory=list)  # each position and direction
    closed: bool = False

    @property
    def positions(self) -> np.ndarray:
        return np.hsplit(np.array(self.track), 2)[0]

    @property
    def directions(self) -> np.ndarray:
        return np.hsplit(np.array(self.track), 2)[1]

    def indices(self, kind: str) -> list[int]:
        return [i for i, its in enumerate(self.kinds) if its == kind]

    def reverse(self) -> None:
        self.states, self.kinds = self.states[::-1], self.kinds[::-1]
        self.track = np.hstack([self.positions, -self.directions])[::-1].tolist()

    def join(self, other: "Branch") -> None:
        """Go on along another branch, which ends in the same state as this one."""
        other.reverse()
        self.states += other.states[1:]
        self.kinds += other.kinds[1:]
        self.track += other.track[1:]

    def trim(self, others: list["Branch"], within: float) -> None:
        """Cut each end back to where it has run onto other branches, and not merely across them."""
        for _ in range(0 if self.closed else 2):
            shared = (any(o.passes(at, within) for o in others) for at in self.positions[::-1])
            if len(self.states) > (count := len(list(takewhile(bool, shared)))) > 2:
                for items in self.states, self.kinds, self.track:
                    del items[1 - count :]
                self.kinds[-1] = ""  # the other branch has that point
            self.reverse()

    def passes(self, position: np.ndarray, within: float, weights: Any = 1) -> bool:
        positions, within = self.positions, max(within, ON_ARCS)

        def gaps(points: np.ndarray, target: np.ndarray = position) -> np.ndarray:
            return np.linalg.norm(weights * (points - target), axis=-1)

        fractions, nearest = np.vander(np.linspace(0, 1, 200), 4), gaps(positions)
        return bool(nearest.min() < within) or any(
            gaps(fractions @ self._arc(positions, i, j)).min() < within
            for i, j in self._neighbours()
            if nearest[i] < gaps(positions[j], positions[i]) + within
        )

    def parts(self) -> list["Branch"]:
        """Cut at each washout, which ends the part with cells and begins that without."""
        if not (cuts := self.indices("washout")):
            return [self]
        ends = pairwise(sorted({0, *cuts, len(self.states) - 1}))
        spans = (slice(first, last + 1) for first, last in ends)
        return [Branch(self.states[x], self.kinds[x], self.track[x]) for x in spans]

    def curve(self, model: CellModel, axes: Axes) -> Curve:
        """The branch as a Curve. Its arcs pass through the states, even those of finer meshes."""
        positions = np.array([position_of(state, model, axes) for state in self.states])
        cubics = [self._arc(positions, i, j) for i, j in self._neighbours()]
        rows = np.vander(_DRAWN, 4) @ np.reshape(cubics, (len(cubics), 4, positions.shape[1]))
        logs, coordinates = np.split(rows, [-len(axes)], axis=2)
        coordinates = np.moveaxis(coordinates / RANGE_LENGTH, 2, 0).clip(0, 1)
        values = np.stack([axis.values(q) for axis, q in zip(axes, coordinates, strict=True)], 2)
        levels = levels_of(model, logs.T).T.clip(0)
        return Curve(tuple(self.states), self.closed, np.concatenate([values, levels], 2))

    def _neighbours(self) -> Iterator[tuple[int, int]]:
        order = list(range(len(self.track)))
        return pairwise([*order, 0] if self.closed else order)

    def _arc(self, positions: np.ndarray, i: int, j: int) -> np.ndarray:
        """The cubic between two points, or a parabola where one has no tangent on this side."""
        chord = positions[j] - positions[i]
        length = np.linalg.norm(chord)
        first, second = (length * np.array(self.track[k][len(chord) :]) for k in (i, j))
        sound = [
            self.kinds[k] not in ("invasion", "washout") and tangent @ chord > _ASTRAY * length**2
            for k, tangent in ((i, first), (j, second))
        ]
        if not sound[0]:
            first = 2 * chord - second if sound[1] else chord
        return hermite(positions[i], first, positions[j], second if sound[1] else 2 * chord - first)

    def flag_unresolved(self, name: str) -> None:
        """Neighbouring folds or Hopf points whose error bars overlap may be none at all."""
        for kind in "fold", "hopf":
            for pair in pairwise(self.indices(kind)):
                if self._overlap(*pair, name):
                    for i in pair:
                        self.states[i] = replace(self.states[i], resolved=False)

    def merge_cusps(self, name: str) -> None:
        """Two cusps within each other's error, or that other meshes lack, are a wiggle."""
        for pair in pairwise(self.indices("cusp")):
            doubtful = not any(self.states[i].resolved is not False for i in pair)
            if all(self.kinds[i] for i in pair) and (doubtful or self._overlap(*pair, name)):
                for i in pair:
                    self.kinds[i] = ""
                    self.states[i] = replace(self.states[i], resolved=None, parameter_error=None)

    def _overlap(self, i: int, j: int, name: str) -> bool:
        a, b = self.states[i], self.states[j]
        gap = abs(a.value(name) - b.value(name))
        return gap < (a.parameter_error or 0) + (b.parameter_error or 0)


def position_of(state: State, model: CellModel, axes: Axes) -> np.ndarray:
    coordinates = [axis.coordinate(state.value(axis.name)) for axis in axes]
    return np.r_[coordinates_of(model, state.solved_levels), RANGE_LENGTH * np.array(coordinates)]
