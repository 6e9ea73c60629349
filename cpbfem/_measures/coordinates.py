"""The axes on which a density is given: the contents, or some of them over one species' content.

Division scales all contents alike, so cells often lie on a thin ridge along a ray. A grid in the
contents cuts that ridge obliquely. In the coordinates (x, y/x, z/x) it runs along the first axis.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike


@dataclass(frozen=True)
class Coordinates:
    """Points have the species along their last axis.

    The map is a product of powers. So it also converts the factors by which contents are scaled,
    such as a daughter's fractions or the sides of a box.
    """

    pivot: int = 0
    ratios: tuple[int, ...] = ()  # the species whose axis is their content over the pivot's

    def to_contents(self, points: ArrayLike) -> np.ndarray:
        x = np.array(points, dtype=float)
        x[..., self.ratios] *= x[..., [self.pivot]]
        return x

    def from_contents(self, x: ArrayLike) -> np.ndarray:
        points = np.array(x, dtype=float)
        points[..., self.ratios] /= points[..., [self.pivot]]
        return points

    def volume(self, points: np.ndarray) -> np.ndarray:
        """The volume in contents for each unit of volume in these coordinates."""
        return points[..., self.pivot] ** len(self.ratios)

    def divisors(self, d: int) -> np.ndarray:
        """[i, j] is 1 if axis i is divided by species j."""
        matrix = np.zeros((d, d))
        matrix[self.ratios, self.pivot] = 1
        return matrix

    def spreads(self, covariance: np.ndarray) -> np.ndarray:
        """The relative spread along each axis, from the covariance of contents over their means."""
        powers = np.eye(len(covariance)) - self.divisors(len(covariance))
        return np.sqrt(np.maximum(np.diag(powers @ covariance @ powers.T), 0))


CONTENTS = Coordinates()
