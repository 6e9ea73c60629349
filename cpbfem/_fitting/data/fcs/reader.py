"""One data set of an FCS file as a table."""

from pathlib import Path

import numpy as np

from ...._errors import InputError
from ...._model import place
from ..table import Table
from ..table_layout import as_titles
from . import events
from .copies import are_copies, as_copy
from .data_sets import DataSet, data_sets
from .keywords import Keywords, as_number

_CHOOSE = "with --data-set, or for each file in a sheet's column data set"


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
