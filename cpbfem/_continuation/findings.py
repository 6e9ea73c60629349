"""The branches found so far and their open ends, in a form that can be stored and merged."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Any, Self

import numpy as np

from .._model import CellModel
from .._population.refinement import Sameness
from .._results import Curve, State
from .._task import Task
from .._warning_codes import CodedWarning, code_of
from .arclength.parameter_axis import Axes
from .arclength.step_limits import FIRST_STEP
from .growing_curve import Branch


@dataclass(frozen=True, eq=False)
class OpenEnd:
    """An open end of a branch, or with no branch the start of a new one."""

    state: State  # with its density in full
    fineness: float
    direction: list[float]
    null: list[float] | None  # what tells a bifurcation's critical mode; see `Boundary.null`
    step: float = FIRST_STEP
    branch: int | None = None
    origin: list[float] | None = None
    backwards: bool = False  # the branch is to be turned round first


class Findings:
    def __init__(self, task: Task, model: CellModel, axes: Axes, same: Sameness) -> None:
        self.task, self.model, self.axes, self.same = task, model, axes, same
        self.clear()

    def clear(self) -> None:
        """Forget all that has been followed."""
        self.branches: list[Branch] = []
        self.ends: list[OpenEnd] = []
        self.failures: list[str] = []
        self.notes: list[CodedWarning] = []
        self.below_zero = False  # whether a curve has ended where the rates make contents negative

    def curves(self) -> tuple[Curve, ...]:
        """Those of cultures without cells come last."""
        curves = (part.curve(self.model, self.axes) for x in self.branches for part in x.parts())
        return tuple(sorted(curves, key=lambda curve: all(s.number == 0 for s in curve.points)))

    def of_kind(self, kind: str) -> tuple[State, ...]:
        return tuple(dict.fromkeys(state for state, _, _ in self.passed(kind)))

    def passed(self, kind: str) -> list[tuple[State, np.ndarray, np.ndarray]]:
        """The states of a kind, each with its position and direction."""
        return [
            (branch.states[i], branch.positions[i], branch.directions[i])
            for branch in self.branches
            for i in branch.indices(kind)
        ]

    def drop_wiggles(self) -> None:
        for branch in self.branches:
            branch.flag_unresolved(self.axes[0].name)
            branch.merge_cusps(self.axes[0].name)

    def checkpoint(self) -> dict[str, Any]:
        return {
            "pieces": [vars(branch) for branch in self.branches],
            "fronts": [vars(end) for end in self.ends],
            "failures": self.failures,
            "notes": self.notes,
            "below_zero": self.below_zero,
        }

    def absorb(self, checkpoint: dict[str, Any]) -> None:
        """Add what another follower, or an earlier run, has reached."""
        first, adopt = len(self.branches), cache(self.task.adopt)  # branches may share a state
        for stored in checkpoint["pieces"]:
            states, kinds = list(map(adopt, stored["states"])), list(stored["kinds"])
            self.branches.append(Branch(states, kinds, list(stored["track"]), stored["closed"]))
        for stored in checkpoint["fronts"]:
            end = OpenEnd(**stored)
            self.ends.append(end if end.branch is None else replace(end, branch=first + end.branch))
        self.failures += checkpoint["failures"]
        self.notes += [CodedWarning(code_of(note), note) for note in checkpoint["notes"]]
        self.below_zero |= checkpoint["below_zero"]

    def including(self, checkpoints: Iterable[dict[str, Any] | None]) -> Self:
        """A copy that also holds what others have reached so far."""
        other = copy(self)
        for name in "branches", "ends", "failures", "notes":
            setattr(other, name, list(getattr(self, name)))
        for checkpoint in filter(None, checkpoints):
            other.absorb(checkpoint)
        return other

    def extend(self, checkpoint: dict[str, Any]) -> None:
        """Absorb a finished curve, but not where it has run onto one that is known."""
        known = list(self.branches)
        self.absorb(checkpoint)
        if known and len(self.branches) > len(known):
            self.branches[-1].trim(known, self.same.sure)
            self._drop_repeat()

    def join(self) -> None:
        """Join the branches whose open ends meet in one state. Other ends are left to go on."""
        name = self.axes[0].name
        tips = {end: self.branches[end.branch] for end in self.ends if end.branch is not None}
        for end, branch in tips.items():
            if branch.states[-1].value(name) != end.state.value(name):
                branch.reverse()
        joined, emptied = set[OpenEnd](), list[Branch]()
        for (a, first), (b, second) in combinations(tips.items(), 2):
            meet = np.linalg.norm(first.positions[-1] - second.positions[-1]) < self.same.likely
            if meet and a.direction[-1] * b.direction[-1] < 0 and not joined & {a, b}:
                first.join(second)
                joined |= {a, b}
                emptied.append(second)
        self.ends = [end for end in self.ends if end not in joined]
        for branch in emptied:
            self._remove(self.branches.index(branch))

    def _remove(self, number: int) -> None:
        def renumbered(other: Any) -> Any:
            return other - 1 if other is not None and other > number else other

        del self.branches[number]
        self.ends = [replace(end, branch=renumbered(end.branch)) for end in self.ends]

    def _drop_repeat(self) -> None:
        """Drop the newest branch if it repeats another, which stepped over a bump at its start."""
        *others, branch = self.branches
        plain = set(branch.kinds) <= {"", "at"} and not branch.closed
        if plain and all(end.branch != len(others) for end in self.ends):
            tips = branch.positions[[0, -1]]
            if any(all(other.passes(tip, self.same.likely) for tip in tips) for other in others):
                self.branches.pop()
