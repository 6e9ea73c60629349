"""A population on a grid at rest: how it starts, and how it is described."""

from dataclasses import replace
from itertools import compress
from math import prod
from typing import Any, NamedTuple

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from .._fem.discretisation import Solution
from .._fem.measures import RAREST
from .._fem.meshing import grids
from .._fem.rest import Axis, TensorGrid, boxes, fields
from .._fem.rest.binning import MOST_PAIRED, Histograms
from .._fem.rest.counts import CountAxis
from .._fem.rest.steady_grids import at_rest
from .._fem.rest.transfer import transferred
from .._measures import CONTENTS, Counts, Distribution, Histogram
from .._model import CellModel
from .._model.expression import NUMBER
from .._parallel import together
from .._results import Run, State, Subpopulation
from .population import Detail
from .starts import Start
from .tails import WithTail
from .truncated_state import BINS, with_joint

_START_INTERVALS = {1: 200, 2: 48, 3: 16}  # on which a start is sampled
_DRAWN = 10**6  # cells, that stand for a continuous start of counted molecules
_MOST_COUNTS = 10**9  # on an axis: a full joint distribution has them all
_PAIRED = {"coarse": 48, "full": MOST_PAIRED}  # bins along each of two axes whose product is binned


class Cells(NamedTuple):
    """The unknowns of `BalanceAtRest`, on their grid."""

    grid: TensorGrid
    u: np.ndarray

    @property
    def masses(self) -> np.ndarray:
        return self.u[: self.grid.size].reshape(self.grid.shape)

    @property
    def mean(self) -> np.ndarray:
        """Collective."""
        return self.grid.resolved(self.grid.moments(self.masses)[0, 1:].sum(axis=-1))

    def levels(self, model: CellModel) -> np.ndarray:
        """Collective."""
        parts, fractions = model.definition, self.grid.moments(self.masses)[0, 0]
        medium, number = np.split(self.u[self.grid.size :], [len(parts.medium)])
        return np.r_[self.mean, medium, fractions[: len(parts.states)], np.exp(number)]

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
    axes = _box_for(comm, model, start) if model.definition.molecules else _axes_for(start)
    grid = TensorGrid(comm, axes, len(model.definition.states) or 1)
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


def cells_of(solution: Solution, lost: np.ndarray) -> Cells:
    """Collective. From a steady state at rest, without the species that it has `lost`."""
    density, levels = at_rest(solution), solution.levels
    if solution.model.definition.counts:
        levels[-1] = solution.model.surroundings[NUMBER]
    grid, masses = _without(density.tensor, density.masses, lost)
    return _normalised(grid, masses, _scalars(solution.model, levels))


def _without(
    grid: TensorGrid, masses: np.ndarray, lost: np.ndarray
) -> tuple[TensorGrid, np.ndarray]:
    """Collective. With no axis for the species that are `lost`."""
    if not lost.any() or grid.is_counted:
        return grid, masses
    axes = [
        Axis.empty() if is_lost else axis for axis, is_lost in zip(grid.axes, lost, strict=True)
    ]
    other = TensorGrid(grid.comm, axes, grid.states)
    return other, transferred(grid, masses, other)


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


def _box_for(comm: MPI.Intracomm, model: CellModel, start: Start) -> list[Axis]:
    lengths = [boxes.length_for(marginal, 1e-10) for marginal in start.marginals]
    if why := boxes.excess(comm, lengths, model):
        raise InputError(f"At the start {why}.")
    return list(map(CountAxis, lengths))


def _sampled(grid: TensorGrid, start: Start) -> np.ndarray:
    """Collective. The masses of one state's cells, which add up to 1."""
    if grid.is_counted and not isinstance(start.marginals[0], Counts):
        return _rounded(grid, start)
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


def _rounded(grid: TensorGrid, start: Start) -> np.ndarray:
    """Each drawn cell is shared between the counts beside it, which keeps its contents."""
    is_alike = not np.ptp(start.draw(10, random := np.random.default_rng(0)), axis=1).max() > 1e-20
    cells = start.draw(1 if is_alike else _DRAWN, random).clip(0, grid.ends[:, None] - 2).T
    below, shape, masses = cells.astype(int), grid.shape[:-1], np.zeros(prod(grid.shape[:-1]))
    for corner in np.ndindex(*[2] * grid.d):
        counts, shares = below + corner, (1 - np.abs(below + corner - cells)).prod(axis=1)
        counts[:, 0] -= grid.slab.start
        if (own := (counts[:, 0] >= 0) & (counts[:, 0] < shape[0])).any():
            masses += np.bincount(
                np.ravel_multi_index(counts[own].T, shape), shares[own], masses.size
            )
    return masses.reshape(shape) / len(cells)


