"""A matrix with a wide band, as dense tiles. Its product is several times a sparse one's speed."""

from functools import cached_property
from typing import Any, Self

import numpy as np

_COLUMNS = 96  # of a tile


class Tiled:
    def __init__(self, size: int, tiles: list[tuple[slice, slice, np.ndarray]]) -> None:
        self._size, self._tiles = size, tiles

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """Of a square sparse one."""
        columns, tiles = matrix.tocsc(), []
        for first in range(0, matrix.shape[1], _COLUMNS):
            own = columns[:, (span := slice(first, first + _COLUMNS))]
            rows = slice(own.indices.min(), own.indices.max() + 1)
            tiles.append((rows, span, own[rows].toarray()))
        return cls(matrix.shape[0], tiles)

    @cached_property
    def T(self) -> "Tiled":
        return Tiled(self._size, [(columns, rows, tile.T) for rows, columns, tile in self._tiles])

    def __matmul__(self, x: np.ndarray) -> np.ndarray:
        x, product = np.ascontiguousarray(x), np.zeros((self._size, x.shape[1]))
        for rows, columns, tile in self._tiles:
            product[rows] += tile @ x[columns]
        return product
