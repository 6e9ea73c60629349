"""Choosing the domain λ and the grid lines.

Lengths here are contents over their mean, y = λ ξ, or ratios of those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from .._measures.coordinates import CONTENTS, Coordinates
from .._measures.histogram import Histogram

# By number of species: the spacing in ln y where cells are plenty, and the most intervals.
_SPACING = {1: 0.04, 2: 0.18, 3: 0.25}
_MOST_INTERVALS = {1: 800, 2: 110, 3: 20}
_KNEE = {1: 0.01, 2: 0.04, 3: 0.25}  # below it, a provisional grid is uniform
_WIDEST_SPACING = {1: 0.15, 2: 0.55, 3: 0.9}
# Where division moves cells along the pivot's axis alone, a wider interval would keep both
# daughters of its mothers, and seem to grow by itself.
_WIDEST_ON_PIVOT = 0.45
# The spacing stays fine down to this share of the peak density, since the growth of a small
# subpopulation may decide the whole. Below that it goes as the density to minus this power.
_PLATEAU = {1: 1e-2, 2: 1e-2, 3: 1}
_POWER = {1: 1 / 6, 2: 1 / 6, 3: 1 / 4}
# The share of the cells below which the spacing turns from geometric to uniform. The few with a low
# ratio may be far out on the pivot's axis, where one interval of it spans all their contents.
_LOW, _LOW_RATIOS = 2e-3, 1e-7
_HIGHEST = 25  # a singular density would draw in any number of intervals
_RIVAL = 0.02  # its weight beside the residents, enough to get the fine spacing
WIDEST_DOMAIN = 1e7
TAIL = 1e-8  # the share of the cells and their contents that a domain may cut off


@dataclass(frozen=True)
class Grid:
    nodes: tuple[tuple[float, ...], ...]  # ξ, per species
    domain: tuple[float, ...]  # λ: the largest contents
    fineness: float = 1  # intervals, relative to the usual
    coordinates: Coordinates = CONTENTS

    @classmethod
    def of(
        cls, lines: Sequence[np.ndarray], fineness: float = 1, coordinates: Coordinates = CONTENTS
    ) -> "Grid":
        nodes = tuple(tuple((line / line[-1]).tolist()) for line in lines)
        domain = coordinates.to_contents([line[-1] for line in lines])
        return cls(nodes, tuple(domain.tolist()), fineness, coordinates)

    @property
    def lengths(self) -> np.ndarray:
        return self.coordinates.from_contents(self.domain)

    @property
    def lines(self) -> list[np.ndarray]:
        return [np.multiply(*pair) for pair in zip(self.nodes, self.lengths, strict=True)]

    @property
    def boxes(self) -> int:
        return prod(len(line) - 1 for line in self.nodes)

    def rescaled(self, factor: float) -> "Grid":
        """The same grading with more or fewer intervals."""
        lines = []
        for line in self.lines:
            count, knee = max(2, round(factor * (len(line) - 1))), 3 * line[1]
            at = np.linspace(0, len(line) - 1, count + 1)
            inner = knee * np.sinh(np.interp(at, np.arange(len(line)), np.arcsinh(line / knee)))
            lines.append(np.r_[inner[:-1], line[-1]])
        return Grid.of(lines, self.fineness * factor, self.coordinates)

    def extended(self, lengths: np.ndarray) -> "Grid":
        """With coarse cells out to a wider domain, and the first one split."""
        lines = []
        widest = _widest_spacings(len(lengths), self.coordinates)
        for line, end, spacing in zip(self.lines, lengths, widest, strict=True):
            count = int(np.ceil(np.log(end / line[-1]) / spacing))
            lines.append(np.r_[0, line[1] / 4, line[1:-1], np.geomspace(line[-1], end, count + 1)])
        return Grid.of(lines, self.fineness, self.coordinates)


def provisional(domain: Sequence[float], most: int | None, fineness: float = 1) -> Grid:
    """For a density that is not yet known: uniform near zero and geometric above."""
    lines, d = [], len(domain)
    for end in domain:
        length = np.arcsinh(end / _KNEE[d])
        count = max(6, round(fineness * length / (1.3 * _SPACING[d])))
        steps = np.linspace(0, length, 1 + min(count, most or count))
        lines.append(np.r_[_KNEE[d] * np.sinh(steps[:-1]), end])
    return Grid.of(lines, fineness)


def uniform(domain: Sequence[float], intervals: int) -> Grid:
    return Grid.of([np.linspace(0, end, intervals + 1) for end in domain])


def tail(marginal: Histogram, share: float = TAIL) -> float:
    """Beyond which lies less than a share of a marginal."""
    above = np.cumsum(np.abs(marginal.mass[::-1]))[::-1]
    return float(marginal.edges[0][np.count_nonzero(above > share)])


def blend(marginal: Histogram, rival: Histogram, mean: float) -> Histogram:
    """With a share of a rival, which is given in contents."""
    parts = (marginal.edges[0], marginal.mass), (rival.edges[0] / mean, _RIVAL * rival.mass)
    edges = np.union1d(*(line for line, _ in parts))
    below = sum(np.interp(edges, line, np.r_[0, np.cumsum(mass)]) for line, mass in parts)
    return Histogram((edges,), np.diff(below) / (1 + _RIVAL))


def fitted(
    marginals: Sequence[Histogram],
    lengths: Sequence[float],
    intervals: int | None,
    fineness: float,
    coordinates: Coordinates = CONTENTS,
) -> Grid:
    """A grid that is fine where the marginals, in y, are large or narrow."""
    d, lines = len(lengths), []
    widest = _widest_spacings(d, coordinates)
    for axis, (marginal, end) in enumerate(zip(marginals, lengths, strict=True)):
        low = _LOW_RATIOS if axis in coordinates.ratios else _LOW
        y, counted = _count_intervals(marginal, end, d, widest[axis], low)
        count = max(4, round(fineness * (intervals or min(counted[-1], _MOST_INTERVALS[d]))))
        lines.append(np.r_[np.interp(np.arange(count) / count, counted / counted[-1], y), end])
    return Grid.of(lines, fineness, coordinates)


def suits(grid: Grid, wanted: Grid) -> bool:
    """Whether a grid is nowhere much coarser than the one wanted, and not wasteful."""
    for have, want in zip(grid.lines, wanted.lines, strict=True):
        counted = np.interp(have, want, np.arange(len(want)))
        if np.diff(counted).max() > 1.7:
            return False
    return grid.boxes < 1.5 ** len(grid.domain) * wanted.boxes


def _widest_spacings(d: int, coordinates: Coordinates) -> np.ndarray:
    widest = np.full(d, _WIDEST_SPACING[d])
    if coordinates.ratios:
        widest[coordinates.pivot] = _WIDEST_ON_PIVOT
    return widest


def _count_intervals(
    marginal: Histogram, end: float, d: int, widest: float, share: float
) -> tuple[np.ndarray, ...]:
    """Points y from 0 to `end`, and how many intervals should lie below each."""
    edges, below = marginal.edges[0], np.r_[0, np.cumsum(np.abs(marginal.mass))]
    low = np.interp(share, below / below[-1], edges)
    knee, spacing = low / 2, _SPACING[d]
    t = np.linspace(0, np.arcsinh(end / knee), 2000)
    y, dt = knee * np.sinh(t), t[1]
    density = np.diff(np.interp(y, edges, below / below[-1])) / dt
    # Peaks higher than a lognormal's with σ = 0.4 get intervals that hold equal numbers of cells.
    height = np.minimum(density / min(density.max(), 1), _HIGHEST)
    wanted = np.maximum(np.minimum(height / _PLATEAU[d], 1) ** _POWER[d], height) / spacing
    sizes = 1 / np.maximum(wanted, 1 / widest)
    # Sizes may change only gradually, which also leaves the density room to move.
    slope = 0.25 * dt * np.arange(len(sizes)) * spacing / _SPACING[2]
    sizes = np.minimum.accumulate(sizes - slope) + slope
    sizes = np.minimum.accumulate((sizes + slope)[::-1])[::-1] - slope
    return y, np.r_[0, np.cumsum(dt / sizes)]
