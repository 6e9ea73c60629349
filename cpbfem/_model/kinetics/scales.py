"""The sizes of a population's levels and averages, going by its identical cells.

They set the coordinates in which solvers work, and so how closely a level near zero is followed.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product, takewhile

import numpy as np

from ..._log import tolerated
from .. import CellModel
from ..surroundings import UNSCALED, at_levels, coordinates_of, split
from . import roots
from .bounds import lattice, pace
from .course import Moment, course
from .identical import growth_rates
from .protocol import Protocol

_DECADES = 10.0 ** np.arange(-12, 25)
_BELOW_MEANS = 0.01  # of the least mean of identical cells: its zero scale
_SPURIOUS = 1e-7  # of the largest: exactly where a level vanishes, any that is tiny is a root
_UNFELT = 0.1  # the relative change that cells may make at the number's zero scale
_MOST_ABOVE_FELT = 1e3  # the medium's scale, over the least level that cells respond to
_DEEPEST_IN_TIME = 1e-4  # of its peak, down to which the medium is followed in its logarithm


def of_steady_states(models: Sequence[CellModel]) -> tuple[dict[str, float], dict[str, float]]:
    """The `scales` and the `zero_scales`."""
    found = [(model, levels) for model in models for levels in roots.steady_means(model)]
    found = found or [(model, crowded(model)) for model in models]
    if models[0].definition.counts:
        most = max(levels[-1] for _, levels in found)
        found = [(model, levels) for model, levels in found if levels[-1] > _SPURIOUS * most]
    means, medium, number = split(models[0], np.transpose([levels for _, levels in found]))
    scales = {"number": _rounded(np.median(number))} if number.size else {}
    for name, values in zip(models[0].definition.medium, medium, strict=False):
        present = values[values > UNSCALED**1.5]
        felt = _least_felt(*found[0], name)
        usual = min(np.median(present), _MOST_ABOVE_FELT * felt) if present.size else felt
        scales[name] = _rounded(usual / 10)
    scales |= _of_averages(found)
    real = means > _SPURIOUS * means.max(axis=1, keepdims=True)
    least = _BELOW_MEANS * means.min(axis=1, where=real, initial=np.inf)
    zeros = dict(zip(models[0].species, map(_rounded, least), strict=True))
    if number.size:
        scaled = (
            replace(model, scales=scales, zero_scales=zeros) for model in {models[0], models[-1]}
        )
        zeros = zeros | {"number": min(map(_unfelt, scaled))}
    return scales, zeros


def of_course(comm: object, protocol: Protocol, start: np.ndarray) -> dict[str, float]:
    """Collective. The medium is resolved down to what it is at the end of any stretch."""
    model, moments = protocol.at(0), list[Moment]()
    with tolerated("the scales are those of the course so far"):
        moments += course(comm, protocol, start, 1e-4)
    ends = [one.levels for one in moments if one.ends_stretch] or [start]
    highest = np.max([start, *(one.levels for one in moments)], 0)
    peaks, lows = split(model, highest)[1], split(model, np.min(ends, 0))[1]
    scales = {}
    for name, peak, low in zip(model.definition.medium, peaks, lows, strict=False):
        peak = peak or _least_felt(model, ends[-1], name)
        scales[name] = _rounded(np.clip(low / 10, _DEEPEST_IN_TIME * peak, peak / 100))
    return scales | _of_averages([(model, levels) for levels in (start, *ends)])


def _unfelt(model: CellModel) -> float:
    """A number of cells so small that they hardly act on each other, or on the medium."""
    numbers = model.scales["number"] * 10.0 ** -np.arange(1, 22)
    found = list(takewhile(lambda some: len(some.means), roots.at_numbers(model, numbers)))
    if not found:
        return float(numbers[0])
    levels = np.array([[*some.means[0], n] for some, n in zip(found, numbers, strict=False)])
    coordinates = coordinates_of(model, levels.T)
    growth = growth_rates(model, coordinates)
    felt = np.abs(growth - growth[-1]) > _UNFELT * pace(*at_levels(model, levels[-1]))
    means = coordinates[: len(model.species)]
    felt |= (np.abs(means - means[:, -1:]) > 3 * _UNFELT).any(axis=0)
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
