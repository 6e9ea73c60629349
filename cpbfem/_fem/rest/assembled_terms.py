"""Users' terms on a grid at rest. They may couple the axes, so they get a mesh of their own."""

from collections.abc import Iterator
from functools import cached_property, lru_cache
from math import prod
from typing import Any, NamedTuple

import numpy as np
import ufl
from dolfinx import fem
from mpi4py import MPI
from petsc4py import PETSc
from scipy import sparse

from ..._measures import CONTENTS, Coordinates
from ..._model import CellModel
from ..._model.evaluation import Values
from ..._model.expression import mean_of
from .. import weak_form
from ..element import BOXES
from ..forms import compile_form
from ..mesh import grid_mesh
from ..meshing.sharpness import Sharp
from ..terms import Terms, check_time, symbols_of, user_terms
from .axis import Axis
from .lines import OFFSETS, collocated, measures
from .tensor_grid import TensorGrid

_INTERVALS = {1: 40_000, 2: 200, 3: 24}  # of the grid on which sources are sought
_RANGE = 1e-3, 1e4  # of the usual contents
_LEVELS = np.array(
    [1e-3, 0.02, 0.16, 0.5, 0.84, 0.98, 0.999]
)  # quantiles that get an interval each


class _Forms(NamedTuple):
    action: Any
    matrix: Any
    g: Any
    constants: dict[str, Any]  # by the symbols that they stand for
    needed: set[str]
    terms: Terms


class _Key:
    """Stands for the models that have the same forms."""

    def __init__(self, model: CellModel, coordinates: Coordinates) -> None:
        self.model, self.coordinates = model, coordinates
        self._key = model.terms, coordinates, model.definition.levels, *symbols_of(model)

    def __hash__(self) -> int:
        return hash(self._key[1:])

    def __eq__(self, other: Any) -> bool:
        return self._key[0] is other._key[0] and self._key[1:] == other._key[1:]


@lru_cache(4)
def _forms(key: _Key) -> _Forms:
    model, d = key.model, len(key.model.species)
    mesh = grid_mesh(MPI.COMM_SELF, [(0.0, 1.0)] * d)
    space, x = fem.functionspace(mesh, collocated(BOXES[d])), ufl.SpatialCoordinate(mesh)
    known = {"g": fem.Function(space), "v": ufl.TestFunction(space), "n": ufl.FacetNormal(mesh)}
    pivot, ratios = x[key.coordinates.pivot], key.coordinates.ratios
    contents = [x[i] * pivot if i in ratios else x[i] for i in range(d)]
    s = weak_form.Symbols(**known, **measures(mesh), xi=x, contents=ufl.as_vector(contents))
    means, states = list(map(mean_of, model.species)), model.definition.states
    constants = {name: fem.Constant(mesh, 0.0) for name in (*symbols_of(model), *means, *states)}
    mean, box = ufl.as_vector([constants[name] for name in means]), ufl.as_vector([1] * d)
    terms = user_terms(model, s, mean, box, constants, {x: constants[x] for x in states})
    form = terms.form
    needed = {name for name, one in constants.items() if one in form.constants()}
    slope = ufl.algorithms.expand_derivatives(ufl.derivative(form, s.g))
    matrix = None if slope.empty() else compile_form(slope, MPI.COMM_SELF)
    return _Forms(compile_form(form, MPI.COMM_SELF), matrix, s.g, constants, needed, terms)


def terms_of(model: CellModel) -> Terms:
    return _forms(_Key(model, CONTENTS)).terms


