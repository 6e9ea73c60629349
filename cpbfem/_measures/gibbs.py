"""A density with no negative values or stripes, from one that rings with Gibbs oscillations.

Where cells pile up on a curve the true density is singular, and no mesh makes a polynomial
positive. The solution still has the right number of cells in each neighbourhood of about an
element. So that is the scale to which it is smoothed, and only where it rings.
"""

from itertools import combinations

import numpy as np

from .coordinates import Coordinates
from .histogram import Histogram

# By number of species, in bins of the marginals: 0.42 of an element, which damps its own pattern.
BLUR = {1: 1.7, 2: 1.7, 3: 1.25}
_PASSES = 4
_RINGS = 0.01  # the negative share of a neighbourhood from which it is smoothed in full


def marginal(raw: Histogram, negative: np.ndarray, blur: float) -> Histogram:
    """A smoothed marginal. `negative` is the joint density's negative part in its bins."""
    if not ((negative := np.maximum(negative, -raw.mass)) > 0).any():
        return raw
    ringing = _ringing(raw.mass, negative, blur)
    # Blurring what the blur removed, and adding it back, restores the moments and so the quantiles.
    for _ in range(_PASSES):
        ringing = ringing - _spread(ringing, raw, blur)
    return Histogram(raw.edges, raw.mass - ringing).unsigned()


def joint(raw: Histogram, blur: float) -> Histogram:
    if not (negative := np.maximum(-raw.mass, 0)).any():
        return raw
    ringing = _ringing(raw.mass, negative, blur)
    signed = raw.mass - ringing + _spread(ringing, raw, blur)
    # What is still negative is taken from the cells around it.
    mass = np.maximum(signed, 0)
    mass *= (_blurred(signed, blur) / (_blurred(mass, blur) + 1e-300)).clip(0, 1)
    parts = Histogram(raw.edges, negative)
    sums = [marginal(raw.project(i), parts.project(i).mass, blur).mass for i in range(mass.ndim)]
    return Histogram(raw.edges, _fitted(mass, sums))


def correlated(joint: Histogram, coordinates: Coordinates, covariance: np.ndarray) -> Histogram:
    """Tilted to have the contents' true correlations, which smoothing has moved a little.

    The tilt is in the cells' ranks along each pair of axes, and keeps the marginals.
    """
    from scipy.optimize import least_squares

    d = joint.mass.ndim
    if d == 1 or not (np.isfinite(covariance).all() and (np.diag(covariance) > 0).all()):
        return joint
    marginals = [joint.project(axis).mass for axis in range(d)]
    ranks = np.meshgrid(*(np.cumsum(m) - m / 2 - 0.5 for m in marginals), indexing="ij")
    products = np.stack([a * b for a, b in combinations(ranks, 2)], axis=-1)
    centres = np.stack(np.meshgrid(*joint.centres, indexing="ij"), axis=-1).reshape(-1, d)
    contents = coordinates.to_contents(centres).T

    def tilted(tilts: np.ndarray) -> np.ndarray:
        return _fitted(joint.mass * np.exp(products @ tilts), marginals)

    def misfit(tilts: np.ndarray) -> np.ndarray:
        own = np.cov(contents, aweights=tilted(tilts).ravel(), bias=True)
        # The penalty leaves a thin ridge alone, whose correlation no tilt changes.
        return np.r_[_correlations(own) - _correlations(covariance), 2e-3 * tilts]

    return Histogram(joint.edges, tilted(least_squares(misfit, 0 * products[(0,) * d]).x))


def _correlations(covariance: np.ndarray) -> np.ndarray:
    spreads = np.sqrt(np.diag(covariance)) + 1e-300
    return (covariance / spreads / spreads[:, None])[np.triu_indices(len(spreads), 1)]


def softened(histogram: Histogram) -> Histogram:
    """Blur by less than a bin, so that a ridge thinner than the bins is no chain of beads."""
    mass = _spread(histogram.mass.clip(0), histogram, 0.8)
    return Histogram(histogram.edges, mass / mass.sum())


def _ringing(mass: np.ndarray, negative: np.ndarray, blur: float) -> np.ndarray:
    """The part of each bin's mass that is to be smoothed."""
    share = _blurred(negative, 2 * blur) / (_blurred(np.abs(mass), 2 * blur) + 1e-300)
    return mass * np.minimum(share / _RINGS, 1)


def _spread(mass: np.ndarray, bins: Histogram, blur: float) -> np.ndarray:
    """Blur masses as a density, since the size of the bins jumps from element to element."""
    sizes = bins.volumes(log=True)
    return _blurred(mass, blur) / _blurred(sizes, blur) * sizes


def _blurred(values: np.ndarray, blur: float) -> np.ndarray:
    from scipy.ndimage import gaussian_filter

    return gaussian_filter(values, blur)


def _fitted(mass: np.ndarray, marginals: list[np.ndarray]) -> np.ndarray:
    """The masses scaled to have these marginals, by iterative proportional fitting."""
    for axis, wanted in 5 * list(enumerate(marginals)):
        own = mass.sum(axis=tuple({*range(mass.ndim)} - {axis}), keepdims=True)
        mass = mass / (own + 1e-300) * wanted.reshape(own.shape)
    return mass / mass.sum()
