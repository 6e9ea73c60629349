"""What is measured on the masses of a steady state at rest."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import BelowZero
from ..._measures import Coordinates, Histogram
from ..._model import CellModel
from ..._model.evaluation import Values
from ..._model.expression import mean_of
from ..._model.kinetics.faults import negative_medium
from ..._model.surroundings import zero_scales_of
from ..density import Density, Moments
from ..measures import noticed
from ..meshing.grids import blend
from .balance import BalanceAtRest
from .binning import BinningAtRest, Histograms
from .numbering import Numbering
from .rate_checks import check_rates
from .rate_tables import Table, symbols_at

_PARTS = 10  # of an element, for bins that keep the place of a peak within it
_LOST = 1e-3  # of its zero scale: a mean below this is none, unless cells make the species
_NONE = 1e-7  # of it in a generation: what they make if they feel only a trace of something


class DensityAtRest(Density):
    def __init__(
        self,
        balance: BalanceAtRest,
        numbering: Numbering,
        placement: Any,
        model: CellModel,
        values: Values,
        u: np.ndarray,
    ) -> None:
        self._balance, self._numbering, self._values, self._u = balance, numbering, values, u
        self.tensor, self.comm, self.model = balance.grid, balance.grid.comm, model
        self.mean = np.array([values[mean_of(name)] for name in model.species])
        self.g, self.masses, self.box = u[: self.tensor.size], balance.masses(u), self.tensor.box
        self.grid = replace(placement.grid, domain=tuple(self.box.tolist()))

    @cached_property
    def moments(self) -> Moments:
        both = np.stack([self.masses.sum(axis=-1), -self.masses.clip(max=0).sum(axis=-1)], axis=-1)
        scales = np.r_[1, self.box]
        own, negative = np.moveaxis(self.tensor.moments(both), -1, 0) / np.outer(scales, scales)
        return Moments(own[0, 0], own[0, 1:], own[1:, 1:], negative[0])

    @cached_property
    def lost(self) -> np.ndarray:
        tensor, scales = self.tensor, zero_scales_of(self.model)[: self.tensor.d]
        lost = np.abs(self.own_mean) < _LOST * scales
        if not lost.any():
            return lost
        points = symbols_at(self.model, list(map(np.multiply, tensor.contents, ~lost)), tensor.axes)
        rates = (Table(rate, points)(self._values) for rate in self._balance.parts.rates)
        made = tensor.sum([(rate * self.masses).sum() for rate in rates])
        return lost & (np.abs(made) < _NONE * scales * self.pace)

    def amplitudes(self, field: np.ndarray) -> np.ndarray:
        return self._numbering.amplitudes(field)

    def for_unknowns(self, by_element: np.ndarray) -> np.ndarray:
        return self._numbering.on_grid(by_element.repeat(self._numbering.width))

    def rows(self) -> np.ndarray:
        rows = self._balance.sharing.rows[: 1 + self.tensor.d] / np.r_[1, self.box][:, None]
        return np.vstack([rows, rows[1:] ** 2])

    def binning(self, axes: Sequence[int]) -> BinningAtRest:
        return BinningAtRest(self.tensor, axes, parts=_PARTS if self.tensor.d == 1 else 0)

    def by_interval(self) -> list[Histogram]:
        marginals = zip(self.tensor.axes, self.tensor.marginals(self.masses), strict=True)
        return [
            Histogram((a.edges,), x.reshape(len(a.widths), -1).sum(axis=1)) for a, x in marginals
        ]

    def importance(
        self, field: np.ndarray, size: np.ndarray, coordinates: Coordinates
    ) -> list[Histogram]:
        """Marginals in which a cell counts by its contents too, and more in a rare state.

        Gibbs oscillations cancel in them, and would otherwise draw intervals away from a thin
        ridge. Along contents a share of |g| is added, so that the oscillations get some too.
        """
        tensor, masses = self.tensor, field.reshape(self.tensor.shape)
        shares = tensor.sum(masses.reshape(-1, tensor.states).sum(axis=0))
        cells = (masses @ noticed(shares))[..., None] * (
            1 + sum(map(np.divide, tensor.contents, size))
        )
        histograms = Histograms(tensor)
        found = [histograms.marginal(cells, i, coordinates).unsigned() for i in range(tensor.d)]
        for i in set(range(tensor.d)) - set(coordinates.ratios):
            found[i] = blend(found[i], histograms.marginal(abs(cells), i, coordinates).unsigned())
        return found

    def check_rates(self) -> None:
        for table in self._balance.tables:
            table(self._values)
        check_rates(self._balance, self.model, self.masses, self._values)
        coordinates = self._u[self.tensor.size :][: len(self.model.definition.levels)]
        if self.model.definition.medium and (fault := negative_medium(self.model, coordinates)):
            raise BelowZero(fault)

    def divisions(self) -> float:
        mothers = self._balance.local.division(self._values) * self.masses
        return self.tensor.sum(mothers.sum()).item()

    def flows(self) -> np.ndarray:
        return self._escapes[:, 0]

    def escapes(self) -> np.ndarray:
        """The outflow of 1, of each scaled content c_i, and of each c_i c_j."""
        return self._escapes.sum(axis=0)

    @cached_property
    def _escapes(self) -> np.ndarray:
        """Through the end of each axis."""
        tensor, found = self.tensor, []
        for axis, transport in enumerate(self._balance.transports):
            lines = tensor.lines(self.masses, axis).ravel()
            flow = transport.outflow(self._values, lines).sum(axis=1)
            places = [one.points for one in tensor.axes]
            places[axis] = tensor.axes[axis].edges[-1:]
            ends = tensor.in_contents(tensor.on_lines(places, axis))
            scaled = [(x / end).ravel() for x, end in zip(ends, self.box, strict=True)]
            powers = 1, *scaled, *(a * b for a in scaled for b in scaled)
            found.append([(flow * power).sum() for power in powers])
        reactions = self._balance.reactions
        return tensor.sum(
            np.add(found, reactions.escapes(self._values, self.masses) if reactions else 0)
        )
