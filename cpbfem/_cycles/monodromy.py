"""The derivative of the map over one period, on a Krylov space.

Division damps nearly all changes of a density within a period. So the map's derivative M is close
to one of low rank, and the few vectors that it takes also hold the Floquet multipliers.
"""

import heapq
from collections.abc import Callable, Iterable
from itertools import count
from typing import Any

import numpy as np

from .._solvers import FieldOperator
from .._solvers.system import Action

_MOST_VECTORS = 80
_LOST = 1e-3  # of its squared length: what a field has left if another mesh cannot hold it


class Monodromy(FieldOperator):
    """M − 1 for the field. Collective throughout.

    `slope` gives the derivative of all the residuals along a change of the field.
    """

    def __init__(self, comm: Any, size: int, equations: int, slope: Action) -> None:
        self._sum: Callable[[Any], Any] = comm.allreduce
        self._slope, self._size = slope, size
        self.basis, self.slopes = np.zeros((0, size)), np.zeros((0, equations))

    def extend(self, starts: Iterable[np.ndarray], tolerance: float) -> None:
        """By these fields and their images, until what is left of any is below the tolerance."""
        order = count()
        norms = ((np.sqrt(self._sum(start @ start)), start) for start in starts)
        pending = [(-1.0, next(order), start / norm) for norm, start in norms if norm > 0]
        while pending and len(self.basis) < _MOST_VECTORS:
            weight, _, vector = heapq.heappop(pending)
            for _ in range(2):
                vector = vector - self.reduced(vector) @ self.basis
            if -(weight := weight * (rest := np.sqrt(self._sum(vector @ vector)))) > tolerance:
                slope = self._slope(vector := vector / rest)
                self.basis = np.vstack([self.basis, vector])
                self.slopes = np.vstack([self.slopes, slope])
                heapq.heappush(
                    pending, (max(weight, -1), next(order), slope[: self._size] + vector)
                )

    def adopt(self, basis: np.ndarray, slopes: np.ndarray) -> None:
        """From other equations. The fields need not be orthonormal, nor even independent."""
        sizes, directions = np.linalg.eigh(self._sum(basis @ basis.T))
        is_kept = sizes > _LOST * sizes.max(initial=0)
        mixing = (directions[:, is_kept] / np.sqrt(sizes[is_kept])).T
        self.basis, self.slopes = mixing @ basis, mixing @ slopes

    def reduced(self, fields: np.ndarray) -> np.ndarray:
        """The components of a field in the basis. Several fields are columns."""
        return self._sum(self.basis @ fields)

    @property
    def rows(self) -> np.ndarray:
        """The derivatives of the scalars' equations."""
        return self.slopes[:, self._size :].T @ self.basis

    def mass(self, x: np.ndarray) -> np.ndarray:
        return x

    def product(self, shift: float, transposed: bool) -> Action:
        basis, images = self.basis, self.slopes[:, : self._size] + self.basis
        return lambda x: self._sum(basis @ x) @ images - x

    def preconditioner(self, shift: float, transposed: bool) -> Action:
        """The inverse, by the formula of Woodbury."""
        basis, images = self.basis, self.slopes[:, : self._size] + self.basis
        gains = np.linalg.pinv(np.eye(len(basis)) - self.reduced(images.T)).T @ images
        return lambda x: -x - self._sum(basis @ x) @ gains
