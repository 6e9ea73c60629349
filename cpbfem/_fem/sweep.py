"""Solving with the local Jacobian, which is nearly triangular in the downwind order."""

import numpy as np
from mpi4py import MPI
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .._parallel import together
from .matrices import Action, Blocks, factorise, product
from .space import Space
from .subdomains import Elements, Subdomains

_SMALL_CYCLE = 8
# Of fill in an incomplete factorisation. With less, that between bursts or states is lost, and a
# solve takes twice to nine times the iterations.
_LEVELS = 2


class Sweeps:
    """Each subdomain sweeps its elements several times, with what flows in from the others.

    Unless an `order` is given they go downwind. The factorisation keeps some `levels` of fill.
    """

    def __init__(
        self,
        local: Blocks,
        subdomains: Subdomains,
        order: np.ndarray | None = None,
        levels: int = 0,
    ) -> None:
        self._local, self._subdomains, self._comm = local, subdomains, subdomains.comm
        within, columns = subdomains.within(local)
        inside = np.flatnonzero(within)
        rows, columns = local.rows[inside], columns[inside]
        if order is None:
            order = downwind_order(rows, columns, np.abs(local.data[inside, 0, 0]), local.height)
        self._order, self._place, self._levels = order, np.argsort(order), levels
        rows, columns = self._place[rows], self._place[columns]
        by_row = np.argsort(rows * local.height + columns)
        self._ordered = inside[by_row], rows[by_row], columns[by_row]
        self._inflow = local.select(~within).matrix(self._comm) if subdomains.count > 1 else None

    def solver(self, shift: float, transposed: bool) -> Action:
        """Collective. An approximate inverse of the local matrix less the shift."""
        sweep, subdomains = (
            together(self._comm, lambda: self._sweep(shift, transposed)),
            self._subdomains,
        )
        if self._inflow is None:
            return sweep
        inflow, coarse = product(self._inflow, transposed), None
        if subdomains.needs_coarse_space:
            coarse = subdomains.coarse_solver(self._local.matrix(self._comm), shift, transposed)

        def repeated(r: np.ndarray) -> np.ndarray:
            x, received = sweep(r), np.zeros(1)
            for done in range(1, subdomains.sweeps):
                if coarse and 2 * done == subdomains.sweeps:
                    x += coarse(received - inflow(x))  # which is all that is left of the residual
                x = sweep(r - (received := inflow(x)))
            return x

        return repeated

    def exact_solver(self, shift: float, transposed: bool) -> Action:
        """Collective. The inverse, for a flow that never circles. Each sweep passes it on."""
        sweep = together(self._comm, lambda: self._sweep(shift, transposed))
        if self._inflow is None:
            return sweep
        inflow = product(self._inflow, transposed)

        def until_through(r: np.ndarray) -> np.ndarray:
            x = np.zeros_like(r)
            # Each rank's elements keep their order, so what flows on vanishes exactly in the end.
            while self._comm.allreduce((np.abs(r) > 0).any()):
                x += (more := sweep(r))
                r = -inflow(more)
            return x

        return until_through

    def _sweep(self, shift: float, transposed: bool) -> Action:
        (blocks, rows, columns), local = self._ordered, self._local
        matrix = Blocks(local.data[blocks], rows, columns, local.height).matrix(MPI.COMM_SELF)
        if shift:
            matrix.shift(-shift)
        solve, width = factorise(matrix, "ilu", transposed, self._levels), local.data.shape[1]
        order, place = self._order, self._place

        def sweep(r: np.ndarray) -> np.ndarray:
            x = solve(r.reshape(-1, width).take(order, axis=0).ravel())
            return x.reshape(-1, width).take(place, axis=0).ravel()

        return sweep


def along_axes(space: Space) -> np.ndarray:
    """An order of the elements, for flows that run both ways. Their copies come side by side."""
    return np.lexsort([space.states, *space.frames[space.twins[:, 0]].mean(axis=1).T])


def fill_levels(space: Elements) -> int:
    """For that order. One species is solved exactly, as its matrix has a narrow band."""
    return 2 * space.layers if space.d == 1 else _LEVELS


def downwind_order(to: np.ndarray, source: np.ndarray, flux: np.ndarray, count: int) -> np.ndarray:
    """An order of the elements in which most of the flux runs forwards.

    Where the flow circles there is no such order, so long cycles lose their weakest links until
    only short ones are left, which an incomplete factorisation resolves.
    """
    while True:
        graph = sparse.csr_array((np.ones(len(to)), (to, source)), (count, count))
        # SciPy labels each component after all those that it has links to: here, those upwind.
        _, label = connected_components(graph, connection="strong")
        long = np.bincount(label)[label] > _SMALL_CYCLE
        circling = long[to] & (label[to] == label[source]) & (to != source)
        if not circling.any():
            return np.argsort(label, kind="stable")
        kept = ~circling | (flux > np.quantile(flux[circling], 0.2))
        to, source, flux = to[kept], source[kept], flux[kept]
