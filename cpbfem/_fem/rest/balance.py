"""The population balance u′ = F(u) on a grid at rest."""

from typing import NamedTuple

import numpy as np

from ..._model import CellModel
from ..._model.evaluation import Values, evaluate
from .assembled_terms import UserTerms
from .axis_transport import Transport
from .birth import Birth
from .local_terms import LocalTerms
from .rate_tables import Table, symbols_at
from .reactions import Reactions
from .sharing import Sharing
from .tensor_grid import TensorGrid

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

    def __init__(self, grid: TensorGrid, model: CellModel, fastest: float = np.inf) -> None:
        """Cells divide and die no faster than that."""
        self.grid, self.parts = grid, model.definition.ramped
        points = dict(symbols_at(model, grid.contents, grid.axes))
        self.sharing = Sharing(grid, model, points)
        self.transports = [Transport(grid, i, model) for i in range(grid.d)]
        self.moving = [i for i, axis in enumerate(grid.axes) if not axis.is_empty]
        self.local = LocalTerms(grid, model, points, fastest)
        self.terms = UserTerms(grid, model) if model.terms else None
        self.reactions = Reactions(grid, model) if grid.is_counted else None
        self.birth = Birth(grid, model, points)

    def masses(self, u: np.ndarray) -> np.ndarray:
        return u[: self.grid.size].reshape(self.grid.shape)

    def change(self, model: CellModel, u: np.ndarray, moved: Values | None = None) -> Change:
        grid, masses, values = self.grid, self.masses(u), self.sharing.values(model, u, moved)
        field, made, outflows = self.of_cells(model, values, masses)
        mass, *sums = grid.sum([masses.sum(), made, *outflows])
        growth_rate, outflows = sums[0] / mass, np.array(sums[1:]) / mass
        field -= (growth_rate - outflows.sum()) * masses
        scalars = self.medium_rates(values) + [growth_rate] * self.parts.counts
        return Change(np.concatenate([field.ravel(), scalars]), values, growth_rate, outflows)

    def of_cells(
        self, model: CellModel, values: Values, masses: np.ndarray
    ) -> tuple[np.ndarray, float, np.ndarray]:
        """The masses' rate of change; and this rank's part of the cells made, and of those lost."""
        grid, field = self.grid, self.at_points(model, values, masses)
        if self.terms:
            field += self.terms.change(model, values, masses)
        made, outflows = field.sum(), np.zeros(grid.d)
        if self.reactions:
            reacting, outflows = self.reactions.change(values, masses)
            field += reacting
        for axis in (i for i in self.moving if self.transports[i].bursts or not self.reactions):
            lines = grid.lines(masses, axis)
            flow = self.transports[axis].change(values, lines.ravel())
            field += grid.from_lines(flow.reshape(lines.shape), axis)
            outflows[axis] -= flow.sum()
        return field, made, outflows

    def arriving(self, u: np.ndarray, at: Change) -> np.ndarray:
        """For each species, whether no cell holds it, and yet some are making it."""
        shares = np.zeros(self.grid.d)
        for axis in sorted(set(range(self.grid.d)) - set(self.moving)):
            cells = self.grid.lines(self.masses(u), axis).sum(axis=1)
            shares[axis] = (np.abs(cells) * self.transports[axis].made(at.values)).sum()
        return self.grid.sum(shares) > _NONE

    def at_points(self, model: CellModel, values: Values, masses: np.ndarray) -> np.ndarray:
        """Division, death and switching."""
        change = -self.local.death(values) * masses
        if self.parts.divides:
            mothers = self.local.division(values) * masses
            change += self.birth.operator(model, values)(mothers) - mothers
        for source, target, rate in self.local.switching(values):
            leaving = rate * masses[..., source]
            change[..., source] -= leaving
            change[..., target] += leaving
        return change

    def medium_rates(self, values: Values) -> list[float]:
        return [float(evaluate(rate, values)) for rate in self.parts.medium_rates]

    @property
    def tables(self) -> list[Table]:
        """Those on this rank's slab."""
        return [*self.local.tables, *self.sharing.averages.values(), *self.birth.tables]
