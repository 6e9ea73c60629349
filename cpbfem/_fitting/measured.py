"""Samples reduced to the counts that a fit needs, so that only one rank holds their cells."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np

from .._errors import InputError
from .._measures import Histogram
from . import bins
from .background import Background, censored_share, robust_moments
from .data import Data, RawSample

# Lattices of quantiles at which distances are taken, by number of channels.
_STEPS: dict[int, list[tuple[int, ...]]] = {1: [(400,)], 2: [(200, 1), (1, 200), (12, 12)]}
FAINT = 0.05  # of the background's spread, below which a signal is lost in it
_FEW_BLANKS, _MUCH_CENSORED = 200, 0.1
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


class Counted(NamedTuple):
    bins: np.ndarray
    counts: np.ndarray


class Measured(NamedTuple):
    name: str
    parameters: dict[str, float]
    start: str
    time: float | None  # since the change of conditions, unless it is steady
    before: dict[str, float]  # the values until then
    group: str  # which names its background
    replicate: str  # a label that the samples of one day or culture share
    background: Background
    cells: int
    signal: np.ndarray  # its mean, roughly and above zero
    variance: np.ndarray  # of the readings
    binned: Counted  # for the likelihood
    cumulative: Counted  # for the distance
    shown: tuple[Histogram, ...]  # by channel. Its outer bins hold all that lies beyond them.
    unreadable: float  # the largest share of a channel that is below what the model can read

    @property
    def history(self) -> tuple:
        """What the samples of one condition share."""
        before = None if self.time is None else tuple(self.before.items())
        return tuple(self.parameters.items()), self.start, before


class Measurements(NamedTuple):
    samples: tuple[Measured, ...]
    backgrounds: dict[str, Background]  # by group
    linear_widths: tuple[float, ...]  # around zero, of each channel's axis; 0 for a logarithmic one
    notes: tuple[str, ...]


def reduced(
    data: Data, channels: list[str], depth: float, counts: bool = False, free: bool = False
) -> Measurements:
    """Signals below the share `depth` of a sample's highest are not told apart.

    The readings may be `counts`, and their background `free`.
    """
    d, cells = len(channels), [sample.readings for sample in data.samples]
    notes = list(data.notes)
    backgrounds = {key: Background.of(x, d, counts) for key, x in data.backgrounds.items()}
    if not backgrounds:
        nothing = Background.of(None, d, counts)
        backgrounds[""] = Background.guessed(cells, counts) if free else nothing
    axes = [ReadingAxis.spanning([x[:, i] for x in cells], counts) for i in range(d)]
    samples = []
    for sample in data.samples:
        background = backgrounds[sample.group]
        highest = np.quantile(sample.readings, 0.99, axis=0) - background.floors
        floors = background.floors + depth * highest.clip(0)
        boxes = bins.equal_bins(_cuttable(sample, data, floors, channels), background, floors)
        samples.append(_measured(sample, boxes, background, floors, axes))
    for blank in data.backgrounds.values():
        notes += _doubts(blank, [] if counts else channels)
    widths = tuple(axis.width for axis in axes)
    return Measurements(tuple(samples), backgrounds, widths, tuple(dict.fromkeys(notes)))


def _doubts(background: np.ndarray, channels: list[str]) -> Iterator[str]:
    if len(background) < _FEW_BLANKS:
        yield (
            f"The background has only {len(background)} cells. They miss its tails, which can bias "
            f"the fit of dim samples. Measure {_FEW_BLANKS} or more."
        )
    for channel, values in zip(channels, background.T, strict=False):
        if (share := censored_share(values)) > _MUCH_CENSORED:
            yield (
                f"In {channel}, {share:.0%} of the background is at the detector's lower limit. It "
                "is taken to go on below that like a normal law, on which dim samples depend."
            )
        elif (share := np.mean(values == values.min())) > 0.5:
            yield (
                f"In {channel}, {share:.0%} of the background reads {values.min():g}, and is taken "
                "at face value. If that is the detector's limit, dim samples are fitted too low."
            )


def _cuttable(sample: RawSample, data: Data, floors: np.ndarray, channels: list[str]) -> np.ndarray:
    """Its readings. If all are at a limit, also the nearest of any sample, to give an edge."""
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
    for axis in np.flatnonzero(readings.max(axis=0) <= floors):
        least = "the lowest of the background" if data.backgrounds else "zero"
        raise InputError(f"{cells} no more than {least} in {channels[axis]}. {remedy}")
    return readings


def _measured(
    sample: RawSample,
    boxes: np.ndarray,
    background: Background,
    floors: np.ndarray,
    axes: list[ReadingAxis],
) -> Measured:
    readings, d = sample.readings, len(axes)

    def counted(boxes: np.ndarray) -> Counted:
        return Counted(bins.snapped(boxes, sample.ends), bins.tally(boxes, readings))

    def shown(axis: int) -> Histogram:
        edges = axes[axis].edges(readings[:, axis], *sample.ends[axis : axis + 1])
        return Histogram((edges,), counted(bins.along(edges[1:-1], axis, d)).counts / len(readings))

    mean, variance = robust_moments(readings)
    finest = boxes[..., 1].min(axis=0) - background.floors
    finest = np.where(finest < np.inf, finest, readings.max(axis=0) - background.floors)
    least = FAINT * np.where(background.variance > 0, np.sqrt(background.variance), finest)
    steps = np.concatenate([*(bins.corners(readings, n) for n in _STEPS[d]), boxes[:1]])
    unresolved = (background.floors < steps[..., 1]) & (steps[..., 1] <= floors)
    return Measured(
        name=sample.name,
        parameters=sample.parameters,
        start=sample.start,
        time=sample.time,
        before=sample.before,
        group=sample.group,
        replicate=sample.replicate,
        background=background,
        cells=len(readings),
        signal=np.maximum(mean - background.mean, least),
        variance=variance,
        binned=counted(boxes),
        cumulative=counted(steps[~unresolved.any(axis=1)]),
        shown=tuple(map(shown, range(d))),
        unreadable=float((readings < background.floors).mean(axis=0).max()),
    )
