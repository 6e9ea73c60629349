"""What the cells share, from the unknowns: their means, fractions, medium, number and averages."""

from typing import Any

import numpy as np

from ..._model import CellModel
from ..._model.evaluation import Values
from ..._model.expression import NUMBER, mean_of
from .rate_tables import Table
from .tensor_grid import TensorGrid

_LEAST = 1e-200  # that cells feel in the place of none, where slopes would be 0/0


class Sharing:
    """The unknowns are this rank's masses, the medium, and ln of the number if it counts."""

    def __init__(self, grid: TensorGrid, model: CellModel, points: Values) -> None:
        parts = self._parts = model.definition.ramped
        self._grid, self._linear = grid, [*map(mean_of, parts.species), *parts.fractions]
        weights = 1, *(points[name] for name in parts.species + parts.states)
        self.rows = np.array([np.broadcast_to(weight, grid.shape).ravel() for weight in weights])
        averaged = (Table(expression, points) for expression in parts.averaged)
        self.averages = dict(zip(parts.averages, averaged, strict=True))

    def sums(self, u: np.ndarray) -> np.ndarray:
        """Collective. Of the cells, of each content and of each state."""
        return self._grid.sum(self.rows @ u[: self._grid.size])

    def values(
        self, model: CellModel, u: np.ndarray, moved: Values | None = None
    ) -> dict[str, Any]:
        """Collective. Of every symbol that is the same in all cells. Those `moved` are given."""
        masses, scalars = u[: self._grid.size], u[self._grid.size :]
        mass, *sums = self.sums(u).tolist()
        values = model.constants()
        values |= {name: max(x / mass, _LEAST) for name, x in zip(self._linear, sums, strict=True)}
        values |= {
            name: max(x, _LEAST) for name, x in zip(self._parts.medium, scalars, strict=False)
        }
        if self._parts.counts:
            values[NUMBER] = np.exp(scalars[-1])
        values |= moved or {}
        for name, table in self.averages.items():
            if name not in values:
                total = (table(values) * masses.reshape(self._grid.shape)).sum()
                values[name] = self._grid.sum(total).item() / mass
        return values

    def slope(self, name: str, values: Values, size: int) -> np.ndarray:
        """Of one shared value by the unknowns, where the others stay."""
        row, field = np.zeros(size), slice(self._grid.size)
        if name in self._parts.medium:
            row[self._grid.size + self._parts.medium.index(name)] = 1
        elif name == NUMBER:
            row[-1] = values[name]
        elif name in self.averages:
            table = np.broadcast_to(self.averages[name](values), self._grid.shape)
            row[field] = table.ravel() - values[name]
        else:
            row[field] = self.rows[1 + self._linear.index(name)] - values[name]
        return row
