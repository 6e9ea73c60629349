"""The burst flux, which is of cells in mid-jump, and an approximate inverse with it.

With F the matrix of their transport, this flux w obeys (1/β − F) w = k g. That is
triangular, so w is eliminated by one sweep, and the balance gains what lands, w/β, less k g. Number
and the first two moments of every jump are exact.

Bursts go up while decay goes down, so together they spread like diffusion. Eliminating the cells in
mid-jump would fill the matrix, so here they stay as further fields beside the density:

    (L − Σ K_i) g + Σ q_i = r,      K_i g + (β_i F_i − 1) q_i = 0.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .matrices import Action, Blocks, factorise
from .subdomains import Subdomains
from .sweep import Sweeps, along_axes, fill_levels


class BurstFlux:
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

    flux: BurstFlux
    size: float  # β
    rates: np.ndarray  # k, at the quadrature points

    def change(self, leaving: np.ndarray, transposed: bool = False) -> np.ndarray:
        """The cells that land, less those that set off."""
        return self.landed(leaving, transposed) - leaving

    def landed(self, leaving: np.ndarray, transposed: bool = False) -> np.ndarray:
        return self.flux.landing(self.size, transposed)(leaving)


class BurstOperator(NamedTuple):
    """The derivative of one species' term by the density."""

    jumps: Jumps
    rates: np.ndarray  # that of k g: a symmetric block for each element

    def leaving(self, g: np.ndarray) -> np.ndarray:
        return np.einsum("cij,cj->ci", self.rates, g.reshape(len(self.rates), -1)).ravel()

    def product(self, x: np.ndarray, transposed: bool) -> np.ndarray:
        if transposed:
            return self.leaving(self.jumps.change(x, True))
        return self.jumps.change(self.leaving(x))


def inverse_with_bursts(
    local: Blocks,
    bursts: Sequence[BurstOperator],
    subdomains: Subdomains,
    diffusive: bool,
    shift: float,
    transposed: bool,
) -> Action:
    """Collective. It is exact for one species on one rank."""
    fields, space = len(bursts) + 1, subdomains.space
    blocks = _joined(local, bursts, space.global_elements[: space.element_count], shift)
    if diffusive:
        solve = factorise(blocks.matrix(space.comm), "lu", transposed)
    else:
        # Cells come in the direction of every burst, and in each the density comes last.
        order = along_axes(space)[:, None] * fields + np.arange(fields)
        sweeps = Sweeps(blocks, subdomains.with_fields(fields), order.ravel(), fill_levels(space))
        solve = sweeps.solver(0, transposed)

    def inverse(r: np.ndarray) -> np.ndarray:
        padded = np.zeros((space.element_count, fields, space.element.size))
        padded[:, -1] = space.by_element(r)
        return solve(padded.ravel()).reshape(padded.shape)[:, -1].ravel()

    return inverse


def _joined(
    local: Blocks, bursts: Sequence[BurstOperator], elements: np.ndarray, shift: float
) -> Blocks:
    """One matrix, in which each element has a block row for each q_i and then for g."""
    g, one = len(bursts), np.broadcast_to(np.eye(local.data.shape[1]), bursts[0].rates.shape)

    def diagonal(data: np.ndarray) -> Blocks:
        return Blocks(data, np.arange(len(elements)), elements, len(elements))

    leaving = shift * one + sum(burst.rates for burst in bursts)
    parts = {(g, g): local.plus_diagonal(-leaving, elements)}
    for q, ((flux, size, _), rates) in enumerate(bursts):
        transport = flux.transport._replace(data=size * flux.transport.data)
        parts[q, q] = transport.plus_diagonal(-one, elements)
        parts[q, g], parts[g, q] = diagonal(rates), diagonal(one)
    rows = np.concatenate([part.rows * (g + 1) + i for (i, _), part in parts.items()])
    columns = np.concatenate([part.columns * (g + 1) + j for (_, j), part in parts.items()])
    data, order = np.vstack([part.data for part in parts.values()]), np.lexsort((columns, rows))
    return Blocks(data[order], rows[order], columns[order], len(elements) * (g + 1))