class Describer:
    """Makes States of the cells on one grid. Collective throughout."""

    def __init__(self, grid: TensorGrid, run: Run) -> None:
        self._grid, self._run, self._histograms = grid, run, Histograms(grid)

    def __call__(
        self,
        model: CellModel,
        masses: np.ndarray,
        detail: Detail,
        lost: Any = False,
        whole: WithTail | None = None,
        **known: Any,
    ) -> State:
        """The `whole` moments are those with a heavy tail beyond the grid."""
        grid = self._grid
        if np.any(lost) and grid.is_counted:
            masses = masses * prod(x == 0 for x in compress(grid.contents, lost))
        elif np.any(lost):
            grid, masses = _without(grid, masses, lost)
            state = Describer(grid, self._run)(model, masses, detail, **known)
            return replace(state, dofs=self._grid.dofs)
        moments = grid.moments(masses)
        own, covariance = central(moments.sum(axis=-1))
        found = whole or WithTail(own := grid.resolved(own), covariance)
        is_finite = np.isfinite(found.mean).all()
        if model.definition.states:
            known |= self._states(model, masses, moments, detail, found.is_heavy)
        return State(
            parameters=dict(model.parameters),
            mean=model.by_species(found.mean),
            cv=model.by_species(found.cv),
            error=found.error or None,
            cv_error=found.cv_error or None,
            negative_mass=self._negative(masses),
            dofs=grid.dofs,
            domain=tuple(_ratio(grid.box, found.mean if is_finite else own, 1).tolist()),
            run=self._run,
            distribution=self._distribution(masses, found.mean, found.covariance, detail),
            field=self._field(masses, own) if detail in ("restart", "full") and is_finite else None,
            **known,
        )

    def _negative(self, masses: np.ndarray) -> float:
        return self._grid.sum(-masses.clip(max=0).sum()).item()

    def _field(self, masses: np.ndarray, mean: np.ndarray) -> Any:
        """A stored state tells its box by its means. So a species without one has no axis."""
        return fields.field_of(*_without(self._grid, masses, mean == 0))

    def _states(
        self,
        model: CellModel,
        masses: np.ndarray,
        moments: np.ndarray,
        detail: Detail,
        is_heavy: bool,
    ) -> dict[str, Any]:
        names, shares, by_state = model.definition.states, moments[0, 0], {}
        overall = moments[0, 1:].sum(axis=-1)
        for i in np.flatnonzero(shares > RAREST):
            mean, covariance = central(moments[..., i])
            # As of a clock that has not begun to run
            mean = self._grid.resolved(np.where(mean < RAREST * overall, 0, mean))
            own = masses[..., [i]] / shares[i]
            spread = self._distribution(own, mean, covariance, detail) if detail == "full" else None
            unknown = np.nan if is_heavy else 1  # as nothing tells which cells hold such a tail
            mean, cv = unknown * mean, unknown * WithTail(mean, covariance).cv
            by_state[names[i]] = Subpopulation(model.by_species(mean), model.by_species(cv), spread)
        fractions = shares.clip(0) / shares.clip(0).sum()
        return {
            "fractions": dict(zip(names, fractions.tolist(), strict=True)),
            "by_state": by_state,
        }

    def _distribution(
        self, masses: np.ndarray, mean: np.ndarray, covariance: np.ndarray, detail: Detail
    ) -> Distribution | None:
        has_spread = mean.any() or masses.shape[-1] < self._grid.states or self._grid.is_counted
        if detail not in BINS or not has_spread:
            return None
        grid, cells = self._grid, masses.sum(axis=-1, keepdims=True)
        histograms, axes = self._histograms, range(grid.d)
        marginals = [histograms.marginal(cells, axis, most=_PAIRED[detail]) for axis in axes]
        if grid.is_counted:
            most = _MOST_COUNTS if detail == "full" else BINS[detail][grid.d - 1]
            return Distribution(tuple(marginals), histograms.joint(cells, axes, most), covariance)
        joint = histograms.joint(cells, axes, BINS[detail][grid.d - 1])
        return with_joint(joint, tuple(marginals), mean, covariance, grid.coordinates)


def central(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The means and the covariance, from the sums of the products of 1 and the contents."""
    mean = (moments[0, 1:] / moments[0, 0]).clip(0)
    return mean, moments[1:, 1:] / moments[0, 0] - np.outer(mean, mean)


def _ratio(a: np.ndarray, b: np.ndarray, otherwise: float) -> np.ndarray:
    return np.divide(a, b, out=np.full(len(a), float(otherwise)), where=b > 0)
