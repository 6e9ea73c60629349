"""Moments and histograms of a density, the same on every rank."""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from .._measures import Histogram
from .density import Moments
from .element import monomials, push_forward
from .space import Space

PARTS = {1: 4, 2: 4, 3: 3}  # per element and axis, for histograms
RAREST = 1e-8  # the fraction down to which a state's own density is resolved
_NOTICED = 0.05  # the fraction that a rarer state counts as, when a grid is fitted


def noticed(fractions: np.ndarray, rarest: float = RAREST) -> np.ndarray:
    """The weight of each state's cells when a grid is fitted, which is more if it is rare."""
    return np.where(fractions > rarest, _NOTICED / fractions.clip(rarest, _NOTICED), 1)


class Measures:
    def __init__(self, space: Space) -> None:
        self._space, element = space, space.element
        self._points = push_forward(space.frames, element.points).reshape(-1, space.d)
        self._weighted = (element.weights[:, None] * element.basis).T

    def moments(self, u: np.ndarray) -> Moments:
        space, d = self._space, self._space.d
        cells = (
            space.by_element(u) @ self._weighted
        ).ravel()  # the number at each quadrature point
        powers = space.sum(np.array([cells, np.maximum(-cells, 0)]) @ monomials(self._points))
        matrix = np.zeros((d + 1, d + 1))
        pairs = combinations_with_replacement(range(d + 1), 2)
        for pair, value in zip(pairs, powers[0], strict=True):
            matrix[pair] = matrix[pair[::-1]] = value
        return Moments(matrix[0, 0], matrix[0, 1:], matrix[1:, 1:], powers[1, : d + 1])

    def rows(self) -> np.ndarray:
        """∫ g, each ∫ c_i g and each ∫ c_i² g, as linear functions of the moments."""
        space = self._space
        values = np.c_[np.ones(len(self._points)), self._points, self._points**2].T
        return (values.reshape(len(values), space.element_count, -1) @ self._weighted.T).reshape(
            -1, space.size
        )

    def of_states(self, u: np.ndarray) -> np.ndarray:
        """Those integrals of each state's density, as columns."""
        space = self._space
        integrands = self.rows().reshape(-1, space.element_count, space.element.size)
        return space.by_state(np.einsum("rci,ci->rc", integrands, space.by_element(u)))

    def marginals(self, u: np.ndarray) -> tuple[Histogram, ...]:
        """The marginals of the scaled contents, with several bins for each interval of the grid."""
        return self._marginals(self._numbers(u))

    def by_interval(self, u: np.ndarray) -> tuple[Histogram, ...]:
        """The marginals along the grid's own axes, with one bin for each interval."""
        numbers, d = self._numbers(u), self._space.d
        return tuple(self._histogram(numbers, [axis], PARTS[d]) for axis in range(d))

    def importance(self, u: np.ndarray, domain: np.ndarray) -> tuple[Histogram, ...]:
        """Marginals of |g|, in which a cell counts by its contents too."""
        if self._space.layers > 1:
            u = self._space.weighted(u, noticed(self._space.by_state(self._space.cells(u))))
        return self._marginals(np.abs(self._numbers(u)) * (1 + self.parts[1] @ domain))

    def joint(self, u: np.ndarray, most: int) -> Histogram:
        """With at most `most` bins on an axis."""
        stride = -(-max(len(edges) - 1 for edges in self.edges) // most)
        return self._histogram(self._numbers(u), list(range(self._space.d)), stride)

    def _marginals(self, numbers: np.ndarray) -> tuple[Histogram, ...]:
        return tuple(self._histogram(numbers, [axis], 1) for axis in range(self._space.d))

    @cached_property
    def edges(self) -> list[np.ndarray]:
        parts = PARTS[self._space.d]
        return [
            np.interp(np.arange(parts * (len(line) - 1) + 1) / parts, np.arange(len(line)), line)
            for line in self._space.lines
        ]

    @cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
        """The integrals of the basis over an element's equal parts, their contents and bins."""
        space, element = self._space, self._space.element
        count = PARTS[space.d] * (1 if space.nodes else 2)
        points = push_forward(element.subdivide(count), element.points)
        integrals = element.weights @ element.tabulate(points) / count**space.d
        centres = element.weights @ points / element.weights.sum()
        centres = push_forward(space.frames, centres).reshape(-1, space.d)
        bins = [
            np.searchsorted(edges[1:-1], xi).astype(np.int32)
            for edges, xi in zip(self.edges, centres.T, strict=True)
        ]
        return integrals.T, centres, bins

    def _numbers(self, u: np.ndarray) -> np.ndarray:
        return (self._space.by_element(u) @ self.parts[0]).ravel()

    def _histogram(self, numbers: np.ndarray, axes: list[int], stride: int) -> Histogram:
        space = self._space
        edges = tuple(np.r_[self.edges[axis][:-1:stride], 1] for axis in axes)
        shape = tuple(len(line) - 1 for line in edges)
        bins = np.ravel_multi_index([self.parts[2][axis] // stride for axis in axes], shape)

        def binned(weights: np.ndarray) -> np.ndarray:
            return space.sum(np.bincount(bins, weights, np.prod(shape))).reshape(shape)

        mass = binned(numbers)
        if space.nodes is None:
            # The parts do not tile the bins, so they give a bin's mean density, not its mass.
            sampled = binned(np.repeat(space.scale, self.parts[0].shape[1]))
            volume = np.prod(np.meshgrid(*map(np.diff, edges), indexing="ij"), axis=0)
            mass = volume * np.divide(mass, sampled, out=np.zeros(shape), where=sampled > 0)
        return Histogram(edges, mass / mass.sum())
