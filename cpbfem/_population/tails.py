"""What a heavy tail holds beyond the end of the domain.

Contents that grow in proportion to themselves give a density that falls like a power, and then no
domain is wide enough for its moments. But so far out the rates are linear, R = J x, and Γ is
constant. The moments of the cells that escape, with all their descendants, then obey

    μ M₁ = F₁ + J M₁,      μ M₂ = F₂ + J M₂ + M₂ Jᵀ − Γ (1 − Σ_φ φ φᵀ) ∘ M₂,

with δ added to μ if cells die. F is the flux of each through the domain's faces. A moment that
these make grow is infinite.
"""

from typing import NamedTuple

import numpy as np

from .._fem.discretisation import Solution
from .._fem.meshing.mesh_limits import WIDEST_DOMAIN
from .._fem.rest.steady_grids import at_rest
from .._model import CellModel

_HEAVY = 1e-4  # the share of a variance that leaks in a generation, from which the tail counts
_FAR = 30  # times its mean, from which a content is in the tail
_LIMIT = 1e12  # a factor on such contents, at which rates have their limiting form
_UNCONVERGED = 0.1  # the relative error from which a moment is not given


class WithTail(NamedTuple):
    """The mean and covariance are infinite where they are in the model, and NaN where unknown."""

    mean: np.ndarray
    covariance: np.ndarray
    error: float = 0  # relative, of the means that are given
    cv_error: float = 0
    is_heavy: bool = False  # rather than cut off a little early

    @property
    def cv(self) -> np.ndarray:
        spread = np.sqrt(np.maximum(np.diag(self.covariance), 0))
        return (
            spread * (self.mean != 0) / np.where(np.isinf(spread) | (self.mean == 0), 1, self.mean)
        )


class _Flux(NamedTuple):
    number: float
    first: np.ndarray
    second: np.ndarray

    def far(self, mean: np.ndarray) -> np.ndarray:
        """Which contents of the escaping cells are in the tail."""
        return self.contents > _FAR * mean

    def limit(self, mean: np.ndarray) -> np.ndarray:
        """Contents in the tail's direction, at which the rates have their limiting form."""
        return np.where(self.far(mean), _LIMIT * self.contents, mean)

    @property
    def contents(self) -> np.ndarray:
        """The contents of the average cell that escapes. Oscillations may have either sign."""
        return np.abs(self.first) / self.number


def growth_rate(solution: Solution) -> float:
    """Collective. With the cells that escape."""
    return float(solution.growth_rate + solution.density.flows().sum())


@np.errstate(all="ignore")
def completed(solution: Solution) -> WithTail:
    """Collective. The moments of a steady state that is untruncated, with the domain's errors."""
    density, growth = at_rest(solution), abs(solution.turnover) or 1
    box, measured, mean = density.box, density.moments, density.own_mean
    found = WithTail(mean, measured.covariance * np.outer(box, box))
    number, first, second = np.split(density.escapes(), [1, len(mean) + 1])
    flux = _Flux(number[0], first * box, second.reshape(len(mean), -1) * np.outer(box, box))
    share = np.abs(np.diag(flux.second)) / growth / (mean * np.maximum(found.cv, 0.01)) ** 2
    if share.max() < _HEAVY or flux.number <= 0 or _is_confined(solution, flux):
        errors = 4 * np.abs(flux.first / growth / mean).max(), 2 * share.max()  # a few leaks' worth
        return WithTail(mean, found.covariance, *errors)
    return _closed(solution, box * measured.first, measured.second * np.outer(box, box), flux)


def _is_confined(solution: Solution, flux: _Flux) -> bool:
    """Whether production saturates, so that the tail ends where the domain can still follow."""
    mean, x = solution.mean, flux.limit(solution.mean)
    gains = np.max([one.rates(x, mean) for one in solution.model.each_state()], axis=0) / x
    grows = (gains[flux.far(mean)] > 0.01 * abs(solution.turnover)).any()
    return not grows and (solution.density.box / mean).max() < WIDEST_DOMAIN / 2


def _closed(solution: Solution, first: np.ndarray, second: np.ndarray, flux: _Flux) -> WithTail:
    """The moments with the tail's. Two linearisations of the rates tell their error."""
    mean, escaping, far = solution.mean, flux.contents, flux.far(solution.mean)

    def with_tail(more: np.ndarray, squares: np.ndarray) -> WithTail:
        covariance = second + squares - np.outer(first + more, first + more)
        return WithTail(first + more, np.where(np.isinf(squares), np.inf, covariance))

    limit = with_tail(*_beyond(solution, flux.limit(mean), far, flux))
    near = with_tail(*_beyond(solution, escaping, far, flux))
    # The closure knows nothing of these.
    if solution.model.terms or solution.model.definition.states:
        near = with_tail(0 * first, 0 * second)
    errors = _gaps(limit.mean, near.mean)
    # The rates' constant part counts as much as the mean does beside the contents that escape.
    errors += np.nan_to_num(2 * far * np.abs(limit.mean - first) / escaping, posinf=0)
    if not solution.model.is_linear:  # the solution has felt only the means on the domain
        errors += np.nan_to_num(_gaps(limit.mean, mean), posinf=1)
    return _judged(limit, errors, _gaps(*(np.diag(one.covariance) for one in (limit, near))) / 2)


