"""Putting a result into an output folder, at no cost to any other file. Used by one rank."""

import os
from collections.abc import Collection
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._files import RESULT_NAME
from .archive import Foreign, Reader
from .folder import Folder
from .migrations import LISTS_ITS_FILES
from .output import FORMATS, KINDS, Measures, outputs, patterns

# What a run has reached, while the result that it is to replace still stands.
UNFINISHED = "unfinished.npz"
_ANY_OUTPUT = [name for kind in KINDS for name in patterns(kind, FORMATS, on_request=True)]


class Destination:
    """The output folder of a run, which computes a result of some `kind`."""

    def __init__(self, path: Path, kind: str, format: str) -> None:
        self.folder, self._kind, self._format = Folder(path), kind, format

    def claimed(
        self, inputs: Collection[Path], overwrite: bool, resume: bool
    ) -> AbstractContextManager[Any]:
        """Make sure of the folder before any work, and keep other runs out."""
        folder = self.folder

        def check() -> None:
            _adopt_unlisted(folder)
            held = [RESULT_NAME] if (folder.path / RESULT_NAME).exists() else []
            old = folder.own([UNFINISHED, *_ANY_OUTPUT])
            folder.check_inputs([*held, *folder.existing(self._names), *old], inputs)
            folder.check_free([*self._names, *([UNFINISHED] if held and overwrite else [])])
            if (held or old) and not (overwrite or (resume and held)):
                finish = " or --resume to finish it" if held else ""
                raise InputError(
                    f"{folder.path} already holds a result. Choose another folder, or give "
                    f"--overwrite to replace it{finish}."
                )

        return folder.locked(check)

    @property
    def _names(self) -> list[str]:
        return patterns(self._kind, [self._format])

    def stored(self) -> list[Path]:
        """The files from which a run could resume, the newest first."""
        names = *self.folder.own([UNFINISHED]), *self.folder.existing([RESULT_NAME])
        return [self.folder.path / name for name in names]

    def clear(self, with_unfinished: bool) -> None:
        """Remove what showed the earlier result, once the new one is saved."""
        self.folder.remove([*_ANY_OUTPUT, *([UNFINISHED] if with_unfinished else [])])

    def draw(self, result: Any) -> None:
        self.folder.write(outputs(result, self._format))


def redraw(result: Any, source: Path, path: Path, format: str, measures: Measures) -> list[Path]:
    """Write the tables and figures of the result in the file `source` to a folder."""
    files = list(outputs(result, format, measures))
    folder = Folder(path, os.path.relpath(source.parent.resolve() / source.name, path.resolve()))

    def check() -> None:
        if folder.owner == RESULT_NAME:
            _adopt_unlisted(folder)
        elif (path / RESULT_NAME).exists():
            raise InputError(f"{path} holds another result. Choose another output folder.")
        folder.check_free(name for name, _ in files)

    with folder.locked(check):
        return folder.write(files)


def _adopt_unlisted(folder: Folder) -> None:
    """Check that the result file is one, and find its files by their names if none are listed."""
    if not os.path.lexists(path := folder.path / RESULT_NAME):
        return
    try:
        header = Reader(path).header
    except Foreign:
        raise InputError(
            f"{path} is no result of cpbfem. Choose another output folder, or move that file."
        ) from None
    except InputError:  # a damaged one, which may be replaced
        return
    if header["format_version"] < LISTS_ITS_FILES and not folder.is_listed:
        folder.adopt(patterns(header["type"].lower(), FORMATS, on_request=True))
