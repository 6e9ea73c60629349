"""The range of contents that cells can sustain."""

import numpy as np

from .. import CellModel

_POINTS = {1: 400, 2: 70, 3: 30}  # along each axis, by number of species
_AT_ONCE = 30  # times the mean cell's pace: a division rate at which no cells remain


def lattice(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    """Points (d, n), `count` along each axis. Of many species, as many as three have, at random."""
    if len(low) == 0:
        return np.zeros((0, count))
    if len(low) > 3:
        shares = np.random.default_rng(0).random((count**3, len(low)))
        return (low * (high / low) ** shares).T
    lines = [np.geomspace(a, b, count) for a, b in zip(low, high, strict=True)]
    return np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1)


def pace(model: CellModel, mean: np.ndarray) -> float:
    """The fastest rate at which the mean cell divides, dies or changes a content."""
    cell = mean[:, None]
    events = *model.division_rate(cell, mean), *model.death_rate(cell, mean)
    return max(*events, *np.abs(model.rates(cell, mean) / cell)[:, 0])


def rate(model: CellModel, mean: np.ndarray, turnover: float = 0) -> float:
    """The scale of rates: the mean cell's rate of division, or the `turnover` if that is higher.

    Without a partition division moves no cell, so a slower network sets the scale.
    """
    cell = mean[:, None]
    found = max(*model.division_rate(cell, mean), *model.death_rate(cell, mean), turnover)
    found = max(found, renewal(model, mean))
    if model.species and not model.definition.dilutes:
        slopes = model.drift_derivatives(cell, mean)[..., 0].diagonal()
        found = min(found, np.abs(slopes / mean).max() or found)
    return float(found) if 0 < found < np.inf else 1.0


@np.errstate(all="ignore")
def undivided(model: CellModel, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """For a guess: 1 at most contents, and 0 where a sharp size control leaves no cells.

    A few of those would decide the growth rate.
    """
    division = model.ramped(0.1).division_rate(x, mean)
    return 1 / (1 + np.nan_to_num(division / (_AT_ONCE * pace(model, mean)), posinf=1e100) ** 2)


def relaxation_rates(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """How fast the mean cell's own rates restore each species, if the others stay."""
    return -model.rate_derivatives(mean[:, None], mean)[..., 0].diagonal() / mean


def leaving(model: CellModel, mean: np.ndarray) -> float:
    """The fastest rate at which a mean cell switches its state."""
    rates = [switch.rate for switch in model.definition.switches]
    return float(model.tabulated(rates, mean, mean).max(initial=0))


def _dilution(model: CellModel, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """The rate of dilution: the mean cell's, or near the cell's own if that is far higher."""
    if not model.definition.dilutes:
        return 0 * x
    own = model.division_rate(x, mean)
    typical = model.division_rate(mean[:, None], mean)
    rate = typical if model.definition.is_power_law else np.maximum(typical, own / 10)
    return np.minimum(model.definition.dilution, 1)[:, None] * x * rate


def _rates(model: CellModel, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """R, with a first axis for the states."""
    return np.array([one.rates(x, mean) for one in model.each_state()])


def reach(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """The largest content of each species that any cell can sustain against dilution."""
    high = 1e5 * mean
    for _ in range(2 * len(mean)):  # a bound on one species tightens those that it activates
        x = lattice(1e-5 * mean, high, _POINTS[len(mean)])
        rises = _rates(model, x, mean).max(axis=0) >= _dilution(model, x, mean)
        sustained = np.where(rises, x, 0).max(axis=1)
        high = np.clip(1.5 * sustained, mean, high)
    return high


def floor(model: CellModel, mean: np.ndarray, highest: np.ndarray, rounds: int = 1) -> np.ndarray:
    """The content of each species below which any cell makes it thrice as fast as it dilutes.

    With each further round, a bound on one species raises those that it activates.
    """
    low = 1e-5 * mean
    for _ in range(rounds):
        x = lattice(low, highest, _POINTS[len(mean)])
        slow = _rates(model, x, mean).min(axis=0) <= 3 * _dilution(model, x, mean)
        low = np.where(slow, x, mean[:, None]).min(axis=1)
    return low


def renewal(model: CellModel, mean: np.ndarray) -> float:
    """For cells that do not divide: a rate at which each is replaced by its own copy.

    That changes nothing, but it gives them the generations by which the solvers reckon.
    """
    if model.definition.divides:
        return 0.0
    own = np.abs(relaxation_rates(model, mean)) if model.species else [leaving(model, mean)]
    fastest = max(pace(model, mean), *own)
    return float(2 * fastest) if 0 < fastest < np.inf else 1.0
