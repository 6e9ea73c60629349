"""Beckman's files, which hold the same events twice: compensated in FCS 2.0, and raw in FCS 3.0."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...._errors import InputError
from . import events
from .channel_names import detector
from .data_sets import DataSet
from .keywords import Keywords

_COMPARED = 1000  # events
_ALIKE = 0.9  # the least correlation of a channel with its copy


def are_copies(data_sets: Sequence[DataSet]) -> bool:
    """Whether there are two, whose channels rise and fall alike from event to event."""
    if len(data_sets) != 2:
        return False
    try:
        (count, first), (other_count, second) = map(_fluctuations, data_sets)
    except InputError:
        return False
    if count != other_count:
        return False
    are_alike = [any(a @ b > _ALIKE for b in second) for a in first if a.any()]
    # Compensation may change all of Beckman's channels but the scatter.
    return any(are_alike) and (all(are_alike) or _have_beckmans_versions(data_sets))


def _have_beckmans_versions(data_sets: Sequence[DataSet]) -> bool:
    return data_sets[0].version < 3 <= data_sets[1].version


def _fluctuations(data_set: DataSet) -> tuple[int, list[np.ndarray]]:
    """The number of events, and each channel's steps in rank as a unit vector. A clock has none."""
    keywords, found = data_set.keywords(), []
    fields = events.fields(data_set, keywords)
    for number, field in enumerate(fields, 1):
        with suppress(InputError):
            values = events.channel(keywords, number, field[:_COMPARED])
            steps = np.diff(values.argsort(kind="stable").argsort()) - 1
            found.append(steps / (np.linalg.norm(steps) or 1))
    return len(fields[0]), found


def as_copy(data_sets: Sequence[DataSet], index: int) -> Keywords:
    """The keywords of one copy. The raw one gets the instrument's settings from the other."""
    first, second = (data_set.keywords() for data_set in data_sets)
    if not _have_beckmans_versions(data_sets):
        return (first, second)[index]
    if index == 0:
        return Keywords(first, copy="compensated")
    voltages = {own: first[f"$P{n}V"] for n, own in _detectors(first) if f"$P{n}V" in first}
    settings = {f"$P{n}V": voltages[own] for n, own in _detectors(second) if own in voltages}
    spillover = {key: value for key, value in first.items() if key.startswith("$DFC")}
    return Keywords(settings | second | spillover, copy="raw")


def _detectors(keywords: Keywords) -> list[tuple[int, str]]:
    numbers = range(1, keywords.whole("$PAR") + 1)
    return [(n, detector(keywords[f"$P{n}N"])[0]) for n in numbers if f"$P{n}N" in keywords]
