"""The grids of steady states at rest.

They are fine where a state's cells are, and where its rivals would be. They are coarse over all
other contents that a cell could sustain, so that no kind of cell can arise unseen.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from math import prod

import numpy as np
from mpi4py import MPI

from ..._errors import SolveError
from ..._log import log
from ..._measures import CONTENTS, Coordinates, Histogram
from ..._model import CellModel
from ..._model.kinetics import bounds
from ..._model.kinetics.existence import are_extinct
from ..._model.kinetics.jump_places import Threshold, thresholds
from ..._model.surroundings import at_levels, coordinates_of, shared_coordinates, zero_scales_of
from ..._settings import Settings
from ..discretisation import Solution
from ..generations import rivals
from ..grid import Grid
from ..meshing import grids, mesh_limits as tol, ridges
from ..meshing.burst_lines import burst_sizes, ceiling, jumpy_axes, no_deeper_than_bursts
from ..meshing.interface import GridMeshing, Guess
from ..meshing.memory import shortage
from ..meshing.shapes import invariant_ratio
from ..meshing.sharpness import sharp_places
from . import invariant_ray
from .assembled_terms import source_places, terms_of
from .axis import Axis
from .meshes import geometric, narrowed
from .steady_density import DensityAtRest
from .steady_system import Placement, SteadyAtRest
from .tensor_grid import TensorGrid
from .transfer import transferred

_USUAL = {1: 1, 2: 0.85, 3: 0.72}  # of the intervals that the moving frame's smaller elements need
_SPREAD = 0.5  # of the logarithm of a content, in a guess
_LOWEST = 3e-3  # of the mean: a kind of cell that holds less is seen in the first interval
_LOWEST_RIVAL = 1e-6  # of the mean: the same for one that is known
_HIGHEST = 1e4  # times the mean, for rates that sustain any content
_HIGHEST_OF_FAST = 30  # the same for the ratio of a fast species
_OUTGROWN = 6  # times what it can sustain: the content of a cell that long puts off dividing
_IN_SINK = 0.05, 0.95  # the quantiles of a subpopulation between which its sink lies


class MeshingAtRest(GridMeshing):
    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool
    ) -> None:
        super().__init__(comm, settings, model, for_curves)
        self.may_follow_ridges = ridges.allow_ratios(model, settings.resolution)
        if model.terms and ((terms := terms_of(model)).has_gradients or terms.has_source):
            self.may_follow_ridges = False

    def guess(self, model: CellModel, levels: np.ndarray) -> Solution:
        """A lognormal density with these levels, on a grid that suits it."""
        model, mean = at_levels(model, levels)
        size = sizes_of(model, mean, levels[: self.d] <= 0)
        edges = np.exp(_SPREAD * np.linspace(-5, 5, 101))
        lognormal = np.exp(-(np.linspace(-5, 5, 100) ** 2) / 2)
        marginals = [Histogram((edges,), lognormal / lognormal.sum())] * self.d
        lengths = np.maximum(edges[-1], tol.TAIL_OF_BURSTS * burst_sizes(model, size))
        shape = CONTENTS, self.first_fineness, self.intervals(sketch=True)
        grid = self._grid(model, size, marginals, lengths, *shape, deep=False)
        system = self._system(grid, model, size, bounds.rate(model, mean), levels[: self.d] <= 0)
        return with_masses(system, model, levels, _plausible(system, model, size, levels))

    def placed_at(
        self,
        model: CellModel,
        levels: np.ndarray,
        old: TensorGrid,
        masses: np.ndarray,
        fineness: float,
    ) -> Solution:
        """Some cells on their own grid. A species that they lack gets a coarse axis."""
        model, mean = at_levels(model, levels)
        size = sizes_of(model, mean, old.ends == 0)
        low, high = _sustained(model, size, old.coordinates)
        unit = old.coordinates.from_contents(size)
        coarse = geometric(low * unit, high * unit, old.coordinates)
        lines = [(b if a.is_empty else a).edges for a, b in zip(old.axes, coarse, strict=True)]
        grid = Grid.of(lines, fineness, old.coordinates)
        system = self._system(grid, model, size, bounds.rate(model, mean), old.ends == 0)
        return with_masses(system, model, levels, transferred(old, masses, system.tensor))

    def refitted(self, solution: Solution, sketch: bool = False) -> Guess:
        return self._fitted(solution, sketch, deep=False)

    def deepened(self, solution: Solution) -> Guess:
        return self._fitted(solution, False, deep=True)

    def for_scans(self, solution: Solution) -> Guess:
        size = sizes_of(solution.model, solution.mean, at_rest(solution).lost)
        low, high = _sustained(solution.model, size, CONTENTS, for_scans=True)
        high = np.maximum(high, np.minimum(solution.density.box / size, 30))
        lines = [axis.edges for axis in geometric(low * size / 3, high * size, CONTENTS)]
        return self.moved(solution, Grid.of(lines, self.first_fineness), "for a scan")

    def _fitted(self, solution: Solution, sketch: bool, deep: bool) -> Guess:
        density, model = at_rest(solution), solution.model
        grid, size = density.grid, sizes_of(model, density.own_mean, density.lost)
        others = rivals(solution)
        coordinates = self._coordinates(solution, others)
        fineness, sinks = grid.fineness, grid.sinks
        if sinks and coordinates != grid.coordinates:  # its tie is to be judged anew
            fineness, sinks = self.first_fineness, ()
        unit = coordinates.from_contents(size)

        def importance(field: np.ndarray) -> list[Histogram]:
            marginals = density.importance(field, size, coordinates)
            return list(map(Histogram.stretched, marginals, 1 / unit))

        marginals = importance(density.g)
        for other in others:
            marginals = list(map(grids.blend, marginals, map(_raised, importance(other))))
        for axis in np.flatnonzero(density.lost) if not others else ():
            marginals[axis] = Histogram((np.array([1 / 3, 3]),), np.ones(1))
        lengths, is_cramped = self._room(density, size, marginals, coordinates)
        shape = coordinates, fineness, (intervals := self.intervals(sketch))
        wanted = replace(self._grid(model, size, marginals, lengths, *shape, deep), sinks=sinks)
        is_alike = not is_cramped and grids.suits(grid, wanted)
        is_alike &= grid.coordinates == coordinates and bool(
            (tol.MARGIN * grid.lengths > wanted.lengths).all()
        )
        if is_alike and not (intervals and abs(np.log(wanted.boxes / grid.boxes)) > 0.2):
            return None
        return self.moved(solution, wanted, "to fit the density")

    def _coordinates(self, solution: Solution, others: list[np.ndarray]) -> Coordinates:
        if self.may_follow_ridges and invariant_ratio(solution.model, solution.mean):
            return Coordinates(0, (1,))
        if self.is_isolated(solution):
            return solution.density.grid.coordinates
        if not self.may_follow_ridges or at_rest(solution).lost.any():
            return CONTENTS
        own = ridges.coordinates_for(solution)
        theirs = (ridges.coordinates_for(solution.with_density(other)) for other in others)
        return own if all(one == own for one in theirs) else CONTENTS

    def _room(
        self,
        density: DensityAtRest,
        size: np.ndarray,
        marginals: list[Histogram],
        coordinates: Coordinates,
    ) -> tuple[np.ndarray, bool]:
        """The lengths that the axes need for the cells, and whether the grid's are too short."""
        if coordinates != density.grid.coordinates:  # oscillations would reach to any ratio
            return tol.MARGIN * np.array([grids.tail(one, tol.RINGING) for one in marginals]), True
        lengths, ratios = (
            density.grid.lengths / coordinates.from_contents(size),
            list(coordinates.ratios),
        )
        # A leak loses cells, and their contents too. A high ratio mostly has a low denominator.
        contents = lengths.copy()
        contents[ratios] = np.minimum(contents[ratios], tol.AT_HIGH_RATIOS)
        leaks = density.outflows() * (1 + contents)
        needed = tol.MARGIN * np.array(list(map(grids.tail, marginals)))
        needed *= np.where(leaks > 100 * tol.LEAK, tol.WIDENING, 1)
        if ratios:
            needed = np.where(leaks < tol.NO_LEAK, np.minimum(needed, lengths), needed)
        needed = np.where(leaks > tol.LEAK, np.maximum(needed, 2 * lengths), needed)
        top = np.where(leaks > tol.BEYOND_OSCILLATIONS, np.inf, ceiling(density.model, size))
        top = top.clip(max=tol.WIDEST_DOMAIN)
        return np.minimum(needed, top), bool(((leaks > tol.LEAK) & (1.3 * lengths < top)).any())

    def _grid(
        self,
        model: CellModel,
        size: np.ndarray,
        marginals: list[Histogram],
        lengths: np.ndarray,
        coordinates: Coordinates,
        fineness: float,
        intervals: int | None,
        deep: bool,
    ) -> Grid:
        """For marginals and lengths in units of the `size`, as the coordinates have it."""
        low, high = _sustained(model, size, coordinates)
        sharp = sharp_places(model, size, marginals, coordinates)
        if model.terms and terms_of(model).has_source:
            sources = source_places(self.comm, model, size)
            sharp = [a.joined(b) for a, b in zip(sharp, sources, strict=True)]
            high = np.maximum(high, [_OUTGROWN * one.places.max(initial=0) for one in sources])
        shape = coordinates, self.highest, (jumpy := jumpy_axes(model, size, deep)), sharp, low
        has_bursts = self.d > 2 and model.definition.bursts  # whose grids are coarse as it is
        share = 1 if intervals else _USUAL[2 if has_bursts else self.d]
        fitted = grids.fitted(
            marginals, np.maximum(lengths, high), intervals, share * fineness, *shape
        )
        lines = narrowed(no_deeper_than_bursts(fitted.lines, jumpy), coordinates)
        unit = coordinates.from_contents(size)
        grid = Grid.of(list(map(np.multiply, lines, unit)), fineness, coordinates)
        ray = _ray(model, size, coordinates)
        if ray and invariant_ray.has_cells_near(ray / unit[1], marginals[1]):
            return invariant_ray.graded(ray, grid)
        return grid

    def is_isolated(self, solution: Solution) -> bool:
        return bool(solution.system.placement.grid.sinks)

    def isolated(self, solution: Solution, others: Sequence[np.ndarray]) -> Guess:
        sinks = tuple(_sink(at_rest(solution), other) for other in others)
        return self._with_sinks(solution, sinks)

    def joined(self, solution: Solution) -> Solution:
        return self._with_sinks(solution, ()) if self.is_isolated(solution) else solution

    def _with_sinks(self, solution: Solution, sinks: tuple[tuple[float, ...], ...]) -> Solution:
        placement = solution.system.placement
        placement = placement._replace(grid=replace(placement.grid, sinks=sinks))
        return Solution(self.placed(placement, solution.model), solution.u, solution.model)

    def unknowns(self, boxes: int) -> int:
        return boxes * 3**self.d

    def placed(self, placement: Placement, model: CellModel) -> SteadyAtRest:
        return SteadyAtRest(self.comm, placement, model)

    def _system(
        self, grid: Grid, model: CellModel, size: np.ndarray, pace: float, lost: np.ndarray
    ) -> SteadyAtRest:
        if why := shortage(self.comm, self.unknowns(grid.boxes), model):
            raise SolveError(why)
        extinct = tuple(compress(model.species, are_extinct(model, lost)))
        placement = Placement(
            grid, tuple(size.tolist()), pace, _nearest(model, size, grid), extinct
        )
        log.info("new mesh: %s", (system := self.placed(placement, model)).tensor)
        return system

    def moved(self, solution: Solution, grid: Grid, why: str) -> Solution:
        log.info("changing the mesh %s", why)
        old = at_rest(solution)
        size = sizes_of(solution.model, old.own_mean, old.lost)
        grid = self._fitting(grid, solution.model, size)
        system = self._system(grid, solution.model, size, solution.rate, old.lost)
        masses = transferred(old.tensor, old.masses, system.tensor).ravel()
        u = np.r_[masses / system.tensor.sum(masses.sum()), solution.u[old.tensor.size :]]
        return Solution(system, u, solution.model)

    def _fitting(self, grid: Grid, model: CellModel, size: np.ndarray) -> Grid:
        """With no interval that is too wide, and with any ray that cells keep to."""
        unit = grid.coordinates.from_contents(size)
        lines = narrowed(list(map(np.divide, grid.lines, unit)), grid.coordinates)
        grid = grid.with_lines(list(map(np.multiply, lines, unit)), grid.fineness)
        if ray := _ray(model, size, grid.coordinates):
            is_graded = invariant_ray.is_graded(ray, grid)
            grid = (invariant_ray.graded if is_graded else invariant_ray.with_line)(ray, grid)
        return grid

    def carried(
        self, modes: Sequence[np.ndarray], old: Solution, new: Solution
    ) -> list[np.ndarray]:
        a, b = at_rest(old).tensor, at_rest(new).tensor
        fields = (transferred(a, mode[: a.size].reshape(a.shape), b) for mode in modes)
        return [np.append(field, mode[a.size :]) for field, mode in zip(fields, modes, strict=True)]