def _gaps(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.where(a == b, 0, np.abs(a / b - 1))


def _beyond(
    solution: Solution, x: np.ndarray, far: np.ndarray, flux: _Flux
) -> tuple[np.ndarray, np.ndarray]:
    """M₁ and M₂, with the rates linearised at x. Species that are not `far` out have none."""
    model, mean, at = solution.model, solution.mean, x[:, None]
    growth = growth_rate(solution) + np.fmin(model.death_rate(x, mean), _LIMIT)
    slopes = model.rate_derivatives(at, mean) - model.rate_derivatives(at, mean, contents=False)
    scale, both = np.outer(mean, mean), np.outer(far, far)
    gains = both * slopes[..., 0].T / x * mean / mean[:, None]  # for x/⟨x⟩
    gains = np.nan_to_num(gains).clip(-_LIMIT, _LIMIT)
    kept = sum(number * np.outer(share, share) for number, share in model.daughters_of(x, mean))
    losses = growth + np.fmin(model.division_rate(at, mean)[0], _LIMIT) * (1 - kept)
    one = np.eye(len(x))
    decay = np.diag(losses.ravel()) - np.kron(gains, one) - np.kron(one, gains)
    second = scale * _sustained(decay, (both * flux.second / scale).ravel()).reshape(scale.shape)
    first = mean * _sustained(growth * one - gains, far * flux.first / mean)
    # Cells that divide fast enough to keep the second moment finite soon leave the tail.
    return np.where(np.isinf(first) & np.isfinite(np.diag(second)), 0, first), second


def _sustained(decay: np.ndarray, source: np.ndarray) -> np.ndarray:
    """The limit of M' = source − decay M."""
    rates, modes = np.linalg.eig(decay)
    grows = (np.abs(modes[:, rates.real < 1e-6]) > 1e-6).any(axis=1)
    return np.where(grows, np.inf, np.linalg.lstsq(decay, source)[0])


def _judged(estimate: WithTail, errors: np.ndarray, cv_errors: np.ndarray) -> WithTail:
    known = errors < _UNCONVERGED
    spread = cv_errors < _UNCONVERGED
    spread &= known | np.isinf(np.diag(estimate.covariance))
    return WithTail(
        np.where(known, estimate.mean, np.nan),
        np.where(np.outer(spread, spread), estimate.covariance, np.nan),
        errors.max(where=known, initial=0),
        (cv_errors + errors).max(where=spread & known, initial=0),
        is_heavy=True,
    )


def of_cells(model: CellModel, found: WithTail, growth: float, cells: np.ndarray) -> WithTail:
    """Add a tail's errors: if it falls like x^(−α), n cells miss n^(k/α − 1) of moment k."""
    exponents = _exponents(model, found.mean, growth, cells)
    if np.isinf(exponents).all():
        return found
    errors, cv_errors = (cells.shape[1] ** np.minimum(k / exponents - 1, 0) for k in (1, 2))
    mean = np.where(exponents <= 1, np.inf, found.mean)
    covariance = found.covariance + np.diag(np.where(exponents <= 2, np.inf, 0))
    errors, cv_errors = errors * (exponents > 1), cv_errors / 2 * (exponents > 2)
    return _judged(WithTail(mean, covariance), errors, cv_errors)


@np.errstate(all="ignore")
def _exponents(model: CellModel, mean: np.ndarray, growth: float, cells: np.ndarray) -> np.ndarray:
    """The lowest order α of a moment that grows, for each species. Infinite for a light tail."""
    orders, exponents = np.linspace(8, 0.01, 800), np.full(len(mean), np.inf)
    for i in np.flatnonzero(cells.max(axis=1) > _FAR * mean):
        x = cells[:, [cells[i].argmax()] * 2]
        x[i, 1] *= _LIMIT
        rates, division = model.rates(x, mean), model.division_rate(x, mean)[1]
        daughters = model.daughters_of(x[:, 1], mean)
        kept = sum(number * share[i] ** orders for number, share in daughters)
        loss = growth + model.death_rate(x, mean)[1]
        grows = orders * (rates[i] / x[i]).min() > loss + division * (1 - kept)
        if grows[0]:
            fed = rates[:, 1] / mean > np.sqrt(_LIMIT) * loss
            lowest = orders[grows.argmin() - 1]
            exponents[fed] = np.minimum(exponents[fed], lowest)
    return exponents
