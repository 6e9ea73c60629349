"""Assembling named forms on one mesh. Each is compiled when it is first used."""

from collections.abc import Callable, Hashable, Mapping
from functools import cache
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI

from .coefficients import Coefficients
from .forms import Matrix, Vector, batches, compile_form
from .matrices import Blocks
from .mesh import grid_mesh
from .space import Space

type Writer = Callable[[Coefficients], ufl.Form]
type Values = Mapping[str, Any]  # of coefficients, by name

# Writing and hashing a form costs more than the rest of a small mesh. So forms are written once,
# on a template, and kept by the template, their `key` and their name.
_COMPILED: dict[tuple[Coefficients, Hashable, str], fem.forms.CompiledForm] = {}


class Assembly:
    """Collective throughout. Every call is given all the values that its form depends on.

    Assemblies of the same `key` have the same `writers`. With no key, the forms are this one's own.
    """

    def __init__(
        self,
        coefficients: Coefficients,
        writers: Mapping[str, Writer],
        key: Hashable | None,
        continuous: bool,
    ) -> None:
        space = self.space = coefficients.space
        self.coefficients, self._writers, self._key = coefficients, writers, key
        self._batches = batches(space, continuous)
        self._spaces = {space.element.ufl: space.functions}
        self._bound: dict[str, tuple[Any, list[str]]] = {}

    def vector(self, name: str, values: Values) -> np.ndarray:
        """The owned entries of a linear form, with a row for each component."""
        return self._loaded(name, values)()

    def total(self, name: str, values: Values) -> np.ndarray:
        """The sum of each component over all ranks."""
        return self._loaded(name, values).total()

    def matrix(self, name: str, values: Values) -> Blocks:
        return self._loaded(name, values)()

    def forget(self, name: str) -> None:
        """Free a form that is needed only once."""
        del self._bound[name]

    def _loaded(self, name: str, values: Values) -> Any:
        if name not in self._bound:
            self._bound[name] = self._bind(name)
        assembler, needed = self._bound[name]
        for coefficient in needed:
            self.coefficients.hold(coefficient, values[coefficient])
        return assembler

    def _bind(self, name: str) -> tuple[Vector | Matrix, list[str]]:
        """The form with this mesh's coefficients, and the names of those that it has."""
        source, compiled = self._compiled(name)
        form, own = compiled.ufl_form, self.coefficients
        terminals = {x: x for x in (*form.coefficients(), *form.constants())}
        needed = [key for key, x in source.named.items() if x in terminals]
        terminals |= {source[key]: own[key] for key in needed}
        spaces = [self._space_of(v.ufl_element()) for v in form.arguments()]
        if len(spaces) == 2:
            spaces = [self.space.in_blocks] * 2
        forms = [
            fem.create_form(compiled, spaces, self.space.mesh, batch, terminals, terminals)
            for batch in self._batches
        ]
        return (Vector if len(spaces) == 1 else Matrix)(forms, self.space), needed

    def _compiled(self, name: str) -> tuple[Coefficients, fem.forms.CompiledForm]:
        """The form, and the coefficients in which it is written."""
        space, write = self.space, self._writers[name]
        if self._key is None:
            return self.coefficients, compile_form(write(self.coefficients), space.comm)
        template = _template(space.d, self.coefficients.degree, not space.element.is_box)
        key = template, self._key, name
        if space.comm.allreduce(key not in _COMPILED):
            _COMPILED[key] = compile_form(write(template), space.comm)
        return template, _COMPILED[key]

    def _space_of(self, element: Any) -> fem.FunctionSpace:
        if element not in self._spaces:
            self._spaces[element] = fem.functionspace(self.space.mesh, element)
        return self._spaces[element]


@cache
def _template(d: int, degree: int, triangles: bool) -> Coefficients:
    nodes = ((0.0, 1.0),) * d
    space = Space(grid_mesh(MPI.COMM_SELF, nodes, triangles=triangles), MPI.COMM_SELF, nodes)
    return Coefficients(space, degree)
