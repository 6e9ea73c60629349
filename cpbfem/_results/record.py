"""What all results can do: print, convert and save themselves.

The modules that do those jobs name the result classes only in annotations, so imports run one way.
"""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .._warning_codes import code_of
from . import documents, frames, saving
from .run import Run
from .tables import Summary

if TYPE_CHECKING:
    import pandas


class Documented:
    def to_dict(self) -> dict[str, Any]:
        """The document that --json prints. Keys that do not apply are left out."""
        return documents.document(self)


class Record(Documented):
    """A state, or the result of a study."""

    run: Run

    @property
    def warnings(self) -> tuple[str, ...]:
        """What to know before relying on this result."""
        return tuple(map(str, self.run.warnings))

    @property
    def warning_codes(self) -> tuple[str, ...]:
        """The kind of each of those warnings, such as "leak"."""
        return tuple(map(code_of, self.run.warnings))

    def save(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Write one file that `load` reads, and return its path. Collective.

        If `path` is a folder, the file is `result.npz` inside it. An earlier file is replaced only
        with `overwrite`, and only once the new one is whole.
        """
        return saving.save(self, path, overwrite)

    def to_pandas(self) -> pandas.DataFrame:
        """A table with one row a state, or a fit's estimate. Parameters are in base units."""
        return frames.data_frame(self._rows(), self.run)

    def text(self) -> str:
        """The printed tables, without the warnings."""
        return self._summary().text()

    def __repr__(self) -> str:
        # Each warning was shown when it arose, but a loaded result must not hide them.
        count = len(self.warnings)
        note = f"This result has {count} warning{'s' * (count > 1)}. See its `warnings`."
        return "\n".join([self.text(), *[note] * bool(count)])

    def _repr_html_(self) -> str:
        return self._summary().html()

    def _rows(self) -> list[frames.Row]:
        raise NotImplementedError

    def _summary(self) -> Summary:
        raise NotImplementedError
