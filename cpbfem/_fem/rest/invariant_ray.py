"""The lines of ratios beside a ray that no cell crosses, as the diagonal of a symmetric switch.

The ray must be a line of the grid, or cells would leak across it. Cells near it wander in the
logarithm of their distance, so their density is a power of that, and needs geometric intervals.
"""

import numpy as np

from ..._measures import Histogram
from ..grid import Grid

_WIDTH = 0.1  # in the logarithm of the ratio: how far those intervals reach
_DEPTH = 10  # factors of e between the first and the last of them, at the usual fineness
_DEEPEST = 25  # beyond which ratios would lose their digits
_FEW = 0.02  # of the cells


def has_cells_near(ray: float, ratios: Histogram) -> bool:
    below = np.r_[0, np.abs(ratios.mass).cumsum()]
    ends = ray * np.exp([-_WIDTH, _WIDTH])
    return bool(np.ptp(np.interp(ends, ratios.edges[0], below)) > _FEW * below[-1])


def is_graded(ray: float, grid: Grid) -> bool:
    return bool(np.count_nonzero(_distances(ray, grid) < _WIDTH / 100) > 1)


def with_line(ray: float, grid: Grid) -> Grid:
    """With its nearest line moved onto the ray."""
    pivot, ratios = grid.lines
    ratios[1 + _distances(ray, grid).argmin()] = ray
    return grid.with_lines([pivot, ratios], grid.fineness)


def graded(ray: float, grid: Grid) -> Grid:
    """A finer grid also comes closer to the ray, so that a comparison of meshes tests both."""
    pivot, ratios = grid.lines
    depth = min(_DEPTH * grid.fineness, _DEEPEST)
    distances = _WIDTH * np.exp(-np.arange(0, depth, 1 / grid.fineness))
    near = ray * np.exp(np.r_[-distances, 0, distances])
    others = ratios[1:-1][_distances(ray, grid) > 1.3 * _WIDTH]
    return grid.with_lines([pivot, np.sort(np.r_[0, others, near, ratios[-1]])], grid.fineness)


def _distances(ray: float, grid: Grid) -> np.ndarray:
    return np.abs(np.log(grid.lines[1][1:-1] / ray))
