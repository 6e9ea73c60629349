"""Rates that are impossible where the cells of a grid at rest are."""

import numpy as np

from ..._errors import BelowZero, FaultyRates, Unlimited
from ..._model import CellModel
from ..._model.evaluation import Values
from ..._model.expression import mean_of
from ..._model.kinetics.faults import below_zero, negative_events, undefined
from ..._model.surroundings import in_surroundings
from .balance import BalanceAtRest

_FEW = 1e-3  # of the cells, which may lie anywhere by the density's oscillations alone
_OVERSHOOT = 1e-3  # of its scale, by which the medium may pass zero within a step's tolerance
_MOST_CELLS = 200  # in the logarithm


def check_rates(
    balance: BalanceAtRest, model: CellModel, masses: np.ndarray, values: Values
) -> None:
    """Collective. The `values` are those that the balance was last asked about."""
    grid, parts = balance.grid, model.definition
    model, mean = _surrounded(model, values)
    if balance.reactions:
        balance.reactions.check(values, masses)
    faulty = sum((masses * one.faulty).sum() for one in balance.tables if one.faulty is not False)
    falling = np.zeros(grid.d)
    for axis in balance.moving:
        at_faults, falling[axis] = balance.transports[axis].strays(values, grid.lines(masses, axis))
        faulty += at_faults
    falling = grid.sum(falling)
    if grid.sum(faulty) > _FEW and (why := _why(balance, model, masses, mean)):
        raise FaultyRates(why)
    if balance.birth.varying:
        balance.birth.varying.check(values, balance.local.division(values) * masses)
    if max(falling) > _FEW:
        raise BelowZero(
            f"the rate of {parts.species[np.argmax(falling)]} drives contents below zero"
        )


def check_culture(model: CellModel, scalars: np.ndarray, values: Values) -> None:
    """In time, where the scalars are the medium and ln of the number."""
    parts, (model, mean) = model.definition, _surrounded(model, values)
    medium = zip(parts.medium, scalars, strict=False)
    negative = [False] * len(mean) + [x < -_OVERSHOOT * model.scales[name] for name, x in medium]
    if any(negative) and (why := below_zero(model, mean, np.array(negative))):
        raise BelowZero(why)
    if parts.uses_number and scalars[-1] > _MOST_CELLS:
        raise Unlimited("the culture grows without limit")


def _surrounded(model: CellModel, values: Values) -> tuple[CellModel, np.ndarray]:
    return in_surroundings(model, values), np.array([values[mean_of(x)] for x in model.species])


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
