"""Death and washout: cells leave the population at the rate δ."""

from typing import Any

import numpy as np
import ufl

from ..._model import number
from ..._model.kinetics.bounds import renewal
from .. import weak_form
from ..frame import Frame
from .process import Integral, Process


class Death(Process):
    key = "death"

    def weak_form(self, s: weak_form.Symbols) -> ufl.Form:
        return -weak_form.death(s)

    def integrals(self) -> list[Integral]:
        def added(s: weak_form.Symbols) -> list[ufl.Form]:
            return [-weak_form.death(s._replace(v=test)) for test in (1, *s.contents)]

        return [Integral("added", self.space.d + 1, added)]

    def coefficients(self, at: Frame) -> dict[str, Any]:
        """Where rates are negative the density must vanish, which `Division.check` sees to."""
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        deaths = np.maximum(model.death_rate(contents, at.mean), 0)
        return {"delta": deaths + renewal(at.model, at.mean)}

    def coefficient_derivatives(self, at: Frame) -> dict[str, Any]:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        rate = model.definition.death_rate or number(0)
        derivatives = model.derivatives([rate], contents, at.mean)[:, 0]
        return {"delta_derivatives": np.where(at.values["delta"] > 0, derivatives, 0).T.ravel()}
