"""Grids at rest, which must hold the cells along the whole of their way."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple

import numpy as np

from ..._measures import Coordinates, Histogram
from ..._model import CellModel
from ..measures import noticed
from ..meshing import grids
from ..meshing.burst_lines import jumpy_axes
from ..meshing.mesh_limits import WIDEST_ON_PIVOT
from ..meshing.sharpness import Sharp, sharp_places
from .axis import Axis
from .tensor_grid import TensorGrid

_WIDEST = {1: 0.3, 2: 0.6, 3: 0.9}  # of an interval in the logarithm, by number of species
_TAIL = 1e-6  # of the cells, counted by their contents too, that may lie beyond the grid
_MARGIN = 2  # beyond that tail
_RAREST = 1e-12  # the fraction down to which grids follow a state
_DEEPEST = {1: 1e-6, 2: 1e-3, 3: 1e-2}  # of the mean: below it, contents are not told apart
_HIGHEST = {1: 25, 2: 4, 3: 1.5}  # how many times finer a grid may be at a narrow peak
_ON_RIDGES = 3  # times that, where the few intervals of a ratio leave room for it


def geometric(low: np.ndarray, high: np.ndarray, coordinates: Coordinates) -> list[Axis]:
    """For cells whose way is not known yet. A species has no cells if its `high` is zero."""
    spacings = _widest(len(low), coordinates)
    return [
        Axis(np.r_[0, np.geomspace(a, b, ceil(np.log(b / a) / step) + 1)]) if b else Axis.empty()
        for a, b, step in zip(low, high, spacings, strict=True)
    ]


def _widest(d: int, coordinates: Coordinates) -> np.ndarray:
    """A wider interval would keep both daughters of its mothers, and seem to grow by itself."""
    widest = np.full(d, _WIDEST[d])
    if coordinates.ratios:
        widest[coordinates.pivot] = WIDEST_ON_PIVOT
    return widest


def narrowed(lines: Sequence[np.ndarray], coordinates: Coordinates) -> list[np.ndarray]:
    """With no interval that is too wide, from the mean upwards. The lines are in its units."""
    return list(map(_split, lines, _widest(len(lines), coordinates)))


def _split(line: np.ndarray, widest: float) -> np.ndarray:
    counts = np.where(line[1:-1] > 1, np.ceil(np.diff(np.log(line[1:])) / widest - 1e-9), 1)
    places = np.r_[0, counts.cumsum()]
    return np.r_[0, np.exp(np.interp(np.arange(places[-1] + 1), places, np.log(line[1:])))]


class Way(NamedTuple):
    """Where the cells go. A result can store it as a tuple."""

    marginals: tuple[Histogram | None, ...]  # of how much each content matters; None if it is zero
    unit: np.ndarray  # for each axis, the least of the means that matter
    places: tuple[np.ndarray, ...]  # at which rates jump or are steep, in those units
    spacings: tuple[np.ndarray, ...]  # that those places need
    coordinates: Coordinates

    def axes(
        self, model: CellModel, fineness: float, intervals: int | None, room: float
    ) -> list[Axis]:
        d, scaled = len(self.unit), _scaled(self.marginals, self.unit)
        lengths = [
            room * _MARGIN * grids.tail(marginal, _TAIL / fineness**3) for marginal in scaled
        ]
        bursts = [
            one._replace(least=max(one.least, _DEEPEST[d]))
            for one in jumpy_axes(model, self.coordinates.to_contents(self.unit), deep=True)
        ]
        highest = _HIGHEST[d] * (_ON_RIDGES if self.coordinates.ratios else 1)
        shape = self.coordinates, highest, bursts, list(map(Sharp, self.places, self.spacings))
        lines = grids.fitted(scaled, lengths, intervals, fineness, *shape).lines
        lines = narrowed(lines, self.coordinates)
        known = zip(self.marginals, self.unit, lines, strict=True)
        return [Axis(unit * line) if marginal else Axis.empty() for marginal, unit, line in known]


class Survey(NamedTuple):
    """Where the cells have gone on one grid. A result can store it as a tuple."""

    envelopes: Sequence[np.ndarray]  # for each axis, the most that a point has mattered
    peaks: Sequence[np.ndarray]  # and the sum of that at the moments that users read
    least: np.ndarray  # of the means at those moments
    sharp: Sequence[np.ndarray]  # for each axis, a row of places and one of the spacings they need

    @classmethod
    def of(cls, grid: TensorGrid) -> "Survey":
        zeros = [np.zeros(axis.size) for axis in grid.axes]
        return cls(zeros, zeros, np.full(grid.d, np.inf), [np.zeros((2, 0))] * grid.d)

    def noted(
        self, grid: TensorGrid, masses: np.ndarray, mean: np.ndarray, matters: bool
    ) -> "Survey":
        """Collective. A moment `matters` if users read it, or a later window starts from it."""
        mean = grid.coordinates.from_contents(mean)
        now = list(map(_importance, grid.axes, grid.marginals(masses), mean))
        survey = self._replace(envelopes=list(map(np.maximum, self.envelopes, now)))
        if not matters:
            return survey
        least = np.where(mean > 0, np.minimum(self.least, mean), self.least)
        return survey._replace(peaks=list(map(np.add, self.peaks, now)), least=least)

    def sampled(self, grid: TensorGrid, model: CellModel, mean: np.ndarray) -> "Survey":
        """With the sharp rates of a model in its surroundings, for the next grid to resolve."""
        if grid.is_counted:
            return self
        mean = np.where(mean > 0, mean, grid.coordinates.to_contents(self._unit(grid)))
        unit = grid.coordinates.from_contents(mean)
        found = sharp_places(model, mean, _scaled(self._marginals(grid), unit), grid.coordinates)
        return self._replace(
            sharp=[
                np.unique(np.c_[known, [new.places * x, new.spacings]], axis=1)
                for known, new, x in zip(self.sharp, found, unit, strict=True)
            ]
        )

    def way(self, grid: TensorGrid) -> Way:
        unit = self._unit(grid)
        places = tuple(x / size for (x, _), size in zip(self.sharp, unit, strict=True))
        spacings = tuple(x for _, x in self.sharp)
        return Way(self._marginals(grid), unit, places, spacings, grid.coordinates)

    def _unit(self, grid: TensorGrid) -> np.ndarray:
        return np.where(np.isfinite(self.least), self.least, [axis.edges[1] for axis in grid.axes])

    def _marginals(self, grid: TensorGrid) -> tuple[Histogram | None, ...]:
        return tuple(
            None if axis.is_empty else Histogram((axis.cuts,), (a / a.sum() + b / b.sum()) / 2)
            for axis, a, b in zip(grid.axes, self.envelopes, self.peaks, strict=True)
        )


def _importance(axis: Axis, marginal: np.ndarray, mean: float) -> np.ndarray:
    """Of each point, where a cell counts by its content too, and more if its state is rare."""
    weights = noticed(marginal.sum(axis=0), _RAREST)
    return np.abs(marginal @ weights) * (1 + axis.points / max(mean, axis.edges[1]))


def _scaled(marginals: Sequence[Histogram | None], unit: np.ndarray) -> list[Histogram]:
    """With a stand-in for each species that no cell holds."""
    usual = Histogram((np.array([0.5, 1]),), np.ones(1))
    return [h.stretched(1 / x) if h else usual for h, x in zip(marginals, unit, strict=True)]
