"""A population on a grid at rest: how it starts, and how it is described."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from .._fem.discretisation import Solution
from .._fem.measures import PARTS, RAREST
from .._fem.meshing import grids
from .._fem.rest import Axis, TensorGrid, fields
from .._fem.rest.binning import BinningAtRest
from .._fem.rest.transfer import transferred
from .._measures import CONTENTS, Distribution, Histogram, rebinning
from .._model import CellModel
from .._parallel import together
from .._results import Run, State, Subpopulation
from .description import BINS, with_joint
from .population import Detail
from .starts import Start

_START_INTERVALS = {1: 200, 2: 48, 3: 16}  # on which a start is sampled
_PAIRED = {"coarse": 48, "full": 240}  # bins along each of two axes whose product is binned


class Cells(NamedTuple):
    """The unknowns of `BalanceAtRest`, on their grid."""

    grid: TensorGrid
    u: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        return self.u[: self.grid.size].reshape(self.grid.shape)

    def on(self, grid: TensorGrid) -> "Cells":
        """Collective."""
        if grid is self.grid:
            return self
        return _normalised(
            grid, transferred(self.grid, self.masses, grid), self.u[self.grid.size :]
        )


def begun(comm: MPI.Intracomm, model: CellModel, start: Start) -> Cells:
    """Collective. On a grid of the start's own."""
    scalars = _scalars(model, start.levels)
    if start.state:
        return restored(comm, model, start.state, scalars)
    grid = TensorGrid(comm, _axes_for(start), len(model.definition.states) or 1)
    masses = np.stack(
        [share * _sampled(grid, cells) for share, cells in start.of_states(model)], -1
    )
    return _normalised(grid, masses, scalars)


def restored(comm: MPI.Intracomm, model: CellModel, state: State, scalars: np.ndarray) -> Cells:
    """Collective. From a state that holds its density in full."""
    assert state.field and state.domain
    return _normalised(
        *fields.masses_of(state.field, state.means * state.domain, comm, model), scalars
    )


def cells_of(solution: Solution) -> Cells:
    """Collective. From the moving frame."""
    density, model = solution.density, solution.model
    field, comm = density.space.field(density.g), density.space.comm
    scalars = _scalars(model, solution.levels)
    return _normalised(*fields.masses_of(field, density.box, comm, model), scalars)


def _scalars(model: CellModel, levels: np.ndarray) -> np.ndarray:
    named = dict(zip(model.definition.levels, levels.tolist(), strict=False))
    medium = [named[name] for name in model.definition.medium]
    return np.array([*medium, np.log(named["number"])] if model.definition.counts else medium)


def _normalised(grid: TensorGrid, masses: np.ndarray, scalars: np.ndarray) -> Cells:
    return Cells(grid, np.r_[masses.ravel() / grid.sum(masses.sum()), scalars])


def _axes_for(start: Start) -> list[Axis]:
    scaled = list(map(Histogram.stretched, start.marginals, 1 / start.centre))
    lengths = [1.1 * grids.tail(marginal, 1e-10) for marginal in scaled]
    lines = grids.fitted(scaled, lengths, _START_INTERVALS[len(scaled)], 1, CONTENTS, np.inf).lines
    return [
        Axis.empty() if is_absent else Axis(mean * line)
        for line, mean, is_absent in zip(lines, start.centre, start.is_absent, strict=True)
    ]


def _sampled(grid: TensorGrid, start: Start) -> np.ndarray:
    """Collective. The masses of one state's cells, which add up to 1."""
    places = [
        np.where(a.is_empty, x, a.points) for a, x in zip(grid.axes, start.centre, strict=True)
    ]
    points = np.array(np.broadcast_arrays(*grid.spread(places))).reshape(grid.d, -1)
    masses = together(grid.comm, lambda: start.density(points)).reshape(grid.shape[:-1])
    for weights in grid.spread([axis.weights / axis.edges[-1] for axis in grid.axes]):
        masses = masses * weights[..., 0]
    if not (total := grid.sum(masses.sum())) > 0:
        raise InputError("The start is too narrow for the mesh. Widen it.")
    return masses / total


