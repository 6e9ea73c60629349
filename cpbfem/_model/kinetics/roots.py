"""Every steady state of the homogeneous population that many starts find."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import CellModel
from ..surroundings import (
    FRACTION,
    coordinates_of,
    lacks,
    levels_of,
    logarithms,
    resolved,
    slopes_of,
    split,
    surrounded,
    with_number,
)
from ..thresholds import NARROWEST
from .identical import LOG_RANGE, are_invadable, derivatives, fastest_mixtures, rates

# Selection and spread act on a population much as these factors on its division rate would.
DILUTIONS = 0.7, 1.4
_STARTS = {1: 60, 2: 150, 3: 300}  # by number of species
_RAMPS = np.geomspace(0.5, NARROWEST, 25)  # the widths through which a ramp becomes a jump

Family = Callable[[np.ndarray], CellModel]  # from the index of a parameter's value, for each column
Found = tuple[np.ndarray, np.ndarray]  # the logarithms of roots (n, d), and those indices


class Roots(NamedTuple):
    """Steady states of identical cells: those that lack nothing first, the stable, the largest."""

    means: np.ndarray  # (n, d), and in a culture all the levels
    stable: np.ndarray


def steady_roots(model: CellModel) -> Roots:
    return _search(lambda _: model, 1)[0]


def steady_means(model: CellModel) -> np.ndarray:
    return steady_roots(model).means


def along(model: CellModel, name: str, values: np.ndarray, dilution: float = 1) -> list[Roots]:
    """The roots at each value of a parameter, with the division rate times `dilution`."""
    return _search(lambda index: model.varying(name, values[index]), len(values), dilution)


def near_misses(model: CellModel) -> np.ndarray:
    """The roots if the cells divided more slowly or faster, as those of a population may."""
    return np.vstack([_search(lambda _: model, 1, dilution)[0].means for dilution in DILUTIONS])


def at_numbers(model: CellModel, numbers: np.ndarray) -> list[Roots]:
    """The roots with the number of cells held at each of these values."""
    return _search(lambda index: with_number(model, numbers[index]), len(numbers))


def _indices(family: Family, count: int) -> np.ndarray:
    """The index of the parameter's value for each start. With many values, each needs fewer.

    So does a large medium, which costs much and has few states of its own.
    """
    parts = _first(family).definition
    free = np.clip(_size(family) - len(parts.states), 1, 3)  # the fractions follow from the rest
    fewer = (1 if count == 1 else 5) * max(1, len(parts.medium) // 3)
    return np.repeat(np.arange(count), _STARTS[free] // fewer)


def _first(family: Family) -> CellModel:
    return family(np.zeros(1, int))


def _size(family: Family) -> int:
    return len(_first(family).definition.levels)


def _wide(family: Family, count: int) -> np.ndarray:
    """The coordinates of starts, most of them at levels within a few decades of 1."""
    shape = _size(family), len(_indices(family, count))
    logs = LOG_RANGE * np.random.default_rng(0).uniform(-1, 1, shape) ** 3
    model = _first(family)
    levels = np.exp(logs)
    if (rows := _fraction_rows(model)).size:
        levels[rows] = np.random.default_rng(1).dirichlet([0.5] * len(rows), shape[1]).T
    return coordinates_of(model, levels)


def _fraction_rows(model: CellModel) -> np.ndarray:
    outside = split(model, range(len(model.definition.levels)))[1]
    return outside[len(model.definition.medium) :]


def _balanced(model: CellModel, logs: np.ndarray) -> np.ndarray:
    """The points (n, d) with the fractions that grow fastest. Newton would find any that stay."""
    logs = logs.copy()
    logs[:, _fraction_rows(model)] = np.arcsinh(fastest_mixtures(model, logs.T)[0].T / FRACTION)
    return logs


def _search(family: Family, count: int, dilution: float = 1) -> list[Roots]:
    logs, index = _from_many_starts(family, count, dilution)
    if _first(family).jumps:
        more, theirs = _on_thresholds(family, count, dilution)
        logs, index = np.vstack([logs, more]), np.r_[index, theirs]
    jacobians = derivatives(family(index), logs.T, dilution)
    stable = np.linalg.eigvals(np.nan_to_num(jacobians)).real.max(axis=1) < 0
    found, model = [], _first(family)
    levels = levels_of(model, logs.T)
    possible = (levels >= -1e-5 * slopes_of(model, 0 * levels)).all(axis=0)
    possible &= ~are_invadable(family(index), logs.T, dilution)
    if model.definition.states:
        possible &= np.isclose(levels[_fraction_rows(model)].sum(axis=0), 1)
    levels = resolved(model, levels).T
    is_empty = lacks(model, levels.T)
    for mine in (np.flatnonzero(possible & (index == i)) for i in range(count)):
        repeats = np.abs(logs[mine, None] - logs[mine]).max(axis=2, initial=0) < 1e-5
        mine = mine[~np.tril(repeats, -1).any(axis=1)]
        mine = mine[np.lexsort((-logs[mine, 0], ~stable[mine], is_empty[mine]))]
        found.append(Roots(levels[mine], stable[mine]))
    return found


def _from_many_starts(family: Family, count: int, dilution: float) -> Found:
    """Seek roots over all orders of magnitude, and then around those that were found."""
    d = _size(family)
    logs, index = _wide(family, count).T, _indices(family, count)
    parts = _first(family).definition
    if parts.medium or parts.counts:  # a medium saturates rates, which misleads Newton
        logs[::2] = _relaxed(family(index[::2]), logs[::2], dilution)
    elif len(parts.species) > 3:  # then hardly any random start is near a root in all the species
        logs = _relaxed(family(index), logs / 3, dilution)
    if parts.states:
        return _with_fractions(family, logs, index, dilution)
    logs, index = _newton(family, logs, index, dilution)
    if len(logs) == 0:
        return logs, index
    box = logs.min(axis=0) - 4, logs.max(axis=0) + 4
    around = np.random.default_rng(1).uniform(*box, (len(_indices(family, count)), d))
    starts = np.vstack([logs, around]), np.r_[index, _indices(family, count)]
    return _newton(family, *starts, dilution)


def _with_fractions(family: Family, logs: np.ndarray, index: np.ndarray, dilution: float) -> Found:
    found = _newton(family, logs, index, dilution, balancing=True)
    if _first(family).is_linear:
        return found
    # Strains that coexist grow alike, so neither is the fastest and their shares must stay free.
    more = _newton(family, logs[::2], index[::2], dilution)
    return np.vstack([found[0], more[0]]), np.r_[found[1], more[1]]


@np.errstate(all="ignore")
def _on_thresholds(family: Family, count: int, dilution: float) -> Found:
    """No start hits a narrow ramp. So follow the roots of a wide one as it narrows."""

    def ramped(width: float) -> Family:
        return lambda index: family(index).ramped(width)

    logs, index = _from_many_starts(ramped(_RAMPS[0]), count, dilution)
    for wide, narrow in pairwise(_RAMPS):
        steps, regular = _steps(ramped(wide + 1e-3 * (narrow - wide))(index), logs, dilution)
        guesses = logs[regular] - 1e3 * steps  # along the tangent
        logs, index = _newton(ramped(narrow), guesses, index[regular], dilution, patience=0.15)
    return logs, index


@np.errstate(all="ignore")
def _relaxed(model: CellModel, logs: np.ndarray, dilution: float) -> np.ndarray:
    """Pseudo-transient continuation: implicit Euler steps in the contents, ever longer."""
    one, d = np.eye(logs.shape[1]), len(model.species)
    for step in np.geomspace(0.1, 1e3, 30):
        speeds, jacobians = rates(model, logs.T, dilution).T, derivatives(model, logs.T, dilution)
        here, x = surrounded(model, logs.T), np.exp(logarithms(model, logs.T)[:d])
        turnover = np.maximum(here.division_rate(x, x), here.death_rate(x, x))
        pace = np.where(turnover > 0, turnover, 1)[:, None, None]
        matrices = one * (pace / step - (speeds * _curvatures(model, logs))[:, None]) - jacobians
        regular = np.isfinite(matrices).all(axis=(1, 2)) & (np.linalg.slogdet(matrices)[0] != 0)
        growth = np.linalg.solve(matrices[regular], speeds[regular, :, None])[..., 0]
        logs[regular] += np.log1p(np.maximum(growth, -0.9))
    return logs


def _curvatures(model: CellModel, logs: np.ndarray) -> np.ndarray:
    """What turns a derivative in coordinates into one in levels, over the speed.

    The number stays in its logarithm, or a long step would lead to the culture without cells.
    """
    levels = levels_of(model, logs.T)
    curvatures = levels / slopes_of(model, levels)
    split(model, curvatures)[2][:] = 0
    return curvatures.T


@np.errstate(all="ignore")
def _newton(
    family: Family,
    logs: np.ndarray,
    index: np.ndarray,
    dilution: float,
    balancing: bool = False,
    patience: float = 1,
) -> Found:
    """Newton's method from all the starts (n, d) at once."""
    found = [(logs[:0], index[:0])]
    reach = LOG_RANGE * (2.5 if family(index).definition.medium else 1.5)  # see `UNSCALED`
    for _ in range(round(patience * (80 if family(index).definition.is_culture else 40))):
        if balancing:
            logs = _balanced(family(index), logs)
        steps, regular = _steps(family(index), logs, dilution)
        logs, index = logs[regular] - steps.clip(-1.5, 1.5), index[regular]
        done = np.abs(steps).max(axis=1) < 1e-8
        found.append((logs[done], index[done]))
        going = ~done & (np.abs(logs).max(axis=1, initial=0) < reach)
        logs, index = logs[going], index[going]
        if len(logs) == 0:
            break
    logs, index = (np.concatenate(part) for part in zip(*found, strict=True))
    distinct = np.sort(np.unique(np.c_[logs.round(6), index], axis=0, return_index=True)[1])
    return logs[distinct], index[distinct]


def _steps(model: CellModel, logs: np.ndarray, dilution: float) -> tuple[np.ndarray, np.ndarray]:
    """What Newton's method subtracts from the points (n, d), and which of them have such a step."""
    speeds, jacobians = rates(model, logs.T, dilution).T, derivatives(model, logs.T, dilution)
    # In its logarithm, a medium that only decays would have no slope.
    medium = split(model, range(logs.shape[1]))[1]
    jacobians[:, medium, medium] += (speeds * _curvatures(model, logs))[:, medium]
    regular = np.isfinite(speeds.sum(axis=1)) & (np.abs(np.linalg.det(jacobians)) > 1e-200)
    regular &= np.isfinite(jacobians).all(axis=(1, 2))
    return np.linalg.solve(jacobians[regular], speeds[regular, :, None])[..., 0], regular