def at_rest(solution: Solution) -> DensityAtRest:
    density = solution.density
    assert isinstance(density, DensityAtRest)
    return density


def sizes_of(model: CellModel, mean: np.ndarray, lost: np.ndarray) -> np.ndarray:
    """The means, with a usual content for each species that no cell holds."""
    return np.where(lost | (mean <= 0), 10 * zero_scales_of(model)[: len(mean)], mean)


def _sustained(
    model: CellModel, size: np.ndarray, coordinates: Coordinates, for_scans: bool = False
) -> tuple[np.ndarray, np.ndarray]:
    """Along each axis, the range in which cells could stay, in units of the `size`."""
    highest = bounds.reach(model, size)
    lowest, rounds = (0, len(size)) if for_scans else (_LOWEST, 1)
    low = np.clip(bounds.floor(model, size, highest, rounds) / size, lowest, 0.5)
    high = np.minimum(_OUTGROWN * highest / size, ceiling(model, size).clip(max=_HIGHEST))
    ratios, pivot = list(coordinates.ratios), coordinates.pivot
    low[ratios], high[ratios] = low[ratios] * _OUTGROWN / high[pivot], high[ratios] / low[pivot]
    # A fast species keeps near its ratio, or that of another state. Far above those, over a small
    # pivot, false modes would grow.
    for axis in ridges.too_fast(model, size, bounds.rate(model, size)) & set(ratios):
        high[axis] = min(high[axis], max(_HIGHEST_OF_FAST, highest[axis] / size[axis]))
    return low, high


