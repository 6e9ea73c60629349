"""The density of a solution in either scheme, and what is measured on it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._model.kinetics.bounds import pace
from .anchors import Anchor
from .balance import Balance
from .frame import Frame
from .grid import Grid
from .measures import Measures, Moments
from .physics.transport import outflows


class Placement(NamedTuple):
    """All that a system is built from, besides its model."""

    grid: Grid
    anchors: tuple[Anchor, ...]


class Density:
    """Collective throughout. `g` holds its moments as discontinuous quadratics."""

    def __init__(
        self,
        at: Frame,
        balance: Balance,
        measures: Measures,
        placement: Placement,
        continuous: bool,
    ) -> None:
        self._at, self._processes, self._continuous = at, balance.processes, continuous
        self.space, self.measures, self.needs = at.space, measures, balance.needs
        self.placement = placement
        self.grid = replace(placement.grid, domain=tuple(at.domain.tolist()))
        self.g, self.box = at.parts.g, at.box[:, 0]  # the largest contents
        self.moves = at.moves  # which axes follow their means

    @property
    def moments(self) -> Moments:
        return self._at.once("moments", lambda: self.measures.moments(self.g))

    def check_rates(self) -> None:
        """Raise FaultyRates if a rate is impossible where the cells are."""
        for process in self._processes:
            process.check(self._at)

    def divisions(self) -> float:
        """∫ Γ g, which is the growth rate unless terms add or remove cells."""
        return self._at.integrals["divisions"].item()

    def outflows(self) -> np.ndarray:
        """The cells that are lost through each species' upper face, for each division."""
        flows = outflows(self._at)[0].copy()
        for axis, escapes in self._other_escapes():
            flows[axis] += escapes[0]
        # Cells that starve, or wait for their time, go on changing. Then that sets the clock.
        at, parts = self._at, self._at.model.definition
        least = pace(at.model, at.mean) if parts.outside or parts.reset else 0
        return flows / (max(self.divisions(), least, key=abs) or 1.0)

    def escapes(self) -> np.ndarray:
        """The outflow of 1, of each scaled content c_i, and of each c_i c_j."""
        return self._at.total("escapes") + sum(flows for _, flows in self._other_escapes())

    def _other_escapes(self) -> list[tuple[int, np.ndarray]]:
        at = self._at
        return at.once("escapes", lambda: [one for p in self._processes for one in p.escapes(at)])

    def leak(self) -> float:
        return float(1 - self.moments.mass if self._continuous else self.outflows().sum())

    def negative_shares(self) -> tuple[float, float]:
        """The largest negative share of number or content in a marginal: raw, and smoothed.

        A ridge narrower than the elements makes the density ring, and a singular peak its marginals
        too, yet the moments are sound. A negative subpopulation is what outlasts smoothing.
        """
        shares = []
        for marginal in self.measures.by_interval(self.g):
            for amounts in marginal.mass, marginal.mass * marginal.centres[0]:
                both = amounts, np.convolve(amounts, np.array([1, 4, 6, 4, 1]) / 16)
                shares.append([np.maximum(-part, 0).sum() / abs(amounts.sum()) for part in both])
        raw, smoothed = np.max(shares, axis=0)
        if self._continuous:  # its oscillations spread, and spoil the moments too
            raw = smoothed = max(raw, self.moments.negative[0] / self.moments.mass)
        return raw, smoothed
