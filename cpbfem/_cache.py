"""Where compiled code is kept, and how jobs take turns to compile it."""

import os
import shlex
import shutil
import stat
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from ._errors import InputError, SolveError


def cache_folder() -> Path:
    """A writable folder: $CPBFEM_CACHE, else the user's cache, else a private temporary one."""
    if chosen := os.environ.get("CPBFEM_CACHE"):
        folder = Path(chosen).expanduser().absolute()
        if not _writable(folder):
            raise InputError(f"Cannot write to {folder}. Set CPBFEM_CACHE to another folder.")
        return folder
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "cpbfem")
    # The path stays relative for a user without a home, as under `docker run --user`.
    return folder if folder.is_absolute() and _writable(folder) else _private_folder()


@contextmanager
def compiling(folder: Path) -> Iterator[None]:
    """Be the only process that compiles into `folder`. The lock dies with its process.

    It is not collective: hold it on one rank only around anything that communicates.
    """
    with _locked(folder):
        # FFCx waits on a source that is not marked as done. With the lock held, its writer is dead.
        for source in folder.glob("libffcx_*.c"):
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Whoever may write to the cache may write to its folders and take their locks.

    A sticky folder such as /tmp is open to all, and no sign of a wish to share.
    """
    try:
        mode = stat.S_IMODE(folder.parent.stat().st_mode)
        with suppress(FileExistsError):
            folder.mkdir()
            if not mode & stat.S_ISVTX:
                folder.chmod(mode)
        with FileLock(folder / "lock", mode=folder.stat().st_mode & 0o666):
            yield
    except PermissionError as error:
        raise InputError(
            f"Cannot write to {error.filename or folder}. Ask its owner to share it, or set "
            "CPBFEM_CACHE to a folder of your own."
        ) from None


def compiler() -> list[str]:
    """The command that compiles C, chosen as FFCx's build chooses it."""
    return shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")


def require_compiler(*, headers: bool = True) -> None:
    """Raise SolveError unless there is a C compiler and, with `headers`, Python.h."""
    if shutil.which(command := compiler()[0]) is None:
        raise SolveError(
            f"The C compiler '{command}' was not found, and models are compiled when they first "
            "run. Install one (Debian, Ubuntu: apt install build-essential; Fedora: dnf install "
            "gcc; macOS: xcode-select --install; conda: conda install c-compiler), or set CC."
        )
    if headers and not Path(include := sysconfig.get_path("include"), "Python.h").exists():
        raise SolveError(
            f"Python.h is not in {include}, and weak forms are compiled against it. Install it "
            f"(Debian, Ubuntu: apt install python{sysconfig.get_python_version()}-dev; "
            "Fedora: dnf install python3-devel)."
        )


def _writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


def _private_folder() -> Path:
    folder = Path(tempfile.gettempdir(), f"cpbfem-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    # Code is loaded from here, so nobody else may have been able to put it there.
    if folder.is_symlink() or status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise InputError(
            f"Other users can write to {folder}, so compiled code cannot be kept there. "
            "Set CPBFEM_CACHE to a folder of your own."
        )
    return folder
