"""A finite-element density in full, for restarts. No rank holds more than its share."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .coordinates import CONTENTS, Coordinates


@dataclass(frozen=True)
class Elements:
    """A quadratic polynomial on each of some elements of the unit box."""

    vertices: np.ndarray  # (elements, d + 1, d): a corner, and its neighbour along each edge
    # (elements, monomials), in the element's reference coordinates. Triangles have 6, and
    # rectangles 9.
    coefficients: np.ndarray
    states: np.ndarray | None = None  # whose density each element holds, if cells have states

    @property
    def arrays(self) -> list[np.ndarray]:
        return [self.vertices, self.coefficients, *([] if self.states is None else [self.states])]

    def part(self, start: int, stop: int) -> "Elements":
        return Elements(*(array[start:stop] for array in self.arrays))

    @staticmethod
    def joined(parts: Sequence["Elements"]) -> "Elements":
        return Elements(*map(np.concatenate, zip(*(part.arrays for part in parts), strict=True)))


@dataclass(frozen=True)
class HeldElements:
    """The `share` of a Field in memory: the `whole`, or else only this rank's part."""

    elements: Elements
    whole: bool

    def __call__(self, rank: int, size: int) -> Elements:
        if not self.whole:
            return self.elements
        count = len(self.elements.vertices)
        return self.elements.part(count * rank // size, count * (rank + 1) // size)


@dataclass(frozen=True)
class Field:
    """The density g of Eq. 2.11, in memory or in a file."""

    # share(rank, size): the elements for one rank of `size`. The shares tile the box once.
    share: Callable[[int, int], Elements]
    nodes: tuple[tuple[float, ...], ...] | None  # the grid lines per species; None for a mesh file
    coordinates: Coordinates = CONTENTS

    def held(self, comm: Any) -> Self:
        """With this rank's share in memory."""
        if isinstance(self.share, HeldElements):
            return self
        return replace(self, share=HeldElements(self.share(comm.rank, comm.size), comm.size == 1))

    def gathered(self, comm: Any) -> Self:
        """Collective. With all its elements on every rank."""
        shares = comm.allgather(self.share(comm.rank, comm.size))
        return replace(self, share=HeldElements(Elements.joined(shares), whole=True))

    def __reduce__(self) -> tuple[Any, ...]:
        """One rank's part is of no use to another process, so it is pickled as None."""
        if isinstance(self.share, HeldElements) and not self.share.whole:
            return nothing, ()
        return Field, (HeldElements(self.share(0, 1), whole=True), self.nodes, self.coordinates)

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it never changes


def nothing() -> None:
    return None
