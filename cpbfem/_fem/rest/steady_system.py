"""The balance at rest as a system for steady states, in which all that cells share is unknown too.

The equations are A m − μ m = 0 for the masses m, and one for each of the levels and averages. The
growth rate μ is whatever restores the masses to a sum of 1.
"""

from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from ..._model import CellModel
from ..._model.definition import Definition
from ..._model.evaluation import Values
from ..._model.expression import NUMBER, mean_of
from ..._model.kinetics import medium
from ..._model.kinetics.jump_places import Threshold
from ..._model.surroundings import coordinates_of, levels_of, number_rate, scales_of, slopes_of
from ..._solvers import FieldOperator, Jacobian
from ..discretisation import Discretisation
from ..grid import Grid
from ..subdomains import Subdomains
from ..unknowns import Scalar, Unknowns, far_weights
from .assembled_terms import terms_of
from .axis import Axis
from .balance import BalanceAtRest
from .counts import CountAxis
from .linearised import Linearisation, OperatorAtRest
from .numbering import Numbering
from .steady_density import DensityAtRest
from .tensor_grid import TensorGrid

_STEP = 1e-6  # of central differences, in coordinates
_RINGING = 3  # times its mean: the norm of the density in an element that only oscillates
# Times the pace:
_RESTORING = 100  # the rate at which the sum of the masses returns to 1, beyond any that matters
_FASTEST = 1e7  # a rate of division or death that is as good as any higher one
_LEAST = 1e-6  # see `OperatorAtRest`
_FADING = 20  # the rate at which traces of an extinct species are removed
_SINK = 2  # the rate at which cells are removed from a sink


class Placement(NamedTuple):
    """All that a system is built from, besides its model."""

    grid: Grid  # in contents
    size: tuple[float, ...]  # of the contents that most cells hold
    pace: float  # the scale of rates
    # The grid is very fine around these, and so its axes stretch to follow them.
    thresholds: tuple[Threshold, ...] = ()
    # Species that no cell holds or can make. A point mass at zero is exact only if it attracts.
    extinct: tuple[str, ...] = ()


class _Point(NamedTuple):
    """The model and the balance, as some unknowns have them."""

    model: CellModel
    mean: np.ndarray
    values: Values
    balance: BalanceAtRest


