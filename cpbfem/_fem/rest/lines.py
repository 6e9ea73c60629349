"""The weak form of transport, assembled on the lines of a grid along one axis."""

from functools import cache
from typing import Any, NamedTuple

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from scipy import sparse

from .. import weak_form
from ..forms import compile_form
from ..mesh import create_mesh
from .axis import Axis

OFFSETS = np.arange(-5, 6)  # from a point to the others of its element and of the two beside it


def collocated(shape: str) -> Any:
    """The element whose unknowns are the values at the Gauss points."""
    variant = basix.LagrangeVariant.gl_warped
    return basix.ufl.element("Lagrange", shape, 2, lagrange_variant=variant, discontinuous=True)


def measures(mesh: Any) -> dict[str, ufl.Measure]:
    """With those same points."""
    return {x: ufl.Measure(x, mesh, metadata={"quadrature_degree": 5}) for x in ("dx", "dS", "ds")}


class _Forms(NamedTuple):
    action: Any
    matrix: Any
    coefficients: tuple[Any, Any, Any]  # the density, and the speeds at points and at vertices


@cache
def _forms() -> _Forms:
    mesh = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)))
    space = ufl.FunctionSpace(mesh, collocated("interval"))
    linear = ufl.FunctionSpace(mesh, basix.ufl.element("Lagrange", "interval", 1))
    g, inside, on_facets = map(ufl.Coefficient, (space, space, linear))
    known = {"g": g, "v": ufl.TestFunction(space), "n": ufl.FacetNormal(mesh), "nu": ufl.zero(1)}
    s = weak_form.Symbols(**known, **measures(mesh), xi=ufl.SpatialCoordinate(mesh))
    # The rates are known where each integral needs them, so none is interpolated.
    parts = (
        integral
        for a, is_cell in ((inside, True), (on_facets, False))
        for integral in weak_form.transport(s._replace(a=ufl.as_vector([a]))).integrals()
        if (integral.integral_type() == "cell") == is_cell
    )
    action = ufl.Form(list(parts))
    matrix = ufl.replace(action, {g: ufl.TrialFunction(space)})
    vector, bilinear = (compile_form(form, MPI.COMM_SELF) for form in (action, matrix))
    return _Forms(vector, bilinear, (g, inside, on_facets))


class Lines:
    """On one rank. Masses are flat arrays [line, point, state].

    Speeds are given at the `places` of the axis, which are its points and then its edges.
    """

    def __init__(self, axis: Axis, count: int, states: int) -> None:
        self._shape, self._states = (count, axis.size + len(axis.edges), states), states
        self._points, self.size = axis.size, count * axis.size * states
        if count:
            self._build(axis, count, states)

    def _build(self, axis: Axis, count: int, states: int) -> None:
        vertices = np.arange(count * len(axis.edges) * states).reshape(count, -1, states)
        cells = np.column_stack([vertices[:, :-1].ravel(), vertices[:, 1:].ravel()])
        x = np.broadcast_to(axis.edges[:, None], vertices.shape).reshape(-1, 1)
        mesh, forms = create_mesh(MPI.COMM_SELF, cells, np.array(x)), _forms()
        space = fem.functionspace(mesh, collocated("interval"))
        linear = fem.functionspace(mesh, ("Lagrange", 1))
        self._g, self._inside, self._on_facets = own = list(
            map(fem.Function, (space, space, linear))
        )
        given = dict(zip(forms.coefficients, own, strict=True))
        self._action = fem.create_form(forms.action, [space], mesh, {}, given, {})
        self._bilinear = fem.create_form(forms.matrix, [space, space], mesh, {}, given, {})

        # For each of DOLFINx's degrees of freedom, its place in our arrays
        original = mesh.topology.original_cell_index
        element, state = np.divmod(original, states)
        in_order = np.argsort(np.argsort(space.element.interpolation_points[:, 0]))
        self._places = np.empty(self.size, int)
        self._places[space.dofmap.list] = (3 * element[:, None] + in_order) * states + state[
            :, None
        ]
        self._vertices = np.empty(vertices.size, int)
        self._vertices[linear.dofmap.list] = np.array(mesh.geometry.input_global_indices)[
            mesh.geometry.dofmaps[0]
        ]
        self._per_mass = 1 / axis.weights[self._places // states % axis.size]
        self._csr: Any = None

    def action(self, speeds: np.ndarray, masses: np.ndarray) -> np.ndarray:
        """The rate of change of the masses."""
        self._load(speeds)
        self._g.x.array[:] = masses[self._places] * self._per_mass
        assembled, change = np.zeros((2, self.size))
        fem.assemble_vector(assembled, self._action)
        change[self._places] = assembled
        return change

    def matrix(self, speeds: Any) -> sparse.dia_array:
        """The same as a banded matrix."""
        self._load(speeds)
        if self._csr is None:
            self._find_pattern()
        self._csr.data[:] = 0
        fem.assemble_matrix(self._csr, self._bilinear)
        bands = np.zeros((len(OFFSETS), self.size))
        bands.ravel()[self._in_bands] = self._csr.data * self._per_mass[self._csr.indices]
        return sparse.dia_array((bands, OFFSETS * self._states), (self.size, self.size))

    def _find_pattern(self) -> None:
        self._csr = fem.create_matrix(self._bilinear)
        rows, columns = (
            self._places.repeat(np.diff(self._csr.indptr)),
            self._places[self._csr.indices],
        )
        self._in_bands = ((columns - rows) // self._states - OFFSETS[0]) * self.size + columns

    def _load(self, speeds: Any) -> None:
        inside, on_facets = np.split(np.broadcast_to(speeds, self._shape), [self._points], axis=1)
        self._inside.x.array[:] = inside.ravel()[self._places]
        self._on_facets.x.array[:] = on_facets.ravel()[self._vertices]


def places(axis: Axis) -> np.ndarray:
    """Rates such as x·log(x) have no value at zero, only a limit."""
    return np.r_[axis.contents, np.maximum(axis.edges, 1e-30 * axis.edges[1]) * (not axis.is_empty)]
