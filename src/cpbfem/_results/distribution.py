"""How contents are distributed over the cells, in a form whose size is independent of the mesh."""

from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from scipy.interpolate import PchipInterpolator

_SUBDIVISIONS = 64  # of a bin, where the cumulative distribution is inverted


@dataclass(frozen=True)
class Histogram:
    """Fractions of the cells in a grid of bins. They sum to 1; some may be slightly negative."""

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
        return Histogram(tuple(self.edges[axis] for axis in axes), self.mass.sum(axis=others))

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

        # Ripples cancel in the running sum; dropping the negative bins would add to the tails.
        below = np.clip(np.cumsum(np.append(0, self.mass)), 0, self.mass.sum())
        below = np.maximum.accumulate(below)
        with np.errstate(over="ignore"):  # it takes the reciprocals of slopes that may be tiny
            return PchipInterpolator(self.edges[0], below / below[-1])


@dataclass(frozen=True)
class Distribution:
    """The same on every rank."""

    marginals: tuple[Histogram, ...]  # per species, finer than the joint histogram
    joint: Histogram
    covariance: np.ndarray  # (d, d), from the density itself and not from the bins

    def sample(self, count: int, generator: np.random.Generator) -> list[np.ndarray]:
        """Random cells, one array a species.

        The joint histogram gives each cell its ranks, and the finer marginals its contents.
        """
        mass = self.joint.mass.clip(0)
        kept = Histogram(self.joint.edges, mass / mass.sum())
        chosen = generator.choice(mass.size, count, p=kept.mass.ravel())
        contents = []
        for axis, bins in enumerate(np.unravel_index(chosen, mass.shape)):
            shares = kept.project(axis).mass
            ranks = np.cumsum(shares)[bins] - shares[bins] * generator.random(count)
            contents.append(self.marginals[axis].quantile(ranks))
        return contents
