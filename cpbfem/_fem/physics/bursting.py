"""Bursts: cells set off at the rate k, and fly along one axis until they land."""

from typing import Any

import numpy as np
import ufl

from ..._model import CellModel
from .. import weak_form
from ..assembly import Writer
from ..border import Partials
from ..burst_flux import BurstFlux, BurstOperator, Jumps
from ..coefficients import Coefficients
from ..form_algebra import by_density
from ..frame import Frame
from ..operator import UpwindOperator
from ..unknowns import Scalar
from .process import Needs, OnMesh, Process


class Bursts(Process):
    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        element = self.space.element
        self._ones = np.tile(
            element.weights @ element.basis, self.space.element_count
        )  # ∫ of the basis
        self._volumes = 1 / mesh.coefficients.per_moment
        self._fluxes: list[BurstFlux] = []

    @staticmethod
    def needs_for(model: CellModel) -> Needs:
        fields = len(model.definition.bursts)
        return Needs(plain_axes=True, rectangles=True, depth=True, crossings=True, fields=fields)

    def forms(self, in_rates: list[Scalar]) -> dict[str, Writer]:
        def flux(c: Coefficients) -> ufl.Form:
            return by_density(c, weak_form.transport(weak_form.of_burst_flux(c.symbols)))

        return {
            "leaving": lambda c: weak_form.bursts(c.symbols),
            "leaving by density": lambda c: by_density(c, weak_form.bursts(c.symbols)),
            "flux": flux,
        }

    def add_to_field(self, at: Frame, residual: np.ndarray) -> None:
        for jumps, leaving in self._at(at):
            residual += jumps.change(leaving)

    def add_to_integrals(self, at: Frame, integrals: dict[str, np.ndarray]) -> None:
        for jumps, leaving in self._at(at):
            integrals["made"][jumps.flux.axis] += jumps.size * self._number(leaving)

    def add_to_operator(self, at: Frame, operator: UpwindOperator) -> None:
        for jumps, _ in self._at(at):
            blocks = at.matrix("leaving by density", k=jumps.rates).data
            operator.bursts.append(BurstOperator(jumps, blocks))

    def add_to_partials(self, at: Frame, partials: Partials, derivatives: dict[str, Any]) -> None:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        by_means, means = (
            model.burst_derivatives(contents, at.mean),
            partials.scalars["log_mean"],
        )
        for i, (jumps, leaving) in enumerate(self._at(at)):
            axis, row = jumps.flux.axis, partials.integrals["made"].start + jumps.flux.axis
            changes, made = (
                partials.field_by_scalars[means],
                partials.integrals_by_scalars[row, means],
            )
            for j, rates in enumerate(np.where(jumps.rates > 0, by_means[:, i], 0)):
                if self.space.comm.allreduce(rates.any()):
                    more = at.vector("leaving", k=rates)[0]
                    changes[j] += jumps.change(more)
                    made[j] += jumps.size * self._number(more)
            changes[axis] -= jumps.landed(
                jumps.change(leaving)
            )  # the jumps shrink as the box grows
            made[axis] -= jumps.size * self._number(leaving)
            per_element = at.vector("leaving", k=jumps.rates, g=self._ones * self._volumes)[0]
            partials.integrals_by_field[row] += jumps.size * per_element / self._volumes

    def flows(self, at: Frame) -> np.ndarray:
        flows = np.zeros(self.space.d)
        for jumps, leaving in self._at(at):
            flows[jumps.flux.axis] = -self._number(jumps.change(leaving))
        return flows

    def _at(self, at: Frame) -> list[tuple[Jumps, np.ndarray]]:
        """Each species' jumps, and the cells k g that set off in them."""

        def compute() -> list[tuple[Jumps, np.ndarray]]:
            model, contents = at.points.for_events(at.model), at.box * at.points.events
            # Where rates are negative the density must vanish, which `Division.check` sees to.
            rates = np.maximum(model.burst_rates(contents, at.mean), 0)
            each = zip(self._fluxes or self._built(at), model.burst_sizes(), rates, strict=True)
            return [
                (Jumps(flux, size / at.box[flux.axis, 0], k), at.vector("leaving", k=k)[0])
                for flux, size, k in each
            ]

        return at.once("bursts", compute)

    def _built(self, at: Frame) -> list[BurstFlux]:
        """The fluxes, which depend on the mesh alone."""
        for burst in at.model.definition.bursts:
            blocks = at.matrix("flux", axis=self._along(burst.axis))
            # No cell crosses the facets along its way, but for round-off in their normals.
            sizes = np.abs(blocks.data[:, 0, 0])
            own = blocks.columns == self.space.global_elements[blocks.rows]
            blocks = blocks.select(sizes > 1e-12 * sizes[own][blocks.rows])
            self._fluxes.append(BurstFlux(burst.axis, blocks, self.subdomains))
        at.assembly.forget("flux")
        return self._fluxes

    def _along(self, axis: int) -> np.ndarray:
        return np.eye(self.space.d)[axis]

    def _number(self, moments: np.ndarray) -> float:
        return self.space.sum(self._ones @ moments).item()
