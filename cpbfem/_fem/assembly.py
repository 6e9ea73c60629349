"""The weak form and its derivatives, compiled and assembled on one space.

The rates reach the forms as coefficients, so one compilation serves every network with the same
number of species, and no rate is evaluated twice at a point.
"""

from collections.abc import Callable
from functools import cache, cached_property
from itertools import chain
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.algorithms.replace import Replacer

from .._model import CellModel
from . import weak_form
from .element import push_forward
from .forms import BATCH, Matrix, Vector, batches, compile_form
from .mesh import grid_mesh
from .space import Space
from .terms import one, user_terms


class Inputs(NamedTuple):
    """What the forms depend on besides the density."""

    a: fem.Function
    gamma: fem.Function
    log_mean: fem.Constant
    box: fem.Constant  # the largest contents
    nu: fem.Constant
    k: fem.Function
    axis: fem.Constant
    inherited: fem.Constant


class Assembly:
    """Collective throughout. Set the inputs, then assemble.

    The rates are interpolated with `degree`, and integrated exactly on triangles.
    """

    def __init__(
        self,
        space: Space,
        model: CellModel | None,
        domain: np.ndarray,
        degree: int,
        continuous: bool = False,
    ) -> None:
        self.space, mesh, d, self._quadrature = space, space.mesh, space.d, degree + 3
        self._batches = batches(space, continuous)
        self._spaces = {space.element.ufl: space.functions}
        rates = fem.functionspace(mesh, ("Lagrange", degree, (d,)))
        a, gamma = fem.Function(rates), fem.Function(self._at_quadrature_points(()))
        log_mean, box, nu, axis = (fem.Constant(mesh, np.zeros(d)) for _ in range(4))
        inherited = fem.Constant(mesh, float(bool(model and not model.definition.dilutes)))
        k = fem.Function(gamma.function_space)
        self.inputs = Inputs(a, gamma, log_mean, box, nu, k, axis, inherited)
        self.g, self.mu = fem.Function(space.functions), fem.Constant(mesh, 0.0)
        # [j, i] and [j]: the derivatives of a_i and Γ by ln⟨x_j⟩ at fixed ξ.
        self.a_slopes = fem.Function(fem.functionspace(mesh, ("Lagrange", degree, (d, d))))
        self.gamma_slopes = fem.Function(self._at_quadrature_points((d,)))
        self.box_slopes = fem.Constant(mesh, np.zeros(d))  # of each side by its own ln⟨x_j⟩
        self.parameters = {
            name: fem.Constant(mesh, float(value))
            for name, value in (model.parameters.items() if model and model.terms else ())
            if np.isscalar(value)
        }

        # Rates such as x·log(x) have no value on the axes, only a limit.
        self.nodes = np.maximum(rates.tabulate_dof_coordinates()[:, :d].T, 1e-30, order="C")
        self.rate_points = self.nodes.copy()
        # Where the pivot is zero a ratio moves infinitely fast, and says nothing of its species'
        # content. So within the pivot's first interval, ratios take it to be at the interval's end.
        pivot, ratios = space.coordinates.pivot, list(space.coordinates.ratios)
        least = space.nodes[pivot][1] if space.nodes else 0.0
        self._axes = fem.Constant(mesh, space.coordinates.divisors(d)), fem.Constant(mesh, least)
        self.rate_points[ratios] *= np.maximum(self.nodes[pivot], least)
        points = push_forward(space.ghosted_frames, space.element.quadrature(self._quadrature)[0])
        points = space.coordinates.to_contents(points.reshape(-1, d))
        self.division_points = np.ascontiguousarray(points.T)
        # Daughters never leave that interval, so high contents would stay high, and might trap the
        # cells or multiply them. It is nearly empty, and its cells act as if they held at most the
        # means.
        lowest = np.ix_(ratios, self.nodes[pivot] < 0.99 * least)
        self.rate_points[lowest] = np.minimum(self.rate_points[lowest], 1 / domain[ratios, None])
        lowest = np.ix_(ratios, points[:, pivot] < least)
        self.division_points[lowest] = np.minimum(points.T[lowest], 1 / domain[ratios, None])
        self._per_moment = np.repeat(1 / space.scale, space.element.size)

        self.diffusive = self.has_gradients = self.has_source = False
        self.is_linear = True  # in the density, at fixed means
        # Writing and hashing the forms costs more than the rest of a small mesh. So those without
        # users' terms are written once, on a template.
        self._template = None
        if model and not model.terms:
            self._template = _template(d, degree, not space.element.is_box)
        if self._template is None:
            self._compiled: dict[object, fem.forms.CompiledForm] = {}
            self._symbols = s = self._make_symbols()
            self._local, self._integrals = weak_form.local_terms(s), weak_form.integrals(s)
        if model and model.terms:
            self._add_terms(model)

    def _at_quadrature_points(self, shape: tuple[int, ...]) -> fem.FunctionSpace:
        cell = self.space.element.cell
        element = basix.ufl.quadrature_element(cell, shape, degree=self._quadrature)
        return fem.functionspace(self.space.mesh, element)

    def _make_symbols(self) -> weak_form.Symbols:
        mesh, functions = self.space.mesh, self.space.functions
        dx, dS, ds = (
            ufl.Measure(name, mesh, BATCH, metadata={"quadrature_degree": self._quadrature})
            for name in ("dx", "dS", "ds")
        )
        g, v, given = self.g, ufl.TestFunction(functions), self.inputs
        xi, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        a, nu, contents = weak_form.along_axes(given.a, given.nu, xi, *self._axes)
        rates = given.gamma, given.k, given.axis, given.inherited, self.mu
        return weak_form.Symbols(g, v, a, *rates, nu, xi, contents, n, dx, dS, ds)

    def _add_terms(self, model: CellModel) -> None:
        """Testing the terms with 1 and the contents gives their effect on number and contents."""
        s = self._symbols
        mean = ufl.as_vector([ufl.exp(log) for log in self.inputs.log_mean])
        found = user_terms(model, s, mean, self.inputs.box, self.parameters)
        terms, self.has_gradients, self.has_source, self.is_linear = found
        self.parameters = {k: v for k, v in self.parameters.items() if v in terms.constants()}
        tests = [one(s.v), *s.contents]
        self._local += terms
        self._integrals += [s.g * test * s.dx for test in tests]
        self._integrals += [ufl.replace(terms, {s.v: test}) for test in tests]
        self.diffusive = bool(terms.integrals_by_type("interior_facet"))

    def set_density(self, moments: np.ndarray) -> None:
        self.g.x.array[: self.space.size] = moments * self._per_moment
        self.g.x.scatter_forward()

    # Each of these is compiled when it is first used.

    @cached_property
    def local(self) -> Vector:
        return self._vector(lambda a: a._local)

    @cached_property
    def division(self) -> Vector:
        return self._vector(lambda a: weak_form.division(a._symbols))

    @cached_property
    def integrals(self) -> Vector:
        return self._vector(lambda a: a._by_cell(a._integrals))

    @cached_property
    def outflows(self) -> Vector:
        """The flux through each species' upper face, then what would leave through each lower."""

        def form(a: Assembly) -> ufl.Form:
            s = a._symbols
            faces = [ufl.max_value(sign * n, 0) for sign in (1, -1) for n in s.n]
            return a._by_cell([face * weak_form.outward_flux(s) * s.ds for face in faces])

        return self._vector(form)

    @cached_property
    def escapes(self) -> Vector:
        """The outflow of 1, of each scaled content c_i, and of each c_i c_j."""
        return self._vector(lambda a: a._escaping(a._symbols))

    @cached_property
    def flight_escapes(self) -> Vector:
        return self._vector(lambda a: a._escaping(weak_form.in_flight(a._symbols)))

    def _escaping(self, s: weak_form.Symbols) -> ufl.Form:
        powers = 1, *s.contents, *(c * k for c in s.contents for k in s.contents)
        return self._by_cell([power * weak_form.outflow(s) * s.ds for power in powers])

    @cached_property
    def bursts(self) -> Vector:
        return self._vector(lambda a: weak_form.bursts(a._symbols))

    @cached_property
    def burst_matrix(self) -> Matrix:
        return self._matrix(lambda a: ufl.derivative(weak_form.bursts(a._symbols), a.g))

    def flight_matrix(self) -> Matrix:
        flight = weak_form.in_flight
        return self._matrix(lambda a: ufl.derivative(weak_form.transport(flight(a._symbols)), a.g))

    @cached_property
    def local_slopes(self) -> Vector:
        """The derivatives by each ln⟨x_j⟩, then by each ν_j."""
        return self._vector(lambda a: a._side_by_side(a._slopes(a._local)))

    @cached_property
    def division_slopes(self) -> Vector:
        return self._vector(lambda a: a._side_by_side(a._by_means(weak_form.division(a._symbols))))

    @cached_property
    def integral_slopes(self) -> Vector:
        """Each integral's derivatives by each ln⟨x_j⟩."""
        return self._vector(lambda a: a._by_cell([*chain(*map(a._by_means, a._integrals))]))

    @cached_property
    def local_matrix(self) -> Matrix:
        return self._matrix(lambda a: ufl.derivative(a._local, a.g))

    @cached_property
    def division_matrix(self) -> Matrix:
        return self._matrix(lambda a: ufl.derivative(weak_form.division(a._symbols), a.g))

    @cached_property
    def _integral_gradients(self) -> Vector:
        def form(a: Assembly) -> ufl.Form:
            gradients = [ufl.derivative(i, a.g, a._symbols.v) for i in a._integrals]
            return a._side_by_side(list(map(expand_derivatives, gradients)))

        return self._vector(form)

    def integral_rows(self) -> np.ndarray:
        """The gradients of the integrals with respect to the moments."""
        return self._integral_gradients() * self._per_moment

    def _side_by_side(self, forms: list[ufl.Form]) -> ufl.Form:
        """One form with a component for each of these, since each assembly has its own cost."""
        element = basix.ufl.blocked_element(self.space.element.ufl, (len(forms),))
        tests = ufl.TestFunction(fem.functionspace(self.space.mesh, element))
        pairs = zip(forms, tests, strict=True)
        parts = [_replace(form, {self._symbols.v: test}).integrals() for form, test in pairs]
        return ufl.Form([integral for part in parts for integral in part])

    def _by_cell(self, integrals: list[ufl.Form]) -> ufl.Form:
        """One form for the part of each integral in each cell."""
        cells = fem.functionspace(self.space.mesh, ("DG", 0, (len(integrals),)))
        parts = []
        for form, test in zip(integrals, ufl.TestFunction(cells), strict=True):
            for integral in form.integrals():
                weight = ufl.avg(test) if integral.integral_type() == "interior_facet" else test
                parts.append(integral.reconstruct(weight * integral.integrand()))
        return ufl.Form(parts)

    def _by_means(self, form: ufl.Form) -> list[ufl.Form]:
        return self._slopes(form)[: self.space.d]

    def _slopes(self, form: ufl.Form) -> list[ufl.Form]:
        """The derivatives by each ln⟨x_j⟩ and each ν_j, through ε: UFL takes none by a Constant."""
        epsilon, given = ufl.variable(fem.Constant(self.space.mesh, 0.0)), self.inputs
        units = [ufl.unit_vector(j, self.space.d) for j in range(self.space.d)]
        changes = [
            {
                given.a: self.a_slopes[j, :],
                given.gamma: self.gamma_slopes[j],
                given.log_mean: unit,
                given.box: self.box_slopes[j] * unit,
            }
            for j, unit in enumerate(units)
        ] + [{given.nu: unit} for unit in units]
        moved = [{x: x + epsilon * dx for x, dx in change.items()} for change in changes]
        return [ufl.diff(_replace(form, mapping), epsilon) for mapping in moved]

    def _vector(self, write: "Callable[[Assembly], ufl.Form]") -> Vector:
        return Vector(self._form(write), self.space)

    def _matrix(self, write: "Callable[[Assembly], ufl.Form]") -> Matrix:
        return Matrix(self._form(write), self.space)

    def _form(self, write: "Callable[[Assembly], ufl.Form]") -> list[fem.Form]:
        """The form that `write` makes of the template, with this mesh's coefficients."""
        source, space = self._template or self, self.space
        if space.comm.allreduce(write.__code__ not in source._compiled):
            source._compiled[write.__code__] = compile_form(write(source), space.comm)
        compiled = source._compiled[write.__code__]
        form = compiled.ufl_form
        values = {x: x for x in (*form.coefficients(), *form.constants())}
        values |= dict(zip(source._coefficients, self._coefficients, strict=True))
        spaces = [self._space_of(v.ufl_element()) for v in form.arguments()]
        return [
            fem.create_form(compiled, spaces, space.mesh, batch, values, values)
            for batch in self._batches
        ]

    def _space_of(self, element: Any) -> fem.FunctionSpace:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.space.mesh, element)
        return self._spaces[element]

    @property
    def _coefficients(self) -> tuple:
        return *self.inputs, self.g, self.mu, self.a_slopes, self.gamma_slopes, *self._axes


@cache
def _template(d: int, degree: int, triangles: bool) -> Assembly:
    nodes = ((0.0, 1.0),) * d
    space = Space(grid_mesh(MPI.COMM_SELF, nodes, triangles=triangles), MPI.COMM_SELF, nodes)
    return Assembly(space, None, np.ones(d), degree)


def _replace(form: ufl.Form, mapping: dict) -> ufl.Form:
    """`ufl.replace` without expanding the derivatives, which is slow and FFCx does anyway."""
    return map_integrand_dags(Replacer(mapping), form)
