"""Where compiled code is kept, and how jobs take turns to compile it."""

import os
import shlex
import shutil
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from ._errors import InputError, SolveError

# Code that comes with an installation, such as the image. Who may write here may change Python too.
PRECOMPILED = Path(sys.prefix, "share", "cpbfem", "precompiled")


def cache_folder() -> Path:
    """This user's alone: in $CPBFEM_CACHE, else the user's cache, else the temporary folder."""
    if chosen := os.environ.get("CPBFEM_CACHE"):
        folder = Path(chosen).expanduser().absolute()
        if not _writable(folder):
            raise InputError(f"Cannot write to {folder}. Set CPBFEM_CACHE to another folder.")
        return _private(folder)
    # A user may have no home, as under `docker run --user`.
    with suppress(RuntimeError):
        if (folder := user_cache_path("cpbfem")).is_absolute() and _writable(folder):
            return _private(folder)
    return _private_within(Path(tempfile.gettempdir()))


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
        _copy_precompiled(folder)
        yield


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        with FileLock(folder / "lock"):
            yield
    except PermissionError as error:
        raise InputError(
            f"Cannot write to {error.filename or folder}. Delete it, or set CPBFEM_CACHE to a "
            "folder of your own."
        ) from None


def _copy_precompiled(folder: Path) -> None:
    """FFCx knows only one folder. Its marks of finished work are copied last."""
    shipped = (PRECOMPILED / folder.name).glob("*.*")
    for source in sorted(shipped, key=lambda path: path.suffix == ".cached"):
        if not (folder / source.name).exists():
            shutil.copyfile(source, folder / "copy.part").replace(folder / source.name)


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
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK | os.X_OK)


def _private(folder: Path) -> Path:
    """Code is loaded from the cache, so nobody else may have been able to put it there."""
    return folder if _is_private(folder.stat()) else _private_within(folder)


def _private_within(shared: Path) -> Path:
    folder = shared / f"cpbfem-{os.getuid()}"
    if not (_writable(folder) and _is_private(folder.lstat())):
        raise InputError(
            f"Other users own {folder} or can write to it, so compiled code cannot be kept there. "
            "Set CPBFEM_CACHE to a folder of your own."
        )
    return folder


def _is_private(status: os.stat_result) -> bool:
    return status.st_uid == os.getuid() and not status.st_mode & 0o022
