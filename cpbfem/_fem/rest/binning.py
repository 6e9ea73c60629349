"""The joint histogram of some contents, from the masses on a grid at rest."""

from collections.abc import Sequence

import numpy as np

from ..measures import PARTS
from .tensor_grid import TensorGrid


class BinningAtRest:
    """Collective. Its `edges` are in shares of the grid's ends."""

    def __init__(self, grid: TensorGrid, axes: Sequence[int], most: int = 10**9) -> None:
        """With at `most` so many bins on an axis."""
        self._grid, self._axes = grid, list(axes)
        stride = -(-PARTS[grid.d] * max(len(grid.axes[i].widths) for i in axes) // most)
        bins = {i: grid.axes[i].bins(PARTS[grid.d], stride) for i in axes}
        self.edges = [edges / edges[-1] for edges, _ in bins.values()]
        self._matrices = [
            bins[i][1] if i in bins else np.ones((1, axis.size)) for i, axis in enumerate(grid.axes)
        ]

    def __call__(self, masses: np.ndarray) -> np.ndarray:
        """As a matrix, whose rows are the bins of the first content."""
        joint = self._grid.reduced(masses.sum(axis=-1, keepdims=True), self._matrices)
        ordered = np.moveaxis(joint, self._axes, range(len(self._axes)))
        return ordered.reshape(len(ordered), -1)