def _raised(rival: Histogram) -> Histogram:
    """Without basal production, the cells nearest to zero seem a kind of their own on any grid."""
    edges = rival.edges[0]
    return Histogram((np.r_[edges[0], edges[1:].clip(_LOWEST_RIVAL)],), rival.mass)


def _ray(model: CellModel, size: np.ndarray, coordinates: Coordinates) -> float | None:
    return invariant_ratio(model, size) if coordinates.ratios == (1,) else None


def _nearest(model: CellModel, size: np.ndarray, grid: Grid) -> tuple[Threshold, ...]:
    """For each axis that has thresholds, the one that is nearest to the cells."""
    if model.definition.molecules:
        return ()
    found = (one for one in thresholds(model, size) if one.content < grid.domain[one.axis])
    ordered = sorted(found, key=lambda one: -abs(np.log(one.content / size[one.axis])))
    return tuple({one.axis: one for one in ordered}.values())


def with_masses(
    system: SteadyAtRest, model: CellModel, levels: np.ndarray, masses: np.ndarray
) -> Solution:
    scalars = shared_coordinates(model) | {"log_mean": coordinates_of(model, levels)[: system.d]}
    masses = masses.ravel() / system.tensor.sum(masses.sum())
    return Solution(
        system, system.consistent(system.unknowns.joined(masses, **scalars), model), model
    )


