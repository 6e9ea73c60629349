"""Samples reduced to the counts that a fit needs, so that only one rank holds their cells."""

from typing import NamedTuple

import numpy as np

from .._data import Data, Sample
from .._errors import InputError
from .._measures import Histogram
from . import bins
from .background import Background, robust_moments

# Lattices of quantiles at which distances are taken, by number of channels.
_STEPS: dict[int, list[tuple[int, ...]]] = {1: [(400,)], 2: [(200, 1), (1, 200), (12, 12)]}
FAINT = 0.05  # of the background's spread, below which a signal is lost in it
_UNSHOWN = 1e-3  # the share of a sample that may lie beyond either end of the figure's axis
_SHOWN_BINS = 24, 120


class Counted(NamedTuple):
    bins: np.ndarray
    counts: np.ndarray


class Measured(NamedTuple):
    name: str
    parameters: dict[str, float]
    start: str
    cells: int
    signal: np.ndarray  # its mean, roughly and above zero
    variance: np.ndarray  # of the readings
    binned: Counted  # for the likelihood
    cumulative: Counted  # for the distance
    shown: tuple[Histogram, ...]  # by channel. Its outer bins hold all that lies beyond them.
    unreadable: float  # the largest share of a channel that is below what the model can read


class Measurements(NamedTuple):
    samples: tuple[Measured, ...]
    background: Background
    linear_widths: tuple[float, ...]  # around zero, of each channel's axis; 0 for a logarithmic one
    notes: tuple[str, ...]


def reduced(data: Data, channels: list[str]) -> Measurements:
    background = Background.of(data.background, len(channels))
    ends = np.array(
        [np.quantile(s.readings, [_UNSHOWN, 1 - _UNSHOWN], axis=0) for s in data.samples]
    )
    axes = list(map(_Axis.spanning, ends[:, 0].min(axis=0), ends[:, 1].max(axis=0)))
    samples = tuple(
        _measured(sample, _bins(sample, data, background, channels), background, axes)
        for sample in data.samples
    )
    return Measurements(samples, background, tuple(axis.width for axis in axes), data.notes)


class _Axis(NamedTuple):
    """Logarithmic, or where there are readings of zero and below, linear within its width."""

    low: float
    high: float
    width: float

    @classmethod
    def spanning(cls, low: float, high: float) -> "_Axis":
        high = max(high, low + 0.1 * abs(low)) if high or low else 1.0
        return cls(low, high, 0.0 if low > 0 else float(max(-low / 2, 1e-3 * high)))

    def place(self, values: np.ndarray) -> np.ndarray:
        return np.arcsinh(values / self.width) if self.width else np.log(values.clip(self.low))

    def edges(self, readings: np.ndarray) -> np.ndarray:
        low, high = self.place(np.array([self.low, self.high]))
        spread = np.ptp(np.quantile(self.place(readings), [0.25, 0.75]))
        step = 2 * spread / len(readings) ** (1 / 3)  # Freedman and Diaconis's
        count = int(np.clip((high - low) / step if step else 0, *_SHOWN_BINS))
        places = np.linspace(low, high, count + 1)[1:-1]
        inner = self.width * np.sinh(places) if self.width else np.exp(places)
        if len(np.unique(readings)) < len(readings) / 2:  # or a detector's steps would beat
            within = (readings.min() < inner) & (inner < readings.max())
            inner = np.union1d(inner[~within], bins.between(readings, inner[within]))
        return np.r_[self.low, inner[(self.low < inner) & (inner < self.high)], self.high]


def _bins(sample: Sample, data: Data, background: Background, channels: list[str]) -> np.ndarray:
    """For the likelihood. Cells that all lie at a limit get an edge from the other samples."""
    given = ", ".join(f"{name} = {value:g}" for name, value in sample.parameters.items())
    readings = sample.readings
    remedy = "Observe another channel, or leave that sample out."
    cells = f"All the cells of {sample.name or given or 'the sample'} read"
    for axis in np.flatnonzero(np.ptp(readings, axis=0) == 0):
        gaps = np.concatenate([one.readings[:, axis] for one in data.samples]) - readings[0, axis]
        if (gaps > 0).any() == (gaps < 0).any():
            raise InputError(f"{cells} {readings[0, axis]:g} in {channels[axis]}. {remedy}")
        readings = np.vstack([readings, readings[0]])
        readings[-1, axis] += min(gaps[gaps != 0].min(), gaps[gaps != 0].max(), key=abs)
    for axis in np.flatnonzero(readings.max(axis=0) <= background.floors):
        least = "zero" if data.background is None else "the lowest of the background"
        raise InputError(f"{cells} no more than {least} in {channels[axis]}. {remedy}")
    return bins.equal_bins(readings, background)


def _measured(
    sample: Sample, boxes: np.ndarray, background: Background, axes: list[_Axis]
) -> Measured:
    readings, d = sample.readings, len(axes)

    def counted(boxes: np.ndarray) -> Counted:
        return Counted(boxes, bins.tally(boxes, readings))

    def shown(axis: int) -> Histogram:
        edges = axes[axis].edges(readings[:, axis])
        return Histogram((edges,), counted(bins.along(edges[1:-1], axis, d)).counts / len(readings))

    mean, variance = robust_moments(readings)
    finest = boxes[..., 1].min(axis=0) - background.floors
    finest = np.where(finest < np.inf, finest, readings.max(axis=0) - background.floors)
    least = FAINT * np.where(background.variance > 0, np.sqrt(background.variance), finest)
    steps = [bins.corners(readings, counts) for counts in _STEPS[d]]
    return Measured(
        name=sample.name,
        parameters=sample.parameters,
        start=sample.start,
        cells=len(readings),
        signal=np.maximum(mean - background.mean, least),
        variance=variance,
        binned=counted(boxes),
        cumulative=counted(np.concatenate([*steps, boxes[:1]])),
        shown=tuple(map(shown, range(d))),
        unreadable=float((readings < background.floors).mean(axis=0).max()),
    )
