"""The weak form and its derivatives, compiled and assembled on one space.

The rates reach the forms as coefficients, so one compilation serves every network with the same
number of species, and no rate is evaluated twice at a point.
"""

from functools import cached_property
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI

from .._cache import cache_folder, compiling, require_compiler
from .._model.model import Model
from .._parallel import on_root
from . import weak_form
from .element import push_forward, scale
from .matrices import Blocks
from .space import Space
from .terms import one, user_terms

_DEGREE = 5  # exact for quadratic rates on triangles


class Inputs:
    """What the forms depend on besides the density, or a change in it."""

    def __init__(self, rates: fem.FunctionSpace, division: fem.FunctionSpace) -> None:
        self.a, self.gamma = fem.Function(rates), fem.Function(division)
        self.log_mean, self.nu = (fem.Constant(rates.mesh, np.zeros(rates.value_size)) for _ in "12")

    def __iter__(self) -> Any:
        return iter((self.a, self.gamma, self.log_mean, self.nu))


class Assembly:
    """Collective throughout. Set the inputs, then assemble."""

    def __init__(self, space: Space, model: Model, domain: np.ndarray) -> None:
        self.space, mesh, d = space, space.mesh, space.d
        rates = fem.functionspace(mesh, ("Lagrange", 2, (d,)))
        quadrature = basix.ufl.quadrature_element(space.element.cell, degree=_DEGREE)
        division = fem.functionspace(mesh, quadrature)
        self.inputs, self.change = Inputs(rates, division), Inputs(rates, division)
        self.moments, self.mu = fem.Function(space.functions), fem.Constant(mesh, 0.0)
        self.parameters = {
            name: fem.Constant(mesh, float(value))
            for name, value in model.parameters.items()
            if np.isscalar(value)
        }

        # Rates such as x·log(x) have no value on the axes, only a limit.
        self.rate_points = np.maximum(rates.tabulate_dof_coordinates()[:, :d].T, 1e-30, order="C")
        points = push_forward(space.ghosted_frames, space.element.quadrature(_DEGREE)[0])
        self.division_points = np.ascontiguousarray(points.reshape(-1, d).T)
        self._volume = fem.Function(fem.functionspace(mesh, ("DG", 0)))
        self._volume.x.array[:] = scale(space.ghosted_frames)

        self._symbols = s = self._make_symbols()
        self._local, self._integrals = weak_form.local_terms(s), weak_form.integrals(s)
        self.diffusive = False
        if model.terms:
            self._add_terms(model, domain)

    def _make_symbols(self) -> weak_form.Symbols:
        mesh, functions = self.space.mesh, self.space.functions
        dx, dS, ds = (
            ufl.Measure(name, mesh, metadata={"quadrature_degree": _DEGREE})
            for name in ("dx", "dS", "ds")
        )
        g, v, given = ufl.Coefficient(functions), ufl.TestFunction(functions), self.inputs
        xi, n = ufl.SpatialCoordinate(mesh), ufl.FacetNormal(mesh)
        return weak_form.Symbols(g, v, given.a, given.gamma, self.mu, given.nu, xi, n, dx, dS, ds)

    def _add_terms(self, model: Model, domain: np.ndarray) -> None:
        """Testing the terms with 1 and ξ_i gives their effect on number and contents."""
        s = self._symbols
        mean = ufl.as_vector([ufl.exp(log) for log in self.inputs.log_mean])
        box = ufl.elem_mult(fem.Constant(self.space.mesh, domain), mean)
        terms = user_terms(model, s, mean, box, self.parameters)
        tests = [one(s.v), *s.xi]
        self._local += terms
        self._integrals += [s.g * test * s.dx for test in tests]
        self._integrals += [ufl.replace(terms, {s.v: test}) for test in tests]
        self.diffusive = bool(terms.integrals_by_type("interior_facet"))

    def set_density(self, moments: np.ndarray) -> None:
        self.moments.x.array[: self.space.size] = moments
        self.moments.x.scatter_forward()

    # Each of these is compiled when it is first used.

    @cached_property
    def local(self) -> "Vector":
        return self._vector(self._local)

    @cached_property
    def division(self) -> "Vector":
        return self._vector(weak_form.division(self._symbols))

    @cached_property
    def integrals(self) -> "Vector":
        return self._vector(self._by_cell(self._integrals))

    @cached_property
    def outflows(self) -> "Vector":
        """Through the upper face of each species, then through the lower ones."""
        s = self._symbols
        faces = [ufl.max_value(sign * n, 0) for sign in (1, -1) for n in s.n]
        return self._vector(self._by_cell([face * weak_form.outflow(s) * s.ds for face in faces]))

    @cached_property
    def local_change(self) -> "Vector":
        return self._vector(self._changed(self._local))

    @cached_property
    def division_change(self) -> "Vector":
        return self._vector(self._changed(weak_form.division(self._symbols)))

    @cached_property
    def integrals_change(self) -> "Vector":
        return self._vector(self._changed(self._by_cell(self._integrals)))

    @cached_property
    def local_matrix(self) -> "Matrix":
        return self._matrix(self._local)

    @cached_property
    def division_matrix(self) -> "Matrix":
        return self._matrix(weak_form.division(self._symbols))

    @cached_property
    def integral_rows(self) -> "Vector":
        """The gradients of the integrals with respect to the moments, side by side."""
        element = basix.ufl.blocked_element(self.space.element.ufl, (len(self._integrals),))
        tests = ufl.TestFunction(fem.functionspace(self.space.mesh, element))
        pairs = zip(self._integrals, tests, strict=True)
        rows = [ufl.derivative(self._in_moments(i), self.moments, test) for i, test in pairs]
        return self._vector(sum(rows))

    def _by_cell(self, integrals: list[ufl.Form]) -> ufl.Form:
        """One form for the part of each integral in each cell, since each assembly has a cost."""
        cells = fem.functionspace(self.space.mesh, ("DG", 0, (len(integrals),)))
        parts = []
        for form, test in zip(integrals, ufl.TestFunction(cells), strict=True):
            for integral in form.integrals():
                weight = ufl.avg(test) if integral.integral_type() == "interior_facet" else test
                parts.append(integral.reconstruct(weight * integral.integrand()))
        return ufl.Form(parts)

    def _changed(self, form: ufl.Form) -> ufl.Form:
        """The derivative along `self.change`. UFL differentiates by no Constant, hence ε."""
        epsilon = ufl.variable(fem.Constant(self.space.mesh, 0.0))
        moved = {x: x + epsilon * dx for x, dx in zip(self.inputs, self.change, strict=True)}
        return ufl.diff(ufl.replace(form, moved), epsilon)

    def _in_moments(self, form: ufl.Form) -> ufl.Form:
        if self._symbols.g not in form.coefficients():
            return form
        return ufl.replace(form, {self._symbols.g: self.moments / self._volume})

    def _vector(self, form: ufl.Form) -> "Vector":
        return Vector(_compile(self._in_moments(form), self.space.comm), self.space)

    def _matrix(self, form: ufl.Form) -> "Matrix":
        derivative = ufl.derivative(self._in_moments(form), self.moments)
        return Matrix(_compile(derivative, self.space.comm), self.space)


