"""Pilot runs, on coarse grids with much room on either side, which find where the cells go."""

from math import prod
from typing import NamedTuple

import numpy as np

from .._errors import FaultyRates, SolveError
from .._fem.meshing import grids, ridges
from .._fem.rest import TensorGrid, boxes
from .._fem.rest.counts import CountAxis
from .._fem.rest.meshes import geometric
from .._log import log, survived
from .._measures import CONTENTS, Coordinates, Histogram
from .._model import CellModel
from .._model.kinetics.protocol import Protocol
from .._model.surroundings import in_surroundings
from .at_rest import Cells, central
from .passage import Passage, Window

LARGEST = 1e30  # content, or its reciprocal, that counts as neither infinite nor zero
_TOLERANCE = 2e-2
_STEPS = 200  # in a window, after which the grid is fitted anew
_ROOM = 30  # times the cells' range, that the grid has above and below it
_MOST_WIDENINGS = 3  # by that factor, in one window
_MOST_FALL = 1e3  # of a mean, in one window
_BULK = 0.995  # of the cells
_MOST_PILOTS = 12
_FIRST_BOX, _LOST = 60, 1e-6  # counts on an axis at most; and the cells that may leave a box
FIRST_RISE = 0.03  # of a generation, in which a start from nothing gets ratios of its contents


class Outset(NamedTuple):
    """Where a window begins."""

    cells: Cells
    protocol: Protocol
    time: float
    step: float

    def passage(self, grid: TensorGrid | None = None, rough: bool = False) -> Passage:
        """Collective. On that grid, or else on the cells' own."""
        return Passage(self.cells.on(grid or self.cells.grid), *self[1:], rough)


def piloted(outset: Outset, end: float, plain: bool) -> Window:
    """Collective. The next window. Unless its axes must be `plain`, they follow any ridge."""
    (here := outset.passage()).fire()
    outset = outset._replace(cells=here.cells, protocol=here.protocol)
    (begin, first_end, model_at), (mean, tail) = (
        here.protocol.stretch(outset.time, end),
        _range(here.cells),
    )
    shared = here.balance.sharing.values(model := model_at(first_end), here.now.u)
    made = _made(in_surroundings(model, shared), mean, first_end - begin)
    low, high = mean / _ROOM, _ROOM * np.maximum(tail, made * (mean > 0))
    pilot = _with_room(outset, end, (low, high, made), CONTENTS)
    coordinates = CONTENTS if plain else _coordinates(pilot)
    if coordinates.ratios and not mean.all():
        end = begin + FIRST_RISE * min(first_end - begin, pilot.now.time - begin, 1 / _rate(pilot))
        return piloted(outset, end, plain=True)
    return (coordinates.ratios and _along(coordinates, outset, pilot)) or pilot.window()


def boxed(outset: Outset, end: float) -> Window:
    """Collective. The same for counted molecules, on a box that grows until few cells leave it."""
    cells, model = outset.cells, outset.protocol.at(outset.time)
    made = _made(outset.passage().surrounded, cells.mean, end - outset.time)
    lengths = np.maximum(1.2 * _range(cells)[1] + 6, np.minimum(made, _FIRST_BOX) + 6)
    while True:
        _run(pilot := outset.passage(box_of(lengths.tolist(), cells.grid, model), rough=True), end)
        log.info("a pilot run on %s reaches t = %.4g", pilot.grid, pilot.now.time)
        if not (is_short := pilot.outgrown | (pilot.lost > _LOST)).any():
            return pilot.window()
        lengths = lengths * np.where(pilot.outgrown, 2.5, np.where(is_short, 1.5, 1))


def box_of(lengths: list[float], like: TensorGrid, model: CellModel) -> TensorGrid:
    """Collective."""
    if why := boxes.excess(like.comm, lengths, model):
        raise SolveError(why)
    return TensorGrid(like.comm, list(map(CountAxis, lengths)), like.states)


def boundless(time: float) -> FaultyRates:
    return FaultyRates(f"at t = {time:.4g} the contents die out or grow without bound")


def _coordinates(pilot: Passage) -> Coordinates:
    """Those that suit the cells at its end, by their moments."""
    if not pilot.mean.all():
        return CONTENTS
    mean, covariance = central(pilot.grid.moments(_bulk(pilot.cells)).sum(axis=-1))
    relative = covariance / np.outer(mean, mean)
    return ridges.suited(pilot.surrounded, mean, _rate(pilot), relative, CONTENTS, in_time=True)


