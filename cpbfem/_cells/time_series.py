"""Statistics over a stretch of time: their averages, their errors, and whether they are steady."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .measurement import Statistics

_UNSEEN = 0.02  # of the division rate: a gap in the growth rate that is beyond the steps' error
_STILL = 1e-6  # a relative change that counts as none, where there is no noise to compare with


@dataclass(frozen=True)
class TimeSeries:
    """The statistics after successive steps, with the steps' lengths. The same on every rank."""

    series: tuple[Statistics, ...] = ()
    durations: tuple[float, ...] = ()

    def __add__(self, later: "TimeSeries") -> "TimeSeries":
        return TimeSeries(self.series + later.series, self.durations + later.durations)

    @cached_property
    def generations(self) -> float:
        """∫⟨Γ⟩ dt."""
        return float(np.sum([c.turnover.mean() for c in self.series] * np.array(self.durations)))

    def last(self, share: float) -> "TimeSeries":
        """The end of the record, by its share of the time."""
        elapsed = np.cumsum(self.durations)
        first = int(np.searchsorted(elapsed, (1 - share) * elapsed[-1]))
        return TimeSeries(self.series[first:], self.durations[first:])

    # Averages over the replicas and over time

    @cached_property
    def mean(self) -> np.ndarray:
        return self._average(self._means).mean(axis=0)

    @cached_property
    def shared(self) -> np.ndarray:
        """The levels of the medium, the fractions and any number."""
        series = np.array([statistics.shared for statistics in self.series])
        medium, log_number = np.split(self._average(series).mean(axis=0), [len(self.scales)])
        fractions = self._average(np.array([statistics.fractions for statistics in self.series]))
        with np.errstate(over="ignore"):
            return np.r_[medium, fractions.mean(axis=0), np.exp(log_number)]

    @property
    def scales(self) -> np.ndarray:
        return self.series[0].scales

    @property
    def growth_rate(self) -> float:
        """Cells that die at once are too few to be sampled, but they are missed in the count."""
        rate = float(self._average(self._growth))
        unseen = [0 * one.growth if one.unseen is None else one.unseen for one in self.series]
        gaps, turnover = self._average(np.array(unseen)), self.series[-1].turnover.mean()
        is_clear = -gaps.mean() > 5 * _standard_error(gaps) + _UNSEEN * turnover
        return rate + float(gaps.mean()) if is_clear else rate

    @property
    def covariance(self) -> np.ndarray:
        """The covariance of the contents of all cells together."""
        within = np.array([statistics.covariance for statistics in self.series])
        apart = self._means - self.mean
        return self._average(within + apart[..., None] * apart[..., None, :]).mean(axis=0)

    # Errors of the levels, relative to them

    @property
    def noise(self) -> np.ndarray:
        return _standard_error(self._average(self._relative))

    @property
    def variance(self) -> np.ndarray:
        """The variance of one replica's means. Their bias is of this order: both go as 1/size."""
        return self._average(self._relative.var(axis=1, ddof=1))

    @cached_property
    def error(self) -> np.ndarray:
        return np.hypot(self.noise, self.variance)

    @property
    def cv_error(self) -> np.ndarray:
        """The relative standard error of the cvs, from the scatter of the replicas' own."""
        within = np.array([statistics.covariance for statistics in self.series]).diagonal(0, 2, 3)
        squares = self._average(within / self._means**2)
        return _standard_error(squares) / (2 * squares.mean(axis=0) + 1e-300)

    # Whether the population is steady

    @property
    def is_steady(self) -> bool:
        return not (self.drifts.any() or self._swings.any() or (self._memory > 0.25).any())

    @property
    def drifts(self) -> np.ndarray:
        """For each mean, whether the first quarter or half differs significantly from the rest."""
        changes = [self._change(share) for share in (0.25, 0.5)]
        return np.any([abs(c.mean(axis=0)) > 3 * _standard_error(c) + _STILL for c in changes], 0)

    @property
    def is_split(self) -> bool:
        """Whether replicas stay far apart, compared with how much each of them moves."""
        return bool(((self._memory > 0.9) & (self.variance > 0.05**2)).any())

    @property
    def period(self) -> float | None:
        """The period of an oscillation of the means that the replicas share, unless it fades."""
        pooled = self._relative.mean(axis=1)
        for signal in pooled.T[self._swings]:
            early, late = np.array_split(signal, 2)
            clear = abs(signal) > signal.std() / 2
            turns = np.cumsum(self.durations)[clear][1:][np.diff(np.sign(signal[clear])) != 0]
            if len(turns) >= 6 and late.var() > 0.8 * early.var():
                return float(2 * np.diff(turns).mean())
        return None

    @property
    def extremes(self) -> np.ndarray:
        """The lowest and the highest replica's average of each mean, of shape (2, d)."""
        return np.sort(self._average(self._means), axis=0)[[0, -1]]

    @property
    def rises(self) -> np.ndarray:
        """For each level, whether it is higher in the second half."""
        return self._change(0.5).mean(axis=0) > 0

    @property
    def _swings(self) -> np.ndarray:
        """For each mean, whether the replicas move together more than independent ones would."""
        together = self._average(self._relative.mean(axis=1) ** 2)
        return together > 4 * self.variance / self._replicas + _STILL**2

    @property
    def _memory(self) -> np.ndarray:
        """About twice each mean's correlation time over the record's length; at most 1.

        A slow phase can hide its drift in the noise, but its fluctuations are as slow as it is.
        """
        return self.noise**2 * self._replicas / (self.variance + _STILL**2)

    def _change(self, share: float) -> np.ndarray:
        cut = max(1, int(share * len(self.durations)))
        early = np.average(self._relative[:cut], axis=0, weights=self.durations[:cut])
        return np.average(self._relative[cut:], axis=0, weights=self.durations[cut:]) - early

    def _average(self, series: np.ndarray) -> np.ndarray:
        return (series.T * self._shares).sum(axis=-1).T

    @cached_property
    def _shares(self) -> np.ndarray:
        return np.divide(self.durations, sum(self.durations))

    @property
    def _replicas(self) -> int:
        return self._means.shape[1]

    @cached_property
    def _means(self) -> np.ndarray:
        """[time, replica, species]"""
        return np.array([statistics.mean for statistics in self.series])

    @cached_property
    def _relative(self) -> np.ndarray:
        """The levels' deviations in logarithms, where growth is a drift and not a few outliers."""
        logarithms = np.array([statistics.coordinates for statistics in self.series])
        return logarithms - self._average(logarithms).mean(axis=0)

    @cached_property
    def _growth(self) -> np.ndarray:
        return np.array([statistics.growth.mean() for statistics in self.series])


def _standard_error(samples: np.ndarray) -> np.ndarray:
    return samples.std(axis=0, ddof=1) / np.sqrt(len(samples))
