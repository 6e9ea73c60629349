"""The parts of a mesh that are swept side by side, and the coarse space that joins them."""

from collections.abc import Sequence
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np
from petsc4py import PETSc

from .matrices import Action, Blocks, factorise, product

_MOST_SWEEPS = 4  # beyond which a coarse solve carries cells further for less
_COARSE_BOXES = 256, 4096  # two for each subdomain, within these bounds: every rank factorises them


class Elements(Protocol):
    """This rank's elements, in the order of their unknowns."""

    comm: Any
    d: int
    layers: int  # one for each state of the cells
    states: np.ndarray

    @property
    def first_element(self) -> int: ...

    @property
    def centres(self) -> np.ndarray: ...

    @property
    def lines(self) -> Sequence[np.ndarray]: ...

    def crossed(self, ranks: int) -> int:
        """About how many of so many ranks lie on a cell's path."""

    def quadratics(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of a box around each element, as test functions [element, unknown, quadratic].

        And the factors [element, unknown] that turn them into densities.
        """


class Subdomains[E: Elements]:
    """One for each rank. With `labels` for its elements, a rank stands in for several."""

    def __init__(
        self, space: E, labels: np.ndarray | None = None, fields: int = 1, in_blocks: bool = True
    ) -> None:
        self.space, self.comm, self._fields = space, space.comm, fields
        self.with_fields = cache(partial(Subdomains, space, labels))  # block rows for each element
        self._labels = np.zeros(len(space.states), dtype=int) if labels is None else labels
        self.count = self.comm.allreduce(len(np.unique(self._labels)))
        crossed = space.crossed(self.count)
        self.sweeps = min(crossed, _MOST_SWEEPS)
        self.needs_coarse_space = in_blocks and crossed > _MOST_SWEEPS

    def within(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """Which blocks couple elements of one subdomain, and all the columns as local numbers."""
        columns = blocks.columns - self.space.first_element * self._fields
        inside, labels = (
            (columns >= 0) & (columns < blocks.height),
            self._labels.repeat(self._fields),
        )
        inside[inside] = labels[blocks.rows[inside]] == labels[columns[inside]]
        return inside, columns

    def coarse_solver(self, matrix: PETSc.Mat, shift: float, transposed: bool) -> Action:
        """Collective. Galerkin's inverse of the matrix less the shift, which is again upwind."""
        basis, to_moments = self._coarse_space
        entries = matrix.convert("aij", PETSc.Mat())
        entries.shift(-shift)
        entries.diagonalScale(None, to_moments)
        solve = factorise(entries.ptap(basis), "redundant", transposed)
        extend, restrict, scale = product(basis), product(basis, True), to_moments.array_r
        if transposed:
            return lambda r: extend(solve(restrict(scale * r)))
        return lambda r: scale * extend(solve(restrict(r)))

    @cached_property
    def _coarse_space(self) -> tuple[PETSc.Mat, PETSc.Vec]:
        """The coefficients of the quadratics on coarse boxes, and their factors to moments."""
        boxes, low, high = self._boxes()
        tests, factors = (x.repeat(self._fields, axis=0) for x in self.space.quadratics(low, high))
        boxes = (boxes[:, None] * self._fields + np.arange(self._fields)).ravel()
        _, width, quadratics = tests.shape
        columns = np.repeat(boxes, width)[:, None] * quadratics + np.arange(quadratics)
        starts = np.arange(factors.size + 1) * quadratics
        csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType).ravel(), tests.ravel()
        count = max(self.comm.allgather(boxes.max(initial=0))) + 1
        sizes = (factors.size, PETSc.DETERMINE), (PETSc.DECIDE, count * quadratics)
        basis = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)
        to_moments = basis.createVecLeft()
        to_moments.array_w[:] = factors.ravel()
        return basis, to_moments

    def _boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each element, the number of its coarse box and that box's two corners."""
        space = self.space
        count = round(np.clip(2 * self.count, *_COARSE_BOXES) ** (1 / space.d))
        lines = [
            np.quantile(x, np.arange(count + 1) / count, method="nearest") for x in space.lines
        ]
        centres = space.centres.T
        at = [np.searchsorted(line, x) - 1 for line, x in zip(lines, centres, strict=True)]
        ends = np.stack([line[[i, i + 1]] for line, i in zip(lines, at, strict=True)], axis=-1)
        shape = [count] * space.d + [space.layers]
        boxes = np.ravel_multi_index([*at, space.states], shape)
        used = self.comm.allreduce(np.bincount(boxes, minlength=np.prod(shape))) > 0
        return (np.cumsum(used) - 1)[boxes], ends[0], ends[1]