class Describer:
    """Makes States of the cells on one grid. Collective throughout."""

    def __init__(self, grid: TensorGrid, run: Run) -> None:
        self._grid, self._run = grid, run
        self._binnings: dict[tuple[int, ...], BinningAtRest] = {}

    def __call__(self, model: CellModel, u: np.ndarray, detail: Detail, **known: Any) -> State:
        grid, parts = self._grid, model.definition
        masses, scalars = Cells(grid, u).masses, u[grid.size :]
        moments = grid.moments(masses)
        mean, covariance = central(moments.sum(axis=-1))
        mean = grid.resolved(mean)
        with np.errstate(over="ignore"):
            number = float(np.exp(scalars[-1])) if parts.counts else None
        return State(
            parameters=dict(model.parameters),
            mean=model.by_species(mean),
            cv=model.by_species(_cv(mean, covariance)),
            medium=dict(zip(parts.medium, scalars.clip(0).tolist(), strict=False)) or None,
            number=number,
            **self._states(model, masses, moments, detail) if parts.states else {},
            negative_mass=self._negative(masses),
            dofs=grid.dofs,
            domain=tuple(np.divide(grid.box, mean, out=np.ones(grid.d), where=mean > 0).tolist()),
            run=self._run,
            distribution=self._distribution(masses, mean, covariance, detail),
            field=self._field(masses, mean) if detail in ("restart", "full") else None,
            **known,
        )

    def _negative(self, masses: np.ndarray) -> float:
        return self._grid.sum(-masses.clip(max=0).sum()).item()

    def _field(self, masses: np.ndarray, mean: np.ndarray) -> Any:
        """A stored state tells its box by its means. So a species without one has no axis."""
        old = self._grid
        if mean.all():
            return fields.field_of(old, masses)
        axes = [axis if x > 0 else Axis.empty() for axis, x in zip(old.axes, mean, strict=True)]
        grid = TensorGrid(old.comm, axes, old.states)
        return fields.field_of(grid, transferred(old, masses, grid))

    def _states(
        self, model: CellModel, masses: np.ndarray, moments: np.ndarray, detail: Detail
    ) -> dict[str, Any]:
        names, shares, by_state = model.definition.states, moments[0, 0], {}
        overall = moments[0, 1:].sum(axis=-1)
        for i in np.flatnonzero(shares > RAREST):
            mean, covariance = central(moments[..., i])
            # As of a clock that has not begun to run
            mean = self._grid.resolved(np.where(mean < RAREST * overall, 0, mean))
            own = masses[..., [i]] / shares[i]
            spread = self._distribution(own, mean, covariance, detail) if detail == "full" else None
            cv = _cv(mean, covariance)
            by_state[names[i]] = Subpopulation(model.by_species(mean), model.by_species(cv), spread)
        fractions = shares.clip(0) / shares.clip(0).sum()
        return {
            "fractions": dict(zip(names, fractions.tolist(), strict=True)),
            "by_state": by_state,
        }

    def _distribution(
        self, masses: np.ndarray, mean: np.ndarray, covariance: np.ndarray, detail: Detail
    ) -> Distribution | None:
        if detail not in BINS or not (mean.any() or masses.shape[-1] < self._grid.states):
            return None
        grid, cells = self._grid, masses.sum(axis=-1, keepdims=True)
        marginals = [
            Histogram((edges,), matrix @ marginal[:, 0] / marginal.sum())
            for (edges, matrix), marginal in zip(self._bins, grid.marginals(cells), strict=True)
        ]
        for axis in grid.coordinates.ratios:
            pair = [grid.coordinates.pivot, axis]
            marginals[axis] = rebinning.product(self._joint(cells, pair, _PAIRED[detail]), 1)
        joint = self._joint(cells, list(range(grid.d)), BINS[detail][grid.d - 1])
        return with_joint(joint, tuple(marginals), mean, covariance, grid.coordinates)

    def _joint(self, cells: np.ndarray, axes: list[int], most: int) -> Histogram:
        """With at most so many bins on an axis."""
        if (key := (*axes, most)) not in self._binnings:
            self._binnings[key] = BinningAtRest(self._grid, axes, most)
        binning = self._binnings[key]
        mass = binning(cells).reshape([len(edges) - 1 for edges in binning.edges])
        ends = [self._grid.axes[axis].edges[-1] for axis in axes]
        return Histogram(tuple(binning.edges), mass / mass.sum()).stretched(ends)

    @cached_property
    def _bins(self) -> list[tuple[np.ndarray, Any]]:
        return [axis.bins(PARTS[self._grid.d]) for axis in self._grid.axes]


def central(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and the covariance, from the sums of the products of 1 and the contents."""
    mean = (moments[0, 1:] / moments[0, 0]).clip(0)
    return mean, moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)


def _cv(mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return np.divide(np.sqrt(np.diag(covariance).clip(0)), mean, out=0 * mean, where=mean > 0)
