"""Finding a file, and telling its kind by its content."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError
from ..._model import brief, place, unknown
from ..._model.readers.text import FileKind
from . import fcs, workbooks
from .bin_ends import named_as_ends
from .channels import meanings
from .delimited import read_delimited
from .limits import MAX_FCS_BYTES, MAX_TABLE_BYTES
from .table import Table, as_cell
from .table_layout import Wanted, as_titles
from .titles import file_column, fold, matches

_TABLE = FileKind("table", "CSV or Excel", MAX_TABLE_BYTES)
_ANY = FileKind("table", "CSV, Excel or FCS", MAX_FCS_BYTES)


class Entry(NamedTuple):
    """A file in a sheet."""

    name: str
    path: Path
    data_set: int | None


def wanting(channels: Sequence[str], or_files: bool = False) -> Wanted:
    def wanted(titles: Sequence[str]) -> list[int]:
        found = [meanings(channel, titles) for channel in channels]
        if all(found):
            return [matches(name, titles)[0] for options in found for name in options[0]]
        ends = [column for channel in channels for column in named_as_ends(titles, channel)]
        return (file_column(titles) if or_files else []) or ends

    return wanted


def locate(name: str, folder: Path) -> Path:
    """An existing path, from one that may have been typed on Windows."""
    name = os.path.expanduser(name)
    if name and os.path.exists(folder / name):
        return folder / name
    path, parts = folder, Path(name.replace("\\", "/")).parts or ("",)
    for part in parts:
        if not part or not os.path.exists(path / part):
            beside = sorted(os.listdir(path)) if os.access(path, os.R_OK) and path.is_dir() else []
            alike = [other for other in beside if fold(other) == fold(part)]
            if len(alike) != 1:
                nearest = unknown(parts[-1], "file", beside).partition(" Choose from")[0]
                raise InputError(
                    f"{nearest} There is no {str(folder / name)[:300]}. Check the path."
                )
            part = alike[0]
        path /= part
    return path


def is_fcs(path: Path) -> bool:
    with place(str(path)):
        if not fcs.SIGNATURE.match(_ANY.read(path, 10)):
            return False
        _ANY.check_size(path.stat().st_size)
    return True


def read_file(path: Path, wanted: Wanted, data_set: int | None = None) -> Table:
    name = str(path)
    if is_fcs(path):
        return fcs.read_fcs(name, path, data_set)
    with place(name):
        data = _TABLE.read(path)
    if data.startswith(workbooks.SIGNATURES):
        return workbooks.read_workbook(name, data, wanted)
    with place(name):
        if path.suffix.lower() == ".fcs" and not data[:1000].strip(b"\0"):
            raise InputError("the FCS file is empty or damaged. Copy or export it again.")
        text = _TABLE.decode(data).replace("\ufeff", "")  # files that are joined keep their marks
    return read_delimited(name, text, wanted)


def open_source(
    given: Any, role: str, wanted: Wanted, data_set: int | None
) -> tuple[Table, Path | None]:
    """A table and its file, from a path or a DataFrame."""
    if isinstance(given, str | os.PathLike):
        with place(role):
            path = locate(os.fsdecode(given), Path())
        return read_file(path, wanted, data_set), path
    import pandas

    if not isinstance(given, pandas.DataFrame):
        raise InputError(f"{role}: {brief(given)} is not a table. Give a path or a DataFrame.")
    return _from_frame(given, f"the {role}"), None


def _from_frame(frame: Any, name: str) -> Table:
    labels = frame.index
    if named := [level for level in labels.names if level is not None and level not in frame]:
        frame = frame.reset_index(named)

    @cache
    def whole(column: int) -> np.ndarray:
        series = frame.iloc[:, column]
        if series.dtype.kind in "iu" or series.dtype == float:
            return series.to_numpy(float, na_value=np.nan)
        if series.dtype.kind == "m":  # NumPy would spell it in a unit that the user did not choose
            series = series.astype(object)
        cells = zip(series.to_numpy(), series.isna(), strict=True)
        return np.array(["" if missing else as_cell(cell) for cell, missing in cells], object)

    table = Table(name, as_titles(frame.columns), whole, labels, row_word="row")
    return table.take(frame.notna().any(axis=1).to_numpy())
