"""A plate reader's wide tables, with a column for each well, and the sheet that describes those."""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import brief, place
from .numbers import is_gap, parsed, spellings
from .sources import locate, open_source
from .table import Table
from .table_layout import Wanted
from .titles import file_column, fold, matches

_WELL = re.compile(r"([A-P])0?([1-9]|1\d|2[0-4])", re.I)


def open_cultures(
    data: Any, wells: Any, channels: Sequence[str], time: str | None
) -> tuple[Table, tuple[Path, ...]]:
    """A long table, and the files that it comes from.

    With a sheet of `wells`, the data are a wide table. Or else they are such a sheet themselves,
    which names the wide tables in a column `file` or in one for each channel; or a long table.
    """
    if wells is not None:
        if len(channels) > 1:
            raise InputError(
                "A wide table holds one quantity. For several, give the sheet of wells as the "
                f"data, with the name of each table in a column such as {channels[0]}."
            )
        sheet, path = open_source(wells, "--wells", _wanting("well"), None)
        plate, own = open_source(data, "data", _wanting_plate(time), None)
        long = _long(sheet, [[_upright(plate, time)] * len(sheet)], channels, time, [])
        return long, tuple(filter(None, [path, own]))
    wanted = _either(_wanting(*channels), _wanting("well"), _wanting_plate(time))
    table, path = open_source(data, "data", wanted, None)
    if table.keywords:
        raise InputError(
            f"{table.name} is an FCS file, which holds single cells. Observe a species."
        )
    if (
        not table.has("well")
        or (time is not None and table.has(time, any_unit=True))
        or not (columns := _file_columns(table, channels))
    ):
        if not table.has(channels[0]) and _wanting_plate(None)(table.titles):
            raise InputError(
                f"{table.name} has a column for each well. Say what is in those with --wells "
                "SHEET, a table with a column `well` and one for each parameter."
            )
        return table, tuple(filter(None, [path]))
    files = [
        [_located(table, row, column, path) for row in range(len(table))] for column in columns
    ]
    opened = cache(lambda x: _upright(open_source(x, "data", _wanting_plate(time), None)[0], time))
    long = _long(table, [list(map(opened, some)) for some in files], channels, time, columns)
    return long, tuple(dict.fromkeys(filter(None, [path, *(x for some in files for x in some)])))


def _wanting(*names: str) -> Wanted:
    def wanted(titles: Sequence[str]) -> list[int]:
        found = [matches(name, titles) for name in names]
        return [columns[0] for columns in found] if all(found) else []

    return wanted


def _wanting_plate(time: str | None) -> Wanted:
    def wanted(titles: Sequence[str]) -> list[int]:
        wells = [i for i, title in enumerate(titles) if _WELL.fullmatch(title)]
        times = matches(time, titles, any_unit=True) if time else []
        return times or (wells if len(wells) > 1 else [])

    return wanted


def _either(*kinds: Wanted) -> Wanted:
    return lambda titles: next(filter(None, (wanted(titles) for wanted in kinds)), [])


def _file_columns(sheet: Table, channels: Sequence[str]) -> list[int]:
    """For each channel. Empty if the sheet has readings, and names no files."""
    if not all(map(sheet.has, channels)):
        return file_column(sheet.titles)[:1] if len(channels) == 1 else []
    columns = list(map(sheet.find, channels))
    names = (text for column in columns for text in sheet.texts(column))
    return columns if all(re.search(r"\.[a-z]{3,4}$", text, re.I) for text in names) else []


def _located(sheet: Table, row: int, column: int, path: Path | None) -> Path:
    with place(sheet.at(row, column)):
        return locate(sheet.texts(column)[row], path.parent if path else Path())


def _key(well: str) -> str:
    """The same for A1 and A01."""
    return "".join(match.groups()).lower() if (match := _WELL.fullmatch(well)) else fold(well)


def _long(
    sheet: Table,
    plates: list[list[Table]],
    channels: Sequence[str],
    time: str | None,
    of_files: list[int],
) -> Table:
    """`plates` has the wide table for each channel and row of the sheet. Other wells are left."""
    if time is None:
        raise InputError("A wide table has a row for each time. Name that column with --time.")
    if not len(sheet):
        raise InputError(f"{sheet.name} lists no wells. Add a row for each.")
    wells, rows, labels, times, readings = sheet.texts(sheet.find("well")), [], [], [], []
    for channel, own in enumerate(plates):
        for row, (plate, column) in enumerate(_columns(sheet, wells, own)):
            stamps = parsed(plate, plate.find(time, any_unit=True), str)
            for line, text in enumerate(parsed(plate, column, str)[: _length(plate, stamps)]):
                rows.append(row)
                labels.append(f"{wells[row]} in {plate.at(line)}")
                times.append(stamps[line])
                readings.append([text * (i == channel) for i in range(len(channels))])
    kept = [i for i in range(len(sheet.titles)) if i not in of_files]
    cells = [sheet.cells(i)[rows] for i in kept]
    cells += [np.array(times, object), *np.array(readings, object).reshape(-1, len(channels)).T]
    first = plates[0][0]
    titles = (
        *(sheet.titles[i] for i in kept),
        first.titles[first.find(time, any_unit=True)],
        *channels,
    )
    return Table(sheet.name, titles, cells.__getitem__, labels, "well", sheet.separator)


def _columns(sheet: Table, wells: list[str], plates: list[Table]) -> Iterator[tuple[Table, int]]:
    taken = set()
    for row, (well, plate) in enumerate(zip(wells, plates, strict=True)):
        found = [i for i, title in enumerate(plate.titles) if _key(title) == _key(well)]
        if len(found) != 1 or is_gap(well):
            count = len(found) * (not is_gap(well)) or "no"
            raise InputError(
                f"{sheet.at(row)}: {plate.name} has {count} columns for the well {brief(well)}. "
                "Correct the name, or remove the row."
            )
        if (id(plate), found[0]) in taken:
            raise InputError(f"{sheet.at(row)}: the well {well} is listed twice. Keep one row.")
        taken.add((id(plate), found[0]))
        yield plate, found[0]


def _length(plate: Table, times: list[str]) -> int:
    """Readers add remarks or results below the readings. Those must not be more readings."""
    count = next((i for i, text in enumerate(times) if not spellings(text)), len(times))
    keys = [tuple(map(int, re.findall(r"\d+", text))) if spellings(text) else () for text in times]
    kinds = {":" in text for text in times[:count]}
    later = [i for i in range(count, len(times)) if keys[i] and (":" in times[i]) in kinds]
    if later and min(keys[i] for i in later)[:1] >= keys[count - 1][:1]:
        raise InputError(f"{plate.at(count)}: the time is missing. Give it, or remove the row.")
    if later and (2 * len(later) > count or times[later[0]] == times[0]):
        raise InputError(
            f"{plate.at(later[0])}: the times begin again, as for another channel. Save each block "
            "as a table of its own."
        )
    return count


def _upright(plate: Table, time: str | None) -> Table:
    """With a column for each well, if it has a row for each."""
    if not (time and plate.has(time, any_unit=True)) or any(map(_WELL.fullmatch, plate.titles)):
        return plate
    first = plate.find(time, any_unit=True)
    later = range(first + 1, len(plate.titles))
    if not any(map(_WELL.fullmatch, names := plate.texts(first))):
        return plate
    columns = np.array([[plate.titles[i], *plate.cells(i)] for i in later], object).T
    titles, labels = (plate.titles[first], *names), [i + 1 for i in later]
    return Table(plate.name, titles, columns.__getitem__, labels, "column", plate.separator)