@np.errstate(all="ignore")
def _plausible(
    system: SteadyAtRest, model: CellModel, size: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """With some cells in each state, as any may take over."""
    grid = system.tensor
    along = [
        axis.weights / axis.points * np.exp(-((np.log(axis.points / x) / _SPREAD) ** 2) / 2)
        if level > 0
        else Axis.empty().projection(axis) @ np.ones(3)
        for axis, x, level in zip(grid.axes, size, levels, strict=False)
    ]
    fractions = [max(model.surroundings[name], 1e-3) for name in model.definition.states]
    contents = np.array(np.broadcast_arrays(*grid.contents)).reshape(grid.d, -1)
    undivided = bounds.undivided(model, contents, size).reshape(*grid.shape[:-1], 1)
    return prod(grid.spread(along)) * undivided * np.array(fractions or [1])


def _sink(density: DensityAtRest, kind: np.ndarray) -> tuple[float, ...]:
    """A box that holds most of a subpopulation, in the state that most of it is in."""
    grid = density.tensor
    marginals = grid.marginals(kind.reshape(grid.shape))
    state, ends = float(marginals[0].sum(axis=0).argmax()), []
    for axis, marginal in zip(grid.axes, marginals, strict=True):
        below = np.maximum.accumulate(marginal.reshape(len(axis.widths), -1).sum(axis=1).cumsum())
        first, last = np.searchsorted(below[:-1], _IN_SINK)
        ends.append((float(axis.edges[first]), float(axis.edges[last + 1])))
    low, high = zip(*ends, (state, state), strict=True)
    return *low, *high
