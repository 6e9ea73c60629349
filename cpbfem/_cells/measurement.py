"""What the cells of each replica amount to at one time, and how fast that changes."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from .._errors import BelowZero, SolveError
from .._model import CellModel
from .._model.expression import NUMBER, mean_of
from .._model.kinetics.bounds import renewal
from .._model.kinetics.faults import below_zero
from .._model.surroundings import FRACTION, scales_of
from .replicas import Replicas

_NUDGE = 1e-3  # relative, for derivatives
_MOST_CELLS = 700  # in the logarithm
_SAMPLE = 512  # cells of a replica, which suffice for the derivatives that steady its steps


@dataclass(frozen=True)
class Statistics:
    """Averages over the cells of each replica, which is the first axis. The same on every rank."""

    mean: np.ndarray
    floor: np.ndarray  # by which that is too high
    covariance: np.ndarray
    shared: np.ndarray  # the medium, and the logarithm of the number if that is an unknown
    averages: np.ndarray  # with the fractions
    fractions: np.ndarray
    growth: np.ndarray  # μ
    deaths: np.ndarray  # the mean death rate
    turnover: np.ndarray  # the rate of division
    speeds: np.ndarray  # of the logarithms of the means, by Eq. 2.13, and of what is `shared`
    scales: np.ndarray  # of the medium
    coupling: float  # how strongly the means act on the drift through R, per unit time
    jacobian: np.ndarray | None  # of a culture's speeds, as far as its shared levels are involved
    unseen: np.ndarray | None = None  # by how much the last step's count exceeded μ

    @property
    def drift(self) -> np.ndarray:
        return self.speeds[:, : self.mean.shape[1]]

    @property
    def coordinates(self) -> np.ndarray:
        """Those of the levels."""
        medium, log_number = np.hsplit(self.shared, [len(self.scales)])
        outside = np.arcsinh(np.hstack([medium / self.scales, self.fractions / FRACTION]))
        return np.hstack([np.log(self.mean), outside, log_number])


class _Rates(NamedTuple):
    symbols: np.ndarray  # as in `Symbolic.shared`
    production: np.ndarray
    division: np.ndarray
    growth: np.ndarray
    deaths: np.ndarray
    speeds: np.ndarray


@dataclass
class Counter:
    """Measures the cells. Collective throughout."""

    model: CellModel
    population: Replicas

    def statistics(self, shared: np.ndarray) -> Statistics:
        mean, covariance = self.population.moments(self.model)
        parts, rates = self.model.definition, self._rates(mean, shared)
        d = mean.shape[1]
        averages = rates.symbols[:, d + len(parts.medium) + 1 :]
        typical, usual = placed(self.model, median(rates.symbols)), median(mean)
        if (used_up := (shared[:, : len(parts.medium)] == 0).any(axis=0)).any():
            self._check(typical, usual, used_up)
        return Statistics(
            mean=mean,
            floor=self.population.floor(self.model),
            covariance=covariance,
            shared=shared,
            averages=averages,
            fractions=averages[:, len(parts.averages) :].clip(0, 1),
            growth=rates.growth,
            deaths=rates.deaths,
            turnover=rates.division + (0 if self.model.in_time else renewal(typical, usual)),
            speeds=rates.speeds,
            scales=scales_of(self.model, parts.medium),
            coupling=self._coupling(mean, shared, rates),
            jacobian=self._sampled()._jacobian(mean, shared) if parts.is_culture else None,
        )

    def with_shared(self, statistics: Statistics, shared: np.ndarray) -> Statistics:
        """The same cells, in a slightly different medium or number."""
        if not self.model.definition.is_culture:
            return replace(statistics, shared=shared)
        rates = self._rates(statistics.mean, shared)
        changed = {name: getattr(rates, name) for name in ("growth", "deaths", "speeds")}
        return replace(statistics, shared=shared, **changed)

    def _speeds(self, mean: np.ndarray, shared: np.ndarray) -> np.ndarray:
        return self._rates(mean, shared).speeds

    def _rates(self, mean: np.ndarray, shared: np.ndarray) -> _Rates:
        parts, d = self.model.definition, mean.shape[1]
        averages = np.ones((len(mean), len(parts.counted)))
        for _ in range(parts.passes):
            averages = self._means(mean, shared, averages)[:, d + 2 :]
        means = self._means(mean, shared, averages)
        symbols = symbols_of(self.model, mean, shared, means[:, d + 2 :])
        growth = (parts.offspring - 1) * means[:, d] - means[:, d + 1]
        medium = self._of_medium(symbols, mean) if parts.medium else np.zeros((0, len(mean)))
        speeds = [means[:, :d] / mean - growth[:, None], medium.T, growth[:, None]]
        speeds = speeds if parts.counts else speeds[:2]
        return _Rates(
            symbols, means[:, :d], means[:, d], growth, means[:, d + 1], np.hstack(speeds)
        )

    def _of_medium(self, symbols: np.ndarray, mean: np.ndarray) -> np.ndarray:
        parts = self.model.definition
        rates = placed(self.model, symbols).tabulated(parts.medium_rates, mean.T, mean.T)
        if not np.isfinite(rates).all():
            name = parts.medium[np.isfinite(rates).all(axis=1).argmin()]
            raise SolveError(f"The rate of {name} is not a finite number. Check it.")
        return rates

    def _means(self, mean: np.ndarray, shared: np.ndarray, averages: np.ndarray) -> np.ndarray:
        symbols = symbols_of(self.model, mean, shared, averages)
        return self.population.mean_rates(self.model, symbols)

    def _coupling(self, mean: np.ndarray, shared: np.ndarray, rates: _Rates) -> float:
        """A threshold on a mean lies on one side only, and is no stiffness."""
        d, total = mean.shape[1], np.zeros(mean.shape)
        averages = rates.symbols[:, rates.symbols.shape[1] - len(self.model.definition.counted) :]
        for unit in np.eye(d)[self.population.kernel.means_in_rates]:
            sides = (
                self._means(mean * (1 + x * unit), shared, averages) for x in (-_NUDGE, _NUDGE)
            )
            total += np.minimum(*(np.abs(side[:, :d] - rates.production) for side in sides))
        return float(median(total / mean).max(initial=0) / _NUDGE)

    def _sampled(self) -> "Counter":
        return replace(self, population=self.population.sampled(_SAMPLE))

    def _jacobian(self, mean: np.ndarray, shared: np.ndarray) -> np.ndarray:
        """The cells stay as they are, so only the medium responds to the means."""
        medium, d = self.model.definition.medium, mean.shape[1]
        here, steps = self._speeds(mean, shared), np.full_like(shared, _NUDGE)
        steps[:, : len(medium)] *= shared[:, : len(medium)] + scales_of(self.model, medium)
        jacobian = np.zeros((*here.shape, here.shape[1]))
        for j, unit in enumerate(np.eye(d)):
            change = self._speeds(mean * np.exp(_NUDGE * unit), shared) - here
            jacobian[:, d : d + len(medium), j] = change[:, d : d + len(medium)] / _NUDGE
        for j, unit in enumerate(np.eye(shared.shape[1])):
            jacobian[:, :, d + j] = (self._speeds(mean, shared + steps * unit) - here) / steps[
                :, [j]
            ]
        return jacobian

    def _check(self, typical: CellModel, mean: np.ndarray, used_up: np.ndarray) -> None:
        if fault := below_zero(typical, mean, np.r_[np.zeros(len(mean), bool), used_up]):
            raise BelowZero(f"{fault[0].upper()}{fault[1:]}. Make it vanish where that is used up.")


def median(values: np.ndarray) -> Any:
    """Over the replicas. NumPy's takes five times as long for so few."""
    ordered = np.sort(values, axis=0)
    return (ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2


def significant(values: np.ndarray) -> np.ndarray:
    """What all replicas have in common, as far as it exceeds their noise."""
    mean = values.sum(axis=0) / (n := len(values))
    noise = np.sqrt(((values - mean) ** 2).sum(axis=0) / (n * (n - 1)))
    return np.sign(mean) * np.maximum(np.abs(mean) - 3 * noise, 0)


def symbols_of(
    model: CellModel, mean: np.ndarray, shared: np.ndarray, averages: np.ndarray
) -> np.ndarray:
    """The values of `Symbolic.shared`, with a row for each replica."""
    d, end = mean.shape[1], mean.shape[1] + len(model.definition.medium)
    symbols = np.empty((len(mean), end + 1 + averages.shape[1]))
    symbols[:, :d], symbols[:, d:end], symbols[:, end + 1 :] = mean, shared[:, : end - d], averages
    symbols[:, end] = model.surroundings.get(NUMBER, 1.0)
    if shared.shape[1] > end - d:
        symbols[:, end] = np.exp(shared[:, -1].clip(max=_MOST_CELLS))
    return symbols


def named(model: CellModel, symbols: np.ndarray) -> dict[str, Any]:
    """Those values by their symbols."""
    parts = model.definition
    names = *map(mean_of, parts.species), *parts.medium, NUMBER, *parts.counted
    return dict(zip(names, symbols.T, strict=True))


def placed(model: CellModel, symbols: np.ndarray) -> CellModel:
    """The model in the surroundings that those values give."""
    return replace(model, surroundings=named(model, symbols))
