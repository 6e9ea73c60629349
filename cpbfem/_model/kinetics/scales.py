"""The sizes of a culture's medium, number and averages, going by its identical cells.

They set the coordinates in which solvers work, and so how closely a level near zero is followed.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from ..._log import tolerated
from ..._parallel import on_root
from .. import CellModel
from ..surroundings import UNSCALED, at_levels, coordinates_of, split, with_number
from . import roots
from .bounds import lattice, pace
from .course import Stretch, course
from .identical import growth_rates

_DECADES = 10.0 ** np.arange(-12, 25)
_TRACE = "a trace of cells"  # among the scales, as no variable can have this name
_TRACES = 10.0 ** -np.arange(7, 38, 2)  # of the usual number
_UNFELT = 1e-5  # the relative change that a trace may make
_VANISHED = 1e-9  # of a mean that falls with the number, beyond which it is not followed
_RARE = 1e-4  # of the cells
_DEEPEST_IN_TIME = 1e-4  # of its peak, down to which the medium is followed in its logarithm


def of_steady_states(models: Sequence[CellModel]) -> dict[str, float]:
    found = [(model, levels) for model in models for levels in roots.steady_means(model)]
    found = found or [(model, crowded(model)) for model in models]
    if models[0].definition.counts:  # exactly at a washout, any number that is tiny is a root
        most = max(levels[-1] for _, levels in found)
        found = [(model, levels) for model, levels in found if levels[-1] > 1e-10 * most]
    _, medium, number = split(models[0], np.transpose([levels for _, levels in found]))
    scales = {}
    if number.size:
        scales["number"] = _rounded(np.median(number))
        scales[_TRACE] = min(_unfelt(model, scales["number"] * _TRACES) for model in models)
    for name, values in zip(models[0].definition.medium, medium, strict=False):
        present = values[values > UNSCALED**1.5]
        usual = np.median(present) if present.size else _least_felt(*found[0], name)
        # Contents are followed in their logarithms, and so must be what they vanish with.
        scales[name] = _rounded(usual * (UNSCALED if _is_needed(*found[0], name) else 0.1))
    return scales | _of_averages(found)


def of_course(comm: object, stretches: Sequence[Stretch], start: np.ndarray) -> dict[str, float]:
    """Collective. The medium is resolved down to what it is at the end of any stretch."""
    model, reached = stretches[0][2](0), {0.0: start}
    with tolerated("the scales are those of the course so far"):
        for time, levels in course(comm, stretches, start, 1e-4):
            reached[time] = levels
    ends = [reached[end] for _, end, _ in stretches if end in reached] or [start]
    peaks, lows = split(model, np.max([*reached.values()], 0))[1], split(model, np.min(ends, 0))[1]
    scales = {}
    for name, peak, low in zip(model.definition.medium, peaks, lows, strict=False):
        peak = peak or _least_felt(model, ends[-1], name)
        scales[name] = _rounded(np.clip(low / 10, _DEEPEST_IN_TIME * peak, peak / 100))
    return scales | _of_averages([(model, levels) for levels in (start, *ends)])


def washed_out(comm: object, model: CellModel, *others: CellModel) -> CellModel:
    """Collective. The culture with too few cells to act on each other, whose number is no unknown.

    Its scales suit the `others` too, which differ in their parameters.
    """
    sparse = [with_number(one, trace(model)) for one in (model, *others)]
    scales, rare = on_root(comm, lambda: (of_steady_states(sparse), _rare_bursts(sparse)))
    parts = sparse[0].definition
    # What only a crowd induces is then all but absent, and is taken to be made steadily.
    drifts = tuple(parts.rates[i] if i in rare else drift for i, drift in enumerate(parts.drifts))
    parts = replace(
        parts, drifts=drifts, bursts=tuple(b for b in parts.bursts if b.axis not in rare)
    )
    return replace(sparse[0], definition=parts, scales=model.scales | scales)


def _rare_bursts(models: Sequence[CellModel]) -> set[int]:
    """The species of which hardly any cell holds a burst."""
    if not (axes := [burst.axis for burst in models[0].definition.bursts]):
        return set()
    shares = [x[axes] / one.burst_sizes() for one in models for x in roots.steady_means(one)]
    return {axis for axis, *own in zip(axes, *shares, strict=True) if max(own, default=1) < _RARE}


def trace(model: CellModel) -> float:
    """So few cells that they do not act on each other."""
    return model.scales[_TRACE]


def _unfelt(model: CellModel, numbers: np.ndarray) -> float:
    """Of falling numbers, the first below which growth stays, and each mean stays or is a power."""
    found = list(takewhile(lambda some: len(some.means), roots.at_numbers(model, numbers)))
    if len(found) < 2:
        return float(numbers[0])
    levels = np.array([[*some.means[0], n] for some, n in zip(found, numbers, strict=False)])
    means = np.log(levels[:, : len(model.species)])
    levels = levels[kept := (means - means[0]).min(axis=1, initial=0) > np.log(_VANISHED)]
    growth = growth_rates(model, coordinates_of(model, levels.T))
    felt = np.abs(growth - growth[-1]) > _UNFELT * pace(*at_levels(model, levels[-1]))
    bends = np.diff(means[kept], 2, axis=0)
    felt[:-2] |= (np.abs(bends) > _UNFELT).any(axis=1)
    return float(levels[np.flatnonzero(felt).max(initial=-1) + 1, -1])


def crowded(model: CellModel) -> np.ndarray:
    """Levels for a culture that has no steady ones: where its number begins to tell on growth."""
    if not model.definition.counts:
        return _ones(model)
    pairs = zip(roots.at_numbers(model, _DECADES), _DECADES, strict=True)
    levels = np.array([[*some.means[0], number] for some, number in pairs if len(some.means)])
    if len(levels) == 0:
        return _ones(model)
    growth = growth_rates(model, coordinates_of(model, levels.T))
    sparse, mean = at_levels(model, levels[0])
    turnover = growth[0] + 2 * sparse.death_rate(mean, mean)
    tells = np.abs(growth - growth[0]) > 0.02 * turnover
    return levels[tells.argmax() if tells.any() else np.abs(np.log(levels[:, -1])).argmin()]


def _ones(model: CellModel) -> np.ndarray:
    parts = model.definition
    return np.array([1 / len(parts.states) if x in parts.states else 1.0 for x in parts.levels])


@np.errstate(all="ignore")
def _is_needed(model: CellModel, levels: np.ndarray, name: str) -> bool:
    """Whether some species is made only while this variable is there."""
    model, mean = at_levels(model, levels)
    without = replace(model, surroundings=model.surroundings | {name: 0.0})
    lacking = mean[:, None] * (1 - np.eye(len(mean)))
    made, left = (one.rates(lacking, mean).diagonal() for one in (model, without))
    return bool(((made > 0) & (left == 0)).any())


@np.errstate(all="ignore")
def _least_felt(model: CellModel, levels: np.ndarray, name: str) -> float:
    """For a variable that is zero: the value from which it would change a cell's rates."""
    model, mean = at_levels(model, levels)
    model = replace(model, surroundings=model.surroundings | {name: np.r_[0, _DECADES]})
    rates = model.tabulated(model.definition.in_cells, np.outer(mean, np.r_[1, _DECADES**0]), mean)
    sizes = np.r_[mean, np.ones(len(rates) - len(mean))][:, None] + np.abs(rates[:, :1])
    felt = (np.abs(rates[:, 1:] - rates[:, :1]) > 0.01 * sizes).any(axis=0)
    return _DECADES[felt.argmax()] if felt.any() else 1.0


@np.errstate(all="ignore")
def _of_averages(found: Sequence[tuple[CellModel, np.ndarray]]) -> dict[str, float]:
    """A variance or a fraction is zero in identical cells, so the contents are spread."""
    parts, sizes = found[0][0].definition, dict[str, list[float]]()
    for (model, levels), i in product(found, range(len(parts.averages))):
        model, mean = at_levels(model, levels)
        cells = lattice(np.maximum(mean, 1e-100) / 3, np.maximum(mean, 1e-100) * 3, 5)
        size = np.abs(model.tabulated([parts.averaged[i]], cells, mean)).mean()
        sizes.setdefault(parts.averages[i], []).extend([size] if 0 < size < np.inf else [])
    return {name: _rounded(np.median(some or 1) / 10) for name, some in sizes.items()}


def _rounded(scale: float) -> float:
    """So that round-off does not change it when a run is resumed."""
    return float(f"1e{np.round(np.log10(scale) + 0.01):.0f}")
