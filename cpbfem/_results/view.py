"""What the public classes have in common. Each is a view of a record."""

from __future__ import annotations

import os
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._records import Record
from .._storage.saving import save
from .._text.documents import document
from .._text.frames import data_frame
from .._text.summary import summary

if TYPE_CHECKING:
    import pandas


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class View:
    _record: Any = field(compare=False)

    def __post_init__(self) -> None:
        """If `dataclasses.replace` has changed an attribute, the record follows."""
        own = {name: record_of(getattr(self, name)) for name in attributes(type(self))}
        if own != {name: getattr(self._record, name) for name in own}:
            object.__setattr__(self, "_record", replace(self._record, **own))

    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints. Keys that do not apply are left out."""
        return document(self._record)


def attributes(kind: type[View]) -> list[str]:
    return [each.name for each in fields(kind) if each.name != "_record"]


def record_of(value: Any) -> Any:
    """The record behind a view, or those behind a tuple of views. Other values stay as they are."""
    if isinstance(value, tuple):
        return tuple(map(record_of, value))
    return value._record if isinstance(value, View) else value


class ResultView(View):
    """Something computed, which prints, converts to a table and saves."""

    _record: Record

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result."""
        return tuple(self._record.run.warnings)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write one file that `load` reads, and return its path. Collective.

        If `path` is a folder, the file is `result.npz` inside it. An earlier file is replaced only
        with `overwrite`, and only once the new one is whole.
        """
        return save(self._record, path, overwrite)

    def to_pandas(self) -> pandas.DataFrame:
        """A table with one row a state, or a fit's estimate. Parameters are in base units."""
        return data_frame(self._record)

    def __repr__(self) -> str:
        return summary(self._record).text()

    def _repr_html_(self) -> str:
        return summary(self._record).html()
