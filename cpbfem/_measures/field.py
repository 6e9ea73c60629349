"""A finite-element density in full, for restarts. No rank holds more than its share."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .coordinates import CONTENTS, Coordinates


@dataclass(frozen=True)
class Cells:
    """A quadratic polynomial on each of some cells of the unit box."""

    vertices: np.ndarray  # (cells, d + 1, d): a corner, and its neighbour along each edge
    # (cells, monomials), in the cell's reference coordinates. Triangles have 6, and rectangles 9.
    coefficients: np.ndarray

    def part(self, start: int, stop: int) -> "Cells":
        return Cells(self.vertices[start:stop], self.coefficients[start:stop])


@dataclass(frozen=True)
class HeldCells:
    """The `share` of a Field in memory: the `whole`, or else only this rank's part."""

    cells: Cells
    whole: bool

    def __call__(self, rank: int, size: int) -> Cells:
        if not self.whole:
            return self.cells
        count = len(self.cells.vertices)
        return self.cells.part(count * rank // size, count * (rank + 1) // size)


@dataclass(frozen=True)
class Field:
    """The density g of Eq. 2.11, in memory or in a file."""

    # share(rank, size): the cells for one rank of `size`. The shares tile the box once.
    share: Callable[[int, int], Cells]
    nodes: tuple[tuple[float, ...], ...] | None  # the grid lines per species; None for a mesh file
    coordinates: Coordinates = CONTENTS

    def held(self, comm: Any) -> Self:
        """With this rank's share in memory."""
        if isinstance(self.share, HeldCells):
            return self
        return replace(self, share=HeldCells(self.share(comm.rank, comm.size), comm.size == 1))

    def __reduce__(self) -> tuple[Any, ...]:
        """One rank's part is of no use to another process, so it is pickled as None."""
        if isinstance(self.share, HeldCells) and not self.share.whole:
            return nothing, ()
        return Field, (HeldCells(self.share(0, 1), whole=True), self.nodes, self.coordinates)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes


def nothing() -> None:
    return None
