"""What a state and every result have in common."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING

from . import documents, saving

if TYPE_CHECKING:
    import pandas

    from .state import Run
    from .summary import Summary


class Record(ABC):
    """Something computed, which prints, converts to a table and saves."""

    _run: Run

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result."""
        return tuple(self._run.warnings)

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write one file that `load` reads, and return its path. Collective.

        If `path` is a folder, the file is `result.npz` inside it. An earlier file is replaced only
        with `overwrite`, and only once the new one is whole.
        """
        return saving.save(self, path, overwrite)

    def to_pandas(self) -> pandas.DataFrame:
        """A table with one row a state. Parameters are in base units."""
        return documents.data_frame(self._run, self._rows())

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()

    @abstractmethod
    def _rows(self) -> list[documents.Row]: ...

    @abstractmethod
    def _summary(self) -> Summary: ...
