"""Samples and their background, from a sheet of files or a table with one row a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._model import CellModel, place
from . import arguments
from .cells import Cells
from .conditions import Conditions
from .limits import MAX_SAMPLES, MIN_CELLS, check_cells
from .numbers import is_missing
from .selection import matching
from .sources import file_column, is_fcs, locate, open_source, read_file, wanting
from .table import Table

_FEW_LABELS = 24
_NOTED_TIES = 0.1


@dataclass(frozen=True)
class Sample:
    name: str  # the file's name as in the sheet; "" for a group of rows of a per-cell table
    parameters: dict[str, float]  # by canonical names, in base units
    start: str
    readings: np.ndarray  # (cells, channels), on the linear scale


@dataclass(frozen=True)
class Data:
    samples: tuple[Sample, ...]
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
    cells = Cells(arguments.channel_names(channels), arguments.gate_ranges(gate))
    study = _Study(
        model, cells, arguments.selection(where, "where"), arguments.column_names(column)
    )
    return study.read(data, background)


class _Study:
    def __init__(
        self, model: CellModel, cells: Cells, where: dict[str, list[str]], column: dict[str, str]
    ) -> None:
        self.model, self.cells, self.where, self.column = model, cells, where, column
        self.notes: dict[str, str] = {}
        self.folder = Path()
        self.files: int | None = None  # the column, in a sheet

    def read(self, data: Any, background: Any) -> Data:
        table, path = open_source(data, "data", wanting(self.cells.channels, or_files=True))
        if not len(table):
            self._files_column(table)
            raise InputError(f"{table.name}: there are no rows below the header. Add some.")
        self.folder, self.files = path.parent if path else Path(), self._files_column(table)
        keep, blank, blank_path = matching(table, self.where), None, None
        if isinstance(background, Mapping):
            if selection := arguments.selection(background, "background"):
                rows = matching(table, selection)
                keep &= ~rows
                blank = self._pooled(table.take(rows))
        elif background is not None:
            own, blank_path = open_source(background, "background", wanting(self.cells.channels))
            if background is data or _same(path, blank_path):
                raise InputError(
                    "the background is the data itself. Give another file, or choose its rows, as "
                    "in --background rbs=auto."
                )
            blank = self.cells.gated(self.cells.read(own), f"the background {own.name}")
        samples = self._samples(table.take(keep), blank_path)
        notes = table.notes | self.notes | self.cells.notes | _ties(blank, self.cells.channels)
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

    def _samples(self, table: Table, blank_path: Path | None) -> list[Sample]:
        if table.keywords:
            if self.column:
                raise InputError(
                    f"{table.name}: an FCS file has no columns of parameters. Use a sheet of "
                    "samples, or set the values in the model."
                )
            readings = self.cells.gated(self.cells.read(table), table.name)
            return [Sample(Path(table.name).name, {}, "", readings)]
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

    def _groups(self, table: Table, conditions: Conditions, taken: list[int]) -> list[Sample]:
        values, groups, samples = self.cells.read(table), conditions.rows(table), []
        for condition, rows in groups.items():
            terms = [
                f"{table.titles[i]}={table.take(rows[:1]).texts(i)[0]}" for i in conditions.used
            ]
            name = f"{table.at(rows[0])}: the sample {', '.join(terms)}" if terms else table.name
            readings = self.cells.gated(values[rows], name)
            samples.append(Sample("", conditions.parameters(condition), condition.start, readings))
        chosen = [table.find(name, any_unit=True) for name in self.where]
        self.notes |= _pooling(table, list(groups.values()), {*taken, *chosen, *conditions.used})
        return samples

    def _listed(
        self, table: Table, files: int, conditions: Conditions, blank_path: Path | None
    ) -> list[Sample]:
        paths = self._paths(table, files)
        values = [table.texts(column) for column in conditions.columns.values()]
        keep = [
            row
            for row, path in enumerate(paths)
            if not (_same(path, blank_path) and all(is_missing(texts[row]) for texts in values))
        ]
        table, paths = table.take(np.array(keep, int)), [paths[row] for row in keep]
        by_row = {row: c for c, rows in conditions.rows(table).items() for row in rows}
        if len(paths) > 1 and not conditions.columns:
            self.notes["no parameter"] = (
                f"No column of {table.name} names a parameter, so all files are fitted with the "
                "same values. If they differ, name a column after a parameter or use --column."
            )
        if len({path.resolve() for path in paths}) < len(paths):
            self.notes["twice"] = f"{table.name} lists a file twice. Check that this is meant."
        return [
            Sample(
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

    def _pooled(self, table: Table) -> np.ndarray:
        """The background, from rows of the data."""
        if self.files is None:
            values = self.cells.read(table)
        else:
            values = np.vstack([self._read(path) for path in self._paths(table, self.files)])
        return self.cells.gated(values, f"the background in {table.name}")


def _same(one: Path | None, other: Path | None) -> bool:
    return bool(one and other and one.samefile(other))


def _pooling(table: Table, groups: list[np.ndarray], used: set[int]) -> dict[str, str]:
    """A note if a sample has cells of several kinds, to judge by a column of labels."""
    most, mixed = min(_FEW_LABELS, len(table) // 10), []
    for column in sorted(set(range(len(table.titles))) - used):
        if len(set(table.take(np.arange(min(len(table), 1000))).texts(column))) <= most:
            texts = np.array(table.texts(column), object)
            labels = list(dict.fromkeys(texts))
            if len(labels) <= most and any(len(set(texts[rows])) > 1 for rows in groups):
                examples = ", ".join(label[:30] or "empty" for label in labels[:3])
                title = table.titles[column] or f"column {column + 1}"
                mixed.append(f"{title} ({examples}{', ...' * (len(labels) > 3)})")
    note = (
        f"Cells that differ in {' and in '.join(mixed[:4])} are pooled in one sample. Choose one "
        "kind with --where, or make the column a parameter with --column."
    )
    return {"pooled": note} if mixed else {}


def _ties(blank: np.ndarray | None, channels: Sequence[str]) -> dict[str, str]:
    for channel, values in zip(channels, () if blank is None else blank.T, strict=False):
        for end, limit in (("lowest", values.min()), ("highest", values.max())):
            if (share := np.mean(values == limit)) > _NOTED_TIES:
                return {
                    "ties": f"In {channel}, {100 * share:.0f} % of the background is at its {end} "
                    f"value, {limit:g}, which may be the detector's limit. It is taken at face "
                    "value."
                }
    return {}
