"""The parts of a mesh that are swept side by side, and the coarse space that joins them."""

from functools import cache, cached_property, partial

import numpy as np
from petsc4py import PETSc

from .element import push_forward
from .matrices import Action, Blocks, factorise, product
from .space import Space

_MOST_SWEEPS = 4  # beyond which a coarse solve carries cells further for less
_COARSE_BOXES = 256, 4096  # two for each subdomain, within these bounds: every rank factorises them


class Subdomains:
    """One for each rank. With `labels` for its elements, a rank stands in for several."""

    def __init__(self, space: Space, labels: np.ndarray | None = None, fields: int = 1) -> None:
        self.space, self.comm, self._fields = space, space.comm, fields
        self.with_fields = cache(partial(Subdomains, space, labels))  # block rows for each element
        self._labels = np.zeros(space.element_count, dtype=int) if labels is None else labels
        self.count = self.comm.allreduce(len(np.unique(self._labels)))
        # About as many as lie on a cell's path, which with three species may wind round and round.
        crossed = round(np.sqrt(2 * self.count)) * max(1, space.d - 1)
        self.sweeps, self.needs_coarse_space = min(crossed, _MOST_SWEEPS), crossed > _MOST_SWEEPS

    def within(self, blocks: Blocks) -> tuple[np.ndarray, np.ndarray]:
        """Which blocks couple elements of one subdomain, and all the columns as local numbers."""
        columns = blocks.columns - self.space.global_elements[0] * self._fields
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
        space, element = self.space, self.space.element
        boxes, low, high = self._boxes()
        points = push_forward(space.frames, element.points) - (low + high)[:, None] / 2
        values = element.monomials(2 * points / (high - low)[:, None])
        data = ((element.weights[:, None] * element.basis).T @ values).repeat(self._fields, axis=0)
        boxes = (boxes[:, None] * self._fields + np.arange(self._fields)).ravel()
        size = space.size * self._fields
        columns = np.repeat(boxes, element.size)[:, None] * element.size + np.arange(element.size)
        starts = np.arange(size + 1) * element.size
        csr = starts.astype(PETSc.IntType), columns.astype(PETSc.IntType).ravel(), data.ravel()
        count = max(self.comm.allgather(boxes.max())) + 1
        sizes = (size, PETSc.DETERMINE), (PETSc.DECIDE, count * element.size)
        basis = PETSc.Mat().createAIJ(sizes, csr=csr, comm=self.comm)
        to_moments = basis.createVecLeft()
        shares = space.scale / (high - low).prod(axis=1)
        to_moments.array_w[:] = np.repeat(shares, self._fields * element.size)
        return basis, to_moments

    def _boxes(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each element, the number of its coarse box and that box's two corners."""
        space = self.space
        count = round(np.clip(2 * self.count, *_COARSE_BOXES) ** (1 / space.d))
        lines = [
            np.quantile(x, np.arange(count + 1) / count, method="nearest") for x in space.lines
        ]
        centres = space.frames.mean(axis=1).T
        at = [np.searchsorted(line, x) - 1 for line, x in zip(lines, centres, strict=True)]
        ends = np.stack([line[[i, i + 1]] for line, i in zip(lines, at, strict=True)], axis=-1)
        shape = [count] * space.d + [space.sheets]
        boxes = np.ravel_multi_index([*at, space.states], shape)
        used = space.sum(np.bincount(boxes, minlength=np.prod(shape))) > 0
        return (np.cumsum(used) - 1)[boxes], ends[0], ends[1]
