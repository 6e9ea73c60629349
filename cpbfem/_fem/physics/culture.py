"""The unknowns that the cells of a culture share: the medium, their number, and averages.

How these act on the cells is in the rates of every other process. See `Upwind.bordered`.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ..._errors import BelowZero
from ..._model import CellModel
from ..._model.expression import NUMBER
from ..._model.kinetics import medium
from ..._model.kinetics.faults import negative_medium
from ..._model.surroundings import number_rate, scales_of
from ..border import Partials
from ..frame import Frame
from ..unknowns import Scalar
from .process import Integral, OnMesh, Process


class Culture(Process):
    def __init__(self, mesh: OnMesh, model: CellModel) -> None:
        super().__init__(mesh, model)
        parts = model.definition
        self._medium, self._averages = len(parts.medium), len(parts.averages)
        self._number_rate = lambda v: number_rate(model, v.log_number, v.mu)
        self._counts, self._degree = parts.counts, mesh.coefficients.quadrature

    def scalars(self) -> list[Scalar]:
        scalars = [
            Scalar("medium", self._medium, lambda v: v.speeds, ("speeds",), differential=True),
            Scalar("log_number", int(self._counts), self._number_rate, differential=True),
            Scalar("averages", self._averages, lambda v: v.averaged - v.averages, ("averaged",)),
        ]
        return [scalar for scalar in scalars if scalar.size]

    def integrals(self) -> list[Integral]:
        return [Integral("speeds", self._medium), Integral("averaged", self._averages)]

    def add_to_integrals(self, at: Frame, integrals: dict[str, np.ndarray]) -> None:
        if self._medium:
            integrals["speeds"] += medium.speeds(at.model.ramped(), at.mean, at.parts.medium)
        if self._averages:
            integrals["averaged"] += self._averaged(at)

    def _averaged(self, at: Frame) -> np.ndarray:
        """The coordinates that the averages have in this density."""
        means = self._means(at, self._values(at))
        return np.arcsinh(means / scales_of(at.model, at.model.definition.averages))

    def add_to_partials(self, at: Frame, partials: Partials, derivatives: dict[str, Any]) -> None:
        if self._medium:
            names = ["log_mean", *(scalar.name for scalar in self.scalars())]
            if self.space.layers > 1:
                names.insert(2, "fractions")
            by_scalars = medium.speed_derivatives(at.model.ramped(), at.mean, at.parts.medium)
            if self._counts:  # from the logarithm that cells feel, to the coordinate
                number, index = at.model.surroundings[NUMBER], len(at.model.definition.levels) - 1
                by_scalars[index] *= (
                    np.hypot(number, at.model.zero_scales.get("number", 0)) / number
                )
            rows = partials.integrals_by_scalars[partials.integrals["speeds"]]
            rows[:, partials.scalars.indices(names)] = by_scalars.T
        if self._averages:
            self._differentiate_averages(at, partials)

    def _differentiate_averages(self, at: Frame, partials: Partials) -> None:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        means, rows = self._means(at, values := self._values(at)), partials.integrals["averaged"]
        slopes = 1 / np.hypot(means, scales_of(model, model.definition.averages))[:, None]
        by_means = model.derivatives(model.definition.averaged, contents, at.mean)
        by_means = self._means(at, by_means).T
        partials.integrals_by_scalars[rows, partials.scalars["log_mean"]] = slopes * by_means
        by_field = (self._by_element(values) - means[:, None, None]) @ self._weighted
        mass = self.space.sum(self._cells(at).sum())
        partials.integrals_by_field[rows] = slopes * by_field.reshape(len(means), -1) / mass

    def check(self, at: Frame) -> None:
        coordinates = np.r_[at.parts.log_mean, at.parts.medium if self._medium else []]
        if fault := negative_medium(at.model, coordinates):
            raise BelowZero(fault)

    def _values(self, at: Frame) -> np.ndarray:
        model, contents = at.points.for_events(at.model), at.box * at.points.events
        return model.tabulated(model.definition.averaged, contents, at.mean)

    def _means(self, at: Frame, values: np.ndarray) -> np.ndarray:
        """Over the cells, of values at the quadrature points, which are along the last axis."""
        cells = self._cells(at)
        totals = self.space.sum((self._by_element(values) * cells).sum(axis=(-2, -1)))
        return totals / self.space.sum(cells.sum())

    def _cells(self, at: Frame) -> np.ndarray:
        return self.space.by_element(at.parts.g) @ self._weighted.T

    def _by_element(self, values: np.ndarray) -> np.ndarray:
        """Without the ghost elements."""
        shape = *values.shape[:-1], -1, len(self._weighted)
        return values.reshape(shape)[..., : self.space.element_count, :]

    @cached_property
    def _weighted(self) -> np.ndarray:
        """[point, basis function]"""
        points, weights = self.space.element.quadrature(self._degree)
        return weights[:, None] * self.space.element.tabulate(points)
