"""The discrete population balance E u' = F(u), with its exact Jacobian.

u = (the moments of g, ln⟨x_i⟩, ν_i, μ). The equations for ν and μ are algebraic.
"""

from functools import lru_cache, partial
from typing import Any

import numpy as np
from petsc4py import PETSc

from .._model.cell_model import CellModel
from .._solvers.system import Jacobian
from .assembly import Assembly
from .matrices import Action, product
from .measures import Measures
from .operator import UpwindOperator
from .overlap import birth_matrix
from .space import Space

# Under the power law the mean cell divides at the rate 1, and a cell this much faster does so at
# once. Higher rates, far out on a wide domain, change nothing but the condition of the matrices.
_FASTEST = 1e7


class Balance:
    """The upwind scheme on one mesh and domain, for a model with any parameter values."""

    grid: Any  # for whoever chose the mesh to remember it by

    def __init__(self, space: Space, model: CellModel, domain: np.ndarray, degree: int = 2) -> None:
        self.space, self.domain = space, np.asarray(domain, dtype=float)
        self.comm, self.size, self.d = space.comm, space.size, space.d
        self.dofs = space.total_cells * space.element.size
        self.differential = np.repeat([1.0, 0.0], [self.d, self.d + 1])
        self.forms = Assembly(space, model, self.domain, degree)
        self.measures = Measures(space)
        self._division: tuple[np.ndarray, PETSc.Mat] | None = None
        # Two, for a derivative by the fraction f.
        self._birth = lru_cache(2)(partial(birth_matrix, space))

    def resize(self, domain: np.ndarray) -> None:
        """Let the same mesh cover another domain."""
        self.domain = self.forms.domain.value = domain

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    def solve_mass(self, x: np.ndarray) -> np.ndarray:
        return x

    @property
    def upwind(self) -> "Balance":
        return self

    def embed(self, u: np.ndarray) -> np.ndarray:
        return u

    def project(self, u: np.ndarray) -> np.ndarray:
        return u

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        forms = self.forms
        self.load(u, model)
        births = product(self._birth(model.daughters()))(forms.division()[0])
        scalars = self._scalar_equations(u[self.size :], forms.integrals.total())
        return np.concatenate([forms.local()[0] + births, scalars])

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        self.load(u, model)
        rates = self._scalar_equations(np.zeros(2 * self.d + 1), self.forms.integrals.total())
        return np.concatenate([u[: self.size + self.d], rates[self.d : -1] - rates[-1], rates[-1:]])

    def _scalar_equations(self, scalars: np.ndarray, integrals: np.ndarray) -> np.ndarray:
        """Eq. 2.13, with what users' terms add to number and to contents."""
        d = self.d
        nu, mu = scalars[d:-1], scalars[-1]
        growth, production = integrals[0], self.domain * integrals[1 : d + 1]
        if len(integrals) > d + 1:
            # Per cell and per unit of content, so that ∫g relaxes to 1 even if the population
            # shrinks.
            amount, added = integrals[d + 1 :].reshape(2, d + 1)
            per_unit = added / amount
            growth, production = growth + per_unit[0], production + per_unit[1:]
        return np.concatenate([nu, production - mu - nu, [growth - mu]])

    def jacobian(self, u: np.ndarray, model: CellModel, moving: bool = True) -> Jacobian:
        """Unless the box is `moving` with the means, they act only through the model's rates."""
        forms, d, scalars = self.forms, self.d, u[self.size :]
        field = self.field_operator(u, model)
        self._load_slopes(u, model, moving)

        columns = np.vstack([forms.local_slopes(), -u[: self.size]])
        if self.comm.allreduce(forms.gamma_slopes.x.array.any()):
            columns[:d] += list(map(product(field.birth), forms.division_slopes()))

        integrals = forms.integrals.total()
        corner = _derivative(partial(self._scalar_equations, integrals=integrals), scalars)
        by_integrals = _derivative(partial(self._scalar_equations, scalars), integrals)
        corner[:, :d] += by_integrals @ forms.integral_slopes.total().reshape(-1, d)
        rows = by_integrals @ forms.integral_rows()
        if not moving:
            columns[d:-1] = 0
            corner[d:-1, :d] -= np.diag(self.domain * integrals[1 : d + 1])
        return Jacobian(self.comm, field, columns, rows, corner, self.differential)

    def field_operator(self, u: np.ndarray, model: CellModel) -> UpwindOperator:
        """The Jacobian at fixed means."""
        self.load(u, model)
        forms, gamma = self.forms, self.forms.inputs.gamma.x.array
        # The power law is the same function of ξ whatever the means and the network do.
        if self._division is None or self.comm.allreduce(
            not np.allclose(gamma, self._division[0], rtol=1e-13, atol=0)
        ):
            self._division = gamma.copy(), forms.division_matrix().matrix(self.comm)
        local = forms.local_matrix()
        # Upwinding leaves about half of the blocks between neighbours exactly zero.
        local = local.select(np.einsum("bij,bij->b", local.data, local.data) != 0)
        birth = self._birth(model.daughters())
        return UpwindOperator(self.comm, local, self._division[1], birth, forms.diffusive)

    def load(self, u: np.ndarray, model: CellModel) -> None:
        """Give the forms their coefficients."""
        forms, inputs, d = self.forms, self.forms.inputs, self.d
        forms.set_density(u[: self.size])
        inputs.log_mean.value, inputs.nu.value = u[self.size : -1].reshape(2, d)
        forms.mu.value = u[-1]
        for name, constant in forms.parameters.items():
            constant.value = model.parameters[name]
        mean, box = self._box(u)
        inputs.a.x.array[:] = (model.rates(box * forms.rate_points, mean) / box).T.ravel()
        fastest = _FASTEST if model.definition.is_power_law else np.inf
        gamma = model.division_rate(box * forms.division_points, mean)
        inputs.gamma.x.array[:] = np.minimum(gamma, fastest)

    def _box(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = np.exp(u[self.size : self.size + self.d])
        return mean, (self.domain * mean)[:, None]

    def _load_slopes(self, u: np.ndarray, model: CellModel, moving: bool) -> None:
        forms, (mean, box) = self.forms, self._box(u)
        slopes = model.rate_slopes(box * forms.rate_points, mean, moving) / box
        slopes[np.diag_indices(self.d)] -= moving * forms.inputs.a.x.array.reshape(-1, self.d).T
        forms.a_slopes.x.array[:] = np.moveaxis(slopes, -1, 0).ravel()
        slopes = model.division_slopes(box * forms.division_points, mean, moving)
        forms.gamma_slopes.x.array[:] = slopes.T.ravel()


def _derivative(function: Action, x: np.ndarray) -> np.ndarray:
    """The Jacobian of a small analytic function, exact to round-off by the complex step."""
    return np.array([function(x + 1e-100j * e).imag * 1e100 for e in np.eye(len(x))]).T
