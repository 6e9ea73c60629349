"""Every steady state of the homogeneous population that many starts find."""

from collections.abc import Callable, Iterator
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np

from .. import CellModel
from ..surroundings import (
    ABSENT,
    FRACTION,
    coordinates_of,
    levels_of,
    split,
    surrounded,
    with_number,
)
from ..thresholds import NARROWEST
from .identical import LOG_RANGE, are_outgrown, derivatives, fastest_mixtures, rates

# Selection and spread act on a population much as these factors on its division rate would.
DILUTIONS = 0.7, 1.4
_STARTS = {1: 60, 2: 150, 3: 300}  # by number of species
_MOST_LOSSES = 8  # sets of species that are examined for extinction; three species have 7
_NONE = -2 * LOG_RANGE  # the logarithm of a content that has died out
_RAMPS = np.geomspace(0.5, NARROWEST, 25)  # the widths through which a ramp becomes a jump

Family = Callable[[np.ndarray], CellModel]  # from the index of a parameter's value, for each column
Found = tuple[np.ndarray, np.ndarray]  # the logarithms of roots (n, d), and those indices


class Roots(NamedTuple):
    """Steady states of identical cells: the stable first, then the largest."""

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
    """For a culture that washes out: its levels if the cells divided faster, as they may."""
    return _search(lambda _: model, 1, DILUTIONS[-1])[0].means


def at_numbers(model: CellModel, numbers: np.ndarray) -> list[Roots]:
    """The roots with the number of cells held at each of these values."""
    return _search(lambda index: with_number(model, numbers[index]), len(numbers))


def extinctions(
    model: CellModel, name: str = "", values: np.ndarray | None = None
) -> dict[tuple[str, ...], np.ndarray]:
    """For each set of species that can be lost together, at which values that state is stable."""
    count = 1 if values is None else len(values)
    family: Family = lambda index: model if values is None else model.varying(name, values[index])  # noqa: E731
    found = {}
    for lost in sorted(islice(_losses(family, count), _MOST_LOSSES), key=lambda s: (len(s), s)):
        stable = np.array([roots.stable.any() for roots in _search(family, count, lost=lost)])
        found[tuple(model.species[i] for i in lost)] = stable
    return {lost: stable for lost, stable in found.items() if stable.any()}


def _losses(family: Family, count: int) -> Iterator[list[int]]:
    """The sets of species of which none is made once all are gone, the largest first.

    It is enough that cells do not make them in some state, as the other states may be lost too.
    """
    d = len(_first(family).species)
    model, coordinates = family(_indices(family, count)), _wide(family, count)
    pending = [list(range(d))] if d else []
    for lost in pending:
        made = _are_made(model, coordinates, lost).any(axis=2).all(axis=0)
        if (rest := [i for i in lost if not made[i]]) == lost:
            yield lost
        smaller = [rest] if rest != lost else [[i for i in lost if i != j] for j in lost]
        pending += [some for some in smaller if some and some not in pending]


def _are_made(model: CellModel, coordinates: np.ndarray, lost: list[int]) -> np.ndarray:
    """[state, species, point]: whether it has a rate, in cells that lack the `lost` species."""
    x = np.exp(split(model, coordinates)[0])
    x[lost] = 0
    placed = surrounded(model.of_identical_cells(), coordinates)
    return np.array([np.nan_to_num(one.rates(x, x)) != 0 for one in placed.each_state()])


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
    if not model.definition.outside:
        return logs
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


def _search(
    family: Family, count: int, dilution: float = 1, lost: list[int] | None = None
) -> list[Roots]:
    lost = lost or []
    logs, index = _from_many_starts(family, count, dilution, lost)
    if _first(family).jumps:
        more, theirs = _on_thresholds(family, count, dilution, lost)
        logs, index = np.vstack([logs, more]), np.r_[index, theirs]
    with np.errstate(all="ignore"):
        jacobians = derivatives(family(index), logs.T, dilution)
        # In contents rather than logarithms, for the species that are not at rest but dying out.
        jacobians[:, lost, lost] += rates(family(index), logs.T, dilution).T[:, lost]
    stable = np.linalg.eigvals(np.nan_to_num(jacobians)).real.max(axis=1) < 0
    found, model = [], _first(family)
    levels = levels_of(model, logs.T).T
    possible = (split(model, logs.T)[1] > -1e-5).all(axis=0)  # no medium is negative
    if model.definition.states:
        fractions = levels[:, _fraction_rows(model)].T
        possible &= np.isclose(fractions.sum(axis=0), 1) & ~are_outgrown(family(index), logs.T)
        if lost:
            makers = _are_made(family(index), logs.T, lost)[:, lost].any(axis=1)
            possible &= ~(makers & (fractions > ABSENT)).any(axis=0)
    for mine in (np.flatnonzero(possible & (index == i)) for i in range(count)):
        repeats = np.abs(logs[mine, None] - logs[mine]).max(axis=2, initial=0) < 1e-5
        mine = mine[~np.tril(repeats, -1).any(axis=1)]
        mine = mine[np.lexsort((-logs[mine, 0], ~stable[mine]))]
        found.append(Roots(levels[mine].clip(0), stable[mine]))
    return found


