"""Daughters whose shares differ from mother to mother: by an expression, or binomially.

Each mother's basis function is moved to her daughter's place, and stretched as its neighbourhood
is. That keeps the cells and their first two moments exactly, and is continuous in the share.
Axes are moved in turn, and last those on which the shares of others depend.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial, reduce
from math import prod
from typing import Any, NamedTuple

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from ..._errors import FaultyRates
from ..._model import CellModel
from ..._model.division import NOTHING, binomial_shares
from ..._model.evaluation import Values
from ..._solvers.system import Action
from ..matrices import product
from .rate_tables import Table, symbols_at
from .tensor_grid import TensorGrid

_STRAY = 1e-3  # by which the average share may leave its range, as on the ramp of a threshold

type Scaling = Callable[[bool], Action]  # from mothers to daughters, or the transpose of that


class Landing(NamedTuple):
    """Along one axis: where the daughters of each different mother land."""

    matrix: sparse.csr_array  # [mother, point]
    rows: np.ndarray  # of the matrix, shaped to broadcast over the grid


class VaryingShares:
    """Collective throughout. `points` are the symbols on this rank's slab."""

    def __init__(self, grid: TensorGrid, model: CellModel, points: Values) -> None:
        self._grid, parts = grid, model.definition.ramped
        self._parts, self._split = parts, np.flatnonzero(parts.is_split).tolist()
        shares, axes = parts.first_shares, range(grid.d)
        self._others = [
            {j for j in axes if j != i and parts.species[j] in shares[i].symbols()} for i in axes
        ]
        whole = [x[..., None] for x in np.ix_(*(axis.contents for axis in grid.axes))]
        on_axes = symbols_at(model, whole, grid.axes)
        self._on_slab = {i: Table(shares[i], points) for i in self._split}
        self._tables = {
            i: self._on_slab[i] if self._others[i] else Table(shares[i], on_axes)
            for i in self._split
        }
        by_state = any(share.symbols() & {*parts.states} for share in shares)
        self.states: Sequence[int | None] = range(grid.states) if by_state else [None]
        self._names = sorted({name for table in self._tables.values() for name in table.names})
        self._scalings = lru_cache(3)(self._built)  # a central difference, and its middle

    def scalings(self, values: Values) -> list[tuple[Scaling, Scaling]]:
        """Those of the two daughters, for the mothers of each of its `states`."""
        return self._scalings(*(float(values[name]) for name in self._names))

    def _built(self, *numbers: float) -> list[tuple[Scaling, Scaling]]:
        values = dict(zip(self._names, numbers, strict=True))
        shares = {axis: table(values) for axis, table in self._tables.items()}
        return [self._of_state(shares, state or 0) for state in self.states]

    def check(self, values: Values, mothers: np.ndarray) -> None:
        """A share matters only where cells divide."""
        grid = self._grid
        for table in self._on_slab.values():
            share = table(values)
            share = np.where(table.faulty, np.nan, share)
            strays = mothers * np.fmin(np.abs(share - share.clip(0, 1)), 1)
            stray, total = grid.sum([strays.sum(), mothers.sum()])
            if stray > _STRAY * total > 0:
                own = [(strays.max(), self._place(share, strays.argmax()))] if strays.size else []
                where = max(x for some in grid.comm.allgather(own) for x in some)[1]
                raise FaultyRates(f"{where}, but a share must lie from 0 to 1")

    def _place(self, share: np.ndarray, index: Any) -> str:
        grid, parts = self._grid, self._parts
        f, *cell = (np.broadcast_to(x, grid.shape).flat[index] for x in (share, *grid.contents))
        words = [f"{name} = {x:.4g}" for name, x in zip(parts.species, cell, strict=True)]
        words += [f"the state {parts.states[index % grid.states]}"] if parts.states else []
        return f"f is {f:.4g} in a dividing cell with {', '.join(words)}"

    def _of_state(self, shares: dict[int, np.ndarray], state: int) -> tuple[Scaling, Scaling]:
        first, second = dict[int, Landing](), dict[int, Landing]()
        in_state = np.arange(self._grid.states) == state
        for i, axis in enumerate(self._grid.axes):
            if i in shares and not axis.is_empty:
                first[i], second[i] = self._landings(i, (shares[i] * in_state).sum(axis=-1))
            elif self._parts.species[i] in self._parts.reset:
                first[i] = second[i] = Landing(axis.shrunk(NOTHING).T.tocsr(), self._indices(i))
        return self._scaling(first), self._scaling(second)

    def _indices(self, i: int) -> np.ndarray:
        """Of the points along an axis, on which its table is known."""
        indices = np.arange(self._grid.axes[i].size)
        indices = indices[self._grid.slab] if i == 0 and self._others[i] else indices
        return indices.reshape([-1 if j == i else 1 for j in range(self._grid.d)])

    def _landings(self, i: int, share: np.ndarray) -> tuple[Landing, Landing]:
        axis = self._grid.axes[i]
        points, share = np.broadcast_arrays(self._indices(i), share.clip(0, 1))
        rows = np.moveaxis(np.arange(points.size).reshape(np.moveaxis(points, i, -1).shape), -1, i)
        points, share = (np.moveaxis(x, i, -1).ravel() for x in (points, share))
        shares, chances = share[None], np.ones((1, len(share)))
        if self._parts.law == "binomial":
            shares, chances = binomial_shares(axis.contents[points], share)
        first, second = (axis.landings(points, x, chances) for x in (shares, 1 - shares))
        return Landing(first, rows), Landing(second, rows)

    def _scaling(self, landings: dict[int, Landing]) -> Scaling:
        last = set().union(*(self._others[i] for i in self._split)) & landings.keys()
        groups = [[i] for i in landings if i not in last] + [sorted(last)] * bool(last)
        stages = [self._stage({i: landings[i] for i in group}) for group in groups]

        def scaling(transposed: bool) -> Action:
            actions = [stage(transposed) for stage in stages[:: -1 if transposed else 1]]
            return lambda cells: reduce(lambda x, action: action(x), actions, cells)

        return scaling

    def _stage(self, landings: dict[int, Landing]) -> Scaling:
        """It moves the cells along some axes at once."""
        grid = self._grid
        if any(self._others[i] for i in landings if i in self._split):
            return partial(_flat, _matrix(grid, landings), grid.shape)
        forwards, backwards = [None] * grid.d, [None] * grid.d
        for i, landing in landings.items():
            backwards[i] = grid.quickest(landing.matrix)
            forwards[i] = backwards[i].T  # type: ignore[attr-defined]
        return lambda transposed: partial(grid.kronecker, backwards if transposed else forwards)


