"""Birth: from the mothers that divide to their daughters, by Kronecker products."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..._model import CellModel
from ..._model.division import Daughters
from ..._model.evaluation import Values
from ..physics.division import between_fractions
from .tables import Table
from .tensor_grid import TensorGrid

_DENSE = 130  # points on an axis, below which a dense product is the quicker


class Birth:
    def __init__(self, grid: TensorGrid, model: CellModel, points: Values) -> None:
        self._grid, parts = grid, model.definition.ramped
        self._fates = [
            (fate, Table(fate.chance, points, 0)) for fate in parts.all_fates if parts.fates
        ]
        self._spacing = between_fractions([axis.edges for axis in grid.axes])
        self._kinds: tuple[Any, Daughters] = None, ()  # of the daughters, at these parameters
        self._products = lru_cache(2)(self._products_of)

    @property
    def tables(self) -> list[Table]:
        return [table for _, table in self._fates]

    def __call__(self, model: CellModel, values: Values, mothers: np.ndarray) -> np.ndarray:
        """Collective."""
        if self._kinds[0] is not model.parameters:
            self._kinds = model.parameters, model.daughters(self._spacing)
        kinds, sides = self._kinds[1], self._by_state(values, mothers)
        if len(sides) == len(kinds) == 2 and model.partition.fractions:  # the shares f and 1 − f
            return sum(map(self._born, ((kind,) for kind in kinds), sides))
        return self._born(kinds, sides[0] if len(sides) == 1 else (sides[0] + sides[1]) / 2)

    def _by_state(self, values: Values, mothers: np.ndarray) -> list[np.ndarray]:
        """The mothers by the state of their first daughter and of their second, or by their own."""
        if not self._fates:
            return [mothers]
        first, second = np.zeros((2, *mothers.shape))
        for fate, chance in self._fates:
            some = (chance(values) * mothers)[..., fate.mother]
            first[..., fate.first] += some
            second[..., fate.second] += some
        return [first, second]

    def _born(self, kinds: Daughters, mothers: np.ndarray) -> Any:
        if all(share == 1 for _, shares in kinds for share in shares):
            return sum(count for count, _ in kinds) * mothers
        return sum(self._grid.kronecker(matrices, mothers) for matrices in self._products(kinds))

    def _products_of(self, kinds: Daughters) -> list[list[Any]]:
        """A matrix for each axis. Daughters that differ along the pivot alone share theirs."""
        grid, pivot = self._grid, self._grid.coordinates.pivot
        products: dict[tuple, list[Any]] = {}
        for count, fractions in kinds:
            shares = grid.coordinates.from_contents(fractions).tolist()
            along = count * grid.axes[pivot].shrunk(shares[pivot])
            shares[pivot] = 1
            if (key := tuple(shares)) in products:
                along = along + products[key][pivot]
            pairs = zip(grid.axes, shares, strict=True)
            products[key] = [None if share == 1 else axis.shrunk(share) for axis, share in pairs]
            products[key][pivot] = along
        return [list(map(self._quickest, one)) for one in products.values()]

    def _quickest(self, matrix: Any) -> Any:
        is_small = matrix is not None and self._grid.d > 1 and matrix.shape[0] < _DENSE
        return matrix.toarray() if is_small else matrix
