"""Counting the peaks of a density by their prominence.

A level falls from the top of the density. A region above it becomes a hump as soon as it is tall
enough and holds enough cells, unless it has already joined an earlier hump.
"""

import warnings

import numpy as np

from .._errors import ResultWarning
from .._warning_codes import CodedWarning
from .histogram import Counts, Histogram

_LEAST_MASS = (
    0.005  # of a hump; this is what rules out oscillations in the tails and in narrow bins
)
_LEVELS = 400
_POINTS = 100_000  # to which the bins are refined at most
_THINNEST = 1.8  # bins: the standard deviation of the thinnest ridge that they resolve
_BLURS = (0.5, 1.0, 2.5)  # bins
# Standard deviations of the noise. They are many because it has thousands of bins to try.
_CERTAIN, _LIKELY = 5.0, 3.0


def count_humps(histogram: Histogram, log: bool, dip: float, counted: bool) -> int:
    """`counted` says that the masses are counts of simulated cells, and so noisy."""
    least = 0.0 if isinstance(histogram, Counts) else _least_blur(histogram.mass)
    # A narrow hump needs a light blur to survive it, and a shallow one a heavy blur to show.
    blurs = {max(least, blur) for blur in _BLURS} if counted else {least}
    surfaces = [_surface(histogram, log, blur, counted) for blur in blurs]

    def count(margin: float) -> int:
        return max(
            _count(density, volume, np.minimum((1 - dip) * density, density - margin * noise))
            for density, volume, noise in surfaces
        )

    certain = count(_CERTAIN)
    if counted and count(_LIKELY) > certain:
        message = "Sampling noise may hide another mode. Simulate more cells, or use 'fem'."
        warnings.warn(CodedWarning("monte-carlo", message), ResultWarning, stacklevel=3)
    return certain


def _count(density: np.ndarray, volume: np.ndarray, foot: np.ndarray) -> int:
    """A peak is a hump if it still stands alone when the level has fallen to its `foot`."""
    from scipy import ndimage

    mass = density * volume / np.sum(density * volume)
    neighbours = np.ones((3,) * density.ndim)
    found = np.zeros(density.shape, dtype=bool)
    count = 0
    for level in _levels(density, mass):
        above = density > level
        regions, total = ndimage.label(above, neighbours)
        new = np.bincount(regions[above], mass[above], total + 1) >= _LEAST_MASS
        new &= np.bincount(regions[foot >= level], minlength=total + 1) > 0
        new[regions[found]] = False
        if new.any():
            found |= new[regions]
            count += int(new.sum())
    return max(count, 1)


def _levels(density: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """Falling levels with equal shares of the cells between them."""
    shares = np.arange(_LEVELS - 1, 0, -1) / _LEVELS
    return np.quantile(density.ravel(), shares, weights=mass.ravel(), method="inverted_cdf")


def _surface(histogram: Histogram, log: bool, blur: float, counted: bool) -> list[np.ndarray]:
    """Density, volume and the density's standard deviation, on a fine grid where the cells are."""
    from scipy import ndimage

    mass, volume = histogram.mass, histogram.volumes(log)
    density, noise = mass / volume, np.zeros(mass.shape)
    if blur:
        mass, span = (ndimage.gaussian_filter(a, blur, mode="constant") for a in (mass, volume))
        density = mass / span
        if counted:
            one_cell = histogram.mass[histogram.mass > 0].min()
            weights = ndimage.gaussian_filter(1.0 * (np.arange(-12, 13) == 0), blur)
            bins_averaged = np.sum(weights**2) ** -mass.ndim
            noise = np.sqrt(mass * one_cell / bins_averaged) / span
    box = tuple(_occupied(histogram.project(axis).mass) for axis in range(mass.ndim))
    # Between the bins, the crest of a slanting ridge is as high as it is in them.
    factor = np.clip((_POINTS / mass[box].size) ** (1 / mass.ndim), 1, 4)
    return [
        ndimage.zoom(values[box], factor, order=order, mode="nearest").clip(0)
        for values, order in ((density, 3 if mass.ndim > 1 else 1), (volume, 1), (noise, 1))
    ]


def _least_blur(mass: np.ndarray) -> float:
    """The width in bins of the Gaussian that widens the thinnest ridge until the bins resolve it.

    Otherwise the ridge would show as a chain of peaks where it crosses the bins at a slant.
    """
    if mass.ndim == 1:
        return 0.0
    steps = max(np.sum(np.diff(mass, axis=axis) ** 2) for axis in range(mass.ndim))
    thinnest = np.sum(mass**2) / max(2 * steps, 1e-300)  # the variance, were it a Gaussian
    return float(np.sqrt(max(_THINNEST**2 - thinnest, 0)))


def _occupied(mass: np.ndarray) -> slice:
    below = np.cumsum(mass.clip(0))
    first, last = np.searchsorted(below / below[-1], [_LEAST_MASS / 10, 1 - _LEAST_MASS / 10])
    return slice(max(first - 1, 0), last + 2)
