"""Fractions of the cells in bins."""

from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator

_SUBDIVISIONS = 64  # of a bin, where the cumulative distribution is inverted


@dataclass(frozen=True)
class Histogram:
    """Fractions of the cells, which sum to 1. Where finite elements ring, some are negative."""

    edges: tuple[np.ndarray, ...]  # per axis, increasing, in physical units, unevenly spaced
    mass: np.ndarray  # one axis per entry of `edges`

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        return tuple((edges[1:] + edges[:-1]) / 2 for edges in self.edges)

    def volumes(self, log: bool | tuple[bool, ...] = False) -> np.ndarray:
        """The size of each bin, in decades along the axes for which `log` holds."""
        logs = np.broadcast_to(log, len(self.edges))
        # Width over centre is finite in the bin that starts at 0, unlike a difference of logs.
        widths = [
            np.diff(edges) / (np.log(10) * centres if logarithmic else 1)
            for edges, centres, logarithmic in zip(self.edges, self.centres, logs, strict=True)
        ]
        return reduce(np.multiply.outer, widths)

    def density(self, log: bool | tuple[bool, ...] = False) -> np.ndarray:
        return self.mass / self.volumes(log)

    def project(self, *axes: int) -> "Histogram":
        """The histogram of some axes, given in increasing order."""
        others = tuple(axis for axis in range(self.mass.ndim) if axis not in axes)
        return type(self)(tuple(self.edges[axis] for axis in axes), self.mass.sum(axis=others))

    def stretched(self, factors: ArrayLike) -> "Histogram":
        factors = np.broadcast_to(factors, len(self.edges))
        return Histogram(tuple(map(np.multiply, self.edges, factors)), self.mass)

    def subdivided(self, axis: int, count: int) -> "Histogram":
        """The histogram with the bins of one axis split smoothly, into at least `count`."""
        from scipy.interpolate import PchipInterpolator

        edges, bins = self.edges[axis], self.mass.shape[axis]
        parts = -(-count // bins)
        finer = np.interp(np.arange(parts * bins + 1) / parts, np.arange(bins + 1), edges)
        below = np.insert(np.cumsum(self.mass, axis), 0, 0, axis)
        with np.errstate(over="ignore"):  # it takes the reciprocals of slopes that may be tiny
            mass = np.diff(PchipInterpolator(edges, below, axis)(finer), axis=axis)
        return Histogram((*self.edges[:axis], finer, *self.edges[axis + 1 :]), mass)

    def merged_below(self, content: float) -> "Histogram":
        """For one axis: with the bins up to that content as one."""
        if (count := int(np.searchsorted(self.edges[0], content))) < 2:
            return self
        edges = np.r_[self.edges[0][0], self.edges[0][count:]]
        return Histogram((edges,), np.r_[self.mass[:count].sum(), self.mass[count:]])

    def unsigned(self) -> "Histogram":
        """For one axis: the nearest cumulative distribution that never falls, of the same mean.

        Oscillations cancel in it, whereas dropping the negative bins would add to the tails.
        """
        if self.mass.min() >= 0:
            return self
        from scipy.optimize import isotonic_regression

        (edges,), below = self.edges, np.cumsum(self.mass) / self.mass.sum()
        below = isotonic_regression(below[:-1], weights=edges[2:] - edges[:-2]).x
        return Histogram(self.edges, np.diff(below.clip(0, 1), prepend=0, append=1))

    def cdf(self, content: np.ndarray) -> np.ndarray:
        """The fraction of cells below `content`, for one axis."""
        return np.clip(self._cdf()(np.clip(content, *self.edges[0][[0, -1]])), 0, 1)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        """The inverse of `cdf`."""
        (edges,) = self.edges
        steps = np.arange((len(edges) - 1) * _SUBDIVISIONS + 1) / _SUBDIVISIONS
        contents = np.interp(steps, np.arange(len(edges)), edges)
        below = np.maximum.accumulate(self.cdf(contents))
        top = int(np.argmax(below)) + 1
        return np.interp(q, below[:top], contents[:top])

    def _cdf(self) -> "PchipInterpolator":
        from scipy.interpolate import PchipInterpolator

        below = np.cumsum(np.append(0, self.unsigned().mass))
        with np.errstate(over="ignore"):  # it takes the reciprocals of slopes that may be tiny
            return PchipInterpolator(self.edges[0], below / below[-1])


class Counts(Histogram):
    """With a bin for each whole number from zero on."""

    @staticmethod
    def edges_for(size: int) -> np.ndarray:
        return (np.arange(size + 1) - 0.5).clip(0)

    @classmethod
    def of(cls, mass: np.ndarray) -> "Counts":
        mass = mass.clip(0)
        return cls(tuple(map(cls.edges_for, mass.shape)), mass / mass.sum())

    @property
    def centres(self) -> tuple[np.ndarray, ...]:
        return tuple(np.arange(float(size)) for size in self.mass.shape)

    def volumes(self, log: bool | tuple[bool, ...] = False) -> np.ndarray:
        """In decades, those of one more than the count."""
        pairs = zip(self.centres, np.broadcast_to(log, self.mass.ndim), strict=True)
        widths = [1 / (np.log(10) * (n + 1)) if is_log else 0 * n + 1 for n, is_log in pairs]
        return reduce(np.multiply.outer, widths)

    def cdf(self, content: np.ndarray) -> np.ndarray:
        """The fraction of cells with at most so many."""
        below = np.r_[0, self.mass.cumsum()].clip(max=1)
        return below[np.searchsorted(self.centres[0], content, "right")]

    def quantile(self, q: np.ndarray) -> np.ndarray:
        below = self.mass.cumsum()
        return 1.0 * np.searchsorted(below, np.clip(q, 1e-12, below[-1] - 1e-12))
