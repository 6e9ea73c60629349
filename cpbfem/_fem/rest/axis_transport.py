"""What moves cells along one axis: reactions, and the burst flux."""

from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..._measures import Coordinates
from ..._model import CellModel, Expression
from ..._model.evaluation import Values, evaluate
from ..._model.expression import apply, number, symbol
from ..._solvers.system import Action
from .counts import CountLines
from .lines import Lines, places
from .rate_tables import Table, symbols_at
from .tensor_grid import TensorGrid


def _speed(model: CellModel, coordinates: Coordinates, index: int) -> Expression:
    drifts, pivot = model.definition.ramped.drifts, coordinates.pivot
    if model.definition.molecules:
        return number(0)
    if index not in coordinates.ratios:
        return drifts[index]
    x, y = (symbol(model.species[axis]) for axis in (pivot, index))
    return apply("/", apply("-", drifts[index], apply("*", apply("/", y, x), drifts[pivot])), x)


class Transport:
    """On this rank's lines. Masses are flat arrays [line, point, state]."""

    def __init__(self, grid: TensorGrid, index: int, model: CellModel) -> None:
        parts, axis = model.definition.ramped, grid.axes[index]
        self._shape = grid.line_count(index), axis.size, grid.states
        kind = CountLines if axis.is_counted else Lines
        self._lines = kind(axis, self._shape[0] * (not axis.is_empty), grid.states)
        contents = [one.contents for one in grid.axes]
        at_points = symbols_at(model, grid.in_contents(grid.on_lines(contents, index)), grid.axes)
        contents[index] = places(axis)
        at_places = symbols_at(model, grid.in_contents(grid.on_lines(contents, index)), grid.axes)
        self._places = self._shape[0], len(contents[index]), grid.states
        self.speeds = Table(_speed(model, grid.coordinates, index), at_places)
        self._burst = next((burst for burst in parts.bursts if burst.axis == index), None)
        self.bursts = self._burst and Table(self._burst.rate, at_points, least=0)
        self._assembled: tuple[Any, sparse.dia_array | None] = None, None
        self._seen: Any = None
        self._flux = lru_cache(2)(self._flux_of)

    def change(self, values: Values, masses: np.ndarray) -> np.ndarray:
        if not self._lines.size:
            return masses
        speeds = self.speeds(values)
        # A matrix pays once the same speeds come again.
        if speeds is self._seen or speeds is self._assembled[0]:
            change = self._matrix(speeds) @ masses
        else:
            change, self._seen = self._lines.action(speeds, masses), speeds
        if self._burst:
            leaving = self.burst_rates(values) * masses
            change += self.flux(values)[1](leaving) - leaving
        return change

    def solver(self, values: Values, diagonal: sparse.dia_array, terms: Any) -> Action:
        """The inverse of `diagonal`, less the matrix of `change` and any of users' `terms`."""
        if not self._lines.size:
            return banded_solver(diagonal)
        matrix = diagonal - self.matrix(values)
        matrix = matrix if terms is None else matrix - terms
        if not self._burst:
            return banded_solver(matrix)
        # Bursts add P⁻¹K − K, which is dense. Multiplied by P, the whole matrix is banded.
        flux, rates = (
            self.flux(values)[0],
            sparse.diags_array(self.burst_rates(values)),
        )
        solve = banded_solver(flux @ (matrix + rates) - rates)
        return lambda right: solve(flux @ right)

    def matrix(self, values: Values) -> sparse.dia_array:
        """That of the reactions."""
        return self._matrix(self.speeds(values))

    def flux(self, values: Values) -> tuple[sparse.dia_array, Action]:
        """P, whose inverse takes the cells that set off in bursts to where they land; and that."""
        return self._flux(self._size(values))

    def outflow(self, values: Values, masses: np.ndarray) -> np.ndarray:
        """[line, state]: the cells that pass the end of the axis in unit time."""
        flow = self._lines.outflow(self.speeds(values), masses)
        if self._burst:
            landing = self.flux(values)[1](self.burst_rates(values) * masses)
            flow += self._lines.outflow(self._size(values), landing)
        return flow

    def made(self, values: Values) -> np.ndarray:
        """Where the cells that lack this species gain some, as [line, state]."""
        speeds = np.broadcast_to(self.speeds(values), self._places)[:, 0]
        return (speeds > 0) | (self.burst_rates(values).reshape(self._shape)[:, 0] > 0)

    def strays(self, values: Values, lines: np.ndarray) -> tuple[float, float]:
        """The cells whose rates are faulty, and those that are driven against zero."""
        speeds, points = self.speeds(values), self._shape[1]
        faulty = self.bursts.faulty if self.bursts else False
        if self.speeds.faulty is not False:
            faulty = faulty | np.broadcast_to(self.speeds.faulty, self._places)[:, :points]
        at_zero, nearby = np.broadcast_to(speeds, self._places)[:, [points, points + 1]].swapaxes(
            0, 1
        )
        is_falling = at_zero < -1e-9 * np.abs(nearby)
        return (lines * faulty).sum(), (lines[:, :3].sum(axis=1) * is_falling).sum()

    def _matrix(self, speeds: np.ndarray) -> sparse.dia_array:
        if speeds is not self._assembled[0]:
            self._assembled = speeds, self._lines.matrix(speeds)
        return self._assembled[1]

    def burst_rates(self, values: Values) -> np.ndarray:
        return np.broadcast_to(self.bursts(values) if self.bursts else 0, self._shape).ravel()

    def _size(self, values: Values) -> float:
        assert self._burst is not None
        return float(evaluate(self._burst.size, values))

    def _flux_of(self, size: float) -> tuple[sparse.dia_array, Action]:
        """P = 1 − βF, where F is transport at unit speed."""
        bands = -size * self._at_unit_speed.data
        bands[len(bands) // 2] += 1
        matrix = sparse.dia_array((bands, self._at_unit_speed.offsets), self._at_unit_speed.shape)
        return matrix, banded_solver(matrix)

    @cached_property
    def _at_unit_speed(self) -> sparse.dia_array:
        return self._lines.matrix(1.0)


def banded_solver(matrix: sparse.dia_array) -> Action:
    """Its inverse. That of a singular one gives values that are not finite."""
    if not matrix.shape[0]:
        return np.copy
    rows = matrix.tocsr()
    own = PETSc.Mat().createAIJ(
        rows.shape, csr=(rows.indptr, rows.indices, rows.data), comm=PETSc.COMM_SELF
    )
    order = PETSc.IS().createStride(rows.shape[0], comm=PETSc.COMM_SELF)
    order.setPermutation()
    own.factorLU(order, order, {"fill": 2, "zeropivot": 0})
    right, solution = own.createVecs()

    def solve(values: np.ndarray) -> np.ndarray:
        right.placeArray(values)
        solution.placeArray(result := np.empty(len(values)))
        own.solve(right, solution)
        right.resetArray()
        solution.resetArray()
        return result

    return solve
