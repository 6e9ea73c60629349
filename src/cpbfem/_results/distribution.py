"""How contents are distributed over the cells, in a form whose size is independent of the mesh."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Histogram:
    """Fractions of the cells in a grid of bins. They sum to 1; some may be slightly negative."""

    edges: tuple[np.ndarray, ...]  # per axis, increasing, in physical units, unevenly spaced
    mass: np.ndarray  # one axis per entry of `edges`


@dataclass(frozen=True)
class Distribution:
    """The same on every rank."""

    marginals: tuple[Histogram, ...]  # per species, finer than the joint histogram
    joint: Histogram
    covariance: np.ndarray  # (d, d), from the density itself and not from the bins
