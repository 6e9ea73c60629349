"""Reactions, which carry cells through the contents, and the motion of the box."""

from typing import Any

import numpy as np
import ufl

from ..._errors import BelowZero
from ..._model import CellModel
from .. import weak_form
from ..assembly import Writer
from ..coefficients import Coefficients
from ..form_algebra import by_element
from ..frame import Frame
from ..unknowns import Scalar
from .process import Integral, Needs, Process


class Transport(Process):
    key = "transport"

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        return Needs(rectangles=model.jumps)

    def weak_form(self, s: weak_form.Symbols) -> ufl.Form:
        return weak_form.transport(s)

    def integrals(self) -> list[Integral]:
        return [Integral("made", self.space.d, weak_form.made_by_reactions)]

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        return {"outflows": _outflows}

    def coefficients(self, at: Frame) -> dict[str, Any]:
        drifts = at.points.for_drifts(at.model).drifts(at.box * at.points.drifts, at.mean)
        return {"a": (drifts / at.box).T.ravel()}

    def coefficient_derivatives(self, at: Frame) -> dict[str, Any]:
        model, contents = at.points.for_drifts(at.model), at.box * at.points.drifts
        derivatives = model.drift_derivatives(contents, at.mean) / at.box
        derivatives[np.diag_indices(self.space.d)] -= _scaled_rates(at)
        return {
            "a_derivatives": np.moveaxis(derivatives, -1, 0).ravel(),
            "box_derivatives": at.box[:, 0],
        }

    def check(self, at: Frame) -> None:
        # Between its nodes a steep rate may undershoot, so the sign is taken from the nodes alone.
        outwards = (_scaled_rates(at) < -1e-12) & (at.points.drifts < 1e-14)
        if (falling := self.space.sum(outwards.sum(axis=1)) > 0).any():
            faults = np.flatnonzero(
                falling & (outflows(at)[1] > 1e-4 * (at.integrals["divisions"][0] or 1))
            )
            if faults.size:
                name = at.model.species[faults[0]]
                raise BelowZero(f"the rate of {name} drives contents below zero")


def outflows(at: Frame) -> np.ndarray:
    """The flux through each species' upper face; and what would leave through each lower one."""
    return at.once("outflows", lambda: at.total("outflows").reshape(2, -1))


def _outflows(c: Coefficients) -> ufl.Form:
    s = c.symbols
    faces = [ufl.max_value(sign * n, 0) for sign in (1, -1) for n in s.n]
    return by_element(c, [face * weak_form.outward_flux(s) * s.ds for face in faces])


def _scaled_rates(at: Frame) -> np.ndarray:
    """a, of shape (d, n)."""
    return at.values["a"].reshape(-1, at.space.d).T
