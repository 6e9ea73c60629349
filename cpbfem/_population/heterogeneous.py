"""A population whose density is computed by finite elements."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from mpi4py import MPI

from .._errors import InputError
from .._measures.coordinates import CONTENTS, Coordinates
from .._measures.histogram import Histogram
from .._model.cell_model import CellModel
from .._parallel import together
from .._records.state import Run, State
from .._settings import Settings
from .._solvers.system import Jacobian
from . import accuracy, diagnosis, grids, kinetics, ridges
from .discretisation import Discretisation, assemble, unknowns
from .grids import Grid
from .memory import shortage
from .relaxation import relaxations
from .rivals import Rivals
from .solution import Detail, Rival, Solution
from .starts import Start

_PAPER_INTERVALS = 45  # 8,281 unknowns
_MOST_UNKNOWNS = 300_000  # for each rank, when refining unasked
_SKETCH = 18_000  # unknowns above which a chosen resolution waits for the last solve
_LEAK = 1e-7  # that an automatic domain allows
_RINGING = 1e-3  # of a first solution: tails below it are ripples, which reach to any ratio
# By number of species: fewer intervals on a ratio's axis would all go to its tails.
_FEWEST_FOR_RATIOS = {1: 0, 2: 24, 3: 14}
_MARGIN = 2.5  # of an automatic domain beyond the tail


class Heterogeneous:
    """The upwind scheme's grid follows the density, whether or not the domain is fixed."""

    def __init__(
        self, comm: MPI.Intracomm, settings: Settings, model: CellModel, tracing: bool = False
    ) -> None:
        self.comm, self.settings, self.d = comm, settings, len(model.species)
        self.meshes = Discretisation(comm, settings)
        self.untruncated = settings.domain is None
        self.adaptive = not settings.mesh and settings.scheme == "upwind"
        self.margin, self._rivals = _MARGIN, Rivals(comm)
        self.error = min(accuracy.DEFAULT_TOLERANCE, settings.tol or 1)
        # Curves are traced on the mesh that checks the usual one, to which special points move.
        usual = not tracing or self.d == 1 or settings.resolution or settings.tol
        self.fineness_at_first = 1 if usual or not self.adaptive else 1 / accuracy.RATIO
        if settings.resolution:
            count = unknowns(settings.resolution**self.d, self.d)
            if why := shortage(comm, count, self.d, len(model.daughters())):
                raise InputError(f"The resolution is too high: {why}. Lower it, or use more nodes.")

    def is_linear(self, model: CellModel) -> bool:
        return self.untruncated and model.is_linear  # a fixed domain moves with the means

    def _fixed_grid(self, domain: Any, fineness: float = 1) -> Grid:
        if self.settings.mesh:
            return Grid((), tuple(domain))
        grid = grids.uniform(domain, self.settings.resolution or _PAPER_INTERVALS)
        return grid if fineness == 1 else grid.rescaled(fineness)

    def guesses(self, model: CellModel, mean: np.ndarray) -> Iterator[Solution]:
        domain = self.settings.domain or np.clip(4 * kinetics.reach(model, mean) / mean, 10, 1e3)
        grid = (
            grids.provisional(domain, self.settings.resolution, self.fineness_at_first)
            if self.adaptive
            else self._fixed_grid(domain)
        )
        system = self.meshes.system(grid, model)

        def lognormal(xi: np.ndarray) -> np.ndarray:
            return np.prod(np.exp(-2 * np.log(xi.T * system.domain) ** 2) / xi.T, axis=1)

        yield from relaxations(assemble(system, system.space.project(lognormal, 4), mean, model))

    def begin(self, model: CellModel, start: Start, fineness: float = 1) -> Solution:
        mean = start.centre
        if self.adaptive:
            marginals, coordinates = self._axes_of(start, model)
            lengths = self.settings.domain or [self.margin * grids.tail(h) for h in marginals]
            grid = grids.fitted(marginals, lengths, self.settings.resolution, fineness, coordinates)
        else:
            grid = self._fixed_grid(self.settings.domain, fineness)
        if (state := start.state) and state.field and state.domain:
            solution = self.meshes.place(state.field, mean * state.domain, mean, grid, model)
            same = state.domain == grid.domain
            return solution if same else self._centred(solution, grid)
        system = self.meshes.system(grid, model)
        box = (system.domain * mean)[:, None]
        moments = together(
            self.comm, lambda: system.space.project(lambda xi: start.density(box * xi))
        )
        if not system.upwind.measures.moments(moments).mass > 0:
            raise InputError("The start is too narrow for the mesh. Widen it, or refine the mesh.")
        return self._centred(assemble(system, moments, mean, model), grid)

    def _axes_of(self, start: Start, model: CellModel) -> tuple[list[Histogram], Coordinates]:
        """Its marginals in y, and their coordinates. A saved state keeps its own if it may."""
        marginals, coordinates = list(start.marginals), CONTENTS
        state = start.state
        if state and state.field and self._may_follow_ridges(model) and not model.terms:
            coordinates = state.field.coordinates
            for axis in coordinates.ratios:
                marginals[axis] = state.spread().joint.project(axis)
        scales = 1 / coordinates.from_contents(start.centre)
        return list(map(Histogram.stretched, marginals, scales)), coordinates

    def _may_follow_ridges(self, model: CellModel) -> bool:
        """A fixed λ is a box in the contents. An f for each species changes the ratios."""
        enough = (self.settings.resolution or np.inf) >= _FEWEST_FOR_RATIOS[self.d]
        return enough and self.untruncated and not isinstance(model.parameters.get("f"), tuple)

    def _centred(self, solution: Solution, grid: Grid) -> Solution:
        return self.meshes.move(solution, grid, recentre=True)

    def restore(self, model: CellModel, state: State, fineness: float = 1) -> Solution:
        assert state.field is not None and state.domain is not None
        mean = state.means
        grid = Grid(state.field.nodes or (), state.domain, fineness, state.field.coordinates)
        solution = self.meshes.place(state.field, mean * state.domain, mean, grid, model)
        if state.time is None:
            solution.u[-self.d - 1 : -1] = 0
        return solution

    def fineness(self, solution: Solution) -> float:
        return solution.system.upwind.grid.fineness

    def rival(self, solution: Solution) -> Rival | None:
        return self._rivals.of(solution) if self.untruncated else None

    def at_rest(self, solution: Solution) -> Jacobian | None:
        if not self.untruncated or solution.model.terms:
            return None
        return solution.system.jacobian(solution.u, solution.model, moving=False)

    def is_unmixed(self, solution: Solution) -> bool:
        rival = self.rival(solution) if self.is_linear(solution.model) else None
        return rival is not None and rival.persists

    def refitted(
        self, solution: Solution, sketch: bool = False, rival: Rival | None = None
    ) -> Solution | None:
        if not self.is_unmixed(solution):  # or their share would be the mesh's to decide
            rival = rival or self.rival(solution)
        grid = self.better_grid(solution, sketch, rival)
        return None if grid is None else self.meshes.move(solution, grid)

    def better_grid(
        self, solution: Solution, sketch: bool = False, rival: Rival | None = None
    ) -> Grid | None:
        if not self.adaptive:
            return None
        upwind = solution.system.upwind
        grid, moments = upwind.grid, solution.system.embed(solution.u)[: upwind.size]
        coordinates = CONTENTS
        if self._may_follow_ridges(solution.model) and not (rival or upwind.forms.has_gradients):
            coordinates = ridges.coordinates_for(solution)
        lengths, cramped = coordinates.from_contents(grid.domain), False
        importance = upwind.measures.importance(moments, upwind.domain, coordinates)
        marginals = list(map(Histogram.stretched, importance, lengths))
        if rival:
            pairs = zip(marginals, rival.marginals, solution.mean, strict=True)
            marginals = [grids.blend(own, other, mean) for own, other, mean in pairs]
        if coordinates != grid.coordinates:
            tails = [grids.tail(h, _RINGING if sketch else grids.TAIL) for h in marginals]
            lengths, cramped = np.minimum(self.margin * np.array(tails), grids.WIDEST_DOMAIN), True
        elif self.untruncated:
            lengths, cramped = self._room(solution, marginals, rival is not None)
        intervals = self.settings.resolution
        if sketch and intervals and unknowns(intervals**self.d, self.d) > _SKETCH:
            intervals = None
        wanted = grids.fitted(marginals, list(lengths), intervals, grid.fineness, coordinates)
        if intervals and wanted.boxes != grid.boxes:
            return wanted
        return wanted if cramped or not grids.suits(grid, wanted) else None

    def _room(
        self, solution: Solution, marginals: list[Histogram], contested: bool
    ) -> tuple[np.ndarray, bool]:
        """The lengths that the grid's axes should have, and whether its own are too short."""
        lengths = solution.system.grid.lengths
        leaks = diagnosis.outflows(solution)[0] * (1 + lengths)
        tails = np.array([grids.tail(marginal) for marginal in marginals])
        needed = self.margin * tails * np.where(leaks > 100 * _LEAK, 3, 1)
        cramped = (leaks > _LEAK) & (lengths < grids.WIDEST_DOMAIN)
        cramped |= contested & (1.3 * tails > lengths)
        wanted = np.where(leaks > _LEAK, np.maximum(needed, 2 * lengths), needed)
        return np.minimum(wanted, grids.WIDEST_DOMAIN), bool(cramped.any())

    def rescaled(self, solution: Solution, factor: float) -> Solution | None:
        grid = solution.system.upwind.grid
        if not grid.nodes:
            return None
        grid = grid.rescaled(factor)
        count = unknowns(grid.boxes, self.d)
        most = _MOST_UNKNOWNS * self.comm.size * (8 if self.settings.tol else 1)
        daughters = len(solution.model.daughters())
        if factor > 1 and (count > most or shortage(self.comm, count, self.d, daughters)):
            return None
        return self.meshes.move(solution, grid)

    def widened(self, solution: Solution) -> Solution | None:
        if not self.untruncated:
            return None
        grid, mean = solution.system.upwind.grid, solution.mean
        reach = 3 * kinetics.reach(solution.model, mean) / mean
        if ratios := list(grid.coordinates.ratios):
            reach[ratios] *= (mean / kinetics.floor(solution.model, mean))[
                grid.coordinates.pivot
            ] / 3
        lengths = np.maximum(3 * grid.lengths, np.minimum(reach, 1e4))
        return self.meshes.move(solution, grid.extended(lengths))

    def check(self, solution: Solution, negative: float = diagnosis.NEGATIVE) -> float:
        return diagnosis.check(solution, negative)

    def describe(self, solution: Solution, run: Run, detail: Detail, steady: bool = False) -> State:
        return diagnosis.describe(solution, run, detail, steady and self.untruncated)
