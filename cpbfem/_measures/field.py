"""A finite-element density in full, for restarts. No rank holds more than its share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .coordinates import CONTENTS, Coordinates


@dataclass(frozen=True)
class Cells:
    """A quadratic polynomial on each of some cells of the unit box."""

    vertices: np.ndarray  # (cells, vertices of a cell, d)
    coefficients: np.ndarray  # (cells, monomials), in the cell's reference coordinates

    def part(self, start: int, stop: int) -> "Cells":
        return Cells(self.vertices[start:stop], self.coefficients[start:stop])


@dataclass(frozen=True)
class Field:
    """The density g of Eq. 2.11, in memory or in a file."""

    # share(rank, size): the cells for one rank of `size`. The shares tile the box once.
    share: Callable[[int, int], Cells]
    nodes: tuple[tuple[float, ...], ...] | None  # the grid lines per species; None for a mesh file
    coordinates: Coordinates = CONTENTS
