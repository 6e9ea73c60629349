"""Reactions, which carry cells through the contents, and the motion of the box."""

from typing import Any

import numpy as np
import ufl

from ..._errors import BelowZero
from ..._model import CellModel
from .. import weak_form
from ..assembly import Writer
from ..border import Partials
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
        return {
            "outflows": _outflows,
            "escapes": lambda c: by_element(c, weak_form.escapes(c.symbols)),
        }

    def coefficients(self, at: Frame) -> dict[str, Any]:
        drifts = at.points.for_drifts(at.model).drifts(at.box * at.points.drifts, at.mean)
        return {"a": (drifts / at.box).T.ravel()}

    def coefficient_derivatives(self, at: Frame, moves: np.ndarray) -> dict[str, Any]:
        model, contents = at.points.for_drifts(at.model), at.box * at.points.drifts
        derivatives = model.drift_derivatives(contents, at.mean, moves) / at.box
        derivatives[np.diag_indices(self.space.d)] -= moves[:, None] * _scaled_rates(at)
        return {
            "a_derivatives": np.moveaxis(derivatives, -1, 0).ravel(),
            "box_derivatives": moves * at.box[:, 0],
        }

    def add_to_partials(
        self, at: Frame, partials: Partials, moves: np.ndarray, derivatives: dict[str, Any]
    ) -> None:
        """On an axis that stands still ν moves no cell, and λ falls as the mean rises."""
        partials.field_by_scalars[partials.scalars["nu"]][~moves] = 0
        partials.domain_by_scalars[:, partials.scalars["log_mean"]] -= np.diag(at.domain * ~moves)

    def check(self, at: Frame) -> None:
        # Between its nodes a steep rate may undershoot, so the sign is taken from the nodes alone.
        outwards = (_scaled_rates(at) < -1e-12) & (at.points.nodes < 1e-14)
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
