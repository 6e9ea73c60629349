"""A population in time at rest goes in windows, each of which has a grid of its own."""

from collections.abc import Sequence

from .._errors import SolveError
from .._fem.meshing.memory import shortage_at_rest
from .._fem.rest import TensorGrid
from .._fem.rest.boxes import length_for
from .._fem.rest.meshes import Way
from .._log import log
from .._model import CellModel
from .passage import Passage, Window
from .pilot import FIRST_RISE, LARGEST, Outset, boundless, box_of, boxed, piloted

_TOLERANCE = 4e-4  # of a step, on a grid of fineness 1
_ROUGH = 0.3  # the fineness of a grid that need only keep the moments
_TAIL = 1e-8  # of the cells, that may lie beyond a box of counts
_WIDER = 4  # a grid is, after one that the cells have outgrown


class Windows:
    """Those ahead: of an earlier run for as long as the cells keep to them, and then of pilots.

    Unless the grids must have `plain` axes, they follow a ridge by the ratios of contents.
    """

    def __init__(
        self, earlier: Sequence[Window], fineness: float, intervals: int | None, plain: bool
    ) -> None:
        self._earlier, self._shape, self._is_plain = earlier, (fineness, intervals), plain
        self.tolerance = tolerance_at(fineness)
        self.room = 1.0  # above the cells, over the usual

    def passage(self, outset: Outset, last: float) -> tuple[Passage, float]:
        """Collective. The next on the way to the time `last`, and when it is to end."""
        cells, (time, first_end, model_at) = (
            outset.cells,
            outset.protocol.stretch(outset.time, last),
        )
        known = (window for window in self._earlier if window.end > time and self.room == 1)
        end, way = next(known, None) or (
            boxed(outset, last) if cells.grid.is_counted else piloted(outset, last, self._is_plain)
        )
        # Cells that have just left zero lie on a spike, of which later times keep only the moments.
        is_rising = not cells.grid.box.all() and all(way.marginals)
        is_brief = end <= time + FIRST_RISE * (first_end - time)
        shape = (_ROUGH, None) if is_rising and is_brief else self._shape
        grid = grid_for(way, cells.grid, model_at(time), *shape, self.room)
        log.info("the mesh up to t = %.4g: %s", end, grid)
        return outset.passage(grid), end

    def passed(self, passage: Passage) -> None:
        self.room = self.room * _WIDER if passage.outgrown.any() else 1


def grid_for(
    way: Way,
    like: TensorGrid,
    model: CellModel,
    fineness: float,
    intervals: int | None,
    room: float,
) -> TensorGrid:
    """Collective."""
    if like.is_counted:
        lengths = [room**0.2 * length_for(x, _TAIL / fineness**3) for x in way.marginals if x]
        return box_of(lengths, like, model)
    axes = way.axes(model, fineness, intervals, room)
    if not max(axis.edges[-1] for axis in axes) < LARGEST**2:
        raise boundless(model.time)
    grid = TensorGrid(like.comm, axes, like.states, way.coordinates)
    if short := shortage_at_rest(grid.comm, grid.dofs, model):
        raise SolveError(short)
    return grid


def tolerance_at(fineness: float) -> float:
    """That of the steps, whose errors are to fall like those of the grid."""
    return _TOLERANCE / fineness**3


def first_step(start: Passage, end: float) -> float:
    return 1e-3 * end / max(1, end * abs(start.change.growth_rate))
