"""The cells that the rows of a table stand for: the rows themselves, or the files they name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from ..._errors import InputError
from ..._model import place
from . import arguments, labels
from .cells import CellReader
from .channels import channel_columns, meanings
from .histograms import as_cells
from .limits import MAX_SAMPLES, MIN_CELLS, check_cells
from .numbers import gap_error, is_gap, is_missing, parsed, spellings
from .sources import Entry, is_fcs, locate, open_source, read_file, wanting
from .table import Table
from .titles import file_column

_COARSE = 0.25
_WITHIN = "Give each value its own file, or remove the column if the cells are one population."


class Cells(NamedTuple):
    readings: np.ndarray
    ends: tuple[np.ndarray, ...]  # of a histogram's bins, for each channel


@dataclass(frozen=True)
class Records:
    table: Table
    path: Path | None
    cells: CellReader
    data_set: int | None
    files: int | None  # the column, in a sheet
    counted: bool  # whether the readings count molecules
    read: list[Path]  # the files so far

    @classmethod
    def open(
        cls, given: Any, role: str, cells: CellReader, data_set: int | None, counted: bool
    ) -> Self:
        table, path = open_source(given, role, wanting(cells.channels, or_files=True), data_set)
        files = _files_column(table, cells)
        if files is None:
            table = as_cells(table, cells.channels, list(cells.gate), counted)
            cells.columns(table)  # which refuses a table that lacks them
        return cls(table, path, cells, data_set, files, counted, [path] if path else [])

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, table=self.table.take(rows))

    @property
    def taken(self) -> list[int]:
        """The columns that hold the cells, or say where they are."""
        own = self.cells.columns(self.table) if self.files is None else self._data_sets
        return [*own, *self.table.of_histogram, *([] if self.files is None else [self.files])]

    @property
    def _data_sets(self) -> list[int]:
        """The column that chooses within FCS files. One that holds names is only a label."""
        if not self.table.has("data set"):
            return []
        column = self.table.find("data set")
        texts = self.table.texts(column)
        return [column] if all(is_gap(t) or is_missing(t) or spellings(t) for t in texts) else []

    def entries(self) -> list[Entry]:
        """The files of a sheet, checked as far as can be without reading their cells."""
        assert self.files is not None
        if len(self.table) > MAX_SAMPLES:
            raise InputError(
                f"{self.table.name} lists {len(self.table)} files, over the limit of "
                f"{MAX_SAMPLES}. Choose some with --where. If its rows are cells, it needs the "
                f"column {self.cells.channels[0]}."
            )
        entries = [self.entry(row, name) for row, name in enumerate(self.table.texts(self.files))]
        for column in self._data_sets:
            entries = list(map(_within, entries, parsed(self.table, column, _data_set)))
        check_cells(sum(len(self._open(entry)) for entry in entries if is_fcs(entry.path)))
        return entries

    def entry(self, row: int, name: str) -> Entry:
        with place(self.table.at(row)):
            if is_gap(name):
                raise gap_error(name, "Name a file, or remove the row")
            return Entry(name, locate(name, self.folder), self.data_set)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def sample(self, entry: Entry) -> Cells:
        """The cells of a listed file, which have to be of one kind."""
        table = self._open(entry)
        values = self.cells.read(table)
        cells = self.gated(table, values, table.name)
        if not table.keywords:
            unused = set(range(len(table.titles))) - set(self.cells.columns(table))
            known = [i for i in sorted(unused) if labels.is_known_kind(table.titles[i])]
            rows = np.flatnonzero(self.cells.usable(values))
            pools = labels.Pools(table, [np.arange(len(table))], cells.readings, rows)
            pools.check(labels.may_be_kinds(table, known, of_cells=True), _WITHIN)
        return cells

    def background(self, entry: Entry) -> np.ndarray:
        return self._background([self._open(entry)], str(entry.path))

    def pooled(self, name: str) -> np.ndarray:
        """The readings of all rows together."""
        tables = [self.table] if self.files is None else map(self._open, self.entries())
        return self._background(tables, name)

    def gated(self, table: Table, values: np.ndarray, name: str) -> Cells:
        """`values` are what the reader gives for the table's rows."""
        columns = [channel_columns(table, channel)[0] for channel in self.cells.channels]
        ends = [np.unique(table.bins[i][np.unique(table.rows)]) for i in columns if table.bins]
        return Cells(self.cells.gated(values, name), tuple(x[np.isfinite(x)] for x in ends))

    def _background(self, tables: Iterable[Table], name: str) -> np.ndarray:
        parts = []
        for table in tables:
            if table.bins and len(table) and np.bincount(table.rows).max() > _COARSE * len(table):
                raise InputError(
                    f"{table.name}: one bin holds over {_COARSE:.0%} of the background, which "
                    "hides its shape. Use finer bins, or export the cells."
                )
            parts.append(self.cells.read(table))
        return self.cells.gated(np.vstack(parts), name)

    def _open(self, entry: Entry) -> Table:
        self.read.append(entry.path)
        table = read_file(entry.path, wanting(self.cells.channels), entry.data_set)
        return as_cells(table, self.cells.channels, list(self.cells.gate), self.counted)


def is_among(path: Path | None, others: Sequence[Path | None]) -> bool:
    return any(path and other and path.samefile(other) for other in others)


def _data_set(text: str) -> int | None:
    return None if is_missing(text) else arguments.data_set(text)


def _within(entry: Entry, data_set: int | None) -> Entry:
    if data_set is None or not is_fcs(entry.path):
        return entry
    return Entry(f"{entry.name}, data set {data_set}", entry.path, data_set)


def _files_column(table: Table, cells: CellReader) -> int | None:
    found = [] if table.keywords else file_column(table.titles)
    # A column of a few names, each in many rows, tells which image each cell is from.
    if (
        not found
        or any(meanings(channel, table.titles, table.aliases) for channel in cells.channels)
        or (
            len(table) >= MIN_CELLS * len(set(table.texts(found[0]))) > 0
            and not table.has("data set")
        )
    ):
        return None
    return table.find(table.titles[found[0]])
