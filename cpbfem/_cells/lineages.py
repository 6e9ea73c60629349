"""Single lineages, which feel the simulated population and have no effect on it.

Each is a replica of one cell, so that it keeps its place. Every rank follows them all alike.
"""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from .._errors import SolveError
from .._model import CellModel
from .kernel import Cells, Kernel, KernelStep
from .replicas import Draw

_POINTS = 1000  # of a history, at least
_BUDGET = 1e6


class Lineages:
    def __init__(self, model: CellModel, draw: Draw, count: int, seed: int, end: float) -> None:
        self._random, self._spacing = np.random.default_rng([seed, 2**32]), end / _POINTS
        self._parts = model.definition
        cells = draw(size := 100 * count + 100, self._random)
        cells, chances = (cells[:-1], cells[-1]) if self._parts.states else (cells, None)
        chosen = cells[:, self._random.choice(size, count, p=chances)]
        self._cells = Cells(chosen.T[..., None].copy(), np.ones((count, 1)))
        self._alive = np.ones(count, bool)
        self._rows = [self._now(0.0)]

    def follow(self, kernel: Kernel, step: KernelStep, begin: float, deaths: float) -> None:
        """Through a step that the population has taken, in which its cells die at that rate."""
        count = ceil(step.length / self._spacing * (1 - 1e-9))
        for part in range(count):
            own = _part_of(step, part / count, 1 / count, len(self._alive))
            keys = self._random.bit_generator.random_raw(len(self._alive))
            if not (after := kernel.advance(own.packed(slice(None)), self._cells, keys)):
                raise SolveError("A single lineage cannot be followed. Drop --traces.")
            survival = after.grown if kernel.kills else np.exp(-deaths * own.length)
            self._alive &= self._random.random(len(self._alive)) < survival
            self._cells = after.cells
            self._rows.append(self._now(begin + (part + 1) * own.length))

    def _now(self, time: float) -> np.ndarray:
        """A row for each living lineage: its number, the time, its contents and any state."""
        numbers = np.arange(1, len(self._alive) + 1)
        return np.c_[numbers, 0 * numbers + time, self._cells.contents[..., 0]][self._alive]

    def table(self) -> Any:
        rows = np.vstack(self._rows)
        return rows[np.argsort(rows[:, 0], kind="stable")]


def _part_of(step: KernelStep, first: float, share: float, count: int) -> KernelStep:
    """In the surroundings of the first replica, for so many that keep one daughter each."""
    start, slope, bend = step.parabolas[:, 0]
    start = start + np.nan_to_num(first * (slope + first * bend))
    own = np.array([start, share * (slope + 2 * first * bend), share**2 * bend])
    return replace(
        step,
        length=share * step.length,
        budget=_BUDGET,
        model=step.model.along_lineages(),
        mean=step.mean[[0] * count],
        parabolas=own[:, None].repeat(count, axis=1),
    )
