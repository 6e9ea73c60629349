"""Readings that contradict how they are said to be read out."""

from collections.abc import Iterator

import numpy as np

from .._errors import InputError
from .data import Data

_SMALL = 100  # a median up to which the chance in counting is a tenth of the reading, or more
_FELT = 0.05  # the share of a variance that counting would make, from which it matters
UNREADABLE = 0.01  # the share of a sample that may lie below what the model can read


def check_counts(data: Data, channels: list[str]) -> None:
    for channel, samples in _by_channel(data, channels):
        if (odd := _not_counts(samples)).size:
            raise InputError(
                f"{channel} has the reading {odd[0]:g}, which is no count. With --counts, give raw "
                "counts that are not normalised. For intensities, drop --counts."
            )


def check_not_counts(data: Data, channels: list[str]) -> None:
    """If they were counts, the chance in counting would pass for differences between cells.

    Counts vary at least as much as their mean.
    """
    for channel, samples in _by_channel(data, channels) if not data.is_cytometry else ():
        is_felt = any(
            np.median(x) <= _SMALL and _FELT * x.var() < x.mean() < 2 * x.var() for x in samples
        )
        if is_felt and not _not_counts(samples).size:
            raise InputError(
                f"The readings of {channel} are small whole numbers. Give --counts if they count "
                "molecules, and --no-counts if they are intensities."
            )


def check_not_negative(data: Data, channels: list[str]) -> None:
    """For readings without a background."""
    for channel, samples in _by_channel(data, channels):
        if (share := max((x < 0).mean() for x in samples)) > UNREADABLE:
            raise InputError(
                f"Up to {share:.0%} of a sample reads below zero in {channel}, which no content "
                "can. Give a blank with --background, or fit one with --background free."
            )


def _by_channel(data: Data, channels: list[str]) -> Iterator[tuple[str, list[np.ndarray]]]:
    tables = *(sample.readings for sample in data.samples), *data.backgrounds.values()
    return ((channel, [x[:, axis] for x in tables]) for axis, channel in enumerate(channels))


def _not_counts(samples: list[np.ndarray]) -> np.ndarray:
    values = np.concatenate(samples)
    return values[(values < 0) | (values != values.round())]
