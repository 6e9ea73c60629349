"""Histograms of the masses on a grid at rest."""

from collections.abc import Sequence

import numpy as np

from ..._measures import CONTENTS, Coordinates, Counts, Histogram, rebinning
from ..measures import PARTS
from .tensor_grid import TensorGrid

MOST_PAIRED = 240  # bins along each of two axes whose product or ratio is binned


class BinningAtRest:
    """Collective. The joint histogram of some axes, with `edges` in shares of the grid's ends."""

    def __init__(
        self, grid: TensorGrid, axes: Sequence[int], most: int = 10**9, parts: int = 0
    ) -> None:
        """With at `most` so many bins on an axis, and else `parts` for each element."""
        parts = 3 if grid.is_counted else parts or PARTS[grid.d]
        self._grid, self._axes = grid, list(axes)
        stride = -(-parts * max(len(grid.axes[i].widths) for i in axes) // most)
        bins = {i: grid.axes[i].bins(parts, stride) for i in axes}
        self.edges = [edges / grid.axes[i].edges[-1] for i, (edges, _) in bins.items()]
        self._matrices = [
            bins[i][1] if i in bins else np.ones((1, axis.size)) for i, axis in enumerate(grid.axes)
        ]

    def __call__(self, masses: np.ndarray) -> np.ndarray:
        """As a matrix, whose rows are the bins of the first content."""
        shape = self._grid.shape if masses.ndim == 1 else masses.shape
        cells = masses.reshape(shape).sum(axis=-1, keepdims=True)
        joint = self._grid.reduced(cells, self._matrices)
        ordered = np.moveaxis(joint, self._axes, range(len(self._axes)))
        return ordered.reshape(len(ordered), -1)


class Histograms:
    """Of the cells on one grid. Collective throughout."""

    def __init__(self, grid: TensorGrid) -> None:
        self._grid, self._binnings = grid, dict[tuple[int, ...], BinningAtRest]()

    def joint(self, cells: np.ndarray, axes: Sequence[int], most: int = 10**9) -> Histogram:
        """Along some of the grid's axes, with at most so many bins on each."""
        if (key := (*axes, most)) not in self._binnings:
            self._binnings[key] = BinningAtRest(self._grid, axes, most)
        binning = self._binnings[key]
        mass = binning(cells).reshape([len(edges) - 1 for edges in binning.edges])
        if self._grid.is_counted and mass.shape == tuple(self._grid.axes[i].size for i in axes):
            return Counts.of(mass)
        ends = [self._grid.axes[axis].edges[-1] for axis in axes]
        return Histogram(tuple(binning.edges), mass / mass.sum()).stretched(ends)

    def marginal(
        self, cells: np.ndarray, axis: int, wanted: Coordinates = CONTENTS, most: int = MOST_PAIRED
    ) -> Histogram:
        """Along an axis of the coordinates `wanted`. If both have ratios, they share the pivot."""
        own = self._grid.coordinates
        if power := (axis in own.ratios) - (axis in wanted.ratios):
            pivot = (own if power > 0 else wanted).pivot
            return rebinning.product(self.joint(cells, [pivot, axis], most), power)
        return self.joint(cells, [axis])
