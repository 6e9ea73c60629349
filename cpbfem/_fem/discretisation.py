"""A population as a system of equations: the interface that every scheme implements."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._model import CellModel
from .._solvers import Jacobian, System, split


class Unknowns(NamedTuple):
    """Views of the parts of a solution or a mode. Identical cells have only the means."""

    g: np.ndarray  # this rank's part of the density
    log_mean: np.ndarray  # ln⟨x_i⟩
    nu: np.ndarray  # d ln⟨x_i⟩/dt
    mu: np.ndarray  # one entry: the growth rate


class Discretisation(System):
    has_density: ClassVar[bool] = True
    # Whether a fine mesh gives a nearly positive density. The tests for invaders and for modes of
    # the mesh rely on that, and without it a curve is expected to break off.
    keeps_signs: ClassVar[bool] = True
    substitute: ClassVar[str] = ""  # what to recommend where a finer mesh would not help

    d: int  # species
    dofs: int
    domain: np.ndarray  # λ

    @property
    def is_linear(self) -> bool:
        """Whether the equation for the density is linear in it, at fixed means."""
        return True

    def domain_at(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """λ of a solution, which differs from `domain` if an axis does not move with its mean."""
        return self.domain

    def parts(self, u: np.ndarray) -> Unknowns:
        (g, scalars), d = split(u, len(u) - len(self.differential)), self.d
        return Unknowns(g, scalars[:d], scalars[d : 2 * d], scalars[2 * d :])


class Solution(NamedTuple):
    system: Discretisation
    u: np.ndarray
    model: CellModel

    @property
    def parts(self) -> Unknowns:
        return self.system.parts(self.u)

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
            slopes = self.model.drift_slopes(self.mean[:, None], self.mean)[..., 0].diagonal()
            rate = min(rate, max([*np.abs(slopes / self.mean), *np.abs(parts.nu)]) or rate)
        return float(rate) if 0 < rate < np.inf else 1.0

    def changed(self, **parts: ArrayLike) -> "Solution":
        """A copy with other values for some of the `Unknowns`."""
        other = self._replace(u=self.u.copy())
        for name, value in parts.items():
            getattr(other.parts, name)[:] = value
        return other

    def residual(self) -> np.ndarray:
        return self.system.residual(self.u, self.model)

    def jacobian(self) -> Jacobian:
        return self.system.jacobian(self.u, self.model)
