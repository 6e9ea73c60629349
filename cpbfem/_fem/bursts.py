"""Bursts: cells set off at the rate k, and fly along one axis until they land.

With F the matrix of their transport, the flux w of cells in flight obeys (1/β − F) w = k g. That is
triangular, so w is eliminated by one sweep, and the balance gains what lands, w/β, less k g. Number
and the first two moments of every jump are exact.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .._model import CellModel
from .assembly import Assembly
from .matrices import Action, Blocks
from .subdomains import Subdomains
from .sweep import Sweeps


class Flight:
    """Along one axis of a mesh. Collective throughout."""

    def __init__(self, axis: int, transport: Blocks, subdomains: Subdomains) -> None:
        self.axis, self.transport = axis, transport
        self._sweeps = Sweeps(transport, subdomains)
        # From cells that set off to those that land, at a mean size β.
        self.landing = lru_cache(2)(self._landing)

    def _landing(self, size: float, transposed: bool) -> Action:
        solve = self._sweeps.exact_solver(1 / size, transposed)
        return lambda cells: solve(cells) / -size


class Jumps(NamedTuple):
    """One species' bursts in a given state."""

    flight: Flight
    size: float  # β
    rates: np.ndarray  # k, at the quadrature points

    def change(self, leaving: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The cells that land, less those that set off."""
        return self.landed(leaving, transposed) - leaving

    def landed(self, leaving: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.flight.landing(self.size, transposed)(leaving)


class BurstOperator(NamedTuple):
    """The derivative of one species' term by the density."""

    jumps: Jumps
    rates: np.ndarray  # that of k g: a symmetric block for each cell

    def leaving(self, g: np.ndarray) -> np.ndarray:
        return np.einsum("cij,cj->ci", self.rates, g.reshape(len(self.rates), -1)).ravel()

    def product(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        if transposed:
            return self.leaving(self.jumps.change(x, True))
        return self.jumps.change(self.leaving(x))


class Bursts:
    """Collective throughout. The forms must hold the density."""

    def __init__(self, forms: Assembly, subdomains: Subdomains, model: CellModel) -> None:
        self._forms, space = forms, forms.space
        self.ones = np.tile(space.element.weights @ space.element.basis, space.cells)
        axes = [burst.axis for burst in model.definition.bursts]
        self._flights = [Flight(*pair, subdomains) for pair in self._transports(axes)]

    def _transports(self, axes: list[int]) -> Iterator[tuple[int, Blocks]]:
        for axis in axes:
            self._aim(axis)
            blocks = self._forms.flight_matrix()()
            # No cell crosses the facets along its way, but for round-off in their normals.
            sizes = np.abs(blocks.data[:, 0, 0])
            own = blocks.columns == self._forms.space.global_cells[blocks.rows]
            yield axis, blocks.select(sizes > 1e-12 * sizes[own][blocks.rows])

    def _aim(self, axis: int) -> None:
        self._forms.inputs.axis.value = np.eye(self._forms.space.d)[axis]

    def at(self, model: CellModel, mean: np.ndarray, box: np.ndarray) -> list[Jumps]:
        """Where rates are negative the density must vanish, as `Density` can tell."""
        if not self._flights:
            return []
        rates = np.maximum(model.burst_rates(box * self._forms.division_points, mean), 0)
        return [
            Jumps(flight, size / box[flight.axis, 0], k)
            for flight, size, k in zip(self._flights, model.burst_sizes(), rates, strict=True)
        ]

    def leaving(self, rates: np.ndarray) -> np.ndarray:
        """k g."""
        self._forms.inputs.k.x.array[:] = rates
        return self._forms.bursts()[0]

    def operator(self, jumps: Jumps) -> BurstOperator:
        self._forms.inputs.k.x.array[:] = jumps.rates
        return BurstOperator(jumps, self._forms.burst_matrix().data)

    def slopes(
        self, jumps: Jumps, leaving: np.ndarray, rates: np.ndarray, moving: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the term and of β ∫ k g by each ln⟨x_j⟩, from those of the `rates`."""
        changes, made = np.zeros((len(rates), len(leaving))), np.zeros(len(rates))
        for j, slope in enumerate(np.where(jumps.rates > 0, rates, 0)):
            if self._forms.space.comm.allreduce(slope.any()):
                more = self.leaving(slope)
                changes[j], made[j] = jumps.change(more), self.number(more)
        if moving:  # in a box that grows, the jumps shrink
            changes[jumps.flight.axis] -= jumps.landed(jumps.change(leaving))
            made[jumps.flight.axis] -= self.number(leaving)
        return changes, jumps.size * made

    def number(self, moments: np.ndarray) -> float:
        return self._forms.space.sum(self.ones @ moments).item()

    def escapes(self, jumps: Jumps, g: np.ndarray) -> np.ndarray:
        """The outflow of cells in flight, as in `Assembly.escapes`."""
        self._aim(jumps.flight.axis)
        self._forms.set_density(jumps.size * jumps.landed(self.leaving(jumps.rates)))
        total = self._forms.flight_escapes.total()
        self._forms.set_density(g)
        return total
