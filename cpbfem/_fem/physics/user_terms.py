"""The terms that a user adds to the weak form."""

from types import SimpleNamespace
from typing import Any

import numpy as np
import ufl

from ..._model import CellModel
from ..frame import Frame
from ..means import by_nu
from ..operator import UpwindOperator
from ..terms import one, user_terms
from ..unknowns import Scalar
from ..weak_form import Symbols
from .process import Integral, Needs, OnMesh, Process


class UserTerms(Process):
    key = None

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        c = mesh.coefficients
        self._names = [name for name, value in model.parameters.items() if np.isscalar(value)]
        parameters = {name: c.add_constant(f"parameter {name}") for name in self._names}
        mean = ufl.as_vector([ufl.exp(log) for log in c["log_mean"]])
        terms = user_terms(model, c.symbols, mean, c["box"], parameters)
        self._form, self.is_linear = terms.form, terms.is_linear
        self._names = [name for name in self._names if parameters[name] in self._form.constants()]
        plain_axes = terms.has_gradients or terms.has_source
        self.needs = Needs(plain_axes, wide_domain=terms.has_source)

    def weak_form(self, s: Symbols) -> ufl.Form:
        return self._form

    def integrals(self) -> list[Integral]:
        """Of number and of each content: what the density holds, and what the terms add."""

        def held(s: Symbols) -> list[ufl.Form]:
            return [s.g * test * s.dx for test in (one(s.v), *s.contents)]

        def added(s: Symbols) -> list[ufl.Form]:
            return [ufl.replace(self._form, {s.v: test}) for test in (one(s.v), *s.contents)]

        return [
            Integral("held", self.space.d + 1, held),
            Integral("added", self.space.d + 1, added),
        ]

    def scalars(self) -> list[Scalar]:
        """Terms may add or take any amount. In this form of Eq. 2.13, ∫g and λ_i ∫ξ_i g, which
        should be 1, still relax to that at the rate of division."""

        def nu(v: SimpleNamespace) -> np.ndarray:
            gained = v.domain * (v.made + v.added[1:]) - v.divisions
            return v.divisions + gained / (v.domain * v.held[1:]) - v.mu - v.nu

        def mu(v: SimpleNamespace) -> np.ndarray:
            return v.divisions + v.added[0] / v.held[0] - v.mu

        return [
            Scalar("nu", self.space.d, nu, ("divisions", "made", "held", "added"), variation=by_nu),
            Scalar("mu", 1, mu, ("divisions", "held", "added")),
        ]

    def coefficients(self, at: Frame) -> dict[str, Any]:
        return {f"parameter {name}": at.model.value(name) for name in self._names}

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        operator.diffusive = bool(self._form.integrals_by_type("interior_facet"))
