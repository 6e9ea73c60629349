"""Choosing the domain λ and the grid lines.

Lengths here are contents over their mean, y = λ ξ, or ratios of those.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from ..._measures import CONTENTS, Coordinates, Histogram
from ..grid import Grid
from . import mesh_limits as tol
from .burst_lines import Jumpy
from .sharpness import Sharp


def provisional(domain: Sequence[float], most: int | None, fineness: float = 1) -> Grid:
    """A grid for a density that is not yet known: uniform near zero and geometric above."""
    lines, d = [], len(domain)
    for end in domain:
        length = np.arcsinh(end / tol.KNEE[d])
        count = max(6, round(fineness * length / (tol.PROVISIONAL * tol.SPACING[d])))
        steps = np.linspace(0, length, 1 + min(count, most or count))
        lines.append(np.r_[tol.KNEE[d] * np.sinh(steps[:-1]), end])
    return Grid.of(lines, fineness)


def uniform(domain: Sequence[float], intervals: int) -> Grid:
    return Grid.of([np.linspace(0, end, intervals + 1) for end in domain])


def tail(marginal: Histogram, share: float = tol.TAIL) -> float:
    """The content beyond which lies less than a share of a marginal."""
    above = np.cumsum(np.abs(marginal.mass[::-1]))[::-1]
    return float(marginal.edges[0][np.count_nonzero(above > share)])


def blend(marginal: Histogram, rival: Histogram) -> Histogram:
    """A marginal, mixed with a share of that of another kind of cell."""
    parts = (marginal.edges[0], marginal.mass), (rival.edges[0], tol.RIVAL * rival.mass)
    edges = np.union1d(*(line for line, _ in parts))
    below = sum(np.interp(edges, line, np.r_[0, np.cumsum(mass)]) for line, mass in parts)
    return Histogram((edges,), np.diff(below) / (1 + tol.RIVAL))


def fitted(
    marginals: Sequence[Histogram],
    lengths: Sequence[float] | np.ndarray,
    intervals: int | None,
    fineness: float,
    coordinates: Coordinates = CONTENTS,
    highest: float = tol.HIGHEST,
    bursts: Sequence[Jumpy] = (Jumpy(),) * 3,
    sharp: Sequence[Sharp] = (Sharp(),) * 3,
    lowest: Iterable[float] = (np.inf,) * 3,
) -> Grid:
    """A grid that is fine where the marginals, in y, are large or narrow, or rates are sharp.

    Its intervals are geometric at least down to the `lowest` contents.
    """
    d, lines = len(lengths), []
    widest = _widest_spacings(d, coordinates)
    for axis, (marginal, end, bottom) in enumerate(zip(marginals, lengths, lowest, strict=False)):
        low = tol.LOW_RATIOS if axis in coordinates.ratios else tol.LOW
        size, least = bursts[axis]
        knee = max(min(_quantile(marginal, low), bottom), least) / 2
        t, sizes = _interval_sizes(marginal, end, d, widest[axis], knee, highest, size)
        y, counted = _count_intervals(t, sizes, knee, sharp[axis])
        count = max(4, round(fineness * (intervals or min(counted[-1], tol.MOST_INTERVALS[d]))))
        lines.append(np.r_[np.interp(np.arange(count) / count, counted / counted[-1], y), end])
    return Grid.of(lines, fineness, coordinates)


def suits(grid: Grid, wanted: Grid) -> bool:
    """Whether a grid is nowhere much coarser than the one wanted, and not wasteful."""
    for have, want in zip(grid.lines, wanted.lines, strict=True):
        counted = np.interp(have, want, np.arange(len(want)))
        if np.diff(counted).max() > tol.COARSEST or len(have) > tol.MOST_WASTE * len(want):
            return False
    return True


def _widest_spacings(d: int, coordinates: Coordinates) -> np.ndarray:
    widest = np.full(d, tol.WIDEST_SPACING[d])
    if coordinates.ratios:
        widest[coordinates.pivot] = tol.WIDEST_ON_PIVOT
    return widest


def _cumulative(marginal: Histogram) -> np.ndarray:
    below = np.r_[0, np.cumsum(np.abs(marginal.mass))]
    return below / below[-1]


def _quantile(marginal: Histogram, share: float) -> float:
    return float(np.interp(share, _cumulative(marginal), marginal.edges[0]))


def _interval_sizes(
    marginal: Histogram,
    end: float,
    d: int,
    widest: float,
    knee: float,
    highest: float,
    burst: float,
) -> tuple[np.ndarray, ...]:
    """Points t = asinh(y/knee) from 0 to `end`, and the size of the intervals between them."""
    spacing = tol.SPACING[d] * (tol.SMOOTHER[d] if burst else 1)
    t = np.linspace(0, np.arcsinh(end / knee), 2000)
    y, dt = knee * np.sinh(t), t[1]
    density = np.diff(np.interp(y, marginal.edges[0], _cumulative(marginal))) / dt
    # Peaks higher than a lognormal's with σ = 0.4 get intervals that hold equal numbers of cells.
    height = np.minimum(density / min(density.max(), 1), highest)
    # How often cells pass between two humps is decided in the valley.
    valley = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
    height = np.maximum(height, valley if burst else np.minimum(valley, 1))
    wanted = np.maximum(np.minimum(height / tol.PLATEAU[d], 1) ** tol.POWER[d], height) / spacing
    # Below the size of a burst no cells land, so the density is a power of the content.
    wanted = np.where(
        y[1:] < tol.BELOW_BURSTS * burst, np.minimum(density / spacing, wanted), wanted
    )
    if burst > tol.LARGE_BURSTS:  # whose exponential tail rings on in elements of many bursts
        in_tail = y[1:] < 1 + tol.TAIL_OF_BURSTS * burst
        wanted = np.maximum(wanted, in_tail * y[1:] / (tol.BURSTS_IN_ELEMENT * burst))
    sizes = 1 / np.maximum(wanted, 1 / widest)
    # Sizes may change only gradually, which also leaves the density room to move.
    slope = tol.GRADING * dt * np.arange(len(sizes)) * tol.SPACING[d]
    sizes = np.minimum.accumulate(sizes - slope) + slope
    sizes = np.minimum.accumulate((sizes + slope)[::-1])[::-1] - slope
    return t, sizes


def _count_intervals(
    t: np.ndarray, sizes: np.ndarray, knee: float, sharp: Sharp
) -> tuple[np.ndarray, np.ndarray]:
    """Points y, and how many intervals should lie below each."""
    if len(sharp.places):
        places = np.arcsinh(sharp.places / knee)
        spacings = sharp.spacings * np.tanh(places)  # in t
        narrow = spacings < 4 * t[1]  # which the points t would miss
        offsets = np.sinh(np.linspace(-6, 6, 61)) * spacings[narrow, None]
        finer = np.union1d(t, (places[narrow, None] + offsets).clip(0, t[-1]))
        middles = (finer[1:] + finer[:-1]) / 2
        # The finest spacing holds for two intervals on either side, which a ramp lies within.
        beyond = np.maximum(np.abs(middles[:, None] - places) - 2 * spacings, 0)
        limits = (spacings + tol.SHARP_GRADING * beyond).min(axis=1)
        t, sizes = finer, np.minimum(np.interp(middles, (t[1:] + t[:-1]) / 2, sizes), limits)
    return knee * np.sinh(t), np.r_[0, np.cumsum(np.diff(t) / sizes)]
