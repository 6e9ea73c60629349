"""Quadratic polynomials on the reference interval, square, cube and triangle.

Every element is the affine image of its reference element, and is given by a *frame* of shape
(d + 1, d): the images of the origin and of the unit vectors.
"""

from functools import cache
from itertools import combinations_with_replacement, product

import basix
import basix.ufl
import numpy as np

from .._measures import Elements

BOXES = {1: "interval", 2: "quadrilateral", 3: "hexahedron"}  # by number of species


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
    """The volume of each element over that of the reference element."""
    return np.abs(_determinant(axes(frames)))


def _determinant(a: np.ndarray) -> np.ndarray:
    if a.shape[1] == 2:
        return a[:, 0, 0] * a[:, 1, 1] - a[:, 0, 1] * a[:, 1, 0]
    return np.einsum("cii->ci", a).prod(axis=1)  # intervals and boxes follow the axes


def push_forward(frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Reference points, (q, d) or (elements, q, d), in each element: (elements, q, d)."""
    return frames[:, :1] + points @ axes(frames)


def pull_back(frames: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The reference coordinates of points (elements, q, d)."""
    a, offsets = axes(frames), points - frames[:, :1]
    if a.shape[1] != 2:
        return offsets / np.einsum("cii->ci", a)[:, None]
    # Cramer's rule: LAPACK takes far longer over each small matrix.
    adjugate = a[:, ::-1, ::-1].transpose(0, 2, 1) * [[1, -1], [-1, 1]]
    return offsets @ (adjugate / _determinant(a)[:, None, None])


class Element:
    """An orthonormal basis, so that the mass matrix is diagonal.

    On the square it is quadratic along each axis. With a Gauss rule of three points, transport
    along one axis then falls apart into lines, each with its own upwind side. So no mode grows
    where a fast species gathers the cells on a curve, as some do on triangles. On the cube that
    would take 27 functions, and the 10 of total degree two have the same order of accuracy.
    """

    def __init__(self, shape: str) -> None:
        self.shape, self.is_box = shape, shape != "triangle"
        if shape == "hexahedron":
            self.ufl = basix.ufl.element(
                "DPC", shape, 2, dpc_variant=basix.DPCVariant.legendre, discontinuous=True
            )
        else:
            self.ufl = basix.ufl.element("DG", shape, 2, basix.LagrangeVariant.legendre)
        self.size: int = self.ufl.dim
        self.points, self.weights = self.quadrature(4)  # exact for a product of two
        self.d: int = self.points.shape[1]
        self.basis = self.ufl.tabulate(0, self.points)[0]
        # (monomial, basis function). Stored densities use monomials, to outlast any library.
        self.to_monomials = np.linalg.lstsq(self.monomials(self.points), self.basis)[0]

    def quadrature(self, degree: int) -> tuple[np.ndarray, np.ndarray]:
        return basix.make_quadrature(basix.CellType[self.shape], degree)

    def monomials(self, points: np.ndarray) -> np.ndarray:
        """Those of total degree two, and on the square also X²Y, XY² and X²Y²."""
        values = monomials(points)
        if self.shape != "quadrilateral":
            return values
        xy = values[..., [4]]
        return np.concatenate([values, xy * points, xy**2], axis=-1)

    def tabulate(self, points: np.ndarray) -> np.ndarray:
        """The basis at reference points (..., d), along a new last axis."""
        values = self.monomials(points)
        return (values.reshape(-1, self.size) @ self.to_monomials).reshape(values.shape)

    def holds(self, points: np.ndarray) -> np.ndarray:
        """Which of the points (n, d) lie in the reference element."""
        extent = points.max(axis=1) if self.is_box else points.sum(axis=1)
        return (points.min(axis=1) >= 0) & (extent <= 1)

    def subdivide(self, k: int) -> np.ndarray:
        """Frames of the k^d equal parts of the reference element."""
        unit = np.vstack([np.zeros(self.d), np.eye(self.d)])
        corners = np.array(list(product(range(k), repeat=self.d)), dtype=float)[:, None]
        if self.is_box:
            return (corners + unit) / k
        level = corners.sum(axis=(1, 2))
        return np.vstack([corners[level < k] + unit, corners[level < k - 1] + 1 - unit]) / k


@cache
def element(shape: str) -> Element:
    return Element(shape)


def element_of(elements: Elements) -> Element:
    """That of a stored density, which its number of coefficients tells."""
    box = element(BOXES[elements.vertices.shape[2]])
    return box if box.size == elements.coefficients.shape[1] else element("triangle")
