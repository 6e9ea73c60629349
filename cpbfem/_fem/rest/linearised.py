"""The derivative of the balance at rest by the masses, with all that the cells share held fixed."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..._model import CellModel
from ..._model.evaluation import Values
from ..._solvers import FieldOperator
from ..._solvers.system import Action
from ..matrices import Blocks, factorise, product
from ..subdomains import Subdomains
from ..sweep import Sweeps, fill_levels
from .assembled_terms import terms_of
from .axis_transport import banded_solver
from .balance import BalanceAtRest
from .lines import OFFSETS
from .numbering import Numbering

_FILL = {2: 8, 3: 2}  # levels of it, by the number of counted species

type Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # their values, rows and columns


class Linearisation(NamedTuple):
    """Where the derivative is taken."""

    model: CellModel
    values: Values
    masses: np.ndarray
    loss: np.ndarray | float  # beside the model's own: the growth rate, by which all is divided


class OperatorAtRest(FieldOperator):
    """Collective throughout. The preconditioner has a further loss at the rate `least`.

    Without that it would be singular at a steady state, if it has all the births.
    """

    def __init__(
        self,
        balance: BalanceAtRest,
        subdomains: Subdomains[Numbering],
        at: Linearisation,
        least: float,
    ) -> None:
        self._balance, self._grid, self._at, self._least = balance, balance.grid, at, least
        self._subdomains, self._numbering = subdomains, subdomains.space
        self._division, parts = balance.local.division(at.values), balance.parts
        self._moves_daughters = parts.divides and bool(parts.dilutes or parts.fates)
        self._staying = at.model.daughters_in_place
        self._bursts = [
            (axis, one.burst_rates(at.values), one.flux(at.values))
            for axis, one in enumerate(balance.transports)
            if one.bursts
        ]
        self._local = _joined(self._local_entries())
        self._inverses: dict[tuple[float, bool], Action] = {}

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    def product(self, shift: float, transposed: bool) -> Action:
        numbering, local = self._numbering, product(self._local_matrix, transposed)
        others = [self._landing(*burst, transposed) for burst in self._bursts]
        if self._moves_daughters:
            others.append(self._birth(transposed))

        def multiply(x: np.ndarray) -> np.ndarray:
            result = numbering.on_grid(local(numbering.by_element(x)))
            for other in others:
                result += other(x.reshape(self._grid.shape)).ravel()
            return result - shift * x if shift else result

        return multiply

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        if (key := (shift, transposed)) not in self._inverses:
            self._inverses.clear()  # before the next needs the memory
            self._inverses[key] = self._inverse(shift + self._least, transposed)
        return self._inverses[key]

    def _birth(self, transposed: bool) -> Action:
        birth = self._balance.birth.operator(self._at.model, self._at.values, transposed)

        def moved(x: np.ndarray) -> np.ndarray:
            return birth(x) - self._staying * x if self._staying else birth(x)

        if transposed:
            return lambda x: self._division * moved(x)
        return lambda x: moved(self._division * x)

    def _landing(self, axis: int, rates: np.ndarray, flux: tuple, transposed: bool) -> Action:
        has_lines = flux[0].shape[0] > 0
        grid, inverse = (
            self._grid,
            banded_solver(flux[0].T) if transposed and has_lines else flux[1],
        )

        def land(x: np.ndarray) -> np.ndarray:
            lines = grid.lines(x, axis)
            landed = (
                rates * inverse(lines.ravel()) if transposed else inverse(rates * lines.ravel())
            )
            return grid.from_lines(landed.reshape(lines.shape), axis)

        return land

    def _local_entries(self) -> Iterator[Entries]:
        """Of all but the births that move cells, and the landings of bursts."""
        balance, (model, values, masses, loss) = self._balance, self._at
        numbers, shape = self._numbering.numbers, self._grid.shape
        diagonal = (
            np.zeros(shape)
            + (self._staying - 1) * self._division
            - balance.local.death(values)
            - loss
        )
        for source, target, rate in balance.local.switching(values):
            diagonal[..., source] -= rate
            yield rate, numbers[..., target], numbers[..., source]
        for axis, rates, _ in self._bursts:
            diagonal -= self._on_slab(rates, axis)
        yield diagonal, numbers, numbers
        for axis, transport in enumerate(() if balance.reactions else balance.transports):
            yield self._along(axis, transport.matrix(values))
        for rates, counts in balance.reactions.entries(values) if balance.reactions else ():
            sources = self._numbering.of([*counts, self._numbering.points[-1]])
            yield np.broadcast_to(rates, shape), numbers, np.broadcast_to(sources, shape)
        for rows, columns, data in (
            balance.terms.derivative(model, values, masses) if balance.terms else ()
        ):
            yield data, self._numbering.of(rows), self._numbering.of(columns)

    def _on_slab(self, flat: np.ndarray, axis: int, depth: int = 1) -> np.ndarray:
        shape = self._grid.line_count(axis), self._grid.axes[axis].size, self._grid.states * depth
        return self._grid.from_lines(flat.reshape(shape), axis)

    def _along(self, axis: int, matrix: sparse.dia_array) -> Entries:
        """Those of a matrix on the lines along an axis."""
        by_row = [np.roll(band, -k) for band, k in zip(matrix.data, matrix.offsets, strict=True)]
        data = self._on_slab(np.stack(by_row, axis=-1), axis, len(OFFSETS))
        points = [index[..., None] for index in self._numbering.points]
        points[axis] = points[axis] + OFFSETS
        kept = np.flatnonzero(data := data.ravel())
        rows = self._numbering.numbers.take(kept // len(OFFSETS))
        return data[kept], rows, self._numbering.of(points).take(kept)

    def _rows(self, entries: Entries, fields: int = 1) -> sparse.csr_array:
        data, rows, columns = entries
        shape = fields * self._grid.size, fields * self._grid.dofs
        places = (rows - fields * self._numbering.first, columns)
        return sparse.csr_array((data, [x.astype(PETSc.IntType) for x in places]), shape)

    @cached_property
    def _local_rows(self) -> sparse.csr_array:
        return self._rows(self._local)

    @cached_property
    def _local_matrix(self) -> PETSc.Mat:
        rows, size = self._local_rows, (self._grid.size, self._grid.dofs)
        csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
        return PETSc.Mat().createAIJ((size, size), csr=csr, comm=self._grid.comm)

    def _with_fluxes(self) -> Iterator[Entries]:
        """Each element has a block for the cells that land from each burst, and then for the rest.

        Eliminating the burst flux would fill the matrix.
        """
        last, width, numbers = len(self._bursts), self._numbering.width, self._numbering.numbers

        def between(entries: Entries, *fields: int) -> Entries:
            rows, columns = (
                x + (x // width * last + field) * width
                for x, field in zip(entries[1:], fields, strict=True)
            )
            return entries[0], rows, columns

        yield between(self._local, last, last)
        for field, (axis, rates, (flux, _)) in enumerate(self._bursts):
            yield between(self._along(axis, -flux), field, field)
            yield between((self._on_slab(rates, axis), numbers, numbers), field, last)
            yield between((np.ones(numbers.shape), numbers, numbers), last, field)

    @cached_property
    def _blocks(self) -> Blocks:
        """Those of several counted species would be nearly empty, and so have one entry each."""
        fields, grid = len(self._bursts) + 1, self._grid
        rows = (
            self._rows(_joined(self._with_fluxes()), fields) if self._bursts else self._local_rows
        )
        blocks = rows.tobsr((1 if grid.is_counted and grid.d > 1 else self._numbering.width,) * 2)
        blocks.sort_indices()
        counts = np.diff(blocks.indptr)
        return Blocks(
            blocks.data, np.arange(len(counts)).repeat(counts), blocks.indices, len(counts)
        )

    def _inverse(self, shift: float, transposed: bool) -> Action:
        numbering, fields, blocks = self._numbering, len(self._bursts) + 1, self._blocks
        rows, parts = np.arange(blocks.height), numbering.width // blocks.data.shape[1]
        shifts = shift * (rows // parts % fields == fields - 1)
        blocks = blocks.less_diagonal(shifts, parts * fields * numbering.first_element + rows)
        if self._at.model.terms and terms_of(self._at.model).has_gradients:
            solve = factorise(blocks.matrix(numbering.comm), "lu", transposed)
        elif fields * numbering.layers > 1 or self._grid.is_counted:
            # Flows that run opposite ways have no downwind order.
            subdomains = self._subdomains.with_fields(fields * parts, parts == 1)
            levels = fill_levels(numbering) if parts == 1 else _FILL[numbering.d]
            solve = Sweeps(blocks, subdomains, rows, levels).solver(0, transposed)
        else:
            solve = Sweeps(blocks, self._subdomains).solver(0, transposed)

        def inverse(right: np.ndarray) -> np.ndarray:
            padded = np.zeros((len(numbering.states), fields, numbering.width))
            padded[:, -1] = numbering.by_element(right).reshape(-1, numbering.width)
            return numbering.on_grid(solve(padded.ravel()).reshape(padded.shape)[:, -1])

        return inverse


def _joined(parts: Iterator[Entries]) -> Entries:
    data, rows, columns = (np.concatenate(x, axis=None) for x in zip(*parts, strict=True))
    return data, rows, columns
