"""The upwind scheme: the population balance on a grid, as a system for the solvers."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._measures import CONTENTS
from .._model import CellModel
from .._model.expression import NUMBER
from .._model.surroundings import coordinates_of, shared_coordinates
from .._solvers import FieldOperator, Jacobian, split
from .coefficients import Coefficients
from .discretisation import Discretisation, Solution
from .frame import Frame
from .grid import Grid
from .measures import Measures
from .moving_balance import Balance
from .moving_density import MovingDensity
from .operator import UpwindOperator
from .physics import processes_of
from .physics.process import OnMesh
from .rate_points import RatePoints
from .space import Space
from .subdomains import Subdomains
from .unknowns import far_weights

_STEP = 1e-5  # of central differences, in coordinates
_LEAST_IN_TIME = 1e-12  # the fraction down to which time steps follow a state


class Upwind(Discretisation):
    """On one mesh and domain, for a model with any parameter values."""

    continuous: ClassVar[bool] = False  # and zero on the boundary, where cells vanish uncounted
    rate_degree: ClassVar[int] = 2
    on_triangles: ClassVar[bool] = False  # always, and not only where a grid asks for them

    def __init__(
        self,
        space: Space,
        model: CellModel,
        domain: ArrayLike,
        fineness: float = 1,
    ) -> None:
        self.space, self.domain = space, np.asarray(domain, dtype=float)
        self.comm, self.size, self.d = space.comm, space.size, space.d
        self.dofs = space.total_elements * space.element.size
        self.measures, shape = Measures(space), (fineness, CONTENTS, not space.element.is_box)
        self.placement = Grid(space.nodes or (), tuple(self.domain.tolist()), *shape)
        weights = far_weights((space.centres * self.domain).max(axis=1))
        self.weights = weights.repeat(space.element.size)

        mesh = OnMesh(Coefficients(space, self.rate_degree), Subdomains(space))
        processes = [kind(mesh, model) for kind in processes_of(model)]
        self._balance = Balance(mesh, processes, self.continuous)
        self._points = RatePoints(mesh.coefficients)
        self._latest: tuple[np.ndarray, Frame] | None = None
        self.declare(self._balance.unknowns)
        self.is_linear = all(process.is_linear for process in processes)

    def box(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return self.domain * self.mean(u, model)

    def centred(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        """The box moves with the means, and carries the density along."""
        own, u = self.density(u, model).own_mean, u.copy()
        self.parts(u).log_mean[:] = np.log(own)
        return u

    def solution(self, moments: np.ndarray, mean: np.ndarray, model: CellModel) -> Solution:
        """With this density, these means and the model's surroundings, and what follows."""
        shared = shared_coordinates(model)
        u = self.project(self.unknowns.joined(moments, log_mean=np.log(mean), **shared))
        return Solution(self, self.consistent(u, model), model)

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return self._balance.residual(self._frame(u, model))

    def sizes(self, field: np.ndarray) -> np.ndarray | float:
        """Each state has its own, as a rare one may outlive the others."""
        if (space := self.space).layers == 1:
            return super().sizes(field)
        squares = space.by_state((space.by_element(field) ** 2).sum(axis=1))
        return space.weighted(
            np.ones(space.size), np.sqrt(squares + _LEAST_IN_TIME**2 * squares.sum())
        )

    def consistent(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        # An average that the cells feel changes the integrals, among them the averages after it.
        parts = model.definition
        for _ in range(1 + (len(parts.counted) if model.terms else parts.passes)):
            u = np.append(split(u, self.size)[0], self._balance.consistent(self._frame(u, model)))
        return u

    def jacobian(self, u: np.ndarray, model: CellModel) -> Jacobian:
        return self.bordered(self.field_operator(u, model), u, model)

    def held(self, u: np.ndarray, model: CellModel) -> FieldOperator:
        return self.field_operator(u, model)

    def field_operator(self, u: np.ndarray, model: CellModel) -> UpwindOperator:
        """The Jacobian at fixed scalars."""
        return self._balance.operator(self._frame(u, model))

    def bordered(self, operator: UpwindOperator, u: np.ndarray, model: CellModel) -> Jacobian:
        jacobian = self._balance.jacobian(self._frame(u, model), operator)
        for index in self._felt(model):
            columns = split(self._by_shared(u, model, index), self.space.size)
            jacobian.columns[index], jacobian.corner[:, index] = columns
        return replace(jacobian, weights=self.weights)

    def without_own_modes(self, jacobian: Jacobian, moments: np.ndarray) -> Jacobian:
        """With the equations for ν and μ replaced by what they restore: the means, and ∫g = 1."""
        slots, rows, corner = self.unknowns.slots, jacobian.rows.copy(), jacobian.corner.copy()
        rows[slots["mu"]], rows[slots["nu"]] = moments[0], moments[1:]
        corner[slots["mu"]] = corner[slots["nu"]] = 0
        return replace(jacobian, rows=rows, corner=corner)

    def _by_shared(self, u: np.ndarray, model: CellModel, index: int) -> np.ndarray:
        """∂F by a scalar that any rate or term may use, so by differences, as for a parameter."""
        place, ends = self.size + index, []
        middle, step = u[place], _STEP
        for zero in coordinates_of(model, np.zeros(len(model.definition.levels)))[
            index : index + 1
        ]:
            step *= np.clip(middle - zero, 1e-3, 1)  # since no cell feels less than zero
            middle = max(middle, zero + step)
        for value in middle - step, middle + step:
            moved = u.copy()
            moved[place] = value
            ends.append(self._balance.residual(self._new_frame(moved, model)))
        return (ends[1] - ends[0]) / (2 * step)

    def density(self, u: np.ndarray, model: CellModel) -> MovingDensity:
        at = self._frame(u, model)
        return MovingDensity(at, self._balance, self.measures, self.placement, self.continuous)

    def _frame(self, u: np.ndarray, model: CellModel) -> Frame:
        """The latest is kept, as a residual, a Jacobian and measures often share their unknowns."""
        latest = self._latest
        same = latest and latest[1].model.equals(model) and np.array_equal(latest[0], u)
        if latest and not self.comm.allreduce(not same):
            return latest[1]
        self._latest = latest = None  # before its successor needs the memory
        u = u.copy()
        self._latest = u, (at := self._new_frame(u, model))
        return at

    def _new_frame(self, u: np.ndarray, model: CellModel) -> Frame:
        balance, model = self._balance, self.surrounded(u, model)
        place = self.parts(self.embed(u)), self.domain
        at = Frame(balance.assembly, self._points, model, *place, balance.written_slots)
        for process in balance.processes:
            at.values |= process.coefficients(at)
        return at

    def _felt(self, model: CellModel) -> list[int]:
        """The indices, among the scalars, of what the cells share and feel, but for the means."""
        parts, found = model.definition, []
        symbols = {"medium": parts.medium, "averages": parts.averages}
        symbols["fractions"] = parts.fractions
        symbols["log_number"] = (NUMBER,) if parts.counts and parts.uses_number else ()
        for scalar, names in symbols.items():
            for offset, name in enumerate(names):
                if model.terms or name in parts.felt:
                    found.append(self.unknowns.slots[scalar].start + offset)
        return found
