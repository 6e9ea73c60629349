"""How contents are distributed over the cells, in a form whose size is independent of the mesh."""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from . import gibbs, rebinning
from .coordinates import CONTENTS, Coordinates
from .histogram import Counts, Histogram

_BINS = {2: 160, 3: 64}  # along each axis of a density that is turned into contents
_IN_A_BIN = 16  # cells on average, where they are counted afresh
_SKETCHED = 4096  # cells that stand for a joint histogram


@dataclass(frozen=True)
class Distribution:
    """The same on every rank. `marginal` and `density` give the histograms without oscillations."""

    marginals: tuple[Histogram, ...]  # of the contents, finer than the joint histogram
    joint: Histogram | None  # in the `coordinates`; of over three species there are only `cells`
    covariance: np.ndarray  # (d, d), from the density itself and not from the bins
    coordinates: Coordinates = CONTENTS
    cells: np.ndarray | None = None  # (d, n): some of the simulated cells themselves

    def marginal(self, axis: int) -> Histogram:
        return (self.marginals if self._is_counted(axis) else self._marginals)[axis]

    def _is_counted(self, axis: int) -> bool:
        return isinstance(self.marginals[axis], Counts)

    def quantile(self, axis: int, levels: np.ndarray) -> np.ndarray:
        """Simulated cells give their quantiles directly, as a spike may be narrower than a bin."""
        if self.cells is not None and not self._is_counted(axis):
            return np.quantile(self.cells[axis], levels)
        return self.marginals[axis].quantile(levels)

    def cdf(self, axis: int, contents: np.ndarray) -> np.ndarray:
        if self.cells is not None and not self._is_counted(axis):
            below = np.searchsorted(np.sort(self.cells[axis]), contents, "right")
            return np.asarray(below / self.cells.shape[1])
        return self.marginals[axis].cdf(contents)

    def density(self, *axes: int) -> Histogram:
        """The joint histogram of some contents, in increasing order; by default of all."""
        axes = axes or tuple(range(len(self.marginals)))
        if len(axes) == 1 and (
            len(self.marginals) > 1 or self.joint is None or self._is_counted(0)
        ):
            return self.marginal(*axes)
        if isinstance(self.joint, Counts):
            return self.joint.project(*axes)
        if self.cells is not None and len(axes) == 2 and self._is_ridge(*axes):
            return self._counted(axes, _BINS[2])
        if self.cells is not None and self.joint is None:
            count = (self.cells.shape[1] / _IN_A_BIN) ** (1 / len(axes))
            return self._counted(axes, round(min(count, 256)))
        if not set(axes) & set(self.coordinates.ratios):
            return self._joint.project(*axes)
        kept = sorted({self.coordinates.pivot, *axes})
        pivot, count = kept.index(self.coordinates.pivot), _BINS[len(axes)]
        joint = self._joint.project(*kept).subdivided(pivot, count)
        for axis in set(axes) & set(self.coordinates.ratios):
            edges = _graded(self.marginal(axis), count)
            joint = rebinning.scaled(joint, kept.index(axis), pivot, edges)
        return gibbs.softened(joint.project(*map(kept.index, axes)))

    def sample(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Random cells, of shape (d, count).

        The joint histogram gives each cell its ranks, and the finer marginals its contents.
        """
        if self.cells is not None:
            known = self.cells.shape[1]
            return self.cells[:, np.resize(generator.permutation(known), count)]
        if isinstance(self.joint, Counts):
            chosen = generator.choice(self.joint.mass.size, count, p=self.joint.mass.ravel())
            return 1.0 * np.array(np.unravel_index(chosen, self.joint.mass.shape))
        joint, columns = self._correlated, []
        chosen = generator.choice(joint.mass.size, count, p=joint.mass.ravel())
        for axis, bins in enumerate(np.unravel_index(chosen, joint.mass.shape)):
            own = joint.project(axis)
            ranks = np.cumsum(own.mass)[bins] - own.mass[bins] * generator.random(count)
            finer = own if axis in self.coordinates.ratios else self.marginal(axis)
            columns.append(finer.quantile(ranks))
        return self.coordinates.to_contents(np.transpose(columns)).T.copy()

    def sketch(self) -> "Distribution":
        """With no more cells than a figure needs."""
        if self.cells is None or self.joint is not None:
            return replace(self, cells=None)
        return replace(self, cells=self.cells[:, :: -(-self.cells.shape[1] // _SKETCHED)].copy())

    def _counted(self, axes: tuple[int, ...], count: int) -> Histogram:
        assert self.cells is not None
        lines = tuple(_graded(self.marginal(axis), count) for axis in axes)
        counts = np.histogramdd(self.cells[axes, :].T, lines)[0]
        return Histogram(lines, counts / counts.sum())

    def _is_ridge(self, i: int, j: int) -> bool:
        """Whether cells fill so few bins that finer ones are not too noisy."""
        return self.covariance[i, j] ** 2 > 0.9 * self.covariance[i, i] * self.covariance[j, j]

    @cached_property
    def _marginals(self) -> tuple[Histogram, ...]:
        """The marginals, smoothed wherever the joint density rings, even if they are positive."""
        if self.joint is None:
            return self.marginals
        joint, (pivot, ratios) = self.joint, astuple(self.coordinates)
        negative, smoothed = Histogram(joint.edges, np.maximum(-joint.mass, 0)), []
        for axis, marginal in enumerate(self.marginals):
            if axis in ratios:
                pair = negative.project(*sorted((pivot, axis)))
                places = int(axis > pivot), int(pivot > axis)
                own = rebinning.scaled(pair, *places, marginal.edges[0]).mass.sum(axis=places[1])
            else:
                below = np.append(0, np.cumsum(negative.project(axis).mass))
                own = np.diff(np.interp(marginal.edges[0], joint.edges[axis], below))
            smoothed.append(gibbs.marginal(marginal, own, gibbs.BLUR[len(self.marginals)]))
        return tuple(smoothed)

    @cached_property
    def _joint(self) -> Histogram:
        assert self.joint is not None
        pivot = self.coordinates.pivot
        merged = len(self.marginals[pivot].mass) / self.joint.mass.shape[pivot]
        return gibbs.joint(self.joint, gibbs.BLUR[len(self.marginals)] / merged)

    @cached_property
    def _correlated(self) -> Histogram:
        return gibbs.correlated(self._joint, self.coordinates, self.covariance)


def _graded(marginal: Histogram, count: int) -> np.ndarray:
    """Edges whose bins lie halfway between equal numbers of cells and equal factors."""
    if isinstance(marginal, Counts):
        (edges,), stride = marginal.edges, -(-len(marginal.mass) // count)
        return np.r_[edges[:-1:stride], edges[-1]]
    (edges,), (low, high) = marginal.edges, marginal.quantile(np.array([1e-4, 1 - 1e-7]))
    contents = np.unique([low, high, *edges[(low < edges) & (edges < high)]])
    counted = marginal.cdf(contents) + np.log(contents / low) / np.log(high / low)
    inner = np.interp(np.linspace(counted[0], counted[-1], count), counted, np.log(contents))
    return np.append(0, np.exp(inner))
