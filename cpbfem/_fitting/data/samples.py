"""Samples and their backgrounds, from a sheet of files or a table with one row a cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import CellModel, place
from . import arguments, cautions
from .backgrounds import Backgrounds
from .cells import CellReader
from .conditions import Condition, Conditions, Design, needs_time
from .numbers import is_missing
from .records import Records, is_among
from .selection import matching
from .table import Table
from .times import STEADY

type Selection = Mapping[str, list[str]]


@dataclass(frozen=True)
class RawSample:
    name: str  # the file's name as in the sheet; "" for a group of rows of a per-cell table
    parameters: dict[str, float]  # by canonical names, in base units
    start: str
    readings: np.ndarray  # (cells, channels), on the linear scale
    time: float | None  # since the change of conditions; None for a steady sample
    before: dict[str, float]  # those values until time zero that the user gives
    group: str  # the key of its background


@dataclass(frozen=True)
class Data:
    samples: tuple[RawSample, ...]
    backgrounds: dict[str, np.ndarray]  # by group; a single one has the key ""
    notes: tuple[str, ...]


def read_data(
    model: CellModel,
    data: Any,
    channels: Sequence[str],
    *,
    background: Any = None,
    gate: Mapping[str, Any] | None = None,
    where: Mapping[str, Any] | None = None,
    column: Mapping[str, str] | None = None,
    time: str | None = None,
    before: Mapping[str, Any] | None = None,
    background_by: str | None = None,
    data_set: int | None = None,
    compensation: str | bool | None = None,
) -> Data:
    """`data` is a path or a DataFrame. So is `background`, unless it selects rows of `data`."""
    cells = CellReader(arguments.channel_names(channels), arguments.gate_ranges(gate), compensation)
    wanted = arguments.selection(where, "where")
    by = arguments.title(background_by, "--background-by")
    earlier = arguments.by_name(before, "before", '{"dose": 0}')
    design = Design(model, arguments.column_names(column), arguments.title(time, "--time"), earlier)
    if earlier and time is None:
        raise needs_time("--before")
    with place("--data-set"):
        data_set = arguments.data_set(data_set)
    records = Records.open(data, "data", cells, data_set)
    if not len(records.table):
        raise InputError(f"{records.table.name}: there are no rows below the header. Add some.")
    chosen, blank = _split(records, wanted, background, is_data=background is data)
    reading = _Reading(chosen, design, blank, by, wanted)
    samples = reading.samples()
    backgrounds = reading.backgrounds.read(sample.group for sample in samples)
    notes = records.table.notes | reading.notes | cells.notes
    if data_set and not cells.has_read_fcs:
        notes["data sets"] = "--data-set chooses within FCS files, and has no effect on tables."
    return Data(tuple(samples), backgrounds, tuple(notes.values()))


def _split(
    records: Records, where: Selection, background: Any, is_data: bool
) -> tuple[Records, Records | None]:
    """The rows of the samples, and those of the background."""
    keep, blank = matching(records.table, where), None
    if isinstance(background, Mapping) and background:
        chosen = arguments.selection(background, "background")
        rows = matching(records.table, chosen)
        keep, blank = keep & ~rows, records.take(_alike(records.table, rows, where, chosen))
    elif not isinstance(background, Mapping | None):
        blank = Records.open(background, "background", records.cells, records.data_set)
        if is_data or is_among(records.path, [blank.path]):
            raise InputError(
                "the background is the data itself. Give another file, or choose its rows, as "
                "in --background rbs=auto."
            )
        if not len(blank.table):
            raise InputError(f"the background {blank.table.name} has no cells. Add some.")
    return records.take(keep), blank


def _alike(table: Table, rows: np.ndarray, where: Selection, chosen: Collection[str]) -> np.ndarray:
    """The background's rows of the same day, say, as those of `where`, if it has such."""
    own = {table.find(name, any_unit=True) for name in chosen}
    for name, values in where.items():
        alike = rows & matching(table, {name: values})
        rows = alike if alike.any() and table.find(name, any_unit=True) not in own else rows
    return rows


