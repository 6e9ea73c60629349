"""Samples and their backgrounds, from a sheet of files or a table with one row a cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._errors import InputError
from ..._model import CellModel, place
from . import arguments, labels
from .backgrounds import Backgrounds
from .cells import CellReader
from .conditions import Condition, Conditions, Design
from .numbers import is_missing
from .records import Cells, Records, is_among
from .selection import check_gaps, matching
from .sources import Entry
from .table import Table
from .times import STEADY

type Selection = Mapping[str, list[str]]

_COMPARED = 5000


@dataclass(frozen=True)
class RawSample:
    name: str  # the file's name as in the sheet; in a table of cells, that of the replicate or ""
    parameters: dict[str, float]  # by canonical names, in base units
    start: str
    readings: np.ndarray  # (cells, channels), on the linear scale
    time: float | None  # since the change of conditions; None for a steady sample
    before: dict[str, float]  # the values until time zero
    group: str  # the key of its background
    replicate: str  # a label that the samples of one day or culture share
    ends: tuple[np.ndarray, ...]  # of a histogram's bins, for each channel


@dataclass(frozen=True)
class Data:
    samples: tuple[RawSample, ...]
    backgrounds: dict[str, np.ndarray]  # by group; a single one has the key ""
    notes: tuple[str, ...]
    files: tuple[Path, ...]  # all that were read
    is_sheet: bool
    is_cytometry: bool  # whether FCS files were read

    def pooled(self) -> Self:
        """With the replicates in a table of cells joined."""
        if self.is_sheet or not any(sample.replicate for sample in self.samples):
            return self
        runs = groupby(self.samples, lambda x: (x.parameters, x.time, x.before, x.start, x.group))
        groups = (list(alike) for _, alike in runs)
        joined = (replace(x[0], readings=np.vstack([one.readings for one in x])) for x in groups)
        return replace(self, samples=tuple(joined))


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
    counts: bool = False,
    is_inoculated: bool = False,
) -> Data:
    """`data` is a path or a DataFrame. So is `background`, unless it selects rows of `data`."""
    cells = CellReader(arguments.channel_names(channels), arguments.gate_ranges(gate), compensation)
    wanted = arguments.selection(where, "where")
    by = arguments.title(background_by, "--background-by")
    design = Design.of(model, column, time, before, is_inoculated)
    with place("--data-set"):
        data_set = arguments.data_set(data_set)
    records = Records.open(data, "data", cells, data_set, counts)
    if not len(records.table):
        raise InputError(f"{records.table.name}: there are no rows below the header. Add some.")
    chosen, blank = _split(records, wanted, background, is_data=background is data)
    reading = _Reading(chosen, design, blank, by, wanted)
    samples = reading.samples()
    cells.begin_backgrounds()
    backgrounds = reading.backgrounds.read(sample.group for sample in samples)
    notes = records.table.notes | reading.notes | cells.notes
    if data_set and not cells.has_read_fcs:
        notes["data sets"] = "--data-set chooses within FCS files, and has no effect on tables."
    files = dict.fromkeys([*records.read, *(blank.read if blank else ())])
    kinds = records.files is not None, cells.has_read_fcs
    return Data(tuple(samples), backgrounds, tuple(notes.values()), tuple(files), *kinds)


def _split(
    records: Records, where: Selection, background: Any, is_data: bool
) -> tuple[Records, Records | None]:
    """The rows of the samples, and those of the background."""
    keep, blank = matching(records.table, where), None
    rows = np.zeros(len(keep), bool)
    if isinstance(background, Mapping) and background:
        chosen = arguments.selection(background, "background")
        rows = matching(records.table, chosen)
        check_gaps(records.table, chosen, keep)
        keep, blank = keep & ~rows, records.take(_alike(records.table, rows, where, chosen))
    elif not isinstance(background, Mapping | None):
        blank = Records.open(
            background, "background", records.cells, records.data_set, records.counted
        )
        if is_data or is_among(records.path, [blank.path]):
            raise InputError(
                "the background is the data itself. Give another file, or choose its rows, as "
                "in --background rbs=auto."
            )
        if not len(blank.table):
            raise InputError(f"the background {blank.table.name} has no cells. Add some.")
    check_gaps(records.table, where, ~rows)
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
            cells = Cells(self.records.pooled(table.name), ())
            return [_sample(Path(table.name).name, plain, cells)]
        samples = self._groups() if self.records.files is None else self._listed()
        self.notes |= self.conditions.notes
        return samples

    def _groups(self) -> list[RawSample]:
        records, table = self.records, self.records.table
        values, groups = records.cells.read(table), self._rows(table)
        usable, names = records.cells.usable(values), np.full(len(table), "", object)
        signals, references = np.hsplit(values[usable, : 2 * len(records.cells.channels)], 2)
        column = self._replicates(table, groups, signals / references, np.flatnonzero(usable))
        title = "" if column is None else table.titles[column]
        names = names if column is None else labels.replicate_labels(table, column)
        samples = []
        for condition, rows in groups.items():
            terms = [f"{table.titles[i]}={table.take(rows[:1]).texts(i)[0]}" for i in self.used]
            name = f"{table.at(rows[0])}: the sample {', '.join(terms)}" if terms else table.name
            for label, own in labels.split(names[rows], usable[rows], len(groups)).items():
                cells = records.gated(table.take(rows[own]), values[rows[own]], name)
                samples.append(_sample(f"{title} {label}".strip(), condition, cells, label))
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
        groups = self._rows(table)
        _check_once(table, entries)
        cells = [self.records.sample(entry) for entry in entries]
        # An even share of each file's cells is enough to compare them.
        some = [one.readings[:: 1 + len(one.readings) // _COMPARED] for one in cells]
        rows = np.repeat(np.arange(len(some)), list(map(len, some)))
        column = self._replicates(table, groups, np.vstack(some), rows)
        names = [""] * len(table) if column is None else table.texts(column)
        if len(entries) > 1 and not values:
            self.notes["no parameter"] = (
                f"No column of {table.name} names a parameter, so all files are replicates."
            )
        by_row = {row: condition for condition, rows in groups.items() for row in rows}
        return [
            _sample(entry.name, by_row[row], cells[row], names[row])
            for row, entry in enumerate(entries)
        ]

    def _rows(self, table: Table) -> dict[Condition, np.ndarray]:
        if not len(table):
            raise InputError(f"{table.name}: all the chosen rows are background. Choose others.")
        return self.conditions.rows(table, self.backgrounds.groups(table))

    def _replicates(
        self,
        table: Table,
        groups: dict[Condition, np.ndarray],
        readings: np.ndarray,
        rows: np.ndarray,
    ) -> int | None:
        """The column that names them. No other may tell apart the cells of a condition."""
        if not len(rows):
            return None
        pools = labels.Pools(table, list(groups.values()), readings, rows)
        unused = sorted(set(range(len(table.titles))) - {*self.taken, *self.used})
        of_cells, column = self.records.files is None, self.conditions.replicate
        if column is None:
            column = pools.replicate_column(labels.may_be_replicates(table, unused, of_cells))
        else:
            pools.divide(column)
        unchosen = [i for i in unused if i not in self.chosen]
        self.notes |= pools.check(labels.may_be_kinds(table, unchosen, of_cells))
        return column


def _check_once(table: Table, entries: Sequence[Entry]) -> None:
    first: dict[tuple[Path, int], int] = {}
    for row, entry in enumerate(entries):
        if first.setdefault((entry.path.resolve(), entry.data_set or 1), row) != row:
            raise InputError(
                f"{table.at(row)}: {entry.name} is listed twice, so its cells would count twice. "
                "Correct the name, or remove the row."
            )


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


def _sample(name: str, condition: Condition, cells: Cells, replicate: str = "") -> RawSample:
    return RawSample(
        name=name,
        parameters=dict(condition.values),
        start=condition.start,
        readings=cells.readings,
        time=None if condition.time == STEADY else condition.time,
        before=dict(condition.before),
        group=condition.group,
        replicate=replicate,
        ends=cells.ends,
    )
