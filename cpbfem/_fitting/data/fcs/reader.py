"""One data set of an FCS file as a table."""

from pathlib import Path

import numpy as np

from ...._errors import InputError
from ...._model import place
from ..layout import as_titles
from ..table import Table
from . import events
from .keywords import CHECK, Keywords, as_number
from .segments import DataSet, data_sets


def read_fcs(name: str, path: Path, data_set: int | None = None) -> Table:
    """A channel is decoded when it is asked for, so the others need not be sound."""
    with place(name):
        chosen, count = _choose(path, data_set)
    if data_set and count > 1:
        name = f"{name}, data set {data_set}"
    with place(name):
        keywords = chosen.keywords()
        fields = events.fields(chosen, keywords)

    numbers = range(1, len(fields) + 1)
    stains = [keywords.get(f"$P{n}S", "") for n in numbers]
    titles = as_titles([keywords.get(f"$P{n}N", stains[n - 1] or f"P{n}") for n in numbers])
    said = ({} if data_set else _others(keywords, count)) | chosen.notes
    notes = {kind: f"{name} {note}" for kind, note in said.items()}

    def whole(column: int) -> np.ndarray:
        # Only since FCS 3.1 does the standard say that floats are linear.
        if chosen.version < 3.1 and events.is_logarithmic_float(keywords, column + 1):
            notes["logarithmic floats"] = (
                f"{name} calls {titles[column]} logarithmic, but stores it as floats, which are "
                f"read as linear. {CHECK}"
            )
        with place(name):
            return events.channel(keywords, column + 1, fields[column])

    labels = range(1, len(fields[0]) + 1)
    return Table(
        name,
        titles,
        whole,
        labels,
        "event",
        notes=notes,
        keywords=keywords,
        aliases=as_titles(stains),
    )


def _choose(path: Path, data_set: int | None) -> tuple[DataSet, int]:
    try:
        found = data_sets(path)
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Copy it to a local disk.") from None
    if (data_set or 1) > len(found):
        raise InputError(
            f"there is no data set {data_set}, as the file holds {len(found)}. Choose another with "
            "--data-set, or for each file in a sheet's column data set. Rename such a column if it "
            "means something else."
        )
    return found[(data_set or 1) - 1], len(found)


def _others(keywords: Keywords, count: int) -> dict[str, str]:
    if count > 1:
        note = (
            f"holds several data sets, and the first of the {count} is read. Choose with "
            "--data-set, or in a sheet's column data set."
        )
    else:
        note = "announces several data sets, but holds only the first. Check that it is whole."
    return {"data sets": note} if count > 1 or as_number(keywords.get("$NEXTDATA", "")) else {}
