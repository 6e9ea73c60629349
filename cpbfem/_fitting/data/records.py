"""The cells that the rows of a table stand for: the rows themselves, or the files they name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..._errors import InputError
from ..._model import place
from . import arguments, cautions
from .cells import CellReader
from .channels import meanings
from .histograms import as_cells
from .limits import MAX_SAMPLES, MIN_CELLS, check_cells
from .numbers import is_missing, parsed, spellings
from .sources import Entry, is_fcs, locate, open_source, read_file, wanting
from .table import Table
from .titles import file_column


@dataclass(frozen=True)
class Records:
    table: Table
    path: Path | None
    cells: CellReader
    data_set: int | None
    files: int | None  # the column, in a sheet

    @classmethod
    def open(cls, given: Any, role: str, cells: CellReader, data_set: int | None) -> Self:
        table, path = open_source(given, role, wanting(cells.channels, or_files=True), data_set)
        files = _files_column(table, cells)
        if files is None:
            table = as_cells(table, cells.observed(table))
        return cls(table, path, cells, data_set, files)

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, table=self.table.take(rows))

    @property
    def taken(self) -> list[int]:
        """The columns that hold the cells, or say where they are."""
        own = self.cells.columns(self.table) if self.files is None else self._data_sets
        weights = [] if self.table.weights is None else [self.table.weights]
        return [*own, *weights, *file_column(self.table.titles)]

    @property
    def _data_sets(self) -> list[int]:
        """The column that chooses within FCS files. One that holds names is only a label."""
        if not self.table.has("data set"):
            return []
        column = self.table.find("data set")
        texts = self.table.texts(column)
        return [column] if all(is_missing(t) or spellings(t) for t in texts) else []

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
            if not name:
                raise InputError("no file is named. Name one, or remove the row.")
            return Entry(name, locate(name, self.folder), self.data_set)

    @property
    def folder(self) -> Path:
        return self.path.parent if self.path else Path()

    def readings(self, entry: Entry) -> np.ndarray:
        table = self._open(entry)
        table.notes.update(cautions.courses_within(table, self.cells.columns(table)))
        return self.cells.gated(self.cells.read(table), table.name)

    def pooled(self, name: str) -> np.ndarray:
        """The readings of all rows together."""
        tables = [self.table] if self.files is None else map(self._open, self.entries())
        return self.cells.gated(np.vstack([self.cells.read(table) for table in tables]), name)

    def _open(self, entry: Entry) -> Table:
        table = read_file(entry.path, wanting(self.cells.channels), entry.data_set)
        return as_cells(table, self.cells.observed(table))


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
        cells.columns(table)
        return None
    return table.find(table.titles[found[0]])
