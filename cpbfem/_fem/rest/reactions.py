"""The reactions of the master equation, each of which takes cells from some counts to others."""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ..._errors import BelowZero, FaultyRates
from ..._model import CellModel
from ..._model.evaluation import Values
from ..._model.reactions import Reaction
from .rate_tables import Table, symbols_at
from .tensor_grid import TensorGrid

_FEW = 1e-6  # of the cells


class Jump:
    """One reaction, on this rank's slab."""

    def __init__(self, grid: TensorGrid, model: CellModel, reaction: Reaction) -> None:
        self._grid, self.equation = grid, reaction.equation
        self.steps, counts = [int(change) for change in reaction.changes], grid.contents
        after = list(map(np.add, counts, self.steps))
        self.sources = list(map(np.subtract, counts, self.steps))
        self.rate = Table(reaction.rate, symbols_at(model, counts, grid.axes), least=0)
        self._source_rate = Table(reaction.rate, symbols_at(model, self.sources, grid.axes), 0)
        self.can_fire = _all(x >= 0 for x in after)
        self.has_source = _all(
            (x >= 0) & (x < n) for x, n in zip(self.sources, grid.ends, strict=True)
        )
        # For each axis, whether it takes a cell beyond that one, and beyond none before it
        within = [x < end for x, end in zip(after, grid.ends, strict=True)]
        self.exits = [_all([~own, *within[:axis]]) for axis, own in enumerate(within)]
        self._shifts = [
            sparse.eye_array(axis.size, k=-step, format="csr") if step else None
            for axis, step in zip(grid.axes, self.steps, strict=True)
        ]

    def leaving(self, values: Values) -> np.ndarray:
        return self.rate(values) * self.can_fire

    def arriving(self, values: Values) -> np.ndarray:
        """The rate of the cells that it brings to each point."""
        return self._source_rate(values) * self.has_source

    def moved(self, cells: np.ndarray) -> np.ndarray:
        return self._grid.kronecker(self._shifts, cells)


class Reactions:
    """Collective throughout."""

    def __init__(self, grid: TensorGrid, model: CellModel) -> None:
        self._grid = grid
        self.jumps = [Jump(grid, model, one) for one in model.definition.ramped.reactions]

    def change(self, values: Values, masses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The masses' rate of change, and this rank's part of what leaves along each axis."""
        field, outflows = np.zeros(masses.shape), np.zeros(self._grid.d)
        for jump in self.jumps:
            field += jump.moved(flow := jump.leaving(values) * masses) - flow
            for axis in (axis for axis, step in enumerate(jump.steps) if step > 0):
                outflows[axis] += flow.sum(where=jump.exits[axis])
        return field, outflows

    def escapes(self, values: Values, masses: np.ndarray) -> np.ndarray:
        """[axis, power]: this rank's outflow of 1, of each scaled count, and of their products."""
        scaled = list(map(np.divide, self._grid.contents, self._grid.box))
        powers = 1, *scaled, *(a * b for a in scaled for b in scaled)
        found = np.zeros((self._grid.d, len(powers)))
        for axis in range(self._grid.d):
            rate = sum(jump.leaving(values) * jump.exits[axis] for jump in self.jumps)
            found[axis] = [(rate * masses * power).sum() for power in powers]
        return found

    def entries(self, values: Values) -> Iterator[tuple[np.ndarray, Sequence[np.ndarray]]]:
        """Of the matrix, as a table of each row's entry, and the counts of its column."""
        here = [x.astype(int) for x in self._grid.contents]
        for jump in self.jumps:
            yield -jump.leaving(values), here
            pairs = zip(jump.sources, here, strict=True)
            yield (
                jump.arriving(values),
                [np.where(jump.has_source, a, b).astype(int) for a, b in pairs],
            )

    def along(self, values: Values, axis: int) -> Any:
        """The matrix on an axis' lines, as if the reactions left the other counts as they are."""
        grid, bands = self._grid, dict[int, np.ndarray]()
        for jump in (jump for jump in self.jumps if jump.steps[axis]):
            rates = grid.lines(np.broadcast_to(jump.leaving(values), grid.shape).copy(), axis)
            stays = grid.axes[axis].points[:, None] + jump.steps[axis] < grid.ends[axis]
            for offset, band in (0, -rates), (-jump.steps[axis] * grid.states, rates * stays):
                bands[offset] = bands.get(offset, 0) + band.ravel()
        if not bands:
            return None
        return sparse.dia_array((list(bands.values()), list(bands)), (len(bands[0]),) * 2)

    def check(self, values: Values, masses: np.ndarray) -> None:
        for jump in self.jumps:
            lacking = (jump.rate(values) > 0) & ~jump.can_fire
            faulty, below = self._grid.sum(
                [(masses * x).sum() for x in (jump.rate.faulty, lacking)]
            )
            if faulty > _FEW:
                raise FaultyRates(
                    f"the rate of {jump.equation} is negative or has no value at some counts. A "
                    "reversible reaction must be written as two"
                )
            if below > _FEW:
                raise BelowZero(
                    f"the reaction {jump.equation} fires in cells that lack its molecules. Make "
                    "its rate zero there, as P*(P - 1)/2 does for a pair"
                )


def _all(conditions: Any) -> np.ndarray:
    return reduce(np.logical_and, conditions)
