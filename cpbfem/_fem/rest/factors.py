"""An approximate inverse of shift − ∂F/∂u, at the cost of a few banded solves.

With D the shift and all that a cell loses where it is, and T_i the motion along axis i, the
matrix D − T_1 − T_2 is taken as (D − T_1) D⁻¹ (D − T_2). Each factor is a set of lines. Birth is
left out, since it only takes cells towards zero.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ..._model import CellModel
from ..._model.expression import NUMBER, mean_of
from ..._solvers.system import Action
from .balance import BalanceAtRest, Change

_NUDGE = 1e-7  # of a shared value, for the derivative by it


def local_losses(balance: BalanceAtRest, model: CellModel, at: Change) -> np.ndarray:
    """The rate at which the masses fall, if they do, but for switches and motion."""
    division, stay = balance.local.division(at.values), model.daughters_in_place
    return (balance.local.death(at.values) + (1 - stay) * division + at.growth_rate).clip(0)


def field_solver(
    balance: BalanceAtRest, model: CellModel, u: np.ndarray, at: Change, shift: float
) -> Action:
    """Collective. For the masses alone, with all that the cells share held fixed."""
    grid, losses = balance.grid, shift + local_losses(balance, model, at)
    bands = [None] * grid.d
    if balance.terms:
        bands, own = balance.terms.bands(model, at.values, balance.masses(u))
        losses = losses + (-own).clip(0)
    if balance.reactions:
        bands = [balance.reactions.along(at.values, axis) for axis in range(grid.d)]
    diagonals = _diagonals(balance, at, losses)
    factors = []
    for axis in balance.moving or [0]:
        data = [grid.lines(diagonal, axis).ravel() for diagonal in diagonals.values()]
        matrix = sparse.dia_array((data, list(diagonals)), (len(data[0]),) * 2)
        factors.append(
            (axis, matrix, balance.transports[axis].solver(at.values, matrix, bands[axis]))
        )

    def solve(right: np.ndarray) -> np.ndarray:
        x = right.reshape(grid.shape)
        for order, (axis, matrix, inverse) in enumerate(factors):
            lines = grid.lines(x, axis)
            solved = inverse(matrix @ lines.ravel() if order else lines.ravel())
            x = grid.from_lines(solved.reshape(lines.shape), axis)
        return x.ravel()

    return solve


def _diagonals(balance: BalanceAtRest, at: Change, losses: np.ndarray) -> dict[int, np.ndarray]:
    """Those of D, by how far they lie above the main one, each at its column."""
    diagonals = {0: np.array(np.broadcast_to(losses, balance.grid.shape))}
    for source, target, rate in balance.local.switching(at.values):
        diagonals[0][..., source] += rate
        diagonals.setdefault(source - target, np.zeros(balance.grid.shape))[..., source] -= rate
    return diagonals


def couplings(model: CellModel, with_power_law: bool) -> list[str]:
    """The shared values that anything depends on."""
    parts = model.definition
    ordered = [
        *map(mean_of, parts.species),
        *parts.fractions,
        *parts.medium,
        NUMBER,
        *parts.averages,
    ]
    if model.terms:
        return [name for name in ordered if name != NUMBER or parts.uses_number]
    law = parts.division_rate if parts.is_power_law and not with_power_law else None
    used = set().union(*(one.symbols() for one in parts.expressions if one is not law))
    return [name for name in ordered if name in used]


def responses(
    balance: BalanceAtRest, model: CellModel, u: np.ndarray, at: Change, names: Sequence[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Collective. For each shared value, the derivative of F by it, and its own by u."""
    columns, rows = np.zeros((2, len(names), len(u)))
    medium = slice(balance.grid.size, balance.grid.size + len(balance.parts.medium))
    for i, name in enumerate(names):
        step = _NUDGE * (abs(at.values[name]) + model.scales.get(name, 0) * (name != NUMBER))
        moved = {name: at.values[name] + step}
        if step < 1e-150:  # of a species or a state that no cell has
            continue
        if name in balance.parts.felt or model.terms:
            columns[i] = (balance.change(model, u, moved).rate - at.rate) / step
        else:
            columns[i, medium] = (
                balance.medium_rates({**at.values, **moved}) - at.rate[medium]
            ) / step
        rows[i] = balance.sharing.slope(name, at.values, len(u))
    return columns, rows


def with_responses(
    balance: BalanceAtRest, field: Action, shift: float, columns: np.ndarray, rows: np.ndarray
) -> Action:
    """Collective. The inverse for all the unknowns, by the formula of Woodbury."""
    grid, size = balance.grid, balance.grid.size

    def plain(right: np.ndarray) -> np.ndarray:
        return np.concatenate([field(right[:size]), right[size:] / shift])

    def products(x: np.ndarray) -> np.ndarray:
        return grid.sum(rows[:, :size] @ x[:size]) + rows[:, size:] @ x[size:]

    if not len(columns):
        return plain
    acts = grid.sum(columns[:, :size].any(axis=1))
    solved = np.array([plain(x) if on else x / shift for x, on in zip(columns, acts, strict=True)])
    loop = np.eye(len(rows)) - products(solved.T)
    gains = np.linalg.solve(loop.T, solved) if np.isfinite(loop).all() else np.nan * solved

    def solve(right: np.ndarray) -> np.ndarray:
        x = plain(right)
        return x + products(x) @ gains

    return solve
