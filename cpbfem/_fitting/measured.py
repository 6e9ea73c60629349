"""Samples reduced to the counts that a fit needs, so that only one rank holds their cells."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._measures import Histogram
from . import bins
from .axis import ReadingAxis
from .background import Background, censored_share, robust_moments
from .data import Data, RawSample

# Lattices of quantiles at which distances are taken, by number of channels.
_STEPS: dict[int, list[tuple[int, ...]]] = {1: [(400,)], 2: [(200, 1), (1, 200), (12, 12)]}
FAINT = 0.05  # of the background's spread, below which a signal is lost in it
_FEW_BLANKS, _MUCH_CENSORED = 200, 0.1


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


def reduced(data: Data, channels: list[str], depth: float) -> Measurements:
    """Signals below the share `depth` of a sample's highest are not told apart."""
    background, samples = Background.of(data.background, len(channels)), []
    axes = [
        ReadingAxis.spanning([s.readings[:, i] for s in data.samples]) for i in range(len(channels))
    ]
    for sample in data.samples:
        highest = np.quantile(sample.readings, 0.99, axis=0) - background.floors
        floors = background.floors + depth * highest.clip(0)
        boxes = bins.equal_bins(_cuttable(sample, data, floors, channels), background, floors)
        samples.append(_measured(sample, boxes, background, floors, axes))
    notes = *data.notes, *(() if data.background is None else _doubts(data.background, channels))
    return Measurements(tuple(samples), background, tuple(axis.width for axis in axes), notes)


def _doubts(background: np.ndarray, channels: list[str]) -> Iterator[str]:
    if len(background) < _FEW_BLANKS:
        yield (
            f"The background has only {len(background)} cells. They miss its tails, which can bias "
            f"the fit of dim samples. Measure {_FEW_BLANKS} or more."
        )
    for channel, values in zip(channels, background.T, strict=True):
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
        least = "zero" if data.background is None else "the lowest of the background"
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
        return Counted(boxes, bins.tally(boxes, readings))

    def shown(axis: int) -> Histogram:
        edges = axes[axis].edges(readings[:, axis])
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
        cells=len(readings),
        signal=np.maximum(mean - background.mean, least),
        variance=variance,
        binned=counted(boxes),
        cumulative=counted(steps[~unresolved.any(axis=1)]),
        shown=tuple(map(shown, range(d))),
        unreadable=float((readings < background.floors).mean(axis=0).max()),
    )
