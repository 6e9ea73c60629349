"""Meshes and domains that follow a density."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI

from ..._errors import FaultyRates
from ..._measures import CONTENTS, Histogram
from ..._model import CellModel
from ..._model.kinetics import bounds
from ..._settings import Settings
from .. import Density, Grid
from ..discretisation import Solution
from ..physics import needs_of
from . import grids, ridges, tolerances as tol
from .bursts import burst_sizes, ceiling, jumpy_axes
from .interface import Guess, Meshing
from .invaders import Invader, InvaderSurvey
from .memory import cost_of_unknown, shortage
from .meshes import Meshes, unknowns
from .shapes import keeps_diagonal, wants_triangles
from .sharpness import sharp_places


class FittedMeshing(Meshing):
    """Unless it is fixed, the grid follows the density, whether or not the domain does."""

    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, for_curves: bool
    ) -> None:
        self.comm, self.settings, self.d = comm, settings, (d := len(model.species))
        self.meshes, self._invaders = Meshes(comm, settings), InvaderSurvey(comm)
        self.untruncated, self.margin = settings.domain is None, tol.MARGIN
        self.error = min(tol.DEFAULT_TOLERANCE, settings.tol or 1)
        # Curves, and costly single states, are found on the mesh that checks the usual one.
        costly = d > 1 and not settings.tol if for_curves else d > 2
        chosen = settings.resolution or settings.has_fixed_mesh
        self.first_fineness = 1 / tol.RATIO if costly and not chosen else 1
        if for_curves:
            self.highest = tol.HIGHEST_ON_CURVES
        if for_curves and self.first_fineness < 1 and needs_of(model).crossings and d == 2:
            self.first_fineness = tol.FOR_BURSTY_CURVES

    def fixed_grid(self, fineness: float = 1) -> Grid:
        assert self.settings.domain is not None
        if self.settings.mesh:
            return Grid((), self.settings.domain)
        grid = grids.uniform(self.settings.domain, self.settings.resolution or tol.FIXED_INTERVALS)
        return grid if fineness == 1 else grid.rescaled(fineness)

    def first_grid(self, model: CellModel, mean: np.ndarray) -> Grid:
        """The grid for a steady state of which only the means are guessed."""
        if self.settings.has_fixed_mesh:
            return self.fixed_grid()
        reach = 4 * bounds.reach(model, mean) / mean + tol.TAIL_OF_BURSTS * burst_sizes(model, mean)
        domain = self.settings.domain or np.minimum(reach.clip(10, 1e3), ceiling(model, mean))
        grid = grids.provisional(list(domain), self.settings.resolution, self.first_fineness)
        return replace(grid, triangles=wants_triangles(model, mean))

    def may_follow_ridges(self, model: CellModel) -> bool:
        return self.untruncated and ridges.allow_ratios(model, self.settings.resolution)

    def fineness(self, solution: Solution) -> float:
        return solution.density.grid.fineness

    def invader(self, solution: Solution) -> Invader | None:
        return self._invaders.of(solution) if self.untruncated else None

    def is_unmixed(self, solution: Solution) -> bool:
        return bool(solution.density.grid.sink) and solution.model.is_linear  # or it is idle

    def isolated(self, solution: Solution, suspected: bool = False) -> Guess:
        # With bursts rare switches decide the shares; without a partition generations tell nothing.
        parts, crossings = solution.model.definition, needs_of(solution.model).crossings
        invader = self.invader(solution) if parts.dilutes and not crossings else None
        if not (invader and invader.persists(parts, suspected or self.is_unmixed(solution))):
            return None
        grid, sink = solution.density.grid, invader.home / solution.mean
        if grid.sink and np.allclose(sink, grid.sink, rtol=0.5, atol=0):
            return solution
        drained = replace(grid, sink=tuple(map(tuple, sink.tolist())))
        return self.meshes.move(solution, drained, "to isolate one subpopulation")

    def joined(self, solution: Solution) -> Solution:
        grid = solution.density.grid
        if not grid.sink:
            return solution
        return self.meshes.move(solution, replace(grid, sink=()), "to join the subpopulations")

    def refitted(
        self, solution: Solution, sketch: bool = False, invader: Invader | None = None
    ) -> Guess:
        if not self.is_unmixed(solution):
            invader = invader or self.invader(solution)
        grid = self._better_grid(solution, sketch, invader)
        return None if grid is None else self.meshes.move(solution, grid, "to fit the density")

    def recentred(self, solution: Solution) -> Solution:
        density = solution.density
        domain = density.moments.mass / density.moments.first
        if not (domain > 1).all():  # as for a guess that changes sign
            return solution
        grid = replace(density.grid, domain=tuple(domain.tolist()))
        return self.meshes.move(solution, grid, "to centre it on the means", recentre=True)

    def deepened(self, solution: Solution) -> Guess:
        grid = self._better_grid(solution, invader=self.invader(solution), deep=True)
        return None if grid is None else self.meshes.move(solution, grid, "to reach nearer zero")

    def _better_grid(
        self,
        solution: Solution,
        sketch: bool = False,
        invader: Invader | None = None,
        deep: bool = False,
        in_time: bool = False,
    ) -> Grid | None:
        if self.settings.has_fixed_mesh:
            return None
        density, coordinates = solution.density, CONTENTS
        grid, in_contents = density.grid, invader or density.needs.plain_axes
        symmetric = not grid.coordinates.ratios and keeps_diagonal(solution.model, solution.mean)
        if self.may_follow_ridges(solution.model) and not (in_contents or symmetric):
            coordinates = ridges.coordinates_for(solution, in_time)
        lengths, cramped = coordinates.from_contents(grid.domain), False
        importance = density.measures.importance(density.g, solution.domain, coordinates)
        marginals = list(map(Histogram.stretched, importance, lengths))
        if invader:
            marginals = list(map(grids.blend, marginals, invader.marginals, solution.mean))
        if coordinates != grid.coordinates:
            tails = [grids.tail(h, tol.RINGING if sketch else tol.TAIL) for h in marginals]
            lengths, cramped = np.minimum(self.margin * np.array(tails), tol.WIDEST_DOMAIN), True
        elif self.untruncated:
            top = ceiling(solution.model, solution.mean)
            lengths, cramped = self._room(density, marginals, invader is not None, top)
        intervals = self.settings.resolution
        if sketch and intervals and unknowns(intervals**self.d, self.d) > tol.SKETCH:
            intervals = None
        bursts = jumpy_axes(solution.model, solution.mean, deep)
        sharp = sharp_places(solution.model, solution.mean, marginals, coordinates)
        shape = grid.fineness, coordinates, self.highest, bursts, sharp
        wanted = grids.fitted(marginals, list(lengths), intervals, *shape)
        triangles = wants_triangles(solution.model, solution.mean, grid.triangles)
        wanted = replace(wanted, triangles=triangles, sink=grid.sink)
        if (intervals and wanted.boxes != grid.boxes) or wanted.triangles != grid.triangles:
            return wanted
        return wanted if cramped or not grids.suits(grid, wanted) else None

    def _room(
        self, density: Density, marginals: list[Histogram], contested: bool, top: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """The lengths that the grid's axes should have, and whether its own are too short."""
        lengths, ratios = density.grid.lengths, density.grid.coordinates.ratios
        # A leak loses cells, and their contents too.
        leaks = density.outflows() * (1 + _contents_at_ends(density.grid))
        tails = np.array([grids.tail(marginal) for marginal in marginals])
        needed = self.margin * tails * np.where(leaks > 100 * tol.LEAK, tol.WIDENING, 1)
        if ratios and not contested:  # a ridge's oscillations reach any end
            needed = np.where(leaks < tol.NO_LEAK, np.minimum(needed, lengths), needed)
        cramped = (leaks > tol.LEAK) & (lengths < tol.WIDEST_DOMAIN)
        cramped |= contested & (tol.INVADER_MARGIN * tails > lengths)
        wanted = np.where(leaks > tol.LEAK, np.maximum(needed, 2 * lengths), needed)
        top = np.where(leaks > tol.BEYOND_OSCILLATIONS, np.inf, top)
        cramped &= tol.INVADER_MARGIN * lengths < top
        return np.minimum(wanted, top.clip(max=tol.WIDEST_DOMAIN)), bool(cramped.any())

    def rescaled(self, solution: Solution, factor: float) -> Guess:
        if self.settings.mesh:
            return None
        grid = solution.density.grid.rescaled(factor)
        count = unknowns(grid.boxes, self.d)
        most = tol.MOST_UNKNOWNS / cost_of_unknown(solution.model)
        most *= self.comm.size * (8 if self.settings.tol else 1)
        if factor > 1 and (count > most or shortage(self.comm, count, solution.model)):
            return None
        return self.meshes.move(solution, grid, f"to {factor:.2g} times the intervals")

    def widened(self, solution: Solution) -> Guess:
        if not self.untruncated:
            return None
        grid, mean, model = solution.density.grid, solution.mean, solution.model
        reach = tol.WIDENING * bounds.reach(model, mean) / mean
        if solution.density.needs.wide_domain:
            reach[:] = tol.FURTHEST_REACH
        if ratios := list(grid.coordinates.ratios):
            lowest = bounds.floor(model, mean) / mean
            reach[ratios] /= tol.WIDENING * lowest[grid.coordinates.pivot]
        lengths = np.maximum(tol.WIDENING * grid.lengths, np.minimum(reach, tol.FURTHEST_REACH))
        lengths = np.minimum(lengths, np.maximum(ceiling(model, mean), 1.5 * grid.lengths))
        return self.meshes.move(solution, grids.extended(grid, lengths), "to try a wider domain")

    def with_room(self, before: Solution, after: Solution) -> Guess:
        if not self.untruncated:
            return None
        grid, leaks = before.density.grid, after.density.outflows()
        if (leaks * _contents_at_ends(grid) > 0.01)[grid.lengths >= tol.WIDEST_DOMAIN].any():
            raise FaultyRates("the density spreads without bound: a few cells hold nearly all")
        factors = np.where(leaks > tol.LEAK_IN_TIME, tol.WIDENING_IN_TIME, 1)
        wider = grids.extended(grid, factors * grid.lengths)
        return self.meshes.move(before, wider, "as cells leak") if factors.max() > 1 else None

    def followed(self, solution: Solution) -> Guess:
        """This also resets the means of Eq. 2.13, which drift from the density's as it decays."""
        grid, density = self._better_grid(solution, deep=True, in_time=True), solution.density
        if grid is None and self.untruncated:
            drift = np.abs(density.moments.first * solution.domain - 1).max()
            grid = density.grid if drift > tol.DRIFT else None
        if grid is None:
            return None
        return self.meshes.move(solution, grid, "to follow the density", self.untruncated)


def _contents_at_ends(grid: Grid) -> np.ndarray:
    """The contents of the cells that leak through the end of each axis.

    Along a ratio they are bounded, since a high ratio mostly comes from a low denominator.
    """
    contents, ratios = grid.lengths.copy(), list(grid.coordinates.ratios)
    contents[ratios] = np.minimum(contents[ratios], tol.AT_HIGH_RATIOS)
    return contents
