"""The unknowns of a tensor grid, element by element, as the preconditioner takes them."""

from collections.abc import Sequence
from functools import cached_property, reduce
from math import prod
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legvander

from ..element import monomials
from .axis import POINTS
from .tensor_grid import TensorGrid


class Numbering:
    """The copies of an element for the cells' states come side by side."""

    def __init__(self, grid: TensorGrid) -> None:
        self._grid, self.comm, self.d, self.layers = grid, grid.comm, grid.d, grid.states
        self.width, counts = 3**grid.d, [len(axis.widths) for axis in grid.axes]
        self._strides = [self.width * grid.states * prod(counts[i + 1 :]) for i in range(grid.d)]
        self.first = grid.slab.start // 3 * self._strides[0]
        self.first_element, self.lines = self.first // self.width, [x.edges for x in grid.axes]
        self.states = np.arange(grid.size // self.width) % grid.states
        # This rank's points, by their indices in the whole grid, and their numbers
        self.points = *grid.spread([np.arange(x.size) for x in grid.axes]), np.arange(grid.states)
        self.numbers = self.of(self.points)
        self._places = self.numbers.ravel() - self.first
        self._order = np.argsort(self._places)

    def of(self, indices: Sequence[Any]) -> np.ndarray:
        """The numbers of any points of the whole grid, with their states last."""
        along = (
            i // 3 * stride + i % 3 * 3 ** (self.d - 1 - axis)
            for axis, (i, stride) in enumerate(zip(indices, self._strides, strict=False))
        )
        return sum(along) + indices[-1] * self.width

    def by_element(self, field: np.ndarray) -> np.ndarray:
        return field.take(self._order)

    def on_grid(self, ordered: np.ndarray) -> np.ndarray:
        return ordered.take(self._places)

    def amplitudes(self, field: np.ndarray) -> np.ndarray:
        """[element, orthogonal polynomial], of which the first counts the cells."""
        return self.by_element(field).reshape(-1, self.width) @ self._polynomials

    @cached_property
    def _polynomials(self) -> np.ndarray:
        return reduce(np.kron, [legvander(2 * POINTS - 1, 2) * np.sqrt([1, 3, 5])] * self.d)

    # For `Subdomains`

    @property
    def centres(self) -> np.ndarray:
        return self._tabulated([axis.points for axis in self._grid.axes]).mean(axis=1)

    def crossed(self, ranks: int) -> int:
        return ranks

    def quadratics(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        axes, sides = self._grid.axes, (high - low)[:, None]
        points = self._tabulated([axis.points for axis in axes]) - (low + high)[:, None] / 2
        shares = self._tabulated([axis.weights for axis in axes]) / sides
        return monomials(2 * points / sides), shares.prod(axis=2)

    def _tabulated(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """[element, point, axis], from values for the points of each axis."""
        fields = (np.broadcast_to(x, self._grid.shape).ravel() for x in self._grid.spread(values))
        return np.stack([self.by_element(x).reshape(-1, self.width) for x in fields], axis=-1)
