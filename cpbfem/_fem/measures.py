"""Moments and histograms of a density, the same on every rank."""

from functools import cached_property
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._measures import CONTENTS, Coordinates, Histogram, rebinning
from .element import monomials, push_forward
from .space import Space

PARTS = {1: 4, 2: 4, 3: 3}  # per element and axis, for histograms
RAREST = 1e-8  # the fraction down to which a state's own density is resolved
_NOTICED = 0.05  # the fraction that a rarer state counts as, when a grid is fitted
_MOST_PAIRED = 240  # bins along each of two axes whose product or ratio is binned


class Moments(NamedTuple):
    """The moments of g in the scaled contents c = x/(λ⟨x⟩)."""

    mass: float
    first: np.ndarray  # ∫ c_i g
    second: np.ndarray  # ∫ c_i c_j g
    negative: np.ndarray  # ∫ g⁻, then ∫ c_i g⁻

    @property
    def covariance(self) -> np.ndarray:
        return self.second / self.mass - np.outer(self.first, self.first) / self.mass**2


class Measures:
    def __init__(self, space: Space) -> None:
        self._space, element = space, space.element
        points = push_forward(space.frames, element.points).reshape(-1, space.d)
        self._points = space.coordinates.to_contents(points)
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
        return self._marginals(self._numbers(u), CONTENTS)

    def by_interval(self, u: np.ndarray) -> tuple[Histogram, ...]:
        """The marginals along the grid's own axes, with one bin for each interval."""
        numbers, d = self._numbers(u), self._space.d
        return tuple(self._histogram(numbers, [axis], PARTS[d]) for axis in range(d))

    def importance(
        self, u: np.ndarray, domain: np.ndarray, coordinates: Coordinates
    ) -> tuple[Histogram, ...]:
        """Marginals of |g|, in which a cell counts by its contents too.

        Those of ratios are of g itself: the Gibbs oscillations beside a thin ridge cancel in them,
        and would otherwise draw most intervals away from it.
        """
        if self._space.sheets > 1:
            shares = self._space.by_state(self._space.cells(u))
            weights = np.where(shares > RAREST, _NOTICED / shares.clip(RAREST, _NOTICED), 1)
            u = self._space.weighted(u, weights)
        numbers = self._numbers(u) * (1 + self.parts[1] @ domain)
        marginals = list(self._marginals(np.abs(numbers), coordinates))
        signed = self._marginals(numbers, coordinates) if coordinates.ratios else ()
        for axis in coordinates.ratios:
            marginals[axis] = signed[axis].unsigned()
        return tuple(marginals)

    def joint(self, u: np.ndarray, most: int) -> Histogram:
        """The joint histogram in the grid's coordinates, with at most `most` bins on an axis."""
        return self._bounded(self._numbers(u), list(range(self._space.d)), most)

    def _marginals(self, numbers: np.ndarray, wanted: Coordinates) -> tuple[Histogram, ...]:
        """The marginals in the coordinates `wanted`. If both have ratios, they share the pivot."""
        own, marginals = self._space.coordinates, []
        for axis in range(self._space.d):
            if power := (axis in own.ratios) - (axis in wanted.ratios):
                pivot = (own if power > 0 else wanted).pivot
                pair = self._bounded(numbers, [pivot, axis], _MOST_PAIRED)
                marginals.append(rebinning.product(pair, power))
            else:
                marginals.append(self._histogram(numbers, [axis], 1))
        return tuple(marginals)

    def _bounded(self, numbers: np.ndarray, axes: list[int], most: int) -> Histogram:
        stride = -(-max(len(self.edges[axis]) - 1 for axis in axes) // most)
        return self._histogram(numbers, axes, stride)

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
        return integrals.T, space.coordinates.to_contents(centres), bins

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
