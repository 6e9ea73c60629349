"""Writing a file so that it is either whole or absent, whatever interrupts the writing."""

import errno
import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO

from ._errors import InputError, SolveError

RESULT_NAME = "result.npz"  # inside an output folder

_OUTPUTS = ".npz", ".csv", ".png", ".pdf", ".svg", ".gif", ".pvd", ".vtu", ".toml"
_NO_ROOM = {errno.ENOSPC, errno.EDQUOT, errno.EFBIG}


def as_path(path: str | os.PathLike[str]) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path) or "\0" in str(path):
        raise InputError(f"{path!r} is not a path. Give the name of a file or a folder.")
    return Path(os.path.expanduser(path))


def result_path(path: str | os.PathLike[str]) -> Path:
    """The result file that `path` means: itself, or the one inside it if it is a folder."""
    file = as_path(path)
    return file / RESULT_NAME if os.path.isdir(file) or str(path).endswith(os.sep) else file


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn a failure to write `path` into an error with a cause and a remedy."""
    try:
        yield
    except OSError as error:
        cause = f"Cannot write {path}: {error.strerror or error}."
        if error.errno in _NO_ROOM:
            raise SolveError(f"{cause} Free some space, or choose another folder.") from error
        if error.errno in (errno.EIO, errno.ESTALE):
            raise SolveError(f"{cause} Check the disk, or choose another folder.") from error
        raise InputError(f"{cause} Choose a folder that you can write to.") from error


@contextmanager
def atomic(path: Path, *, overwrite: bool) -> Iterator[BinaryIO]:
    """A stream whose content becomes the file `path` only if the block ends without an error."""
    with explained(path):
        _check_free(path, overwrite)
        target = Path(os.path.realpath(path))  # so that a symbolic link stays one
        target.parent.mkdir(parents=True, exist_ok=True)
        _remove_abandoned(target)
        with _draft(target) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
            _check_free(path, overwrite)
            os.replace(stream.name, target)
        _sync(target.parent)


@contextmanager
def _draft(target: Path) -> Iterator[BinaryIO]:
    """A new file beside the target, locked to show that its writer is alive."""
    draft = target.with_name(f".{target.name}.{os.urandom(6).hex()}.tmp")
    try:
        while True:
            with open(draft, "xb") as stream:
                with suppress(OSError):
                    fcntl.flock(stream, fcntl.LOCK_EX)
                if draft.exists():  # or it was cleared away before the lock
                    yield stream
                    return
    finally:
        with suppress(OSError):
            draft.unlink()


def _sync(folder: Path) -> None:
    """Make a rename outlast a power cut, where the file system allows it."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _check_free(path: Path, overwrite: bool) -> None:
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not an ordinary file. Choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} exists already. Choose another name, or pass overwrite=True.")


def _remove_abandoned(target: Path) -> None:
    """Delete the drafts that killed runs have left in the target's folder."""
    for draft in target.parent.glob(f".*.{'[0-9a-f]' * 12}.tmp"):
        name = draft.name[1:].rsplit(".", 2)[0]
        if name == target.name or name.endswith(_OUTPUTS):
            with suppress(OSError), open(draft, "r+b") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                draft.unlink()


def try_lock(stream: IO) -> bool:
    """False if another process holds the file. Some clusters' file systems have no locks at all."""
    try:
        fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True
