"""The upwind scheme: the population balance on a grid, as a system for the solvers."""

from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._model import CellModel
from .._model.expression import NUMBER
from .._model.surroundings import shared_coordinates
from .._solvers import Jacobian, split
from .anchors import Anchor
from .balance import Balance
from .coefficients import Coefficients
from .density import Density, Placement
from .discretisation import Discretisation, Solution
from .frame import Frame
from .grid import Grid
from .measures import Measures
from .operator import UpwindOperator
from .physics import processes_of
from .physics.process import OnMesh
from .physics.sink import Sink
from .rate_points import RatePoints
from .space import Space
from .subdomains import Subdomains

_STEP = 1e-5  # of central differences, in coordinates
_LEAST_IN_TIME = 1e-12  # the fraction down to which time steps follow a state
_FAR = 5  # times the mean: the content from which a cell weighs more in residuals
_FURTHEST = 300  # times that, beyond which the weights would magnify round-off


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
        anchors: tuple[Anchor, ...] = (),
        sink: tuple[tuple[float, ...], ...] = (),
    ) -> None:
        self.space, self.domain = space, np.asarray(domain, dtype=float)
        self.comm, self.size, self.d = space.comm, space.size, space.d
        self.dofs = space.total_elements * space.element.size
        self.measures, self.weights = Measures(space), _weights(space, self.domain)
        shape = fineness, space.coordinates, not space.element.is_box, sink
        grid = Grid(space.nodes or (), tuple(self.domain.tolist()), *shape)
        self.placement = Placement(grid, anchors)
        self._anchored = [anchor.axis for anchor in anchors]
        self._moves = ~np.isin(range(self.d), self._anchored)  # which axes follow their means
        self._anchor_ends = lru_cache(4)(lambda model: [a.end_in(model) for a in anchors])

        mesh = OnMesh(Coefficients(space, self.rate_degree), Subdomains(space))
        processes = [kind(mesh, model) for kind in processes_of(model)]
        if sink:
            processes.append(Sink(mesh, model, np.array(sink) / self.domain))
        self._balance = Balance(mesh, processes, self.continuous)
        self._points = RatePoints(mesh.coefficients, self.domain)
        self._latest: tuple[np.ndarray, Frame] | None = None
        self.declare(self._balance.unknowns)
        self.is_linear = all(process.is_linear for process in processes)

    def resize(self, domain: np.ndarray) -> None:
        """Let the same mesh cover another domain."""
        self.domain, self._latest = domain, None

    def domain_at(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        domain = self.domain.copy()
        if self._anchored:
            mean = np.exp(self.parts(u).log_mean)
            domain[self._anchored] = self._anchor_ends(model) / mean[self._anchored]
        return domain

    def solution(self, moments: np.ndarray, mean: np.ndarray, model: CellModel) -> Solution:
        """With this density, these means and the model's surroundings, and what follows."""
        shared = shared_coordinates(model)
        u = self.project(self.unknowns.joined(moments, log_mean=np.log(mean), **shared))
        return Solution(self, self.consistent(u, model), model)

    def residual(self, u: np.ndarray, model: CellModel) -> np.ndarray:
        return self._balance.residual(self._frame(u, model))

    def sizes(self, field: np.ndarray) -> np.ndarray | float:
        """Each state has its own, as a rare one may outlive the others."""
        if (space := self.space).sheets == 1:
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

    def jacobian(self, u: np.ndarray, model: CellModel, moving: bool = True) -> Jacobian:
        return self.bordered(self.field_operator(u, model), u, model, moving)

    def field_operator(self, u: np.ndarray, model: CellModel) -> UpwindOperator:
        """The Jacobian at fixed scalars."""
        return self._balance.operator(self._frame(u, model))

    def bordered(
        self, operator: UpwindOperator, u: np.ndarray, model: CellModel, moving: bool
    ) -> Jacobian:
        jacobian = self._balance.jacobian(self._frame(u, model), operator, self._moves & moving)
        for index in self._felt(model):
            columns = split(self._by_shared(u, model, index), self.space.size)
            jacobian.columns[index], jacobian.corner[:, index] = columns
        return replace(jacobian, weights=self.weights)

    def _by_shared(self, u: np.ndarray, model: CellModel, index: int) -> np.ndarray:
        """∂F by a scalar that any rate or term may use, so by differences, as for a parameter."""
        place, ends = self.size + index, []
        middle, step = u[place], _STEP
        if index < self.d + len(model.definition.outside):  # of which no cell feels less than zero
            step *= np.clip(middle, 1e-3, 1)
            middle = max(middle, step)
        for value in middle - step, middle + step:
            moved = u.copy()
            moved[place] = value
            ends.append(self._balance.residual(self._new_frame(moved, model)))
        return (ends[1] - ends[0]) / (2 * step)

    def density(self, u: np.ndarray, model: CellModel) -> Density:
        at = self._frame(u, model)
        return Density(at, self._balance, self.measures, self.placement, self.continuous)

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
        place = self.parts(self.embed(u)), self.domain_at(u, model), self._moves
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


def _weights(space: Space, domain: np.ndarray) -> np.ndarray | None:
    """A few cells far out may have many descendants, and much of the variance.

    So a residual that is small in numbers of cells can still move a cv or an eigenvalue far: at
    λ = 240, one of 1e-4 makes a stable toggle look unstable.
    """
    contents = space.coordinates.to_contents(space.frames.mean(axis=1)) * domain
    weights = np.clip(contents.max(axis=1) / _FAR, 1, _FURTHEST) ** 2
    return weights.repeat(space.element.size) if domain.max() > _FAR else None