class Vector:
    """A linear form. Calling it gives the owned entries, with one column per component."""

    def __init__(self, form: fem.Form, space: Space) -> None:
        self._form, self._space = form, space
        dofmap = form.function_spaces[0].dofmaps[0]
        self._vector = la.vector(dofmap.index_map, dofmap.index_map_bs)
        self._owned = dofmap.index_map.size_local

    def __call__(self) -> np.ndarray:
        array = self._vector.array
        array[:] = 0
        fem.assemble_vector(array, self._form)
        self._vector.scatter_reverse(la.InsertMode.add)
        return array.reshape(-1, self._vector.block_size)[: self._owned].T.copy()

    def total(self) -> np.ndarray:
        return self._space.sum(self().sum(axis=1))


class Matrix:
    """A bilinear form. Calling it gives the owned rows, with columns numbered across ranks."""

    def __init__(self, form: fem.Form, space: Space) -> None:
        self._form, self._matrix, self._cells = form, fem.create_matrix(form), space.cells
        width = self._width = space.element.size
        starts = self._matrix.indptr[: space.size + 1 : width] // width  # in runs of one width
        counts = np.diff(starts) // width
        rows = np.repeat(np.arange(space.cells), counts)
        first = starts[rows] + np.arange(len(rows)) - (starts[rows] // width)
        dofs = self._matrix.indices[first * width]
        columns = self._matrix.index_map(1).local_to_global(dofs) // width
        order = np.lexsort((columns, rows))
        self._rows, self._columns = rows, columns[order]
        self._runs = first[order, None] + counts[rows, None] * np.arange(width)

    def __call__(self) -> Blocks:
        self._matrix.data[:] = 0
        fem.assemble_matrix(self._matrix, self._form)
        self._matrix.scatter_reverse()
        data = self._matrix.data.reshape(-1, self._width).take(self._runs, axis=0)
        return Blocks(data, self._rows, self._columns, self._cells)


def _compile(form: ufl.Form, comm: MPI.Intracomm) -> fem.Form:
    """Rank 0 compiles under a lock that dies with it; the others then find the code cached."""

    def options() -> dict:
        return {"cache_dir": cache_folder() / "forms", "cffi_extra_compile_args": ["-O3"]}

    def build() -> None:
        require_compiler()
        with compiling(options()["cache_dir"]):
            fem.compile_form(MPI.COMM_SELF, form, {"scalar_type": np.float64}, options())

    on_root(comm, build)
    return fem.form(form, jit_options=options(), jit_comm=MPI.COMM_SELF)