class _Reading:
    """The chosen rows, on their way to samples."""

    def __init__(
        self,
        records: Records,
        design: Design,
        blank: Records | None,
        by: str | None,
        where: Selection,
    ) -> None:
        table, self.records = records.table, records
        if table.keywords:
            _check_single_file(table, design, by)
        # An FCS file's channels are all readings, whatever their names.
        self.taken = list(range(len(table.titles))) if table.keywords else records.taken
        self.conditions = Conditions(design, table, self.taken)
        self.backgrounds = Backgrounds(records, blank, by, self.conditions.used)
        self.chosen = [table.find(name, any_unit=True) for name in where]
        self.notes: dict[str, str] = {}

    @property
    def used(self) -> list[int]:
        """The columns that tell samples apart."""
        group = self.backgrounds.column
        return list(dict.fromkeys([*self.conditions.used, *([] if group is None else [group])]))

    def samples(self) -> list[RawSample]:
        table = self.records.table
        if table.keywords:
            plain = Condition((), STEADY, (), "", "")
            return [_sample(Path(table.name).name, plain, self.records.pooled(table.name))]
        samples = self._groups() if self.records.files is None else self._listed()
        if not samples:
            raise InputError(f"{table.name}: all the chosen rows are background. Choose others.")
        self.notes |= self.conditions.notes
        return samples

    def _groups(self) -> list[RawSample]:
        table, cells, samples = self.records.table, self.records.cells, []
        values, groups = cells.read(table), self._rows(table)
        for condition, rows in groups.items():
            terms = [f"{table.titles[i]}={table.take(rows[:1]).texts(i)[0]}" for i in self.used]
            name = f"{table.at(rows[0])}: the sample {', '.join(terms)}" if terms else table.name
            samples.append(_sample("", condition, cells.gated(values[rows], name)))
        return samples

    def _listed(self) -> list[RawSample]:
        table, entries = self.records.table, self.records.entries()
        time = [] if self.conditions.time is None else [self.conditions.time]
        values = [table.texts(column) for column in self.conditions.columns.values() or time]
        # A sheet may list its background too, without values.
        keep = [
            row
            for row, entry in enumerate(entries)
            if not all(is_missing(texts[row]) for texts in values)
            or (entry.data_set or 1) != (self.records.data_set or 1)
            or not is_among(entry.path, self.backgrounds.paths)
        ]
        table, entries = table.take(np.array(keep, int)), [entries[row] for row in keep]
        by_row = {row: condition for condition, rows in self._rows(table).items() for row in rows}
        self.notes |= cautions.listed(table, entries, differ=bool(values))
        return [
            _sample(entry.name, by_row[row], self.records.readings(entry))
            for row, entry in enumerate(entries)
        ]

    def _rows(self, table: Table) -> dict[Condition, np.ndarray]:
        groups = self.conditions.rows(table, self.backgrounds.groups(table))
        unused = sorted(set(range(len(table.titles))) - {*self.taken, *self.used})
        times = [] if self.conditions.time is not None else cautions.time_columns(table, unused)
        others = [column for column in unused if column not in (*times, *self.chosen)]
        mixed = cautions.pooled if self.records.files is None else cautions.replicates
        self.notes |= cautions.timeless(table, times) | mixed(table, list(groups.values()), others)
        if self.conditions.time is not None:
            self.notes |= cautions.unassigned(table, others, self.conditions.columns)
        return groups


def _check_single_file(table: Table, design: Design, by: str | None) -> None:
    if design.time is not None:
        raise InputError(
            f"{table.name}: an FCS file is one sample, and has no column of times for --time. "
            "List the files in a sheet of samples, with the columns file and time."
        )
    if design.column or by is not None:
        raise InputError(
            f"{table.name}: an FCS file has no columns of parameters or groups. Use a sheet of "
            "samples, or set the values in the model."
        )


def _sample(name: str, condition: Condition, readings: np.ndarray) -> RawSample:
    values, time, before, start, group = condition
    return RawSample(
        name, dict(values), start, readings, None if time == STEADY else time, dict(before), group
    )
