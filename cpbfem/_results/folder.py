"""An output folder: which of its files cpbfem wrote, and who may write there."""

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Self

from .._errors import InputError
from .._files import RESULT_NAME, atomic, explained, try_lock

type Output = tuple[str, Callable[[BinaryIO], object]]  # a file's name, and what writes it

# For each file that was written, the result that it shows. This file is also the folder's lock.
LISTING = ".cpbfem"


class Folder:
    """The files of one `owner`, which is a result's path from here. Used by one rank."""

    def __init__(self, path: Path, owner: str = RESULT_NAME) -> None:
        self.path, self.owner = path, owner
        self._owners: dict[str, str] = {}
        self._listing: BinaryIO

    @contextmanager
    def locked(self, check: Callable[[], object]) -> Iterator[Self]:
        """Keep other runs out, if `check` passes. The lock dies with its process."""
        listing = self.path / LISTING
        with explained(self.path):
            if not listing.exists():
                check()  # so that a refusal leaves nothing behind
            self.path.mkdir(parents=True, exist_ok=True)
            self._listing = open(os.open(listing, os.O_RDWR | os.O_CREAT, 0o666), "r+b")  # noqa: SIM115
        try:
            if not try_lock(self._listing):
                raise InputError(
                    f"Another run is writing to {self.path}. Wait for it, or choose another folder."
                )
            self._owners = self._read_listing() | self._owners
            check()
            self._write_listing()
            yield self
        finally:
            with suppress(OSError):  # a full disk, which has been reported
                self._listing.close()

    @property
    def is_listed(self) -> bool:
        """Whether cpbfem has noted any file here. Earlier releases did not."""
        return bool(self._owners)

    def adopt(self, patterns: Iterable[str]) -> None:
        """Take the files with such names for the owner's."""
        self._owners |= dict.fromkeys(self.existing(patterns), self.owner)

    def own(self, patterns: Iterable[str]) -> list[str]:
        return [name for name in self.existing(patterns) if self._owners.get(name) == self.owner]

    def check_free(self, patterns: Iterable[str]) -> None:
        """Refuse if any file with such a name is not the owner's."""
        for name in self.existing(patterns):
            self._check_name(name)

    def check_inputs(self, names: Iterable[str], inputs: Collection[Path]) -> None:
        for path in (self.path / name for name in names):
            if path.exists() and any(one.exists() and path.samefile(one) for one in inputs):
                raise InputError(
                    f"{path} is an input of this run, and would be replaced. Choose another output "
                    "folder."
                )

    def write(self, outputs: Iterable[Output]) -> list[Path]:
        paths = []
        for name, writer in outputs:
            self.claim(name)
            with atomic(path := self.path / name, overwrite=True) as stream:
                writer(stream)
            paths.append(path)
        return paths

    def claim(self, name: str) -> None:
        """List a file before it is written, so that a killed run leaves none unlisted."""
        self._check_name(name)
        self._owners[name] = self.owner
        self._write_listing()

    def remove(self, patterns: Iterable[str]) -> None:
        """Delete the owner's files with such names."""
        for name in self.own(patterns):
            with explained(path := self.path / name):
                path.unlink()
                del self._owners[name]
                if path.parent != self.path and not any(path.parent.iterdir()):
                    path.parent.rmdir()
        self._write_listing()

    def _check_name(self, name: str) -> None:
        path = self.path / name
        if os.path.lexists(path) and self._owners.get(name) != self.owner:
            raise InputError(
                f"{path} would be written over, and is no part of this result. Choose another "
                "output folder, or move that file."
            )

    def existing(self, patterns: Iterable[str]) -> list[str]:
        paths = {path for pattern in patterns for path in self.path.glob(pattern)}
        return sorted(path.relative_to(self.path).as_posix() for path in paths)

    def _read_listing(self) -> dict[str, str]:
        """If it is damaged, every file is left alone."""
        try:
            return dict(json.load(self._listing))
        except (ValueError, TypeError):
            return {}

    def _write_listing(self) -> None:
        """In place, since the lock is on this very file. So a full disk cannot empty it either."""
        with explained(self.path / LISTING):
            self._listing.seek(0)
            self._listing.write(json.dumps(self._owners, indent=0).encode())
            self._listing.truncate()
