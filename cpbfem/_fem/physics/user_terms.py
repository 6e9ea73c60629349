"""The terms that a user adds to the weak form."""

from typing import Any

import ufl

from ..._model import CellModel
from ..frame import Frame
from ..operator import UpwindOperator
from ..terms import check_time, one, symbols_of, user_terms
from ..weak_form import Symbols
from .process import Integral, OnMesh, Process


class UserTerms(Process):
    key = None

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        c = mesh.coefficients
        constants = {name: c.add_constant(f"value of {name}") for name in symbols_of(model)}
        mean = ufl.as_vector([ufl.exp(log) for log in c["log_mean"]])
        states = {name: c.indicator(i) for i, name in enumerate(model.definition.states)}
        terms = user_terms(model, c.symbols, mean, c["box"], constants, states)
        self._form, self.is_linear = terms.form, terms.is_linear
        self._names = [name for name, one in constants.items() if one in self._form.constants()]
        check_time(model, self._names)

    def weak_form(self, s: Symbols) -> ufl.Form:
        return self._form

    def integrals(self) -> list[Integral]:
        """What the terms add to the number, and to each content."""

        def added(s: Symbols) -> list[ufl.Form]:
            return [ufl.replace(self._form, {s.v: test}) for test in (one(s.v), *s.contents)]

        return [Integral("added", self.space.d + 1, added)]

    def coefficients(self, at: Frame) -> dict[str, Any]:
        values = symbols_of(at.model)
        return {f"value of {name}": values[name] for name in self._names}

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        operator.diffusive = bool(self._form.integrals_by_type("interior_facet"))
