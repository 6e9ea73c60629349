"""The covariance that a likelihood's curvature implies, and the directions in which it has none."""

from typing import NamedTuple

import numpy as np

_FLAT = 1e-9  # an eigenvalue of the curvature at a unit diagonal. Round-off alone gives 1e-14.
_INVOLVED = 1e-6  # a parameter's squared share in a flat direction
_LINKED = 0.9  # the correlation of parameters that make up for each other


class Spread(NamedTuple):
    covariance: np.ndarray  # of θ, across the flat directions
    flat: np.ndarray  # the projection onto those, at a unit diagonal

    @property
    def errors(self) -> np.ndarray:
        return np.where(self.flat.diagonal() > _INVOLVED, np.inf, self.covariance.diagonal() ** 0.5)

    def links(self) -> np.ndarray:
        """[i, j]: whether two parameters make up for each other."""
        deviations = np.sqrt(self.covariance.diagonal()).clip(1e-100)
        correlated = np.abs(self.covariance / np.outer(deviations, deviations)) > _LINKED
        linked = np.where(np.isinf(self.errors), np.abs(self.flat) > _INVOLVED, correlated)
        return linked & linked.T


def spread(curvature: np.ndarray) -> Spread:
    scales = np.sqrt(curvature.diagonal()).clip(1e-100)
    values, vectors = np.linalg.eigh(curvature / np.outer(scales, scales))
    flat, rest = vectors[:, values < _FLAT], vectors[:, values >= _FLAT] / scales[:, None]
    return Spread(rest / values[values >= _FLAT] @ rest.T, flat @ flat.T)