def _bulk(cells: Cells) -> np.ndarray:
    """The masses without the elements far out, whose oscillations would rule the variances."""
    grid, masses, inside = cells.grid, cells.masses, []
    for marginal in grid.marginals(masses):
        below = marginal.reshape(len(marginal) // 3, -1).sum(axis=1).cumsum()
        inside.append(1.0 * (np.arange(len(marginal)) // 3 <= np.argmax(below > _BULK)))
    return masses * prod(grid.spread(inside))


def _rate(pilot: Passage) -> float:
    division = pilot.surrounded.division_rate(pilot.mean[:, None], pilot.mean)[0]
    return max(division, abs(pilot.change.growth_rate), 1 / pilot.now.time)


def _along(coordinates: Coordinates, outset: Outset, plain: Passage) -> Window | None:
    """The window of a pilot in contents, with ratios. None if those do not hold the cells."""
    ends = np.array([coordinates.from_contents(x) for x in (outset.cells.mean, plain.mean)])
    low, high = np.array([[axis.edges[1], axis.edges[-1]] for axis in plain.grid.axes]).T
    ratios = list(coordinates.ratios)
    low[ratios], high[ratios] = (
        ends.min(axis=0)[ratios] / _ROOM,
        ends.max(axis=0)[ratios] * _ROOM**2,
    )
    try:
        pilot = _with_room(outset, plain.now.time, (low, high, high), coordinates)
    except SolveError as error:
        survived(error, "the grid stays in the contents")
        return None
    return None if pilot.outgrown.any() else pilot.window()


def _with_room(
    outset: Outset,
    end: float,
    sizes: tuple[np.ndarray, np.ndarray, np.ndarray],
    coordinates: Coordinates,
) -> Passage:
    """A run that its grid holds. `sizes` are guesses at its two ends, and at any new species."""
    (begin, first_end, _), (low, high, made) = outset.protocol.stretch(outset.time, end), sizes
    own = outset.cells.grid
    for attempt in range(_MOST_PILOTS):
        if not (high < LARGEST).all() or (low < 1 / LARGEST)[high > 0].any():
            break
        axes = geometric(low, high, coordinates)
        grid = TensorGrid(own.comm, axes, own.states, coordinates)
        _run(pilot := outset.passage(grid, rough=True), end)
        log.info("a pilot run on %s reaches t = %.4g", grid, pilot.now.time)
        may_widen = pilot.now.time == begin or attempt < _MOST_WIDENINGS
        last = coordinates.from_contents(pilot.mean)
        least = np.minimum(pilot.survey.least, np.where(last > 0, last, np.inf))
        if (is_new := pilot.outgrown & (high == 0)).any() and pilot.now.time < first_end:
            low, high = np.where(is_new, made / _ROOM**2, low), np.where(is_new, made * _ROOM, high)
        elif (is_short := pilot.outgrown & (high > 0)).any() and may_widen:
            high = np.where(is_short, high * _ROOM, high)
        elif (is_shallow := least < 3 * low).any():
            low = np.where(is_shallow, least / _ROOM, low)
        else:
            return pilot
    raise boundless(begin)


def _run(pilot: Passage, end: float) -> None:
    highest = pilot.mean
    for count, _ in enumerate(pilot.over(end, _TOLERANCE), 1):
        highest = np.maximum(highest, pilot.mean)
        if count == _STEPS or (_MOST_FALL * pilot.mean < highest).any():
            return


def _range(cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """The means, and the contents that few cells pass. Both are zero for an absent species."""
    grid, masses = cells.grid, cells.masses
    mean = cells.mean
    tails = [
        grids.tail(
            Histogram((axis.edges,), marginal.reshape(len(axis.widths), -1).sum(axis=1)), 1e-5
        )
        for axis, marginal in zip(grid.axes, grid.marginals(masses), strict=True)
    ]
    return mean, np.maximum(grid.coordinates.to_contents(tails), mean) * (mean > 0)


@np.errstate(all="ignore")
def _made(model: CellModel, mean: np.ndarray, span: float) -> np.ndarray:
    """A guess at how much of each species the cells hold after a span of time, or a generation."""
    contents = mean
    for _ in mean:  # since one may be made from another
        cell = np.maximum(contents, 1 / LARGEST)
        rates = np.max([one.rates(cell[:, None], cell)[:, 0] for one in model.each_state()], axis=0)
        time = span / max(1, span * model.division_rate(cell[:, None], cell)[0])
        contents = np.fmax(contents, rates * time)
    is_sound = (contents > LARGEST**-0.8) & (contents < LARGEST**0.8)
    return np.where(is_sound, contents, np.where(mean > 0, mean, mean.max() or 1))
