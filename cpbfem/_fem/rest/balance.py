"""The population balance u′ = F(u) on a grid at rest."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..._model import CellModel, number
from ..._model.evaluation import Values, evaluate
from ..._model.expression import mean_of
from .birth import Birth
from .lines import Lines
from .sharing import Sharing
from .tables import Table, symbols_at
from .tensor_grid import TensorGrid
from .transport import Transport
from .user_terms import UserTerms

_NONE = 1e-12  # of the cells


class Change(NamedTuple):
    """F, and what it was found from."""

    rate: np.ndarray
    values: Values
    growth_rate: float
    outflows: np.ndarray  # the share of the cells that leave along each axis in unit time


class BalanceAtRest:
    """Collective throughout. It keeps the tables of the model that it was last asked about.

    The unknowns are as `Sharing` has them. The masses add up to 1, and F keeps them so.
    """

    def __init__(self, grid: TensorGrid, model: CellModel, lines: Sequence[Lines] = ()) -> None:
        """Balances on one grid may have the same `lines`."""
        self.grid, self.parts = grid, (parts := model.definition.ramped)
        self.lines = lines or [
            Lines(axis, grid.line_count(i) * (not axis.is_empty), grid.states)
            for i, axis in enumerate(grid.axes)
        ]
        self._points = points = dict(symbols_at(model, grid.contents, grid.axes))
        self.sharing = Sharing(grid, model, points)
        self.transports = [Transport(grid, i, model, one) for i, one in enumerate(self.lines)]
        self.moving = [i for i, axis in enumerate(grid.axes) if not axis.is_empty]
        self.death = Table(parts.death_rate or number(0), points, least=0)
        self.switches = [(one, Table(one.rate, points, least=0)) for one in parts.switches]
        self.terms = UserTerms(grid, model) if model.terms else None
        self._birth = Birth(grid, model, points)
        self._compared = [x for x in parts.species if mean_of(x) in parts.division_rate.symbols()]
        self._division = Table(parts.division_rate, points, least=0)

    def masses(self, u: np.ndarray) -> np.ndarray:
        return u[: self.grid.size].reshape(self.grid.shape)

    def change(self, model: CellModel, u: np.ndarray, moved: Values | None = None) -> Change:
        grid, masses, values = self.grid, self.masses(u), self.sharing.values(model, u, moved)
        field, outflows = self.at_points(model, values, masses), np.zeros(grid.d)
        if self.terms:
            field += self.terms.change(model, values, masses)
        made = field.sum()
        for axis in self.moving:
            lines = grid.lines(masses, axis)
            flow = self.transports[axis].change(values, lines.ravel())
            field += grid.from_lines(flow.reshape(lines.shape), axis)
            outflows[axis] = -flow.sum()
        mass, *sums = grid.sum([masses.sum(), made, *outflows])
        growth_rate, outflows = sums[0] / mass, np.array(sums[1:]) / mass
        field -= (growth_rate - outflows.sum()) * masses
        scalars = self.medium_rates(values) + [growth_rate] * self.parts.counts
        return Change(np.concatenate([field.ravel(), scalars]), values, growth_rate, outflows)

    def arriving(self, u: np.ndarray, at: Change) -> np.ndarray:
        """For each species, whether no cell holds it, and yet some are making it."""
        shares = np.zeros(self.grid.d)
        for axis in sorted(set(range(self.grid.d)) - set(self.moving)):
            cells = self.grid.lines(self.masses(u), axis).sum(axis=1)
            shares[axis] = (np.abs(cells) * self.transports[axis].made(at.values)).sum()
        return self.grid.sum(shares) > _NONE

    def at_points(self, model: CellModel, values: Values, masses: np.ndarray) -> np.ndarray:
        """Division, death and switching."""
        change = -self.death(values) * masses
        if self.parts.divides:
            mothers = self.division_rate(values) * masses
            change += self._birth(model, values, mothers) - mothers
        for (source, target, _), rate in self.switches:
            leaving = (rate(values) * masses)[..., source]
            change[..., source] -= leaving
            change[..., target] += leaving
        return change

    def medium_rates(self, values: Values) -> list[float]:
        return [float(evaluate(rate, values)) for rate in self.parts.medium_rates]

    def division_rate(self, values: Values) -> np.ndarray:
        """While a mean is too small for the grid to resolve, the cells count as alike in it.

        That is the limit of x/⟨x⟩ for cells that all start from nothing.
        """
        lifted: dict[str, Any] = {}
        for name in self._compared:
            least = self.grid.least[self.parts.species.index(name)]
            if (lift := least - values[mean_of(name)]) > 0:
                lifted |= {name: self._points[name] + lift, mean_of(name): least}
        if lifted:
            return Table(self.parts.division_rate, self._points | lifted, least=0)(values)
        return self._division(values)

    @property
    def tables(self) -> list[Table]:
        """Those on this rank's slab."""
        others = *self.sharing.averages.values(), *self._birth.tables
        return [self._division, self.death, *(table for _, table in self.switches), *others]
