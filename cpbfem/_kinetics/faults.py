"""Rates that no population can have."""

import numpy as np

from .._errors import InputError
from .._model import CellModel
from .bounds import lattice


def check_signs(model: CellModel) -> None:
    """Refuse a network that drives a content below zero whatever the others are."""
    d = len(model.species)
    x = lattice(np.full(d, 1e-9), np.full(d, 1e9), 19)
    for i, name in enumerate(model.species):
        empty = np.where(np.arange(d)[:, None] == i, 0, x)
        rates = model.rates(empty, x)[i]
        if (rates < 0).any() and not (rates > 0).any() and (rates < 0).mean() > 0.9:
            negative = [k for k, v in model.parameters.items() if np.isscalar(v) and v < 0]  # type: ignore[operator]
            hint = f"the sign of {' and '.join(negative)}" if negative else "its parameters"
            raise InputError(
                f"The rate of {name} is negative at {name} = 0, which drives contents below zero. "
                f"Check {hint}."
            )


def undefined(model: CellModel, mean: np.ndarray, domain: np.ndarray) -> str:
    """Where a rate has no value, or the division rate is negative. Empty if nowhere."""
    x = lattice(1e-6 * mean, domain * mean, 25)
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