class SteadyAtRest(Discretisation):
    placement: Placement

    def __init__(self, comm: MPI.Intracomm, placement: Placement, model: CellModel) -> None:
        self.comm, self.placement, self.d, parts = (
            comm,
            placement,
            len(model.species),
            model.definition,
        )
        self.extinct, self._is_counted = placement.extinct, bool(parts.molecules)
        self._states = len(parts.states) or 1
        self._grids = lru_cache(3)(self._stretched)
        grid = self.tensor = self._grids((1.0,) * self.d)
        self.size, self.dofs, self.numbering = grid.size, grid.dofs, Numbering(grid)
        self._subdomains = Subdomains(self.numbering)
        relative = np.broadcast_arrays(*map(np.divide, grid.contents, placement.size))
        self.weights = far_weights(np.broadcast_to(np.max(relative, axis=0), grid.shape).ravel())
        self._sink = _SINK * placement.pace * _within(grid, placement.grid.sinks)
        self.is_linear = not model.terms or terms_of(model).is_linear
        scalars = [
            Scalar("log_mean", self.d, is_measured=True),
            Scalar("medium", len(parts.medium), differential=True),
            Scalar("fractions", len(parts.states), is_measured=True),
            Scalar("log_number", int(parts.counts), differential=True),
            Scalar("averages", len(parts.averages)),
            Scalar("nu", 0),
            Scalar("mu", 1),
        ]
        self.declare(Unknowns(["g"], scalars))
        self._measured = self.unknowns.slots.indices(["log_mean", "fractions", "averages"])
        self._balances: list[tuple[Definition, BalanceAtRest]] = []
        self._places: dict[Threshold, tuple[Any, float]] = {}
        self._operator: tuple[Any, CellModel, OperatorAtRest] | None = None

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        at, parts, pace = self._at(u, model), self.parts(u), self.placement.pace
        field, measured = self._field_and_measures(u, at)
        own = self.parts(residual := np.r_[field, np.zeros(len(self.differential))])
        residual[self.size + self._measured] = pace * (measured - u[self.size + self._measured])
        if own.medium.size:
            own.medium[:] = medium.speeds(at.model.ramped(), at.mean, parts.medium)
        own.log_number[:] = number_rate(model, parts.log_number, parts.mu)
        change, mass = at.balance.grid.sum([field.sum(), parts.g.sum()])
        own.mu[:] = change + _RESTORING * pace * (mass - 1)
        return residual

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        return self._jacobian(u, model, self._sink, stretching=True)

    def dynamics(self, u: np.ndarray, model: CellModel) -> Jacobian | None:
        """A grid that stretched with a mean would carry the cells along."""
        levels = (one.level for one in self.placement.thresholds)
        is_other = any(level.symbols() & model.definition.shared for level in levels)
        return self._jacobian(u, model, self._sink, stretching=False) if is_other else None

    def without_ringing(self, u: np.ndarray, model: CellModel) -> tuple[Jacobian, float] | None:
        amplitudes = self.numbering.amplitudes(u[: self.size])
        rings = np.linalg.norm(amplitudes, axis=1) > _RINGING * amplitudes[:, 0]
        where = self.numbering.on_grid(rings.repeat(self.numbering.width))
        sink = self._sink + self.placement.pace * where.reshape(self.tensor.shape)
        share = self.comm.allreduce(np.abs(amplitudes[rings, 0]).sum())
        return self._jacobian(u, model, sink, stretching=False), share

    def held(self, u: np.ndarray, model: CellModel) -> FieldOperator:
        return self._linearised(u, self._at(u, model), sink=0)

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """With the growth rate that the masses have, while all that the cells share stays."""
        at, u = self._at(u, model), u.copy()
        made = at.balance.of_cells(at.model, at.values, at.balance.masses(u))[0].sum()
        u[-1] = np.divide(*at.balance.grid.sum([made, u[: self.size].sum()]))
        return u

    def centred(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        u = u.copy()
        for _ in range(1 + model.definition.passes):
            u[self.size + self._measured] = self._measures(u, self._at(u, model))
        return self.consistent(u, model)

    def density(self, u: np.ndarray, model: CellModel) -> DensityAtRest:
        at = self._at(u, model)
        return DensityAtRest(at.balance, self.numbering, self.placement, at.model, at.values, u)

    def box(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return self._at(u, model).balance.grid.box

    def _field_and_measures(self, u: np.ndarray, at: _Point) -> tuple[np.ndarray, np.ndarray]:
        masses = at.balance.masses(u)
        field = at.balance.of_cells(at.model, at.values, masses)[0] - (u[-1] + self._sink) * masses
        return field.ravel(), self._measures(u, at)

    def _rows(self, at: _Point) -> np.ndarray:
        """Those that sum the cells, their contents, their states and what is averaged."""
        sharing, shape = at.balance.sharing, at.balance.grid.shape
        averaged = [np.broadcast_to(x(at.values), shape).ravel() for x in sharing.averages.values()]
        return np.vstack([sharing.rows, *averaged]) if averaged else sharing.rows

    def _measures(self, u: np.ndarray, at: _Point) -> np.ndarray:
        """The coordinates that the means, the fractions and the averages have in the masses."""
        sums = at.balance.grid.sum(self._rows(at) @ u[: self.size])
        return self._coordinates(at.model, sums[1:] / sums[0])[0]

    def _coordinates(self, model: CellModel, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of those values; and their slopes by them."""
        parts, (mean, others) = model.definition, np.split(values, [self.d])
        scales = scales_of(model, parts.states + parts.averages)
        coordinates = np.r_[coordinates_of(model, mean), np.arcsinh(others / scales)]
        return coordinates, np.r_[slopes_of(model, mean), np.hypot(others, scales)]

    def _jacobian(self, u: np.ndarray, model: CellModel, sink: Any, stretching: bool) -> Jacobian:
        at, pace, count = self._at(u, model), self.placement.pace, len(self.differential)
        operator, grid = self._linearised(u, at, sink), at.balance.grid
        columns, rows = np.zeros((2, count, self.size))
        corner, weights = self._corner(u, at), self._rows(at)
        sums = grid.sum(weights @ u[: self.size])
        values = sums[1:] / sums[0]
        slopes = sums[0] * self._coordinates(model, values)[1]
        rows[self._measured] = pace * (weights[1:] - values[:, None]) / slopes[:, None]
        rows[-1] = operator.product(0, True)(np.ones(self.size)) + _RESTORING * pace
        columns[-1] = -u[: self.size]
        for index in self._felt(model):
            fixed = None if stretching else at.balance
            columns[index], by_measures = self._by_shared(u, model, index, fixed)
            corner[self._measured, index] += pace * by_measures
        corner[-1] = grid.sum(columns.sum(axis=1))
        return Jacobian(self.comm, operator, columns, rows, corner, self.differential, self.weights)

    def _corner(self, u: np.ndarray, at: _Point) -> np.ndarray:
        """The derivatives of the scalars' equations by the scalars, but for those through rates."""
        parts, slots, count = self.parts(u), self.unknowns.slots, len(self.differential)
        corner = np.zeros((count, count))
        corner[self._measured, self._measured] = -self.placement.pace
        if parts.medium.size:
            by_logarithms = medium.speed_derivatives(at.model.ramped(), at.mean, parts.medium).T
            slopes = slopes_of(at.model, levels_of(at.model, self.coordinates(u)))
            by_logarithms[:, : self.d] *= slopes[: self.d] / at.mean
            if parts.log_number.size:
                by_logarithms[:, len(slopes) - 1] *= slopes[-1] / at.values[NUMBER]
            corner[slots["medium"], :-1] = by_logarithms
        for index in slots.indices(["log_number"]):
            steps = np.array([parts.log_number, parts.mu]) + 1e-30j * np.eye(2)
            corner[index, [index, -1]] = number_rate(at.model, *steps).imag / 1e-30
        return corner

    def _felt(self, model: CellModel) -> list[int]:
        """The indices of the scalars that act on single cells."""
        parts = model.definition
        names = *map(mean_of, parts.species), *parts.medium, *parts.fractions
        names += (NUMBER,) * parts.counts + parts.averages
        return [i for i, name in enumerate(names) if model.terms or name in parts.felt]

    def _by_shared(
        self, u: np.ndarray, model: CellModel, index: int, fixed: BalanceAtRest | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The derivatives of the field and the measures. No cell feels a level below zero."""
        zeros = coordinates_of(model, np.zeros(len(model.definition.levels)))
        middle = max([u[self.size + index], *(zeros[index : index + 1] + 2 * _STEP)])
        ends = []
        for value in middle - _STEP, middle + _STEP:
            moved = u.copy()
            moved[self.size + index] = value
            ends.append(self._field_and_measures(moved, self._at(moved, model, fixed)))
        field, measures = ((high - low) / (2 * _STEP) for low, high in zip(*ends, strict=True))
        return field, measures

    def _linearised(self, u: np.ndarray, at: _Point, sink: Any) -> OperatorAtRest:
        """The latest is kept, as a state's tangent, eigenvalues and rivals share it."""
        key = [*u[self.size :], self.tensor.sum(np.sum(sink)).item(), id(at.balance)]
        latest = self._operator
        if not (self.is_linear and latest and latest[0] == key and latest[1].equals(at.model)):
            self._operator = latest = None  # before its successor needs the memory
            where = Linearisation(at.model, at.values, at.balance.masses(u), u[-1] + sink)
            least = _LEAST * self.placement.pace
            latest = key, at.model, OperatorAtRest(at.balance, self._subdomains, where, least)
        self._operator = latest
        return latest[2]

    def _at(self, u: np.ndarray, model: CellModel, balance: BalanceAtRest | None = None) -> _Point:
        model, mean = self.surrounded(u, model), self.mean(u, model)
        values = model.constants() | model.surroundings
        values |= {mean_of(name): x for name, x in zip(model.species, mean.tolist(), strict=True)}
        return _Point(model, mean, values, balance or self._balance(model, mean, values))

    def _balance(self, model: CellModel, mean: np.ndarray, values: Values) -> BalanceAtRest:
        stretch = [1.0] * self.d
        for one in self.placement.thresholds:
            key = [values.get(name) for name in sorted(one.level.symbols())]
            if one not in self._places or self._places[one][0] != key:
                self._places[one] = key, one.in_model(model, mean)
            stretch[one.axis] = self._places[one][1] / one.content
        grid, parts = self._grids(tuple(stretch)), model.definition.ramped
        known = next((x for own, x in self._balances if x.grid is grid and own is parts), None)
        if known is None:
            pace, extinct = self.placement.pace, self.placement.extinct
            model = replace(model, definition=model.definition.without(extinct, _FADING * pace))
            known = BalanceAtRest(grid, model, _FASTEST * pace)
            self._balances = [*self._balances[-2:], (parts, known)]
        return known

    def _stretched(self, stretch: tuple[float, ...]) -> TensorGrid:
        grid = self.placement.grid
        lines = map(np.multiply, stretch, grid.lines)
        axes = [CountAxis(line[-1]) if self._is_counted else Axis(line) for line in lines]
        return TensorGrid(self.comm, axes, self._states, grid.coordinates)


def _within(grid: TensorGrid, boxes: tuple[tuple[float, ...], ...]) -> Any:
    """Whether each point lies in one of some boxes, which span the axes and then the states."""
    places = *grid.spread([axis.points for axis in grid.axes]), np.arange(grid.states)
    found: Any = 0
    for box in boxes:
        inside: Any = True
        for x, low, high in zip(places, *np.reshape(box, (2, -1)), strict=True):
            inside = inside & (low <= x) & (x <= high)
        found = found | inside
    return found