class UserTerms:
    """Collective throughout. Each rank's mesh is its slab, and an element more on either side."""

    def __init__(self, grid: TensorGrid, model: CellModel) -> None:
        self._grid, self._states = grid, model.definition.states
        self._forms = _forms(_Key(model, grid.coordinates))
        check_time(model, self._forms.needed)
        first, *others = grid.axes
        low, high = max(grid.slab.start - 3, 0), min(grid.slab.stop + 3, first.size)
        self._own = slice(grid.slab.start - low, grid.slab.stop - low)
        self._shape = (high - low, *grid.shape[1:-1])
        layer = prod(grid.shape[1:])
        self._whole = PETSc.Vec().createMPI((grid.size, grid.dofs), comm=grid.comm)
        self._near = PETSc.Vec().createSeq((high - low) * layer)
        wanted = PETSc.IS().createStride(self._near.size, low * layer, 1, comm=MPI.COMM_SELF)
        self._scatter = PETSc.Scatter().create(self._whole, wanted, self._near, None)

        edges = first.edges[low // 3 : high // 3 + 1]
        self._mesh = grid_mesh(
            MPI.COMM_SELF, [x.tolist() for x in (edges, *(one.edges for one in others))]
        )
        self._space = fem.functionspace(self._mesh, collocated(BOXES[grid.d]))
        self._g, x = fem.Function(self._space), self._space.tabulate_dof_coordinates().T
        self._at = [
            np.searchsorted(axis.cuts, xi) - 1 for axis, xi in zip(grid.axes, x, strict=False)
        ]
        self._volumes = np.prod([a.weights[i] for a, i in zip(grid.axes, self._at, strict=True)], 0)
        self._at[0] -= low
        self._low = low
        self._constants = {name: fem.Constant(self._mesh, 0.0) for name in self._forms.needed}

    def change(self, model: CellModel, values: Values, masses: np.ndarray) -> np.ndarray:
        change = np.empty((*self._shape, self._grid.states))
        for state in self._each_state(model, values, masses):
            change[*self._at, state] = fem.assemble_vector(self._action).array
        return change[self._own]

    def bands(
        self, model: CellModel, values: Values, masses: np.ndarray
    ) -> tuple[list[Any], np.ndarray]:
        """Of their derivative: what moves cells along each axis, and what acts in place.

        What moves cells along several axes at once is left out.
        """
        grid = self._grid
        bands = np.zeros((grid.d, len(OFFSETS), *self._shape, grid.states))
        in_place = np.zeros(bands.shape[2:])
        for state in self._each_state(model, values, masses) if self._forms.matrix else ():
            entries = fem.assemble_matrix(self._bilinear).to_scipy().tocoo()
            data = entries.data / self._volumes[entries.col]
            columns = np.array(self._at)[:, entries.col]
            offsets = columns - np.array(self._at)[:, entries.row]
            np.add.at(in_place[..., state], tuple(columns), data)
            for axis in range(grid.d):
                along = (offsets[axis] != 0) & (np.count_nonzero(offsets, axis=0) == 1)
                bands[axis, offsets[axis, along] - OFFSETS[0], *columns[:, along], state] = data[
                    along
                ]
        bands[:, -OFFSETS[0]] = -bands.sum(axis=1)  # since motion keeps the cells
        return [self._matrix(bands[i][:, self._own], i) for i in range(grid.d)], in_place[self._own]

    def derivative(
        self, model: CellModel, values: Values, masses: np.ndarray
    ) -> Iterator[tuple[tuple[Any, ...], tuple[Any, ...], np.ndarray]]:
        """This rank's entries for each state, with rows and columns as indices of the grid."""
        at = np.array(self._at)
        is_own = (self._own.start <= at[0]) & (at[0] < self._own.stop)
        at[0] += self._low
        for state in self._each_state(model, values, masses) if self._forms.matrix else ():
            entries = fem.assemble_matrix(self._bilinear).to_scipy().tocoo()
            is_felt = self._forms.terms.is_linear | (self._g.x.array > 0)
            kept = is_own[entries.row] & is_felt[entries.col]
            rows, columns = entries.row[kept], entries.col[kept]
            data = entries.data[kept] / self._volumes[columns]
            yield (*at[:, rows], state), (*at[:, columns], state), data

    def _matrix(self, bands: np.ndarray, axis: int) -> sparse.dia_array:
        data = np.array([self._grid.lines(band, axis).ravel() for band in bands])
        return sparse.dia_array((data, OFFSETS * self._grid.states), (data.shape[1],) * 2)

    def _each_state(self, model: CellModel, values: Values, masses: np.ndarray) -> Any:
        """Loads the coefficients for each state in turn, and gives its index."""
        self._whole.array_w[:] = masses.ravel()
        self._scatter.scatter(self._whole, self._near)
        near = self._near.array_r.reshape(*self._shape, masses.shape[-1])
        if (
            not self._forms.terms.is_linear
        ):  # or Gibbs oscillations could turn a diffusion backwards
            near = near.clip(0)
        for state in range(self._grid.states):
            own = {name: float(i == state) for i, name in enumerate(self._states)}
            known = symbols_of(model) | {**values, **own}
            for name, constant in self._constants.items():
                constant.value = known[name]
            self._g.x.array[:] = near[*self._at, state] / self._volumes
            yield state

    @cached_property
    def _action(self) -> fem.Form:
        return self._bound(self._forms.action, [self._space])

    @cached_property
    def _bilinear(self) -> fem.Form:
        return self._bound(self._forms.matrix, [self._space] * 2)

    def _bound(self, compiled: Any, spaces: list[fem.FunctionSpace]) -> fem.Form:
        constants = {one: one for one in compiled.ufl_form.constants()}
        constants |= {self._forms.constants[name]: one for name, one in self._constants.items()}
        return fem.create_form(
            compiled, spaces, self._mesh, {}, {self._forms.g: self._g}, constants
        )


def source_places(comm: Any, model: CellModel, size: np.ndarray) -> list[Sharp]:
    """Collective. For each axis, in units of the usual `size` of its contents."""
    values = model.constants() | model.surroundings
    values |= dict(zip(map(mean_of, model.species), size.tolist(), strict=True))
    line = np.r_[0, np.geomspace(*_RANGE, _INTERVALS[len(size)])]
    grid = TensorGrid(comm, [Axis(x * line) for x in size], len(model.definition.states) or 1)
    added = np.abs(
        np.nan_to_num(UserTerms(grid, model).change(model, values, np.zeros(grid.shape)))
    )
    found = []
    for axis, marginal, x in zip(grid.axes, grid.marginals(added), size, strict=True):
        below = np.r_[0, marginal.sum(axis=1).cumsum()]
        if not below[-1] > 0:
            return [Sharp()] * len(size)
        logs = np.log(np.interp(_LEVELS, below / below[-1], axis.cuts) / x)
        found.append(Sharp(np.exp((logs[1:] + logs[:-1]) / 2), np.diff(logs)))
    return found
