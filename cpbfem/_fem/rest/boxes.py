"""The boxes of counts on which the master equation is solved. A finer one reaches further."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

import numpy as np
from mpi4py import MPI
from scipy.special import gammaln, xlogy

from ..._errors import InputError, SolveError
from ..._log import log
from ..._measures import Histogram
from ..._model import CellModel
from ..._model.kinetics import bounds
from ..._model.molecules import check_mixing
from ..._model.surroundings import at_levels
from ..._settings import Settings
from ..discretisation import Solution
from ..generations import rivals
from ..grid import Grid
from ..meshing import grids
from ..meshing.interface import Guess
from ..meshing.memory import shortage
from .counts import CountAxis
from .steady_grids import MeshingAtRest, at_rest, sizes_of, with_masses
from .tensor_grid import TensorGrid
from .transfer import transferred

_LONGEST, _MOST = 30_000, 2_000_000  # counts on an axis; and their combinations, for each rank
_FOR_SCANS = 30_000  # combinations
_TAIL = 1e-8  # of the cells, that may lie beyond a box
_LEAK = 3e-7  # of them, for each division
_FAR_TOO_SHORT = 10  # times that
_STRETCH = 0.25  # the power of the fineness with which the lengths of a box grow
_MARGIN, _WASTE = 1.1, 1.8  # times the length that is needed: that of a new box, and the most
_FOR_LOST = {1: 2000, 2: 90, 3: 24}  # counts of a species that dies out, which tell how fast
_SHAPE = 6  # of the negative binomial of a guess


def excess(comm: MPI.Intracomm, lengths: Sequence[float], model: CellModel) -> str:
    """Collective. Why a box is too large, or an empty string."""
    count = prod(lengths)
    is_large = max(lengths) > _LONGEST or count > _MOST * comm.size
    if not (is_large or shortage(comm, int(count), model)):
        return ""
    reach = " and ".join(
        f"{x:,.0f} of {name}" for name, x in zip(model.species, lengths, strict=True)
    )
    return (
        f"the cells hold up to about {reach}, which is too many counts for the master equation. "
        "Drop `molecules` for continuous contents, or use --method cells"
    )


def length_for(marginal: Histogram, tail: float) -> float:
    return _MARGIN * grids.tail(marginal, tail) + 3


class Boxes(MeshingAtRest):
    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool
    ) -> None:
        check_mixing(model.definition)
        super().__init__(comm, settings, model, for_curves)
        self.may_follow_ridges, self.first_fineness = False, 1

    def guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        model, mean = at_levels(model, levels)
        size = sizes_of(model, mean, lost := levels[: self.d] <= 0)
        lengths = np.maximum(2 * size + 8 * np.sqrt(size) + 6, _sustained(model, size))
        if why := excess(self.comm, (size + 6 * np.sqrt(size)).tolist(), model):
            raise InputError(f"T{why[1:]}.")
        system = self._system(
            self._box(lengths, model), model, size, bounds.rate(model, mean), lost
        )
        grid, odds = system.tensor, size * ~lost / (size + _SHAPE)
        along = [
            np.exp(gammaln(x.points + _SHAPE) - gammaln(x.points + 1) + xlogy(x.points, p))
            for x, p in zip(grid.axes, odds, strict=True)
        ]
        fractions = [max(model.surroundings[name], 1e-3) for name in model.definition.states]
        return with_masses(
            system, model, levels, prod(grid.spread(along)) * np.array(fractions or [1])
        )

    def placed_at(
        self,
        model: CellModel,
        levels: np.ndarray,
        old: TensorGrid,
        masses: np.ndarray,
        fineness: float,
    ) -> Solution:
        model, mean = at_levels(model, levels)
        size = sizes_of(model, mean, lost := levels[: self.d] <= 0)
        box = self._box(old.ends, model, fineness)
        system = self._system(box, model, size, bounds.rate(model, mean), lost)
        return with_masses(system, model, levels, transferred(old, masses, system.tensor))

    def refitted(self, solution: Solution, sketch: bool = False) -> Guess:
        density, model = at_rest(solution), solution.model
        grid, fineness = density.tensor, density.grid.fineness
        size = sizes_of(model, density.own_mean, density.lost)
        marginals = _marginals(grid, density.g)
        leaks = density.outflows() * (1 + grid.ends / (size + 1)) * fineness**6 / _LEAK
        others = rivals(solution) if leaks.max() < _FAR_TOO_SHORT else []
        kinds = [marginals, *(_marginals(grid, other) for other in others)]
        needed = np.max([[length_for(one, _TAIL) for one in kind] for kind in kinds], axis=0)
        needed = np.where(leaks > 1, list(map(_widened, marginals, leaks)), needed)
        needed = np.max([needed, _sustained(model, size), _FOR_LOST[self.d] * density.lost], axis=0)
        is_short = (leaks > 1) | (grid.ends * _MARGIN**2 < needed * min(fineness, 1) ** _STRETCH)
        needed *= np.where(leaks > 1, 1, fineness**_STRETCH)
        if not is_short.any() and (grid.ends < _WASTE * needed + 6).all():
            return None
        box = replace(self._box(needed, model, fineness), sinks=density.grid.sinks)
        return self.moved(solution, box, "to hold the cells")

    def deepened(self, solution: Solution) -> Guess:
        """A box always reaches to zero."""
        return self.refitted(solution)

    def for_scans(self, solution: Solution) -> Guess:
        density, model = at_rest(solution), solution.model
        size = sizes_of(model, solution.mean, density.lost)
        lengths = np.maximum(density.box, 2 * _sustained(model, 30 * size, 0))
        if lengths.prod() > _FOR_SCANS or lengths.max() > _FOR_SCANS / 10:
            return None
        return self.moved(solution, self._box(lengths, model), "for a scan")

    def rescaled(self, solution: Solution, factor: float) -> Guess:
        grid = at_rest(solution).grid
        lengths = grid.lengths * factor**_STRETCH - 3 * (factor < 1)
        if excess(self.comm, lengths.tolist(), solution.model):
            return None
        box = self._box(lengths, solution.model, grid.fineness * factor)
        return self.moved(solution, replace(box, sinks=grid.sinks), "to check its size")

    def _fitting(self, grid: Grid, model: CellModel, size: np.ndarray) -> Grid:
        return grid

    def _box(self, lengths: np.ndarray, model: CellModel, fineness: float = 1) -> Grid:
        if why := excess(self.comm, lengths.tolist(), model):
            raise SolveError(why)
        log.info("the box reaches to %s", np.ceil(lengths))
        return Grid.of([CountAxis(length).edges for length in lengths], fineness)


def _sustained(model: CellModel, size: np.ndarray, least: float = 1) -> np.ndarray:
    """So that no kind of cell can arise unseen. Rates that sustain any count set no bound."""
    reach = bounds.reach(model, size)
    reach = reach if (reach < 1e4 * size).all() else size
    reach = np.where(reach > size, reach, least * size)
    return reach + 4 * np.sqrt(reach)


def _marginals(grid: TensorGrid, field: np.ndarray) -> list[Histogram]:
    """In which the cells of a rare state count as much as the others."""
    found = []
    for axis, masses in zip(grid.axes, grid.marginals(field.reshape(grid.shape)), strict=True):
        shares = masses.sum(axis=0)
        found.append(Histogram((axis.cuts,), masses @ (1 / np.maximum(abs(shares), 1e-3))))
    return found


def _widened(marginal: Histogram, leak: float) -> float:
    """The length at which a tail that goes on falling so has fallen by that factor."""
    length = len(marginal.mass)
    near, far = (abs(x.sum()) + 1e-300 for x in np.array_split(marginal.mass, 6)[-3:-1])
    slope = max(np.log(near / far), 0.01) * 6 / length
    return float(np.clip(length + np.log(10 * max(leak, 1)) / slope, 1.25 * length, 4 * length))
