"""Birth: from the mothers that divide to their daughters, by Kronecker products."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..._model import CellModel
from ..._model.division import Daughters
from ..._model.evaluation import Values
from ..._solvers.system import Action
from ..physics.births import between_fractions
from .rate_tables import Table
from .tensor_grid import TensorGrid

_DENSE = 130  # points on an axis, below which a dense product is the quicker


type Move = tuple[int, int, np.ndarray]  # a mother's state, her daughter's, and the chance of that


class Birth:
    def __init__(self, grid: TensorGrid, model: CellModel, points: Values) -> None:
        self._grid, parts = grid, model.definition.ramped
        self._fates = [
            (fate, Table(fate.chance, points, 0)) for fate in parts.all_fates if parts.fates
        ]
        self._spacing = between_fractions([axis.edges for axis in grid.axes])
        self._kinds: tuple[Any, Daughters] = None, ()  # of the daughters, at these parameters
        self._products = lru_cache(6)(self._products_of)

    @property
    def tables(self) -> list[Table]:
        return [table for _, table in self._fates]

    def operator(self, model: CellModel, values: Values, transposed: bool = False) -> Action:
        """Collective. From the mothers that divide to their daughters."""
        if self._kinds[0] is not model.parameters:
            self._kinds = model.parameters, model.daughters(self._spacing)
        kinds, fates = self._kinds[1], [(fate, chance(values)) for fate, chance in self._fates]
        first = [(fate.mother, fate.first, chance) for fate, chance in fates]
        second = [(fate.mother, fate.second, chance) for fate, chance in fates]
        if fates and len(kinds) == 2 and model.partition.fractions:  # the shares f and 1 − f
            broods = [(self._products(kinds[:1]), first), (self._products(kinds[1:]), second)]
        else:
            broods = [(self._products(kinds), [(a, b, p / 2) for a, b, p in first + second])]

        def born(mothers: np.ndarray) -> Any:
            return sum(self._scaled(terms, _passed_on(moves, mothers)) for terms, moves in broods)

        def transpose(x: np.ndarray) -> Any:
            return sum(
                _passed_on(moves, self._scaled(_transposed(terms), x), backwards=True)
                for terms, moves in broods
            )

        return transpose if transposed else born

    def _scaled(self, products: list[list[Any]], cells: np.ndarray) -> Any:
        return sum(self._grid.kronecker(matrices, cells) for matrices in products)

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


def _passed_on(moves: Sequence[Move], cells: np.ndarray, backwards: bool = False) -> np.ndarray:
    """From the mothers' states to their daughters'. Without `moves`, those are the same."""
    if not moves:
        return cells
    result = np.zeros(cells.shape)
    for mother, daughter, chance in moves:
        source, target = (daughter, mother) if backwards else (mother, daughter)
        result[..., target] += (
            np.broadcast_to(chance, cells.shape)[..., mother] * cells[..., source]
        )
    return result


def _transposed(products: list[list[Any]]) -> list[list[Any]]:
    return [[None if matrix is None else matrix.T for matrix in one] for one in products]
