"""A joint histogram of some contents, as a matrix on a density's moments."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .measures import Measures
from .space import Space


class MovingBinning:
    """It does not keep the mesh alive."""

    def __init__(self, space: Space, measures: Measures, axes: Sequence[int]) -> None:
        self._comm, self.edges = space.comm, [measures.edges[axis] for axis in axes]
        self._shape = [len(edges) - 1 for edges in self.edges]
        integrals, centres, bins = measures.parts
        places = np.ravel_multi_index([bins[axis] for axis in axes], self._shape)
        entries = np.ones(len(centres)), (places, np.arange(len(centres)))
        by_part = sparse.csr_array(entries, (np.prod(self._shape), len(centres)))
        self._matrix = by_part @ sparse.kron(
            sparse.eye_array(space.element_count), integrals.T, "csr"
        )

    def __call__(self, g: np.ndarray) -> np.ndarray:
        return self._comm.allreduce(self._matrix @ g).reshape(self._shape[0], -1)
