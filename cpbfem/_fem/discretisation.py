"""A population as a system of equations: the interface that every scheme implements."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._errors import SolveError
from .._model import CellModel
from .._model.kinetics import bounds
from .._model.kinetics.identical import growth_rates
from .._model.surroundings import levels_of, logarithms, surrounded
from .._solvers import FieldOperator, Jacobian, System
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
    placement: Any  # all that it is built from, besides the model
    extinct: tuple[str, ...] = ()  # the species whose own rates it leaves out
    is_linear = True  # in the density, at fixed means

    def declare(self, unknowns: Unknowns) -> None:
        self.unknowns, self.parts = unknowns, unknowns.parts
        self.differential, self.scales = unknowns.differential, unknowns.scales
        self.logarithms = unknowns.levels

    # Only a scheme that `has_density` is asked for the next four.

    def density(self, u: np.ndarray, model: CellModel) -> Density:
        raise NotImplementedError

    def box(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """The mesh's largest contents."""
        raise NotImplementedError

    def held(self, u: np.ndarray, model: CellModel) -> FieldOperator:
        """The derivative by the density, with all that the cells share held fixed."""
        raise NotImplementedError

    def centred(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """With the means that its density has."""
        raise NotImplementedError

    def dynamics(self, u: np.ndarray, model: CellModel) -> Jacobian | None:
        """The Jacobian of the motion in time, unless that is the one of the steady equations."""

    def without_ringing(self, u: np.ndarray, model: CellModel) -> tuple[Jacobian, float] | None:
        """The same with a sink where the density only oscillates, and the share of cells there."""

    def without_own_modes(self, jacobian: Jacobian, moments: np.ndarray) -> Jacobian:
        """Without slow modes that only the scheme has. The rows give ∫g and the means."""
        return jacobian

    def mean(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """As the cells feel it."""
        return np.exp(logarithms(model, self.coordinates(u))[: self.d])

    def coordinates(self, u: np.ndarray) -> np.ndarray:
        """Those of the levels, in a solution or a mode."""
        return u[len(u) - len(self.differential) :][self.unknowns.levels]

    def surrounded(self, u: np.ndarray, model: CellModel) -> CellModel:
        """The model with the medium, number and averages of u."""
        has_averages = self.has_density and model.definition.averages
        return surrounded(
            model, self.coordinates(u), self.parts(u).averages if has_averages else None
        )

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

    @cached_property
    def density(self) -> Density:
        """Collective."""
        return self.system.density(self.u, self.model)

    @cached_property
    def mean(self) -> np.ndarray:
        return self.system.mean(self.u, self.model)

    @property
    def coordinates(self) -> np.ndarray:
        return self.system.coordinates(self.u)

    @property
    def levels(self) -> np.ndarray:
        return levels_of(self.model, self.coordinates)

    @property
    def growth_rate(self) -> float:
        """Net of death."""
        if self.system.has_density:
            return self.parts.mu.item()
        return growth_rates(self.model, self.u[:, None]).item()

    @cached_property
    def turnover(self) -> float:
        """Collective. How fast cells are born."""
        return max(self.density.divisions(), bounds.renewal(self.model, self.mean))

    @cached_property
    def rate(self) -> float:
        """Collective. The scale of rates, which is usually that of division."""
        turnover = self.turnover if self.system.has_density else 0
        return max([bounds.rate(self.model, self.mean, turnover), *np.abs(self.parts.nu)])

    def with_density(self, g: np.ndarray) -> "Solution":
        """Collective. With one cell in all, and its growth rate, while the means stay."""
        if not 0 < abs(mass := self.changed(g=g).density.moments.mass) < np.inf:
            raise SolveError("no cells stay in the domain")
        u = self.system.consistent(self.changed(g=g / mass).u, self.model)
        return replace(self, u=u).changed(nu=0)

    def centred(self) -> "Solution":
        """Collective. With the means that its density has."""
        return replace(self, u=self.system.centred(self.u, self.model))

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
