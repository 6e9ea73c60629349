"""Samples and their background, from a sheet of files or a table with one row a cell."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._model import CellModel, place
from . import arguments
from .cautions import listed, pooled
from .cells import CellReader
from .conditions import Conditions
from .limits import MAX_SAMPLES, MIN_CELLS, check_cells
from .numbers import is_missing
from .selection import matching
from .sources import is_fcs, locate, open_source, read_file, wanting
from .table import Table
from .titles import file_column


@dataclass(frozen=True)
class RawSample:
    name: str  # the file's name as in the sheet; "" for a group of rows of a per-cell table
    parameters: dict[str, float]  # by canonical names, in base units
    start: str
    readings: np.ndarray  # (cells, channels), on the linear scale


@dataclass(frozen=True)
class Data:
    samples: tuple[RawSample, ...]
    background: np.ndarray | None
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
) -> Data:
    """`data` is a path or a DataFrame. So is `background`, unless it selects rows of `data`."""
    cells = CellReader(arguments.channel_names(channels), arguments.gate_ranges(gate))
    wanted, columns = arguments.selection(where, "where"), arguments.column_names(column)
    return _Reading(model, cells, wanted, columns).read(data, background)


class _Reading:
    """One call of `read_data`."""

    def __init__(
        self,
        model: CellModel,
        cells: CellReader,
        where: dict[str, list[str]],
        column: dict[str, str],
    ) -> None:
        self.model, self.cells, self.where, self.column = model, cells, where, column
        self.notes: dict[str, str] = {}
        self.folder = Path()
        self.files: int | None = None  # the column, in a sheet

    def read(self, data: Any, background: Any) -> Data:
        table, path = open_source(data, "data", wanting(self.cells.channels, or_files=True))
        self.folder, self.files = path.parent if path else Path(), self._files_column(table)
        if not len(table):
            raise InputError(f"{table.name}: there are no rows below the header. Add some.")
        keep, blank, blank_path = matching(table, self.where), None, None
        if isinstance(background, Mapping) and background:
            chosen = arguments.selection(background, "background")
            rows = matching(table, chosen)
            keep, blank = keep & ~rows, self._pooled(self._alike(table, rows, chosen))
        elif not isinstance(background, Mapping | None):
            own, blank_path = open_source(background, "background", wanting(self.cells.channels))
            if background is data or _same(path, blank_path):
                raise InputError(
                    "the background is the data itself. Give another file, or choose its rows, as "
                    "in --background rbs=auto."
                )
            blank = self.cells.gated(self.cells.read(own), f"the background {own.name}")
        samples = self._samples(table.take(keep), blank_path)
        notes = table.notes | self.notes | self.cells.notes
        return Data(tuple(samples), blank, tuple(notes.values()))

    def _files_column(self, table: Table) -> int | None:
        found = [] if table.keywords else file_column(table.titles)
        # A column of a few names, each in many rows, tells which image each cell is from.
        if (
            not found
            or any(map(table.has, self.cells.channels))
            or len(table) >= MIN_CELLS * len(set(table.texts(found[0]))) > 0
        ):
            self.cells.columns(table)
            return None
        return table.find(table.titles[found[0]])

    def _samples(self, table: Table, blank_path: Path | None) -> list[RawSample]:
        if table.keywords:
            if self.column:
                raise InputError(
                    f"{table.name}: an FCS file has no columns of parameters. Use a sheet of "
                    "samples, or set the values in the model."
                )
            readings = self.cells.gated(self.cells.read(table), table.name)
            return [RawSample(Path(table.name).name, {}, "", readings)]
        taken = self.cells.columns(table) if self.files is None else [self.files]
        others = [*taken, *file_column(table.titles)]
        conditions = Conditions(self.model, table, self.column, others)
        if self.files is None:
            samples = self._groups(table, conditions, others)
        else:
            samples = self._listed(table, self.files, conditions, blank_path)
        if not samples:
            raise InputError(f"{table.name}: all the chosen rows are background. Choose others.")
        self.notes |= conditions.notes
        return samples

    def _groups(self, table: Table, conditions: Conditions, taken: list[int]) -> list[RawSample]:
        values, groups, samples = self.cells.read(table), conditions.rows(table), []
        for condition, rows in groups.items():
            terms = [
                f"{table.titles[i]}={table.take(rows[:1]).texts(i)[0]}" for i in conditions.used
            ]
            name = f"{table.at(rows[0])}: the sample {', '.join(terms)}" if terms else table.name
            readings = self.cells.gated(values[rows], name)
            samples.append(
                RawSample("", conditions.parameters(condition), condition.start, readings)
            )
        chosen = [table.find(name, any_unit=True) for name in self.where]
        self.notes |= pooled(table, list(groups.values()), {*taken, *chosen, *conditions.used})
        return samples

    def _listed(
        self, table: Table, files: int, conditions: Conditions, blank_path: Path | None
    ) -> list[RawSample]:
        paths = self._paths(table, files)
        values = [table.texts(column) for column in conditions.columns.values()]
        keep = [
            row
            for row, path in enumerate(paths)
            if not (_same(path, blank_path) and all(is_missing(texts[row]) for texts in values))
        ]
        table, paths = table.take(np.array(keep, int)), [paths[row] for row in keep]
        by_row = {row: c for c, rows in conditions.rows(table).items() for row in rows}
        self.notes |= listed(table, paths, bool(conditions.columns))
        return [
            RawSample(
                name,
                conditions.parameters(by_row[row]),
                by_row[row].start,
                self.cells.gated(self._read(path), str(path)),
            )
            for row, (name, path) in enumerate(zip(table.texts(files), paths, strict=True))
        ]

    def _paths(self, table: Table, files: int) -> list[Path]:
        """The files of a sheet, checked as far as can be without reading their cells."""
        if len(table) > MAX_SAMPLES:
            raise InputError(
                f"{table.name} lists {len(table)} files, over the limit of {MAX_SAMPLES}. Choose "
                f"some with --where. If its rows are cells, it needs the column "
                f"{self.cells.channels[0]}."
            )
        paths = []
        for row, name in enumerate(table.texts(files)):
            with place(table.at(row)):
                if not name:
                    raise InputError("no file is named. Name one, or remove the row.")
                paths.append(locate(name, self.folder))
        check_cells(sum(len(self._open(path)) for path in paths if is_fcs(path)))
        return paths

    def _open(self, path: Path) -> Table:
        return read_file(path, wanting(self.cells.channels))

    def _read(self, path: Path) -> np.ndarray:
        return self.cells.read(self._open(path))

    def _alike(self, table: Table, rows: np.ndarray, chosen: Collection[str]) -> Table:
        """The background's rows of the same day, say, as those of `where`, if it has such."""
        own = {table.find(name, any_unit=True) for name in chosen}
        for name, values in self.where.items():
            alike = rows & matching(table, {name: values})
            rows = alike if alike.any() and table.find(name, any_unit=True) not in own else rows
        return table.take(rows)

    def _pooled(self, table: Table) -> np.ndarray:
        """The background, from rows of the data."""
        if self.files is None:
            values = self.cells.read(table)
        else:
            values = np.vstack([self._read(path) for path in self._paths(table, self.files)])
        return self.cells.gated(values, f"the background in {table.name}")


def _same(one: Path | None, other: Path | None) -> bool:
    return bool(one and other and one.samefile(other))
