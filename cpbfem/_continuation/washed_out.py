"""The stretches of a diagram over which a culture without cells is stable."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._model import CellModel
from .._model.kinetics import scales
from .._population.washout import washed_out
from .._results import Curve, Diagram, State
from .._task import Task
from .seeds import Seed, windows

_SPARSE = 0.01  # of the usual number: a guess for a culture that is near its washout


class WashedOutStates:
    """From the diagram of the culture with a trace of cells, whose growth rate decides."""

    def __init__(self, task: Task, model: CellModel, diagram: Diagram) -> None:
        self._name, self._number = diagram.parameter, model.scales["number"]
        trace = scales.trace(model)
        states = {state: washed_out(task.adopt(state), trace) for state in diagram.points}
        self._curves = [[states[state] for state in curve.points] for curve in diagram.branches]
        self.at = [states[state] for state in diagram.at if state.growth_rate < 0]

    def seeds(self, washouts: Sequence[State]) -> list[Seed]:
        """Where the growth rate changes sign a branch with cells ends, which may yet be missing."""
        seeds = []
        for a, b in (pair for curve in self._curves for pair in pairwise(curve)):
            if a.growth_rate * b.growth_rate < 0 and not self._between(a, b, washouts):
                for state in a, b:
                    levels = np.r_[state.solved_levels[:-1], _SPARSE * self._number]
                    seeds.append((state.value(self._name), levels.tolist()))
        return seeds

    def curves(self, washouts: Sequence[State]) -> list[Curve]:
        """Each ends in the washouts at which it meets a branch with cells."""
        found = []
        for curve in self._curves:
            for window in windows([state.growth_rate < 0 for state in curve]):
                first, last = window[0], window[-1]
                previous, following = curve[max(first - 1, 0)], curve[min(last + 1, len(curve) - 1)]
                before = self._between(previous, curve[first], washouts)
                after = self._between(curve[last], following, washouts)
                found.append(Curve((*before, *curve[first : last + 1], *after)))
        return found

    def _between(self, a: State, b: State, washouts: Sequence[State]) -> list[State]:
        low, high = sorted(state.value(self._name) for state in (a, b))
        return [state for state in washouts if low < state.value(self._name) < high][:1]
