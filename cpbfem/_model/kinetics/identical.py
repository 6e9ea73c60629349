"""The equations of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ.

R holds what bursts make on average. Without a partition, Γ does not dilute. A culture adds the
equations of its medium, and d ln N/dt = Γ − δ for its number.
A jump in a rate is a narrow ramp, so that cells can rest on a threshold.
"""

import numpy as np

from .. import CellModel, number
from ..surroundings import split, surrounded
from . import medium

LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30


@np.errstate(all="ignore")  # far from a state, rates may overflow or be 0/0
def rates(model: CellModel, coordinates: np.ndarray, growth: float = 1) -> np.ndarray:
    """At coordinates of shape (levels, n), with the division rate multiplied by `growth`."""
    model, x, outside = _cells_at(model, coordinates)
    parts, division = model.definition, growth * model.division_rate(x, x)
    rows = [model.rates(x, x) / x - parts.dilutes * division]
    if parts.medium:
        rows.append(medium.speeds(model, x, outside))
    if parts.counts:
        rows.append([division - model.death_rate(x, x)])
    return np.concatenate(rows)


@np.errstate(all="ignore")
def derivatives(model: CellModel, coordinates: np.ndarray, growth: float = 1) -> np.ndarray:
    """The Jacobians (n, levels, levels) of those rates."""
    model, x, outside = _cells_at(model, coordinates)
    parts, d = model.definition, len(x)
    made, division = model.rate_derivatives(x, x), model.division_derivatives(x, x)
    if len(coordinates) > d:
        expressions = *parts.rates, parts.division_rate
        others = model.responses(expressions, x, x, motions := medium.motions(model, outside))
        made, division = np.concatenate([made, others[:, :d]]), np.r_[division, others[:, d]]
    by_column = [made / x - growth * parts.dilutes * division[:, None]]
    by_column[0][np.diag_indices(d)] -= model.rates(x, x) / x
    if parts.medium:
        by_column.append(medium.speed_derivatives(model, x, outside))
    if parts.counts:
        death = [parts.death_rate or number(0)]
        deaths = model.derivatives(death, x, x, True), model.responses(death, x, x, motions)
        by_column.append(growth * division[:, None] - np.concatenate(deaths))
    return np.concatenate(by_column, axis=1).T


@np.errstate(all="ignore")
def growth_rates(model: CellModel, coordinates: np.ndarray) -> np.ndarray:
    """Γ − δ."""
    model, x, _ = _cells_at(model, coordinates)
    return model.division_rate(x, x) - model.death_rate(x, x)


def _cells_at(
    model: CellModel, coordinates: np.ndarray
) -> tuple[CellModel, np.ndarray, np.ndarray]:
    """The model that they follow, their contents, and the medium's coordinates."""
    logs, outside, _ = split(model, coordinates)
    return surrounded(model.of_identical_cells().ramped(), coordinates), np.exp(logs), outside
