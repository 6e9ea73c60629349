"""A joint histogram of some contents as a matrix on a density's moments, which has a transpose."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._measures.rebinning import log_edges
from .density import Density


class Binning:
    """Collective. It serves any density on the same grid, and does not keep the mesh alive.

    `edges` are in scaled contents.
    """

    def __init__(self, density: Density, axes: Sequence[int]) -> None:
        self._comm, measures = density.space.comm, density.measures
        marginals = measures.marginals(density.g)
        self.edges = [marginals[axis].edges[0] for axis in axes]
        self._shape = [len(edges) - 1 for edges in self.edges]
        integrals, centres, _ = measures.parts
        # Each entry is a share of one part of an element, which goes to one bin.
        part, place, share = (
            np.arange(len(centres)),
            np.zeros(len(centres), int),
            np.ones(len(centres)),
        )
        for axis, edges in zip(axes, self.edges, strict=True):
            entries = _shares(density, axis, edges)[part].tocoo()
            part, share = part[entries.row], share[entries.row] * entries.data
            place = place[entries.row] * (len(edges) - 1) + entries.col
        bins = sparse.csr_array((share, (place, part)), (np.prod(self._shape), len(centres)))
        self._matrix = bins @ sparse.kron(
            sparse.eye_array(density.space.element_count), integrals.T, "csr"
        )

    def __call__(self, g: np.ndarray) -> np.ndarray:
        """With a second axis of length 1 if there is one content."""
        return self._comm.allreduce(self._matrix @ g).reshape(self._shape[0], -1)

    def transposed(self, weights: np.ndarray) -> np.ndarray:
        return weights.ravel() @ self._matrix


def _shares(density: Density, axis: int, edges: np.ndarray) -> sparse.csr_array:
    """[part, bin]. Where the axis is a ratio, a part lies askew and is spread over several bins."""
    measures, coordinates = density.measures, density.space.coordinates
    _, centres, bins = measures.parts
    parts, shape = np.arange(len(centres)), (len(centres), len(edges) - 1)
    if axis not in coordinates.ratios:
        return sparse.csr_array((np.ones(len(parts)), (parts, bins[axis])), shape)
    widths = np.hypot(
        *(np.diff(log_edges(measures.edges[i]))[bins[i]] for i in (axis, coordinates.pivot))
    )
    low = np.log(centres[:, axis]) - widths / 2
    line = np.r_[-np.inf, np.log(edges[1:-1]), np.inf]
    first, last = np.searchsorted(line[1:-1], [low, low + widths])
    counts = last - first + 1
    part = parts.repeat(counts)
    place = np.arange(len(part)) - (counts.cumsum() - counts - first)[part]
    below = ((line[[place, place + 1]] - low[part]) / widths[part]).clip(0, 1)
    return sparse.csr_array((below[1] - below[0], (part, place)), shape)
