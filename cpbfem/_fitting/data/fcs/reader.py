"""One data set of an FCS file as a table.

Beckman's files hold the same events twice: compensated in FCS 2.0, and raw in FCS 3.0.
"""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ...._errors import InputError
from ...._model import place
from ..table import Table
from ..table_layout import as_titles
from . import events
from .data_sets import DataSet, data_sets
from .keywords import Keywords, as_number, detector

_CHOOSE = "with --data-set, or for each file in a sheet's column data set"
_COMPARED = 1000  # events
_ALIKE = 0.9  # the least correlation of a channel with its copy


def read_fcs(name: str, path: Path, data_set: int | None = None) -> Table:
    """A channel is decoded when it is asked for, so the others need not be sound."""
    with place(name):
        found = _data_sets(path)
        is_twice = are_copies(found)
        index = _index(data_set, len(found), is_twice)
    if data_set and len(found) > 1:
        name = f"{name}, data set {data_set}"
    with place(name):
        keywords = as_copy(found, index) if is_twice else found[index].keywords()
        fields = events.fields(found[index], keywords)

    def whole(column: int) -> np.ndarray:
        with place(name):
            return events.channel(keywords, column + 1, fields[column])

    numbers = range(1, len(fields) + 1)
    stains = [keywords.get(f"$P{n}S", "") for n in numbers]
    return Table(
        name,
        as_titles([keywords.get(f"$P{n}N", stains[n - 1] or f"P{n}") for n in numbers]),
        whole,
        range(1, len(fields[0]) + 1),
        "event",
        notes={} if data_set or len(found) > 1 else _lost_data_sets(name, keywords),
        keywords=keywords,
        aliases=as_titles(stains),
    )


def _data_sets(path: Path) -> list[DataSet]:
    try:
        return data_sets(path)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Copy it to a local disk.") from None


def _index(data_set: int | None, count: int, is_twice: bool) -> int:
    if data_set is None and count > 1 and not is_twice:
        raise InputError(f"the file holds {count} data sets. Choose one, from 1, {_CHOOSE}.")
    if (data_set or 1) > count:
        raise InputError(
            f"there is no data set {data_set}, as the file holds {count}. Choose another "
            f"{_CHOOSE}. Rename such a column if it means something else."
        )
    return (data_set or 1) - 1


def _lost_data_sets(name: str, keywords: Keywords) -> dict[str, str]:
    note = f"{name} announces several data sets, but holds only the first. Check that it is whole."
    return {"data sets": note} if as_number(keywords.get("$NEXTDATA", "")) else {}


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
