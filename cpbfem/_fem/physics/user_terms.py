"""The terms that a user adds to the weak form."""

from typing import Any

import numpy as np
import ufl

from ..._errors import InputError
from ..._model import TIME, CellModel
from ..._model.expression import NUMBER
from ..frame import Frame
from ..operator import UpwindOperator
from ..terms import one, user_terms
from ..weak_form import Symbols
from .process import Integral, Needs, OnMesh, Process


class UserTerms(Process):
    key = None

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        c = mesh.coefficients
        constants = {name: c.add_constant(f"value of {name}") for name in _values(model)}
        mean = ufl.as_vector([ufl.exp(log) for log in c["log_mean"]])
        states = {name: c.indicator(i) for i, name in enumerate(model.definition.states)}
        terms = user_terms(model, c.symbols, mean, c["box"], constants, states)
        self._form, self.is_linear = terms.form, terms.is_linear
        self._names = [name for name, one in constants.items() if one in self._form.constants()]
        if TIME in self._names and not model.in_time:
            raise InputError("A term depends on time, so there is no steady state. Use `simulate`.")
        plain_axes = terms.has_gradients or terms.has_source
        self.needs = Needs(plain_axes, wide_domain=terms.has_source)

    def weak_form(self, s: Symbols) -> ufl.Form:
        return self._form

    def integrals(self) -> list[Integral]:
        """What the terms add to the number, and to each content."""

        def added(s: Symbols) -> list[ufl.Form]:
            return [ufl.replace(self._form, {s.v: test}) for test in (one(s.v), *s.contents)]

        return [Integral("added", self.space.d + 1, added)]

    def coefficients(self, at: Frame) -> dict[str, Any]:
        values = _values(at.model)
        return {f"value of {name}": values[name] for name in self._names}

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        operator.diffusive = bool(self._form.integrals_by_type("interior_facet"))


def _values(model: CellModel) -> dict[str, Any]:
    """All the numbers that a term may use, by their symbols."""
    values = {name: value for name, value in model.parameters.items() if np.isscalar(value)}
    parts = model.definition
    shared = [*parts.medium, *parts.fractions, *([NUMBER] if parts.uses_number else [])]
    return values | {name: model.surroundings[name] for name in shared} | {TIME: model.time}
