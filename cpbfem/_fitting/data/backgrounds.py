"""The cells without signal that belong to each sample."""

import os
import re
from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._model import brief
from .numbers import gap_error, is_gap, is_missing
from .records import Records
from .selection import same_label
from .sources import Entry
from .table import Table

_SUFFIX = re.compile(r".*\.(fcs|lmd|csv|tsv|txt|xlsx?|ods)", re.I)


class Backgrounds:
    """One for all samples, one for each value in a column, or those that a sheet names."""

    def __init__(
        self, data: Records, blank: Records | None, by: str | None, taken: Collection[int]
    ) -> None:
        self._data, self._blank, self._by = data, blank, by
        self._named: dict[str, Entry] = {}
        self.column = _column_of_files(data, taken)
        if self.column is not None:
            if by is not None:
                raise InputError(
                    f"{data.table.name} names each row's background, and --background-by chooses "
                    "it too. Leave out the flag or the column."
                )
            names = enumerate(data.table.texts(self.column))
            self._named = {n: data.entry(row, n) for row, n in names if not _is_open(n)}
        elif by is not None:
            if blank is None:
                raise InputError(
                    "--background-by splits the background, but there is none. Choose its rows, "
                    "as in --background rbs=auto, or give a table of it."
                )
            self.column = data.table.find(by, any_unit=True)

    @property
    def paths(self) -> list[Path | None]:
        """The files that serve as a background."""
        own = self._blank.path if self._blank else None
        return [own, *(entry.path for entry in self._named.values())]

    def groups(self, table: Table) -> list[str]:
        """For each row, the key of its background."""
        if self.column is None:
            return [""] * len(table)
        texts = table.texts(self.column)
        for text in filter(_is_open, dict.fromkeys(texts)):
            error = gap_error(text, "Fill it in, or the row has no background")
            raise InputError(f"{table.at(texts.index(text), self.column)}: {error}")
        return texts

    def read(self, groups: Iterable[str]) -> dict[str, np.ndarray]:
        found = {}
        for group in dict.fromkeys(groups):
            if group in self._named:
                found[group] = self._data.background(self._named[group])
            elif self._blank is not None:
                name = f"the background in {self._blank.table.name}"
                own = _part(self._blank, self._by, group) if self._by else self._blank
                found[group] = own.pooled(f"{name} for {self._by}={group}" if self._by else name)
        return found


def _is_open(text: str) -> bool:
    return is_gap(text) or is_missing(text)


def _part(blank: Records, by: str, group: str) -> Records:
    if not blank.table.has(by, any_unit=True):
        raise InputError(
            f"the background {blank.table.name} has no column {brief(by)} for --background-by. "
            "Add it, or name each sample's background in a column background of a sheet."
        )
    texts = blank.table.texts(blank.table.find(by, any_unit=True))
    alike = {text for text in set(texts) if same_label(text, group)}
    if not alike:
        raise InputError(
            f"{blank.table.name} has no background for {by}={group}. Add one, or leave those "
            "samples out with --where."
        )
    return blank.take(np.array([text in alike for text in texts]))


def _column_of_files(data: Records, taken: Collection[int]) -> int | None:
    """A sheet's column `background`, unless it holds labels, such as a genetic background."""
    titles = [title for title in ("background", "background file") if data.table.has(title)]
    if data.files is None or not titles or (column := data.table.find(titles[0])) in taken:
        return None
    names = [name for name in data.table.texts(column) if not is_missing(name)]
    beside = (_SUFFIX.fullmatch(name) or os.path.isfile(data.folder / name) for name in names)
    return column if any(beside) else None
