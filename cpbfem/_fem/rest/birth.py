"""Birth: from the mothers that divide to their daughters. Constant shares factorise by axis."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from operator import add
from typing import Any

import numpy as np

from ..._model import CellModel
from ..._model.division import Daughters
from ..._model.evaluation import Values
from ..._solvers.system import Action
from ..physics.births import between_fractions
from .rate_tables import Table
from .tensor_grid import TensorGrid
from .varying_shares import Scaling, VaryingShares

type Move = tuple[int, int, np.ndarray]  # a mother's state, her daughter's, and the chance of that
type Brood = tuple[Scaling, list[Move]]  # the daughters that get their contents alike


class Birth:
    def __init__(self, grid: TensorGrid, model: CellModel, points: Values) -> None:
        self._grid, parts = grid, model.definition.ramped
        self.varying = VaryingShares(grid, model, points) if parts.first_shares else None
        has_moves = parts.fates or (self.varying and len(self.varying.states) > 1)
        self._fates = [(x, Table(x.chance, points, 0)) for x in parts.all_fates if has_moves]
        self._spacing = between_fractions([axis.edges for axis in grid.axes])
        self._kinds: tuple[Any, Daughters] = None, ()  # of the daughters, at these parameters
        self._scaling = lru_cache(6)(self._scaling_of)

    @property
    def tables(self) -> list[Table]:
        return [table for _, table in self._fates]

    def operator(self, model: CellModel, values: Values, transposed: bool = False) -> Action:
        """Collective. From the mothers that divide to their daughters."""
        broods = [(scaling(transposed), moves) for scaling, moves in self._broods(model, values)]
        share = model.definition.offspring / 2 if self.varying else 1  # as constant ones have it

        def born(mothers: np.ndarray) -> Any:
            return share * sum(scaled(_passed_on(moves, mothers)) for scaled, moves in broods)

        def transpose(x: np.ndarray) -> Any:
            return share * sum(_passed_on(moves, scaled(x), True) for scaled, moves in broods)

        return transpose if transposed else born

    def _broods(self, model: CellModel, values: Values) -> list[Brood]:
        fates = [(fate, chance(values)) for fate, chance in self._fates]
        first = [(fate.mother, fate.first, chance) for fate, chance in fates]
        second = [(fate.mother, fate.second, chance) for fate, chance in fates]
        if self.varying:
            return [
                (scaling, [move for move in moves if state in (None, move[0])])
                for state, pair in zip(
                    self.varying.states, self.varying.scalings(values), strict=True
                )
                for scaling, moves in zip(pair, (first, second), strict=True)
            ]
        if self._kinds[0] is not model.parameters:
            self._kinds = model.parameters, model.daughters(self._spacing)
        kinds = self._kinds[1]
        if fates and len(kinds) == 2 and model.partition.fractions:  # the shares f and 1 − f
            return [(self._scaling(kinds[:1]), first), (self._scaling(kinds[1:]), second)]
        return [(self._scaling(kinds), [(a, b, p / 2) for a, b, p in first + second])]

    def _scaling_of(self, kinds: Daughters) -> Scaling:
        forwards = self._products_of(kinds)

        def scaling(transposed: bool) -> Action:
            products = _transposed(forwards) if transposed else forwards
            return lambda cells: reduce(add, (self._grid.kronecker(x, cells) for x in products))

        return scaling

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
        return [list(map(grid.quickest, one)) for one in products.values()]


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
