"""Division: mothers leave their place, daughters are born, and the population grows."""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
import ufl
from petsc4py import PETSc

from ..._errors import FaultyRates
from ..._model import CellModel
from ..._model.kinetics.bounds import pace, renewal
from .. import weak_form
from ..assembly import Writer
from ..border import Partials
from ..coefficients import Coefficients
from ..form_algebra import by_density, by_scalars, side_by_side
from ..frame import Frame
from ..matrices import product
from ..operator import UpwindOperator
from ..overlap import birth_matrix
from ..unknowns import Scalar
from .process import Integral, Needs, OnMesh, Process

# A cell that divides this much faster than the mean cell changes does so at once. Higher rates, far
# out on a wide domain or past a sharp threshold, only spoil the condition of the matrices.
_FASTEST = 1e7
_HEIRS = 2 - 1e-6  # in the preconditioner, which two would make singular at a steady state
# By number of species. Random fractions lie this many elements apart, within a bound on their cost.
_FRACTIONS, _CLOSEST_FRACTIONS = {1: 0.25, 2: 1, 3: 1}, {1: 0.004, 2: 0.06, 3: 0.26}


class Division(Process):
    key = "division"

    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        # Two, for a derivative by the fraction f.
        self._births = lru_cache(2)(partial(birth_matrix, self.space))
        self._power_law: tuple[tuple, np.ndarray] | None = None  # m and λ, and the Γ of those
        self._mothers: tuple[np.ndarray, PETSc.Mat] | None = None  # Γ, and its matrix

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        """Division keeps the ratios if it splits all species alike. See `shapes` for triangles."""
        parts, splits_unalike = model.definition, isinstance(model.parameters.get("f"), tuple)
        return Needs(splits_unalike, rectangles=parts.law != "fixed" or not parts.is_power_law)

    def weak_form(self, s: weak_form.Symbols) -> ufl.Form:
        return -weak_form.division(s) - weak_form.dilution(s)

    def integrals(self) -> list[Integral]:
        return [
            Integral("divisions", 1, weak_form.divisions),
            Integral("made", self.space.d, weak_form.made_by_inheritance),
        ]

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        def mothers(c: Coefficients) -> ufl.Form:
            return weak_form.division(c.symbols)

        return {
            "mothers": mothers,
            "mothers by density": lambda c: by_density(c, mothers(c)),
            "mothers by scalars": lambda c: side_by_side(c, by_scalars(c, mothers(c), in_rates)),
        }

    def coefficients(self, at: Frame) -> dict[str, Any]:
        return {"gamma": self._rate(at), "inherited": float(not at.model.definition.dilutes)}

    def _rate(self, at: Frame) -> np.ndarray:
        """The power law is the same function of ξ whatever the means and the network do."""
        if not at.model.definition.divides:
            return np.full(at.points.events.shape[1], renewal(at.model, at.mean))
        law = None
        if at.model.definition.is_power_law:
            law = at.model.parameters["m"], *at.domain
            if self._power_law and self._power_law[0] == law:
                return self._power_law[1]
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        gamma = np.minimum(model.division_rate(contents, at.mean), _fastest(at))
        self._power_law = (law, gamma) if law else None
        return gamma

    def coefficient_derivatives(self, at: Frame, moves: np.ndarray) -> dict[str, Any]:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        derivatives = model.division_derivatives(contents, at.mean, moves)
        capped = at.values["gamma"] == _fastest(at)
        return {"gamma_derivatives": np.where(capped, 0, derivatives).T.ravel()}

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        residual += product(self._birth(at.model))(at.vector("mothers")[0])

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        gamma, comm = at.values["gamma"], self.space.comm
        same = self._mothers and np.allclose(gamma, self._mothers[0], rtol=1e-13, atol=0)
        if self._mothers is None or comm.allreduce(not same):
            self._mothers = gamma, at.matrix("mothers by density").matrix(comm)
        operator.division, operator.birth = self._mothers[1], self._birth(at.model)
        if not at.model.definition.dilutes:
            operator.heirs = _HEIRS * at.matrix("mothers by density").data

    def add_to_partials(
        self, at: Frame, partials: Partials, moves: np.ndarray, derivatives: dict[str, Any]
    ) -> None:
        partials.field_by_scalars[partials.scalars["mu"]] -= at.parts.g
        if self.space.comm.allreduce(derivatives["gamma_derivatives"].any()):
            mothers = at.vector("mothers by scalars", **derivatives)
            born = list(map(product(self._birth(at.model)), mothers))
            partials.field_by_scalars[partials.in_rates] += born

    def check(self, at: Frame) -> None:
        """For all events, as every model has this process."""
        parts = at.model.definition
        if parts.is_power_law and not (parts.bursts or parts.death_rate):
            return
        if fault := at.negative_events():
            raise FaultyRates(f"{fault} in some cells, which max(0, ...) around it would prevent")

    def _birth(self, model: CellModel) -> PETSc.Mat:
        return self._births(model.daughters(self._between_fractions))

    @cached_property
    def _between_fractions(self) -> float:
        """In ln f. Fractions further apart than elements would turn a narrow peak into a comb."""
        spacings = [np.median(np.diff(np.log(line[1:]))) for line in self.space.lines]
        return max(_FRACTIONS[self.space.d] * min(spacings), _CLOSEST_FRACTIONS[self.space.d])


def _fastest(at: Frame) -> float:
    """The cap on the division rate. Under the power law the mean cell divides at the rate 1."""
    if at.model.definition.is_power_law:
        return _FASTEST
    return _FASTEST * pace(at.model, at.mean) or np.inf
