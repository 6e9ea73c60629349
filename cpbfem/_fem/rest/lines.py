"""The weak form of transport, on the lines of a grid along one axis.

For the masses at the Gauss points, the form is the same in every element but for its width. It is
linear in five speeds: those at the element's points, and those out through its two ends. So it is
assembled once for each of these, on a reference mesh.
"""

from functools import cache
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import sparse

from .. import weak_form
from ..forms import compile_form
from ..mesh import grid_mesh
from .axis import POINTS, WEIGHTS, Axis

OFFSETS = np.arange(-5, 6)  # from a point to the others of its element and of the two beside it


def collocated(shape: str) -> Any:
    """The element whose unknowns are the values at the Gauss points."""
    variant = basix.LagrangeVariant.gl_warped
    return basix.ufl.element("Lagrange", shape, 2, lagrange_variant=variant, discontinuous=True)


def measures(mesh: Any) -> dict[str, ufl.Measure]:
    """With those same points."""
    return {x: ufl.Measure(x, mesh, metadata={"quadrature_degree": 5}) for x in ("dx", "dS", "ds")}


@cache
def _stencil() -> np.ndarray:
    """[speed, point, target]: where an element's masses go, in it and in the two beside it."""
    mesh = grid_mesh(MPI.COMM_SELF, [(0.0, 1.0, 2.0, 3.0)])
    space, linear = (fem.functionspace(mesh, x) for x in (collocated("interval"), ("Lagrange", 1)))
    inside, on_facets = fem.Function(space), fem.Function(linear)
    compiled = compile_form(_transport(space, inside, on_facets), MPI.COMM_SELF)
    form = fem.create_form(compiled, [space] * 2, mesh, {}, {x: x for x in (inside, on_facets)}, {})
    points, vertices = (np.argsort(x.tabulate_dof_coordinates()[:, 0]) for x in (space, linear))
    stencil = []
    for speeds in np.diag([1, 1, 1, -1, 1]):
        inside.x.array[points[3:6]], on_facets.x.array[vertices[1:3]] = speeds[:3], speeds[3:]
        stencil.append((fem.assemble_matrix(form).to_dense()[points][:, points[3:6]] / WEIGHTS).T)
    return np.array(stencil)


def _transport(space: Any, inside: fem.Function, on_facets: fem.Function) -> ufl.Form:
    """The rates are known where each integral needs them, so none is interpolated."""
    mesh, g, v = space.mesh, ufl.TrialFunction(space), ufl.TestFunction(space)
    known = {"xi": ufl.SpatialCoordinate(mesh), "n": ufl.FacetNormal(mesh), "nu": ufl.zero(1)}
    s = weak_form.Symbols(g, v, **known, **measures(mesh))
    parts = (
        integral
        for a, is_cell in ((inside, True), (on_facets, False))
        for integral in weak_form.transport(s._replace(a=ufl.as_vector([a]))).integrals()
        if (integral.integral_type() == "cell") == is_cell
    )
    return ufl.Form(list(parts))


@cache
def _by_offset() -> np.ndarray:
    """The stencil as [offset, point, speed], for the diagonals of a matrix."""
    bands, (point, target) = np.zeros((len(OFFSETS), len(POINTS), 5)), np.indices((3, 9))
    bands[point + 3 - target - OFFSETS[0], point] = np.moveaxis(_stencil(), 0, -1)
    return bands


class Lines:
    """On one rank. Masses are flat arrays [line, point, state].

    Speeds are given at the `places` of the axis, which are its points and then its edges.
    """

    def __init__(self, axis: Axis, count: int, states: int) -> None:
        self._axis, self._shape = axis, (count, len(axis.widths), len(POINTS), states)
        self.size = count * axis.size * states

    def action(self, speeds: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The rate of change of the masses."""
        count, elements, points, states = self._shape
        own = masses.reshape(self._shape).transpose(2, 0, 1, 3).reshape(points, -1)
        fluxes = self._rates(speeds)[:, None] * own
        moved = _stencil().reshape(-1, 9).T @ fluxes.reshape(5 * points, -1)
        below, change, above = moved.reshape(3, points, count, elements, states)
        change[:, :, :-1] += below[:, :, 1:]
        change[:, :, 1:] += above[:, :, :-1]
        return change.transpose(1, 2, 0, 3).ravel()

    def matrix(self, speeds: Any) -> sparse.dia_array:
        """The same as a banded matrix."""
        count, elements, points, states = self._shape
        bands = _by_offset() @ self._rates(speeds)
        bands = bands.reshape(len(OFFSETS), points, count, elements, states)
        for point in range(points):  # what leaves the last element arrives nowhere
            bands[: point - points + 1 - OFFSETS[0], point, :, -1] = 0
        data = bands.transpose(0, 2, 3, 1, 4).reshape(len(OFFSETS), self.size)
        return sparse.dia_array((data, OFFSETS * states), (self.size, self.size))

    def outflow(self, speeds: Any, masses: np.ndarray) -> np.ndarray:
        """[line, state]: what passes the end of the axis."""
        last = masses.reshape(self._shape)[:, -1].swapaxes(1, 2) @ _stencil()[-1, :, 6:].sum(axis=1)
        return last * self._rates(speeds)[-1].reshape(self._shape[:2] + self._shape[3:])[:, -1]

    def _rates(self, speeds: Any) -> np.ndarray:
        """[speed, element of any line and state]: the five speeds, over the element's width."""
        (count, elements, _, states), size = self._shape, self._axis.size
        speeds = np.broadcast_to(speeds, (count, size + elements + 1, states))
        rates = np.empty((5, count, elements, states))
        rates[:3] = speeds[:, :size].reshape(self._shape).transpose(2, 0, 1, 3)
        rates[3], rates[4] = (
            -np.minimum(speeds[:, size:-1], 0),
            np.maximum(speeds[:, size + 1 :], 0),
        )
        rates[3, :, 0] = 0  # no cell passes zero
        rates /= self._axis.widths[:, None]
        return rates.reshape(5, -1)


def places(axis: Axis) -> np.ndarray:
    """Rates such as x·log(x) have no value at zero, only a limit."""
    return np.r_[axis.contents, np.maximum(axis.edges, 1e-30 * axis.edges[1]) * (not axis.is_empty)]
