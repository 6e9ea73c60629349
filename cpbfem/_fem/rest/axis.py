"""Discontinuous quadratics along one axis, by their masses at the Gauss points."""

from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial.legendre import leggauss
from scipy import sparse

POINTS, WEIGHTS = (leggauss(3)[0] + 1) / 2, leggauss(3)[1] / 2  # of the unit interval
MONOMIALS = np.linalg.inv(np.vander(POINTS, increasing=True))  # [power, basis function]
_SLOPES = np.vander(POINTS, 2, increasing=True) * [1, 2] @ MONOMIALS[1:]  # [point, basis function]
_NARROWEST = 0.25  # of an element: the width over which daughters land that all hold the same
_NOTHING = 1e-40  # the length of the axis of a species that no cell holds


class Axis:
    is_counted = False

    def __init__(self, edges: np.ndarray) -> None:
        self.edges, self.widths = edges, np.diff(edges)
        self.is_empty = bool(edges[-1] <= _NOTHING)
        self.weights = np.outer(self.widths, WEIGHTS).ravel()
        self.points = (edges[:-1, None] + np.outer(self.widths, POINTS)).ravel()
        self.contents = self.points * (not self.is_empty)  # of the cells at those points
        self.size, self.least = len(self.points), edges[1]  # the content that is told from zero
        self.shrunk = lru_cache(256)(lambda share: self.projection(self, share))

    @classmethod
    def empty(cls) -> "Axis":
        return cls(np.array([0, _NOTHING]))

    def projection(self, other: "Axis", share: float = 1) -> sparse.csr_array:
        """From masses here to those on another axis, of cells that keep a share of their content.

        It is exact, so it conserves the cells and their first two moments.
        """
        if other is self and share == 1:
            return sparse.eye_array(self.size, format="csr")
        if self.is_empty or other.is_empty:  # then all cells lie at zero
            at_zero = np.r_[WEIGHTS if other.is_empty else MONOMIALS[0], np.zeros(other.size - 3)]
            return sparse.csr_array(np.outer(at_zero, np.ones(self.size)))
        sources, cells, targets, tests = (x[0] for x in self._overlaps(other, np.array([share])))
        places = targets.repeat(3, axis=1).ravel(), np.tile(sources, 3).ravel()
        entries = (tests[:, :, None] * cells[:, None]).ravel()
        return sparse.csr_array((entries, places), (other.size, self.size))

    def rescaled(self, lines: np.ndarray, other: "Axis", shares: np.ndarray) -> np.ndarray:
        """The `projection` of masses [line, point], with a share for each line."""
        sources, cells, targets, tests = self._overlaps(other, shares)
        line = np.arange(len(lines))[:, None, None]
        moved = (lines[line, sources] * cells).sum(axis=2, keepdims=True) * tests
        places, size = line * other.size + targets, len(lines) * other.size
        return np.bincount(places.ravel(), moved.ravel(), size).reshape(len(lines), other.size)

    def landings(
        self, points: np.ndarray, shares: np.ndarray, chances: np.ndarray
    ) -> sparse.csr_array:
        """[mother, point]: the masses of daughters, whose `shares` [kind, mother] have `chances`.

        The mothers lie at the indices `points`, which run through whole elements.
        """
        places, own = (shares * self.points[points]).ravel(), np.tile(points % 3, len(shares))
        widths = (places.reshape(-1, 3) @ _SLOPES.T).ravel()  # of the images of their elements
        least = _NARROWEST * np.interp(places, self.points[1::3], self.widths)
        widths = np.where(widths < -least, widths, np.maximum(widths, least))
        starts = places - widths * POINTS[own]
        image, element, low, high = self._pieces(*np.sort([starts, starts + widths], axis=0))
        y = low[:, None] + np.outer(high - low, POINTS)
        source = (y - starts[image, None]) / widths[image, None]
        first, linear, square = (MONOMIALS / WEIGHTS)[:, own[image], None]
        cells = (first + source * (linear + source * square)) * WEIGHTS
        cells *= (chances.ravel()[image] * (high - low) / np.abs(widths[image]))[:, None]
        target = (y - self.edges[element, None]) / self.widths[element, None]
        moments = np.stack([x.sum(axis=1) for x in (cells, cells * target, cells * target**2)], 1)
        at = (image % len(points)).repeat(3), (3 * element[:, None] + np.arange(3)).ravel()
        return sparse.csr_array(((moments @ MONOMIALS).ravel(), at), (len(points), self.size))

    def _pieces(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of intervals, as the edges cut them: the interval, the element and the ends of each.

        The outer elements go on for ever, so that nothing is lost.
        """
        edges = np.r_[-np.inf, self.edges[1:-1], np.inf]
        first, last = (np.searchsorted(edges, x, "right") - 1 for x in (low, high))
        counts = last - first + 1
        interval = np.arange(len(low)).repeat(counts)
        element = np.arange(len(interval)) + (first - counts.cumsum() + counts)[interval]
        ends = (
            np.maximum(low[interval], edges[element]),
            np.minimum(high[interval], edges[element + 1]),
        )
        return interval, element, *ends

    def halved(self) -> "Axis":
        return Axis(np.sort(np.r_[self.edges, self.edges[:-1] + self.widths / 2]))

    def _overlaps(self, other: "Axis", shares: np.ndarray) -> tuple[np.ndarray, ...]:
        """A quadrature over the pieces that both axes' edges cut, as [share, point, three].

        These are our masses that reach each point and their weights, and the same for the other's.
        """
        theirs = other.edges / shares[:, None]
        cuts = np.sort(np.hstack([np.tile(self.edges, (len(shares), 1)), theirs]), axis=1)
        cuts = np.minimum(cuts, theirs[:, -1:].clip(max=self.edges[-1]))[..., None]
        widths, shape = np.diff(cuts, axis=1), (len(shares), 3 * (cuts.shape[1] - 1))
        points = (cuts[:, :-1] + widths * POINTS).reshape(shape)
        sources, densities = self._basis(points)
        cells = densities * (widths * WEIGHTS).reshape(*shape, 1) / self.weights[sources]
        return sources, cells, *other._basis(shares[:, None] * points)

    def bins(self, parts: int, stride: int = 1) -> tuple[np.ndarray, sparse.csr_array]:
        """Edges that cut each element in `parts`, and the matrix from masses to those bins' shares.

        Only every `stride`-th cut is kept.
        """
        cuts = np.arange(parts + 1) / parts
        edges = (self.edges[:-1, None] + np.outer(self.widths, cuts[:-1])).ravel()
        element, part, point = np.indices((len(self.widths), parts, 3)).reshape(3, -1)
        entries = np.diff(_integrals(cuts), axis=0)[part, point]
        places = (parts * element + part) // stride, 3 * element + point
        return np.r_[edges[::stride], self.edges[-1]], sparse.csr_array((entries, places))

    @cached_property
    def cuts(self) -> np.ndarray:
        """The edges of the stretches that the points stand for."""
        starts = self.edges[:-1, None] + np.outer(self.widths, np.cumsum(WEIGHTS) - WEIGHTS)
        return np.r_[starts.ravel(), self.edges[-1]]

    def _basis(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The three basis functions that are not zero at each x, and their values."""
        element = np.searchsorted(self.edges[1:-1], x, "right")
        within = (x - self.edges[element]) / self.widths[element]
        values = np.vander(within.ravel(), 3, True) @ MONOMIALS
        return 3 * element[..., None] + np.arange(3), values.reshape(*x.shape, 3)


def _integrals(ends: np.ndarray) -> np.ndarray:
    """Of each basis function over its weight, from 0 to places in the unit interval."""
    powers = np.arange(1, 4)
    return (ends[..., None] ** powers / powers) @ MONOMIALS / WEIGHTS
