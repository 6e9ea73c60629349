"""The burst flux: cells on their way from where they set off to where they land.

With F the matrix of their transport, this flux w obeys (1/β − F) w = k g. That is
triangular, so w is eliminated by one sweep, and the balance gains what lands, w/β, less k g. Number
and the first two moments of every jump are exact.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .matrices import Action, Blocks
from .subdomains import Subdomains
from .sweep import Sweeps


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
