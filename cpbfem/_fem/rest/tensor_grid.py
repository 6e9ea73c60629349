"""A tensor grid, of which each rank holds a slab of the first axis.

Its arrays have a dimension for each species, and a last one for the states of the cells.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np
from mpi4py import MPI

from ..._measures import CONTENTS, Coordinates
from .axis import Axis
from .tiled import Tiled

_DENSE = 130  # points on an axis, below which a dense product is the quicker
_ROUND_OFF = 1e-9  # of the first interval


class TensorGrid:
    """Collective throughout. A rank's slab, or its share of some lines, may be empty."""

    def __init__(
        self,
        comm: MPI.Intracomm,
        axes: Sequence[Axis],
        states: int,
        coordinates: Coordinates = CONTENTS,
    ) -> None:
        self.coordinates, self.is_counted = coordinates, axes[0].is_counted
        self.comm, self.axes, self.states, self.d = comm, axes, states, len(axes)
        self.slab = _slabs(axes[0].size, comm.size)[comm.rank]
        self.shape = (len(axes[0].points[self.slab]), *(axis.size for axis in axes[1:]), states)
        self.size = prod(self.shape)
        self._orders = [[*range(i), *range(i + 1, self.d), i, self.d] for i in range(self.d)]
        self._inverses = [np.argsort(order).tolist() for order in self._orders]
        self.dofs = states * prod(axis.size for axis in axes)

    def __str__(self) -> str:
        intervals = " × ".join(str(len(axis.widths)) for axis in self.axes)
        ends = ", ".join(f"{end:.3g}" for end in self.ends)
        return f"{intervals}{' with ratios' * bool(self.coordinates.ratios)}, up to {ends}"

    @cached_property
    def ends(self) -> np.ndarray:
        return np.array([axis.edges[-1] * (not axis.is_empty) for axis in self.axes])

    @cached_property
    def box(self) -> np.ndarray:
        """The largest contents."""
        return self.coordinates.to_contents(self.ends)

    @cached_property
    def least(self) -> np.ndarray:
        """The smallest contents that are told from zero."""
        return self.coordinates.to_contents([axis.least for axis in self.axes])

    def resolved(self, mean: np.ndarray) -> np.ndarray:
        """The means, with zero for those that are round-off."""
        return np.where(mean > _ROUND_OFF * self.least, mean, 0)

    def in_contents(self, places: Sequence[np.ndarray]) -> list[np.ndarray]:
        """From an array of coordinates for each axis."""
        pivot, ratios = places[self.coordinates.pivot], self.coordinates.ratios
        return [x * pivot if axis in ratios else x for axis, x in enumerate(places)]

    def spread(self, values: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Values for the points of each axis, shaped to broadcast over this rank's slab."""
        return [x[..., None] for x in np.ix_(values[0][self.slab], *values[1:])]

    @cached_property
    def contents(self) -> list[np.ndarray]:
        return self.in_contents(self.spread([axis.contents for axis in self.axes]))

    @cached_property
    def _products(self) -> np.ndarray:
        x, shape = [np.ones(()), *self.contents], (*self.shape[:-1], 1)
        return np.array([np.broadcast_to(a * b, shape).ravel() for a in x for b in x])

    def moments(self, u: np.ndarray) -> np.ndarray:
        """[i, j, state]: the sums of the products of 1 and the contents."""
        sums = self.sum(self._products @ u.reshape(-1, u.shape[-1]))
        return sums.reshape(self.d + 1, self.d + 1, -1)

    def sum(self, local: Any) -> np.ndarray:
        """The sum over ranks."""
        total = np.array(local, dtype=float, order="C")
        if self.comm.size > 1:
            self.comm.Allreduce(MPI.IN_PLACE, total)
        return total

    def marginals(self, u: np.ndarray) -> list[np.ndarray]:
        """For each axis, the masses by point and state."""
        own = [np.einsum(u, range(self.d + 1), [axis, self.d]) for axis in range(self.d)]
        first = np.zeros((self.axes[0].size, u.shape[-1]))
        first[self.slab] = own[0]
        return [self.sum(masses) for masses in (first, *own[1:])]

    def reduced(self, u: np.ndarray, matrices: Sequence[Any]) -> np.ndarray:
        """The product with a matrix of few rows along each axis. Every rank gets all of it."""
        for axis, matrix in enumerate(matrices):
            u = _applied(
                matrix[:, self.slab] if axis == 0 and self.comm.size > 1 else matrix, u, axis
            )
        return self.sum(u)

    def kronecker(self, matrices: Sequence[Any], u: np.ndarray) -> np.ndarray:
        """The product with a matrix along each axis. Their rows may be those of another grid.

        None stands for the identity.
        """
        if self.comm.size > 1 and matrices[0] is not None:
            u = self._slabbed(_applied(matrices[0], self._transposed(u), 0), u.shape[1:])
        for axis in range(self.comm.size > 1, self.d):
            u = u if matrices[axis] is None else _applied(matrices[axis], u, axis)
        return u

    def quickest(self, matrix: Any) -> Any:
        """A sparse matrix for `kronecker`, in the form with the quicker product."""
        if matrix is None or self.d == 1:
            return matrix
        if matrix.shape[0] < _DENSE:
            return matrix.toarray()
        return Tiled.of(matrix) if self.is_counted else matrix

    # Whole lines along an axis, as arrays [line, point, state]

    def lines(self, u: np.ndarray, axis: int) -> np.ndarray:
        if axis == 0 and self.comm.size > 1:
            return self._transposed(u).swapaxes(0, 1).copy()
        return u.transpose(self._orders[axis]).reshape(-1, u.shape[axis], u.shape[-1])

    def from_lines(self, lines: np.ndarray, axis: int) -> np.ndarray:
        if axis == 0 and self.comm.size > 1:
            return self._slabbed(lines.swapaxes(0, 1), (*self.shape[1:-1], lines.shape[-1]))
        others = self.shape[:axis] + self.shape[axis + 1 : -1]
        return lines.reshape(*others, *lines.shape[1:]).transpose(self._inverses[axis])

    def on_lines(self, values: Sequence[np.ndarray], axis: int) -> list[np.ndarray]:
        """As `spread` does, for this rank's lines. Those of their own axis may be of any points."""
        own = [values[0][self.slab] if axis else values[0], *values[1:]]
        across = np.meshgrid(*own[:axis], *own[axis + 1 :], indexing="ij")
        mine = slice(None) if axis else self._shares(prod(self.shape[1:-1]))[self.comm.rank]
        columns = [x.ravel()[mine, None, None] for x in across]
        return [*columns[:axis], values[axis][None, :, None], *columns[axis:]]

    def line_count(self, axis: int) -> int:
        count = prod(self.shape[:axis] + self.shape[axis + 1 : -1])
        return count if axis else len(range(count)[self._shares(count)[self.comm.rank]])

    def _shares(self, count: int) -> list[slice]:
        return _parts(count, self.comm.size, 1)

    def _transposed(self, u: np.ndarray) -> np.ndarray:
        """From a slab to [point of the first axis, some of the lines along it, state]."""
        u = u.reshape(len(u), prod(u.shape[1:-1]), u.shape[-1])
        return np.concatenate(self.comm.alltoall([u[:, part] for part in self._shares(u.shape[1])]))

    def _slabbed(self, whole: np.ndarray, rest: tuple[int, ...]) -> np.ndarray:
        parts = self.comm.alltoall([whole[slab] for slab in _slabs(len(whole), self.comm.size)])
        return np.concatenate(parts, axis=1).reshape(len(parts[0]), *rest)


def _slabs(points: int, ranks: int) -> list[slice]:
    """Of whole elements."""
    return _parts(points // 3, ranks, 3)


def _parts(count: int, ranks: int, unit: int) -> list[slice]:
    ends = [unit * -(-count * rank // ranks) for rank in range(ranks + 1)]
    return [slice(*pair) for pair in pairwise(ends)]


def _applied(matrix: Any, u: np.ndarray, axis: int) -> np.ndarray:
    front = u.swapaxes(0, axis)
    product = matrix @ front.reshape(len(front), prod(front.shape[1:]))
    return product.reshape(len(product), *front.shape[1:]).swapaxes(0, axis)