def _flat(by_mother: PETSc.Mat, shape: tuple[int, ...], transposed: bool) -> Action:
    multiply = product(by_mother, not transposed)
    return lambda cells: multiply(cells.ravel()).reshape(shape)


def _matrix(grid: TensorGrid, landings: dict[int, Landing]) -> PETSc.Mat:
    """[mother, daughter]: each row is the Kronecker product of that mother's landings."""
    whole = *(axis.size for axis in grid.axes), grid.states
    mothers, data = np.arange(grid.size), np.ones(grid.size)
    daughters = grid.slab.start * prod(whole[1:]) + mothers
    for i, (matrix, rows) in landings.items():
        rows = rows[grid.slab] if len(rows) == whole[0] != grid.shape[0] else rows
        picked = matrix[np.broadcast_to(rows[..., None], grid.shape).ravel()[mothers]]
        counts, stride = np.diff(picked.indptr), prod(whole[i + 1 :])
        at_zero = daughters - daughters // stride % whole[i] * stride
        daughters = at_zero.repeat(counts) + stride * picked.indices
        mothers, data = mothers.repeat(counts), data.repeat(counts) * picked.data
    starts = np.searchsorted(mothers, np.arange(grid.size + 1))
    csr = starts.astype(PETSc.IntType), daughters.astype(PETSc.IntType), data
    return PETSc.Mat().createAIJ([(grid.size, grid.dofs)] * 2, csr=csr, comm=grid.comm)
