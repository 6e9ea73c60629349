"""What is measured on the density of a solution, in either frame."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from mpi4py import MPI

from .._measures import Histogram
from .._model import CellModel
from .._model.kinetics.bounds import pace, renewal
from .grid import Grid


class Moments(NamedTuple):
    """The moments of g in the scaled contents c, which are the contents over the mesh's largest."""

    mass: float
    first: np.ndarray  # ∫ c_i g
    second: np.ndarray  # ∫ c_i c_j g
    negative: np.ndarray  # ∫ g⁻, then ∫ c_i g⁻

    @property
    def covariance(self) -> np.ndarray:
        return self.second / self.mass - np.outer(self.first, self.first) / self.mass**2


class Binning(Protocol):
    """Collective. From any density on one mesh to the joint histogram of one or two contents."""

    edges: list[np.ndarray]  # in scaled contents

    def __call__(self, g: np.ndarray, /) -> np.ndarray: ...


class Density(ABC):
    """Collective throughout."""

    comm: MPI.Intracomm
    model: CellModel
    mean: np.ndarray  # that the cells feel
    grid: Grid
    box: np.ndarray  # the mesh's largest contents
    g: np.ndarray  # as discontinuous quadratics

    @property
    @abstractmethod
    def moments(self) -> Moments: ...

    @abstractmethod
    def amplitudes(self, field: np.ndarray) -> np.ndarray:
        """Of any density, as [element, orthogonal polynomial]. The first counts the cells."""

    @abstractmethod
    def for_unknowns(self, by_element: np.ndarray) -> np.ndarray:
        """A value for each element, repeated for each of its unknowns."""

    @abstractmethod
    def rows(self) -> np.ndarray:
        """∫ g, each ∫ c_i g and each ∫ c_i² g, as linear functions of the unknowns."""

    @abstractmethod
    def binning(self, axes: Sequence[int]) -> Binning: ...

    @abstractmethod
    def by_interval(self) -> Sequence[Histogram]:
        """The marginals along the grid's own axes, with one bin for each interval."""

    @abstractmethod
    def check_rates(self) -> None:
        """Raise FaultyRates if a rate is impossible where the cells are."""

    @abstractmethod
    def divisions(self) -> float:
        """∫ Γ g."""

    @abstractmethod
    def flows(self) -> np.ndarray:
        """The cells that pass the end of each axis in unit time."""

    @property
    def lost(self) -> np.ndarray:
        """For each species, whether no cell holds it."""
        return np.zeros(len(self.box), dtype=bool)

    @property
    def own_mean(self) -> np.ndarray:
        """That of this density, which the cells feel only once a solver has found a state."""
        return self.box * self.moments.first / self.moments.mass

    @property
    def pace(self) -> float:
        """The rate of division. Cells that starve or wait go on changing, and then that counts."""
        parts = self.model.definition
        is_steady = parts.divides and not (parts.outside or parts.reset)
        least = 0 if is_steady else renewal(self.model, self.mean) or pace(self.model, self.mean)
        return max(self.divisions(), least, key=abs) or 1.0

    def outflows(self) -> np.ndarray:
        """The `flows` for each division."""
        return self.flows() / self.pace

    def leak(self) -> float:
        return float(self.outflows().sum())

    def negative_shares(self) -> tuple[float, float]:
        """The largest negative share of number or content in a marginal: raw, and smoothed.

        A ridge narrower than the elements makes the density ring, and a singular peak its marginals
        too, yet the moments are sound. A negative subpopulation is what outlasts smoothing.
        """
        shares = []
        for marginal in self.by_interval():
            for amounts in marginal.mass, marginal.mass * marginal.centres[0]:
                both = amounts, np.convolve(amounts, np.array([1, 4, 6, 4, 1]) / 16)
                shares.append([np.maximum(-part, 0).sum() / abs(amounts.sum()) for part in both])
        raw, smoothed = np.max(shares, axis=0)
        return raw, smoothed
