"""The axis on which one channel's histograms are shown, and their bins."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from . import bins

_UNSHOWN = 1e-3  # the share of a sample that may lie beyond either end
_MARGIN = 0.05  # of the axis, beyond that
_SHOWN_BINS = 24, 120


class ReadingAxis(NamedTuple):
    """Logarithmic, or where there are readings of zero and below, linear within its width."""

    low: float
    high: float
    width: float

    @classmethod
    def spanning(cls, samples: Sequence[np.ndarray]) -> Self:
        levels = np.array(
            [np.quantile(x, [0, _UNSHOWN, 0.25, 0.75, 1 - _UNSHOWN, 1]) for x in samples]
        )
        (least, low), (high, most) = levels[:, :2].min(axis=0), levels[:, 4:].max(axis=0)
        high = max(high, low + 0.1 * abs(low)) if high or low else 1.0
        narrowest = np.diff(levels[:, 2:4]).min()
        axis = cls(low, high, 0.0 if low > 0 else float(max(-low / 2, narrowest, 1e-3 * high)))
        ends = axis.place(np.array([low, high]))
        # No margin beyond a detector's limit, where its pile is to be seen.
        ends += _MARGIN * np.ptp(ends) * np.array([-1, 1]) * [low > least, high < most]
        return axis._replace(low=axis.reading(ends)[0], high=axis.reading(ends)[1])

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / self.width) if self.width else np.log(values.clip(self.low))

    def reading(self, places: np.ndarray) -> np.ndarray:
        return self.width * np.sinh(places) if self.width else np.exp(places)

    def edges(self, readings: np.ndarray) -> np.ndarray:
        low, high = self.place(np.array([self.low, self.high]))
        spread = np.ptp(np.quantile(self.place(readings), [0.25, 0.75]))
        step = 2 * spread / len(readings) ** (1 / 3)  # Freedman and Diaconis's
        count = int(np.clip((high - low) / step if step else 0, *_SHOWN_BINS))
        inner = self.reading(np.linspace(low, high, count + 1)[1:-1])
        if len(np.unique(readings)) < len(readings) / 2:  # or a detector's steps would beat
            within = (readings.min() < inner) & (inner < readings.max())
            inner = np.union1d(inner[~within], bins.between(readings, inner[within]))
        return np.r_[self.low, inner[(self.low < inner) & (inner < self.high)], self.high]