def _from_many_starts(family: Family, count: int, dilution: float, lost: list[int]) -> Found:
    """Seek roots over all orders of magnitude, and then around those that were found."""
    d = _size(family)
    logs, index = _wide(family, count).T, _indices(family, count)
    parts = _first(family).definition
    if parts.medium or parts.counts:  # a medium saturates rates, which misleads Newton
        logs[::2] = _relaxed(family(index[::2]), logs[::2], dilution, lost)
    elif len(parts.species) > 3:  # then hardly any random start is near a root in all the species
        logs = _relaxed(family(index), logs / 3, dilution, lost)
    if parts.states:
        return _with_fractions(family, logs, index, dilution, lost)
    logs, index = _newton(family, logs, index, dilution, lost)
    if len(logs) == 0:
        return logs, index
    box = logs.min(axis=0) - 4, logs.max(axis=0) + 4
    around = np.random.default_rng(1).uniform(*box, (len(_indices(family, count)), d))
    starts = np.vstack([logs, around]), np.r_[index, _indices(family, count)]
    return _newton(family, *starts, dilution, lost)


def _with_fractions(
    family: Family, logs: np.ndarray, index: np.ndarray, dilution: float, lost: list[int]
) -> Found:
    found = _newton(family, logs, index, dilution, lost, balancing=True)
    if _first(family).is_linear:
        return found
    # Strains that coexist grow alike, so neither is the fastest and their shares must stay free.
    more = _newton(family, logs[::2], index[::2], dilution, lost)
    return np.vstack([found[0], more[0]]), np.r_[found[1], more[1]]


@np.errstate(all="ignore")
def _on_thresholds(family: Family, count: int, dilution: float, lost: list[int]) -> Found:
    """No start hits a narrow ramp. So follow the roots of a wide one as it narrows."""

    def ramped(width: float) -> Family:
        return lambda index: family(index).ramped(width)

    logs, index = _from_many_starts(ramped(_RAMPS[0]), count, dilution, lost)
    for wide, narrow in pairwise(_RAMPS):
        steps, regular = _steps(ramped(wide + 1e-3 * (narrow - wide))(index), logs, dilution, lost)
        guesses = logs[regular] - 1e3 * steps  # along the tangent
        logs, index = _newton(ramped(narrow), guesses, index[regular], dilution, lost)
    return logs, index


@np.errstate(all="ignore")
def _relaxed(model: CellModel, logs: np.ndarray, dilution: float, lost: list[int]) -> np.ndarray:
    """Pseudo-transient continuation: implicit Euler steps in the contents, ever longer."""
    one, d = np.eye(logs.shape[1]), len(model.species)
    for step in np.geomspace(0.1, 1e3, 30):
        logs[:, lost] = _NONE
        speeds, jacobians = rates(model, logs.T, dilution).T, derivatives(model, logs.T, dilution)
        here, x = surrounded(model, logs.T), np.exp(logs.T[:d])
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
    means, medium, number = split(model, logs.T)
    return np.concatenate([np.ones_like(means), np.tanh(medium), 0 * number]).T


@np.errstate(all="ignore")
def _newton(
    family: Family,
    logs: np.ndarray,
    index: np.ndarray,
    dilution: float,
    lost: list[int],
    balancing: bool = False,
) -> Found:
    """Newton's method from all the starts (n, d) at once."""
    found = [(logs[:0], index[:0])]
    logs = logs.copy()
    logs[:, lost] = _NONE
    reach = LOG_RANGE * (2.5 if family(index).definition.medium else 1.5)  # see `UNSCALED`
    for _ in range(80 if family(index).definition.is_culture else 40):
        if balancing:
            logs = _balanced(family(index), logs)
        steps, regular = _steps(family(index), logs, dilution, lost)
        logs, index = logs[regular] - steps.clip(-1.5, 1.5), index[regular]
        done = np.abs(steps).max(axis=1) < 1e-8
        found.append((logs[done], index[done]))
        going = ~done & (np.abs(np.delete(logs, lost, 1)).max(axis=1, initial=0) < reach)
        logs, index = logs[going], index[going]
        if len(logs) == 0:
            break
    return np.vstack([roots for roots, _ in found]), np.concatenate([i for _, i in found])


def _steps(
    model: CellModel, logs: np.ndarray, dilution: float, lost: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """What Newton's method subtracts from the points (n, d), and which of them have such a step."""
    speeds, jacobians = rates(model, logs.T, dilution).T, derivatives(model, logs.T, dilution)
    # In its logarithm, a medium that only decays would have no slope.
    medium = split(model, range(logs.shape[1]))[1]
    jacobians[:, medium, medium] += (speeds * _curvatures(model, logs))[:, medium]
    speeds[:, lost], jacobians[:, lost] = 0, np.eye(logs.shape[1])[lost]
    regular = np.isfinite(speeds.sum(axis=1)) & (np.abs(np.linalg.det(jacobians)) > 1e-200)
    regular &= np.isfinite(jacobians).all(axis=(1, 2))
    return np.linalg.solve(jacobians[regular], speeds[regular, :, None])[..., 0], regular
