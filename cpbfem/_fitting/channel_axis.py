"""The axis on which one channel's histograms are shown, and their bins."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from . import bins

_UNSHOWN = 1e-3  # the share of a sample that may lie beyond either end
_MARGIN = 0.05  # of the axis, beyond that
_SHOWN_BINS = 24, 120
_LINEAR_COUNTS = 2.0  # the width of an axis of counts


class ReadingAxis(NamedTuple):
    """Logarithmic, or where there are readings of zero and below, linear within its width."""

    low: float
    high: float
    width: float
    is_count: bool = False

    @classmethod
    def spanning(cls, samples: Sequence[np.ndarray], is_count: bool = False) -> Self:
        levels = np.array([np.quantile(x, [0, _UNSHOWN, 1 - _UNSHOWN, 1]) for x in samples])
        (least, low), (high, most) = levels[:, :2].min(axis=0), levels[:, 2:].max(axis=0)
        if is_count:
            return cls(-0.5, max(np.ceil(high), 3) + 0.5, _LINEAR_COUNTS, is_count)
        high = max(high, low + 0.1 * abs(low)) if high or low else 1.0
        narrowest = min(map(_peak_width, samples))
        axis = cls(low, high, 0.0 if low > 0 else float(max(-low / 2, narrowest, 1e-3 * high)))
        ends = axis.place(np.array([low, high]))
        # No margin beyond a detector's limit, where its pile is to be seen.
        ends += _MARGIN * np.ptp(ends) * np.array([-1, 1]) * [low > least, high < most]
        return axis._replace(low=axis.reading(ends)[0], high=axis.reading(ends)[1])

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / self.width) if self.width else np.log(values.clip(self.low))

    def reading(self, places: np.ndarray) -> np.ndarray:
        return self.width * np.sinh(places) if self.width else np.exp(places)

    def edges(self, readings: np.ndarray, ends: np.ndarray | None = None) -> np.ndarray:
        """`ends` are those of the bins in which the readings were given."""
        low, high = self.place(np.array([self.low, self.high]))
        spread = _peak_width(self.place(readings))
        step = 2 * spread / len(readings) ** (1 / 3)  # Freedman and Diaconis's
        count = int(np.clip((high - low) / step if step else 0, *_SHOWN_BINS))
        inner = self.reading(np.linspace(low, high, count + 1)[1:-1])
        if self.is_count:
            inner = np.unique(np.floor(inner) + 0.5)
        elif ends is not None and len(ends):
            outside = (inner < ends[0]) | (ends[-1] < inner)
            inner = np.union1d(inner[outside], bins.nearest(ends, inner[~outside]))
        elif len(np.unique(readings)) < len(readings) / 2:  # or a detector's steps would beat
            within = (readings.min() < inner) & (inner < readings.max())
            inner = np.union1d(inner[~within], bins.between(readings, inner[within]))
        return np.r_[self.low, inner[(self.low < inner) & (inner < self.high)], self.high]


def _peak_width(values: np.ndarray) -> float:
    """About the interquartile range. Of two peaks that would be their distance; this is not."""
    deciles = np.quantile(values, np.linspace(0.1, 0.9, 9))
    widths = deciles[2:] - deciles[:-2]
    return float(2.6 * widths[widths > 0].min()) if widths.any() else 0.0
