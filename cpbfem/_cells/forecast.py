"""What the cells share, over one time step: foreseen from its start, and corrected at its end.

A medium may relax much faster than cells change. So a culture's levels follow their linearised
equations exactly, as in exponential Runge–Kutta methods of the second order.
"""

from dataclasses import dataclass

import numpy as np

from .._model import CellModel
from .measurement import Statistics, median, significant, symbols_of


@dataclass(frozen=True)
class Forecast:
    """Arrays have a row for each replica. The trends are those of the last step, or zero."""

    statistics: Statistics
    speed_trend: np.ndarray | float = 0.0  # of what the linearised equations leave out
    average_trend: np.ndarray | float = 0.0

    def symbols(self, model: CellModel, ahead: float) -> np.ndarray:
        statistics, change = (
            self.statistics,
            self._change(ahead, self.statistics.speeds, self.speed_trend),
        )
        # One extreme cell can give its replica a drift that lasts for only an instant.
        mean = statistics.mean * np.exp(change[:, : statistics.mean.shape[1]].clip(-1, 1))
        return symbols_of(model, mean, self._shared(model, change), self.averages(model, ahead))

    def averages(self, model: CellModel, ahead: float) -> np.ndarray:
        averages = self.statistics.averages + ahead * self.average_trend
        fractions = averages[:, len(model.definition.averages) :]
        np.minimum(np.maximum(fractions, 0), 1, out=fractions)
        return averages

    def shared(self, model: CellModel, ahead: float) -> np.ndarray:
        return self._shared(model, self._change(ahead, self.statistics.speeds, self.speed_trend))

    def corrected(
        self, model: CellModel, length: float, mean: np.ndarray, speeds: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """What is shared after a step whose cells have these means and speeds; and its trend."""
        statistics, foreseen = self.statistics, self.shared(model, length)
        missed = speeds - statistics.speeds
        if statistics.jacobian is not None:
            change = np.hstack([np.log(mean / statistics.mean), foreseen - statistics.shared])
            missed -= np.einsum("rij,rj->ri", statistics.jacobian, change)
        trend = missed / length
        return self._shared(model, self._change(length, statistics.speeds, trend)), trend

    def following(
        self, after: Statistics, length: float, trend: np.ndarray, is_noisy: bool
    ) -> "Forecast":
        """Noisy replicas pool their trends, which would otherwise amplify the noise of each."""
        averages = median(after.averages - self.statistics.averages) / length
        if is_noisy:
            trend = significant(trend) if after.jacobian is None else median(trend)
        return Forecast(after, trend, averages)

    def _shared(self, model: CellModel, change: np.ndarray) -> np.ndarray:
        shared = self.statistics.shared + change[:, self.statistics.mean.shape[1] :]
        medium = shared[:, : len(model.definition.medium)]
        np.maximum(medium, 0, out=medium)
        return shared

    def _change(self, time: float, speeds: np.ndarray, trend: np.ndarray | float) -> np.ndarray:
        """y(time), if y(0) = 0 and y' = J y + speeds + trend·t."""
        if (jacobian := self.statistics.jacobian) is None:
            return time * speeds + time**2 / 2 * trend
        from scipy.linalg import expm

        n = speeds.shape[1]
        matrix = np.zeros((len(speeds), n + 2, n + 2))
        matrix[:, :n, :n], matrix[:, n, n + 1] = jacobian, 1
        matrix[:, :n, n], matrix[:, :n, n + 1] = trend, speeds
        with np.errstate(all="ignore"):
            return expm(time * matrix)[:, :n, -1]
