"""A population as a system of equations: the interface that every scheme implements."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._model import CellModel
from .._model.kinetics.bounds import renewal
from .._model.kinetics.identical import growth_rates
from .._model.surroundings import ABSENT, levels_of, surrounded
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

    def coordinates(self, u: np.ndarray) -> np.ndarray:
        """Those of the levels, in a solution or a mode."""
        return u[len(u) - len(self.differential) :][self.unknowns.levels]

    def surrounded(self, u: np.ndarray, model: CellModel) -> CellModel:
        """The model with the medium, number and averages of u."""
        has_averages = self.has_density and model.definition.averages
        return surrounded(
            model, self.coordinates(u), self.parts(u).averages if has_averages else None
        )

    def domain_at(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """λ of a solution, which differs from `domain` if an axis does not move with its mean."""
        return self.domain

    def embed(self, u: np.ndarray) -> np.ndarray:
        """The unknowns with the density as discontinuous quadratics."""
        return u

    def project(self, u: np.ndarray) -> np.ndarray:
        """The scheme's own unknowns that are nearest to such."""
        return u


@dataclass(eq=False)
class Solution:
    system: Discretisation
    u: np.ndarray
    model: CellModel  # in the surroundings that u gives it

    def __post_init__(self) -> None:
        self.model = self.system.surrounded(self.u, self.model)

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
    def coordinates(self) -> np.ndarray:
        return self.system.coordinates(self.u)

    @property
    def levels(self) -> np.ndarray:
        return levels_of(self.model, self.coordinates)

    @property
    def lacks_a_state(self) -> bool:
        """Whether a discrete state has no cells, though a few might take over."""
        return any(self.model.surroundings[name] < ABSENT for name in self.model.definition.states)

    @property
    def growth_rate(self) -> float:
        """Net of death."""
        if self.system.has_density:
            return self.parts.mu.item()
        return growth_rates(self.model, self.u[:, None]).item()

    @property
    def turnover(self) -> float:
        """About how fast cells are born, which is the growth rate unless some die."""
        deaths = (
            self.model.death_rate(self.mean, self.mean) if self.model.definition.death_rate else 0
        )
        lost = np.sum(getattr(self.parts, "sisters", 0))  # along lineages
        return float(self.parts.mu.sum() + lost + deaths + renewal(self.model, self.mean))

    @property
    def domain(self) -> np.ndarray:
        return self.system.domain_at(self.u, self.model)

    @property
    def rate(self) -> float:
        """The scale of rates: the fastest of the mean cell's division, growth and the means.

        Without a partition division moves no cell, so a slower network sets the pace.
        """
        division, parts = self.model.division_rate(self.mean[:, None], self.mean), self.parts
        rate = max([*division, *np.abs(parts.nu), self.turnover])
        if self.model.species and not self.model.definition.dilutes:
            slopes = self.model.drift_derivatives(self.mean[:, None], self.mean)[..., 0].diagonal()
            rate = min(rate, max([*np.abs(slopes / self.mean), *np.abs(parts.nu)]) or rate)
        return float(rate) if 0 < rate < np.inf else 1.0

    def changed(self, **parts: ArrayLike) -> "Solution":
        """A copy with other values for some of its `parts`."""
        u = self.u.copy()
        for name, value in parts.items():
            getattr(self.system.parts(u), name)[:] = value
        return replace(self, u=u)

    def residual(self) -> np.ndarray:
        return self.system.residual(self.u, self.model)

    def jacobian(self) -> Jacobian:
        return self.system.jacobian(self.u, self.model)
