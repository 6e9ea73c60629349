"""The terms of the weak form that act at a point: division, death and switching.

Each basis function is one at its own Gauss point and zero at the others. So the matrix of such a
term is diagonal, and its entries are the form itself at g = v = dx = 1.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._model import CellModel, number
from ..._model.evaluation import Values
from ..._model.expression import mean_of
from .. import weak_form
from .rate_tables import Table
from .tensor_grid import TensorGrid


def _at_points(**rates: Any) -> weak_form.Symbols:
    return weak_form.Symbols(g=1, v=1, dx=1, xi=None, n=None, dS=None, ds=None, **rates)  # type: ignore[arg-type]


class LocalTerms:
    """On this rank's slab. Cells divide and die no faster than `fastest`."""

    def __init__(self, grid: TensorGrid, model: CellModel, points: Values, fastest: float) -> None:
        parts = model.definition.ramped
        self._grid, self._species = grid, parts.species
        self._points, self._fastest, self._law = points, fastest, parts.division_rate
        self._compared = [x for x in parts.species if mean_of(x) in self._law.symbols()]
        self._division = Table(self._law, points, 0, fastest)
        self._death = Table(parts.death_rate or number(0), points, 0, fastest)
        self._switches = [(one, Table(one.rate, points, least=0)) for one in parts.switches]

    @property
    def tables(self) -> list[Table]:
        return [self._division, self._death, *(table for _, table in self._switches)]

    def division(self, values: Values) -> np.ndarray:
        return weak_form.division(_at_points(gamma=self._division_rate(values)))

    def death(self, values: Values) -> np.ndarray:
        return weak_form.death(_at_points(delta=self._death(values)))

    def switching(self, values: Values) -> Iterator[tuple[int, int, np.ndarray]]:
        """For each switch: the state that it leaves, the one that it enters, and its term."""
        for (source, target, _), table in self._switches:
            rate = np.broadcast_to(table(values), self._grid.shape)[..., source]
            yield source, target, weak_form.switching(_at_points(k=rate))

    def _division_rate(self, values: Values) -> np.ndarray:
        """While a mean is too small for the grid to resolve, the cells count as alike in it.

        That is the limit of x/⟨x⟩ for cells that all start from nothing.
        """
        lifted: dict[str, Any] = {}
        for name in self._compared:
            least = self._grid.least[self._species.index(name)]
            if (lift := least - values[mean_of(name)]) > 0:
                lifted |= {name: self._points[name] + lift, mean_of(name): least}
        if lifted:
            return Table(self._law, {**self._points, **lifted}, 0, self._fastest)(values)
        return self._division(values)
