"""Quadratic polynomials on the reference interval, triangle and cube.

Every cell is the affine image of its reference cell, and is given by a *frame* of shape
(d + 1, d): the images of the origin and of the unit vectors.
"""

from functools import cache
from itertools import combinations_with_replacement, product

import basix
import basix.ufl
import numpy as np

CELLS = {1: "interval", 2: "triangle", 3: "hexahedron"}


def monomials(points: np.ndarray) -> np.ndarray:
    """1, X_i, X_i X_j (i <= j) at points (..., d), along a new last axis."""
    pairs = list(combinations_with_replacement([1, *np.moveaxis(points, -1, 0)], 2))
    values = np.empty((len(pairs), *points.shape[:-1]))
    for i, (a, b) in enumerate(pairs):
        np.multiply(a, b, out=values[i, ...])
    return np.moveaxis(values, 0, -1)


def axes(frames: np.ndarray) -> np.ndarray:
    return frames[:, 1:] - frames[:, :1]


def scale(frames: np.ndarray) -> np.ndarray:
    """The volume of each cell over that of the reference cell."""
    return np.abs(_determinant(axes(frames)))


def _determinant(a: np.ndarray) -> np.ndarray:
    if a.shape[1] == 2:
        return a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0]
    return np.einsum("cii->ci", a).prod(axis=1)  # intervals and boxes follow the axes


def push_forward(frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Reference points, (q, d) or (cells, q, d), in each cell: (cells, q, d)."""
    return frames[:, :1] + points @ axes(frames)


def pull_back(frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The reference coordinates of points (cells, q, d)."""
    a, offsets = axes(frames), points - frames[:, :1]
    if a.shape[1] != 2:
        return offsets / np.einsum("cii->ci", a)[:, None]
    # Cramer's rule: LAPACK takes far longer over each small matrix.
    adjugate = a[:, ::-1, ::-1].transpose(0, 2, 1) * [[1, -1], [-1, 1]]
    return offsets @ (adjugate / _determinant(a)[:, None, None])


class Element:
    """An orthonormal basis of total degree two, so that the mass matrix is diagonal.

    On the cube it has 10 functions where the tensor product has 27, at the same order of accuracy.
    """

    def __init__(self, d: int) -> None:
        self.d, self.cell = d, CELLS[d]
        if d == 3:
            self.ufl = basix.ufl.element(
                "DPC", self.cell, 2, dpc_variant=basix.DPCVariant.legendre, discontinuous=True
            )
        else:
            self.ufl = basix.ufl.element("DG", self.cell, 2, basix.LagrangeVariant.legendre)
        self.size: int = self.ufl.dim
        self.points, self.weights = self.quadrature(4)  # exact for a product of two
        self.basis = self.ufl.tabulate(0, self.points)[0]
        # (monomial, basis function). Stored densities use monomials, to outlast any library.
        self.to_monomials = np.linalg.lstsq(monomials(self.points), self.basis)[0]

    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        return basix.make_quadrature(basix.CellType[self.cell], degree)

    def tabulate(self, points: np.ndarray) -> np.ndarray:
        """The basis at reference points (..., d), along a new last axis."""
        values = monomials(points)
        return (values.reshape(-1, self.size) @ self.to_monomials).reshape(values.shape)

    def subdivide(self, k: int) -> np.ndarray:
        """Frames of the k^d equal parts of the reference cell."""
        unit = np.vstack([np.zeros(self.d), np.eye(self.d)])
        corners = np.array(list(product(range(k), repeat=self.d)), dtype=float)[:, None]
        if self.d != 2:
            return (corners + unit) / k
        level = corners.sum(axis=(1, 2))
        return np.vstack([corners[level < k] + unit, corners[level < k - 1] + 1 - unit]) / k


@cache
def element(d: int) -> Element:
    return Element(d)
