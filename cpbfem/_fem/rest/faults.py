"""Rates that are impossible where the cells of a grid at rest are."""

from dataclasses import replace

import numpy as np

from ..._errors import BelowZero, FaultyRates, Unlimited
from ..._model import CellModel
from ..._model.expression import mean_of
from ..._model.kinetics.faults import below_zero, negative_events, undefined
from .balance import BalanceAtRest, Change

_FEW = 1e-3  # of the cells, which may lie anywhere by the density's oscillations alone
_OVERSHOOT = 1e-3  # of its scale, by which the medium may pass zero within a step's tolerance
_MOST_CELLS = 200  # in the logarithm


def check_rates(balance: BalanceAtRest, model: CellModel, u: np.ndarray, at: Change) -> None:
    """Collective. `at` is the balance's latest change."""
    grid, parts, masses = balance.grid, model.definition, balance.masses(u)
    model = replace(model, surroundings={name: at.values.get(name, 1) for name in parts.shared})
    mean = np.array([at.values[mean_of(name)] for name in parts.species])
    faulty = sum((masses * one.faulty).sum() for one in balance.tables if one.faulty is not False)
    falling = np.zeros(grid.d)
    for axis in balance.moving:
        at_faults, falling[axis] = balance.transports[axis].strays(
            at.values, grid.lines(masses, axis)
        )
        faulty += at_faults
    falling = grid.sum(falling)
    if grid.sum(faulty) > _FEW and (why := _why(balance, model, masses, mean)):
        raise FaultyRates(why)
    if max(falling) > _FEW:
        raise BelowZero(
            f"the rate of {parts.species[np.argmax(falling)]} drives contents below zero"
        )
    medium = zip(parts.medium, u[grid.size :], strict=False)
    negative = [False] * grid.d + [x < -_OVERSHOOT * model.scales[name] for name, x in medium]
    if any(negative) and (why := below_zero(model, mean, np.array(negative))):
        raise BelowZero(why)
    if parts.uses_number and u[-1] > _MOST_CELLS:
        raise Unlimited("the culture grows without limit")


def _why(balance: BalanceAtRest, model: CellModel, masses: np.ndarray, mean: np.ndarray) -> str:
    """Empty if a rate is only within the tolerances of zero."""
    grid = balance.grid
    occupied = masses > _FEW / grid.dofs
    contents = np.array([np.broadcast_to(x, grid.shape)[occupied] for x in grid.contents])
    cells = model.in_states(np.nonzero(occupied)[-1])
    if negative := max(grid.comm.allgather(negative_events(cells, contents, mean))):
        return f"{negative} in some cells, which max(0, ...) around it would prevent"
    why = undefined(model, mean, np.maximum(grid.box / mean, 1))
    return "" if why.startswith("the division rate is negative") else why
