"""The same cells on another grid at rest, with their number and their first two moments."""

import numpy as np

from ..._measures import Coordinates
from .axis import Axis
from .tensor_grid import TensorGrid


def transferred(grid: TensorGrid, masses: np.ndarray, other: TensorGrid) -> np.ndarray:
    """Collective."""
    old, new = grid.coordinates, other.coordinates
    if old.ratios and new.ratios and old.pivot != new.pivot:
        plain = TensorGrid(grid.comm, [_spanning(grid, i) for i in range(grid.d)], grid.states)
        return transferred(plain, transferred(grid, masses, plain), other)
    pivot = old.pivot if old.ratios else new.pivot
    if changed := sorted(set(old.ratios) ^ set(new.ratios)):
        # Each line is scaled by its own pivot. Far apart, they would turn a ridge into a comb.
        finer = _with(grid, pivot, grid.axes[pivot].halved(), old)
        grid, masses = finer, transferred(grid, masses, finer)
    for axis in changed:
        ratios = tuple(sorted(set(grid.coordinates.ratios) ^ {axis}))
        sheared = _with(grid, axis, other.axes[axis], Coordinates(pivot, ratios))
        pivots = grid.on_lines([one.points for one in grid.axes], axis)[pivot].ravel()
        lines, shares = grid.lines(masses, axis), pivots ** (-1 if axis in ratios else 1)
        own = (grid.axes[axis].rescaled(x, other.axes[axis], shares) for x in np.rollaxis(lines, 2))
        grid, masses = sheared, sheared.from_lines(np.stack(list(own), axis=-1), axis)
    pairs = zip(grid.axes, other.axes, strict=True)
    return grid.kronecker([None if a is b else a.projection(b) for a, b in pairs], masses)


def _with(grid: TensorGrid, index: int, axis: Axis, coordinates: Coordinates) -> TensorGrid:
    axes = [*grid.axes[:index], axis, *grid.axes[index + 1 :]]
    return TensorGrid(grid.comm, axes, grid.states, coordinates)


def _spanning(grid: TensorGrid, index: int) -> Axis:
    """An axis for the content of a species, which may have a ratio here."""
    if index not in grid.coordinates.ratios:
        return grid.axes[index]
    count = len(grid.axes[index].edges) + len(grid.axes[grid.coordinates.pivot].edges)
    return Axis(np.r_[0, np.geomspace(grid.least[index], grid.box[index], count)])
