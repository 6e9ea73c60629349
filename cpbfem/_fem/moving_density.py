"""What is measured on a density in the frame that moves with the means."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._measures import Histogram
from .density import Density, Moments
from .frame import Frame
from .grid import Grid
from .measures import Measures
from .moving_balance import Balance
from .physics.transport import outflows
from .space import Space


class MovingBinning:
    """It does not keep the mesh alive."""

    def __init__(self, space: Space, measures: Measures, axes: Sequence[int]) -> None:
        self._comm, self.edges = space.comm, [measures.edges[axis] for axis in axes]
        self._shape = [len(edges) - 1 for edges in self.edges]
        integrals, centres, bins = measures.parts
        places = np.ravel_multi_index([bins[axis] for axis in axes], self._shape)
        entries = np.ones(len(centres)), (places, np.arange(len(centres)))
        by_part = sparse.csr_array(entries, (np.prod(self._shape), len(centres)))
        self._matrix = by_part @ sparse.kron(
            sparse.eye_array(space.element_count), integrals.T, "csr"
        )

    def __call__(self, g: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(self._matrix @ g).reshape(self._shape[0], -1)


class MovingDensity(Density):
    def __init__(
        self, at: Frame, balance: Balance, measures: Measures, grid: Grid, continuous: bool
    ) -> None:
        self._at, self._processes, self._continuous = at, balance.processes, continuous
        self.space, self.measures, self.grid, self.comm = at.space, measures, grid, at.space.comm
        self.model, self.mean, self.g, self.box = at.model, at.mean, at.parts.g, at.box[:, 0]

    @property
    def moments(self) -> Moments:
        return self._at.once("moments", lambda: self.measures.moments(self.g))

    def amplitudes(self, field: np.ndarray) -> np.ndarray:
        element = self.space.element
        return self.space.by_element(field) * (element.weights @ element.basis[:, 0])

    def for_unknowns(self, by_element: np.ndarray) -> np.ndarray:
        return by_element.repeat(self.space.element.size)

    def rows(self) -> np.ndarray:
        return self.measures.rows()

    def binning(self, axes: Sequence[int]) -> MovingBinning:
        return MovingBinning(self.space, self.measures, axes)

    def by_interval(self) -> Sequence[Histogram]:
        return self.measures.by_interval(self.g)

    def check_rates(self) -> None:
        for process in self._processes:
            process.check(self._at)

    def divisions(self) -> float:
        return self._at.integrals["divisions"].item()

    def flows(self) -> np.ndarray:
        at = self._at
        others = at.once("flows", lambda: sum(process.flows(at) for process in self._processes))
        return outflows(at)[0] + others

    def leak(self) -> float:
        return float(1 - self.moments.mass) if self._continuous else super().leak()

    def negative_shares(self) -> tuple[float, float]:
        raw, smoothed = super().negative_shares()
        if self._continuous:  # its oscillations spread, and spoil the moments too
            raw = smoothed = max(raw, self.moments.negative[0] / self.moments.mass)
        return raw, smoothed
