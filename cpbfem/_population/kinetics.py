"""What can be told from a network's rates alone."""

import numpy as np

from .._errors import InputError
from .._model.cell_model import CellModel

_POINTS = {1: 400, 2: 70, 3: 30}  # along each axis, by number of species


def _lattice(low: np.ndarray, high: np.ndarray, count: int) -> np.ndarray:
    lines = [np.geomspace(a, b, count) for a, b in zip(low, high, strict=True)]
    return np.array(np.meshgrid(*lines, indexing="ij")).reshape(len(lines), -1)


def _dilution(model: CellModel, x: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """At the mean cell's division rate or, where a threshold makes that vanish, near the cell's."""
    own = model.division_rate(x, mean)
    typical = model.division_rate(mean[:, None], mean)
    return x * (typical if model.definition.is_power_law else np.maximum(typical, own / 10))


def reach(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """The largest content of each species that any cell can sustain against dilution."""
    high = 1e5 * mean
    for _ in range(2 * len(mean)):  # a bound on one species tightens those that it activates
        x = _lattice(1e-5 * mean, high, _POINTS[len(mean)])
        sustained = np.where(model.rates(x, mean) >= _dilution(model, x, mean), x, 0).max(axis=1)
        high = np.clip(1.5 * sustained, mean, high)
    return high


def floor(model: CellModel, mean: np.ndarray) -> np.ndarray:
    """The content of each species below which any cell makes it thrice as fast as it dilutes."""
    x = _lattice(1e-5 * mean, reach(model, mean), _POINTS[len(mean)])
    return np.where(model.rates(x, mean) <= 3 * _dilution(model, x, mean), x, mean[:, None]).min(
        axis=1
    )


def check_signs(model: CellModel) -> None:
    """Refuse a network that drives a content below zero whatever the others are."""
    d = len(model.species)
    x = _lattice(np.full(d, 1e-9), np.full(d, 1e9), 19)
    for i, name in enumerate(model.species):
        empty = np.where(np.arange(d)[:, None] == i, 0, x)
        rates = model.rates(empty, x)[i]
        if (rates < 0).any() and not (rates > 0).any() and (rates < 0).mean() > 0.9:
            negative = [k for k, v in model.parameters.items() if np.isscalar(v) and v < 0]  # type: ignore[operator]
            hint = (
                f"the sign of {' and '.join(negative)}" if negative else "its rate and parameters"
            )
            raise InputError(
                f"The rate of {name} is negative at {name} = 0, which drives contents below zero. "
                f"Check {hint}."
            )


def undefined(model: CellModel, mean: np.ndarray, domain: np.ndarray) -> str:
    """Where a rate has no value, or the division rate is negative. Empty if nowhere."""
    x = _lattice(1e-6 * mean, domain * mean, 25)
    rates, division = model.rates(x, mean), model.division_rate(x, mean)
    faults = {
        f"the rate of {name} is not a finite number": ~np.isfinite(rate)
        for name, rate in zip(model.species, rates, strict=True)
    }
    faults["the division rate is negative or not finite"] = ~((division >= 0) & (division < np.inf))
    for fault, where in faults.items():
        if where.any():
            nearest = np.abs(np.log(x.T[where] / mean)).sum(axis=1).argmin()
            at = zip(model.species, x.T[where][nearest], strict=True)
            return f"{fault} at {', '.join(f'{name} = {value:.3g}' for name, value in at)}"
    return ""
