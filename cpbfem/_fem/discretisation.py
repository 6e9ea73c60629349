"""A population as a system of equations: the interface that every scheme implements."""

from abc import abstractmethod
from types import SimpleNamespace
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model import CellModel
from .._solvers import Jacobian, System
from .density import Density
from .unknowns import Unknowns


class Discretisation(System):
    has_density: ClassVar[bool] = True
    # Whether a fine mesh gives a nearly positive density. The tests for invaders and for modes of
    # the mesh rely on that, and without it a curve is expected to break off.
    keeps_signs: ClassVar[bool] = True
    substitute: ClassVar[str] = ""  # what to recommend where a finer mesh would not help

    d: int  # species
    dofs: int
    domain: np.ndarray  # λ
    is_linear = True  # in the density, at fixed means

    def declare(self, unknowns: Unknowns) -> None:
        self.unknowns, self.parts = unknowns, unknowns.parts
        self.differential, self.scales = unknowns.differential, unknowns.scales

    @abstractmethod
    def jacobian(self, u: np.ndarray, model: CellModel, moving: bool = True) -> Jacobian:
        """Unless the box is `moving` with the means, those act only through the model's rates."""

    @abstractmethod
    def density(self, u: np.ndarray, model: CellModel) -> Density:
        """Only a scheme that `has_density` is asked for it."""

    def domain_at(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """λ of a solution, which differs from `domain` if an axis does not move with its mean."""
        return self.domain

    def embed(self, u: np.ndarray) -> np.ndarray:
        """The unknowns with the density as discontinuous quadratics."""
        return u

    def project(self, u: np.ndarray) -> np.ndarray:
        """The scheme's own unknowns that are nearest to such."""
        return u


class Solution(NamedTuple):
    system: Discretisation
    u: np.ndarray
    model: CellModel

    @property
    def parts(self) -> SimpleNamespace:
        return self.system.parts(self.u)

    @property
    def density(self) -> Density:
        """Collective."""
        return self.system.density(self.u, self.model)

    @property
    def mean(self) -> np.ndarray:
        return np.exp(self.parts.log_mean)

    @property
    def domain(self) -> np.ndarray:
        return self.system.domain_at(self.u, self.model)

    @property
    def rate(self) -> float:
        """The scale of rates: the fastest of the mean cell's division, growth and the means.

        Without a partition division moves no cell, so a slower network sets the pace.
        """
        division, parts = self.model.division_rate(self.mean[:, None], self.mean), self.parts
        rate = max([*division, *np.abs(parts.nu), *parts.mu])
        if not self.model.definition.dilutes:
            slopes = self.model.drift_derivatives(self.mean[:, None], self.mean)[..., 0].diagonal()
            rate = min(rate, max([*np.abs(slopes / self.mean), *np.abs(parts.nu)]) or rate)
        return float(rate) if 0 < rate < np.inf else 1.0

    def changed(self, **parts: ArrayLike) -> "Solution":
        """A copy with other values for some of its `parts`."""
        other = self._replace(u=self.u.copy())
        for name, value in parts.items():
            getattr(other.parts, name)[:] = value
        return other

    def residual(self) -> np.ndarray:
        return self.system.residual(self.u, self.model)

    def jacobian(self) -> Jacobian:
        return self.system.jacobian(self.u, self.model)
