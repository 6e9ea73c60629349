"""The equations of identical cells (Eqs. 3.4 and 3.5): d ln x_i/dt = R_i/x_i − Γ.

R holds what bursts make on average. Γ does not dilute a species that is copied. A culture adds the
equations of its medium, and d ln N/dt = Γ − δ for its number. States add those of their fractions.
A jump in a rate is a narrow ramp, so that cells can rest on a threshold.
"""

import numpy as np

from .. import CellModel, number
from ..surroundings import (
    ABSENT,
    levels_of,
    logarithms,
    split,
    surrounded,
    zero_scales_of,
)
from . import medium

LOG_RANGE = 30.0  # steady states are sought from e^-30 to e^30


@np.errstate(all="ignore")  # far from a state, rates may overflow or be 0/0
def rates(model: CellModel, coordinates: np.ndarray, growth: float = 1) -> np.ndarray:
    """At coordinates of shape (levels, n), with the division rate multiplied by `growth`."""
    speeds = _of_logarithms(model, coordinates, growth)
    if not model.zero_scales:
        return speeds
    shares, below, _ = _near_zero(model, coordinates)
    if not below.any():
        return shares * speeds
    slopes = _by_levels(model, coordinates, growth, speeds, shares)
    return shares * speeds + np.einsum("nij,jn->in", slopes, below)


@np.errstate(all="ignore")
def derivatives(model: CellModel, coordinates: np.ndarray, growth: float = 1) -> np.ndarray:
    """The Jacobians (n, levels, levels) of those rates."""
    if not model.zero_scales:
        return _by_logarithms(model, coordinates, growth)
    speeds = _of_logarithms(model, coordinates, growth)
    shares, _, bends = _near_zero(model, coordinates)
    bent = (shares * speeds * bends).T[:, None] * np.eye(len(coordinates))
    return _by_levels(model, coordinates, growth, speeds, shares) - bent


def _near_zero(model: CellModel, coordinates: np.ndarray) -> tuple[np.ndarray, ...]:
    """Over the slope of each level by its coordinate: what is felt, what it lacks of that, itself.

    Below the trace that cells feel, the equations go on as straight lines.
    """
    scales, levels = zero_scales_of(model, coordinates), levels_of(model, coordinates)
    felt, slopes = np.exp(logarithms(model, coordinates)), np.hypot(levels, scales)
    shares, bends = np.where(scales > 0, felt / slopes, 1), np.where(scales > 0, levels / slopes, 0)
    return shares, np.where(scales > 0, np.minimum(bends - shares, 0), 0), bends


def _by_levels(
    model: CellModel, coordinates: np.ndarray, growth: float, speeds: np.ndarray, shares: np.ndarray
) -> np.ndarray:
    """The Jacobians of the levels' own rates, with each level in units of its slope."""
    own = (speeds * (zero_scales_of(model, speeds) > 0)).T[:, None] * np.eye(len(speeds))
    jacobians = _by_logarithms(model, coordinates, growth) + own
    return shares.T[:, :, None] * jacobians / shares.T[:, None]


def _of_logarithms(model: CellModel, coordinates: np.ndarray, growth: float) -> np.ndarray:
    model, x, outside = _cells_at(model, coordinates)
    parts, division = model.definition, growth * model.division_rate(x, x)
    rows = [model.rates(x, x) / x - np.outer(parts.dilution, division)]
    if parts.outside:
        rows.append(medium.speeds(model, x, outside))
    if parts.counts:
        rows.append([(parts.offspring - 1) * division - model.death_rate(x, x)])
    return np.concatenate(rows)


def _by_logarithms(model: CellModel, coordinates: np.ndarray, growth: float) -> np.ndarray:
    model, x, outside = _cells_at(model, coordinates)
    parts, d = model.definition, len(x)
    made, division = model.rate_derivatives(x, x), model.division_derivatives(x, x)
    if len(coordinates) > d:
        expressions = *parts.rates, parts.division_rate
        others = model.responses(expressions, x, x, motions := medium.motions(model, outside))
        made, division = np.concatenate([made, others[:, :d]]), np.r_[division, others[:, d]]
    by_column = [made / x - growth * parts.dilution[:, None] * division[:, None]]
    by_column[0][np.diag_indices(d)] -= model.rates(x, x) / x
    if parts.outside:
        by_column.append(medium.speed_derivatives(model, x, outside))
    if parts.counts:
        death = [parts.death_rate or number(0)]
        deaths = model.derivatives(death, x, x, True), model.responses(death, x, x, motions)
        births = growth * (parts.offspring - 1) * division[:, None]
        by_column.append(births - np.concatenate(deaths))
    return np.concatenate(by_column, axis=1).T


@np.errstate(all="ignore")
def growth_rates(model: CellModel, coordinates: np.ndarray) -> np.ndarray:
    """Γ − δ."""
    model, x, _ = _cells_at(model, coordinates)
    return (model.definition.offspring - 1) * model.division_rate(x, x) - model.death_rate(x, x)


@np.errstate(all="ignore")
def fastest_mixtures(model: CellModel, coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fractions (states, n) that grow fastest if all else stays, and their growth rates."""
    model, x = surrounded(model.ramped(), coordinates), _cells_at(model, coordinates)[1]
    flows = np.array([model.tabulated(row, x, x) for row in model.definition.flows])
    values, modes = np.linalg.eig(np.nan_to_num(np.moveaxis(flows, -1, 0), posinf=0, neginf=0))
    columns, fastest = np.arange(len(values)), values.real.argmax(axis=1)
    fractions = np.abs(modes[columns, :, fastest]).T
    return fractions / fractions.sum(axis=0), values.real[columns, fastest]


def are_invadable(model: CellModel, coordinates: np.ndarray, growth: float = 1) -> np.ndarray:
    """Of steady states: whether a trace of what they lack would grow.

    That may be a species, the cells themselves, or another mixture of the cells' states.
    """
    plain, x, _ = _cells_at(model, coordinates)
    events = plain.division_rate(x, x) + plain.death_rate(x, x)
    lacking = np.abs(levels_of(model, coordinates)) < ABSENT * zero_scales_of(model, coordinates)
    advantage = np.full(coordinates.shape[1], -np.inf)
    if lacking.any():
        among = np.nan_to_num(derivatives(model, coordinates, growth)) * lacking.T[:, None]
        advantage = np.linalg.eigvals(among * lacking.T[:, :, None]).real.max(axis=1)
    if model.definition.states:
        others = fastest_mixtures(model, coordinates)[1] - growth_rates(model, coordinates)
        advantage = np.maximum(advantage, np.where(events > 0, others, 0))
    return advantage > 1e-6 * events


def _cells_at(
    model: CellModel, coordinates: np.ndarray
) -> tuple[CellModel, np.ndarray, np.ndarray]:
    """The model that they follow, their contents, and the coordinates of what is `outside`."""
    logs, outside, _ = split(model, logarithms(model, coordinates))
    return surrounded(model.of_identical_cells().ramped(), coordinates), np.exp(logs), outside
