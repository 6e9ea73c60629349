"""The coefficients of the weak form on one mesh, by name.

The rates reach the forms as coefficients, so one compilation serves every network with the same
number of species, and no rate is evaluated twice at a point.
"""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem

from . import weak_form
from .forms import BATCH
from .space import Space


class Coefficients:
    """The rates are interpolated with `degree`, and integrated exactly on triangles."""

    def __init__(self, space: Space, degree: int) -> None:
        self.space, self.degree, self.quadrature = space, degree, degree + 3
        mesh, d, at_points = space.mesh, space.d, self._at_quadrature_points(())
        vectors_at_points = self._at_quadrature_points((d,))
        self.named: dict[str, Any] = {
            "g": fem.Function(space.functions),
            "a": fem.Function(fem.functionspace(mesh, ("Lagrange", degree, (d,)))),
            "gamma": fem.Function(at_points),
            "delta": fem.Function(at_points),
            "k": fem.Function(at_points),
            # [j, i] and [j]: the derivatives of a_i, Γ and δ by ln⟨x_j⟩ at fixed ξ.
            "a_derivatives": fem.Function(fem.functionspace(mesh, ("Lagrange", degree, (d, d)))),
            "gamma_derivatives": fem.Function(vectors_at_points),
            "delta_derivatives": fem.Function(vectors_at_points),
        }
        # The box holds the largest contents. Each of its sides has a derivative by its own mean.
        for name in "log_mean", "box", "box_derivatives", "nu", "axis", "inherited":
            self.named[name] = fem.Constant(mesh, np.zeros(d))
        self.named["mu"] = fem.Constant(mesh, 0.0)
        self.per_moment = np.repeat(1 / space.scale, space.element.size)
        self._held: dict[str, Any] = {}

    def __getitem__(self, name: str) -> Any:
        return self.named[name]

    def add_constant(self, name: str) -> fem.Constant:
        return self.named.setdefault(name, fem.Constant(self.space.mesh, 0.0))

    def indicator(self, state: int) -> fem.Function:
        """1 on the layer of a state, and 0 on the others."""
        function = fem.Function(fem.functionspace(self.space.mesh, ("DG", 0)))
        function.x.array[:] = self.space.ghosted_states == state
        return function

    def hold(self, name: str, value: Any) -> None:
        """Collective. An array that it holds already is taken not to have changed."""
        if self._held.get(name) is value:
            return
        self._held[name], coefficient = value, self.named[name]
        if name == "g":  # which is given by its moments
            coefficient.x.array[: self.space.size] = value * self.per_moment
            coefficient.x.scatter_forward()
        elif isinstance(coefficient, fem.Constant):
            coefficient.value = value
        else:
            coefficient.x.array[:] = value

    @cached_property
    def symbols(self) -> weak_form.Symbols:
        mesh, metadata = self.space.mesh, {"quadrature_degree": self.quadrature}
        xi = ufl.SpatialCoordinate(mesh)
        return weak_form.Symbols(
            **{
                x: self[x]
                for x in ("g", "a", "nu", "gamma", "delta", "k", "axis", "inherited", "mu")
            },
            **{x: ufl.Measure(x, mesh, BATCH, metadata=metadata) for x in ("dx", "dS", "ds")},
            v=ufl.TestFunction(self.space.functions),
            xi=xi,
            contents=xi,
            n=ufl.FacetNormal(mesh),
        )

    def _at_quadrature_points(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        element = basix.ufl.quadrature_element(
            self.space.element.shape, shape, degree=self.quadrature
        )
        return fem.functionspace(self.space.mesh, element)
