"""Compiling C into the cache."""

import ctypes
import hashlib
import subprocess
from functools import cache
from typing import Any

from ._cache import cache_folder, compiler, compiling, require_compiler
from ._errors import SolveError

# elementary.c rounds by adding and subtracting, which some compilers reorder unless told not to.
_EXACT = ("-fno-fast-math", "-fno-associative-math", "-fno-finite-math-only", "-fsigned-zeros")
# These let loops with square roots and conditions vectorise, and still keep NaN and infinity.
_FLAGS = ("-O3", *_EXACT, "-std=gnu11", "-fno-math-errno", "-fno-trapping-math", "-shared", "-fPIC")
# For x86-64, for arm64, and for the rest. The first that the compiler accepts is used.
_TARGETS = (("-march=native", "-mprefer-vector-width=512"), ("-mcpu=native",), ())


@cache
def load(source: str, native: bool = True) -> ctypes.CDLL:
    """The shared library of `source`, compiled unless the cache has it.

    Unless it is `native`, it runs on any CPU of this kind, and can be shipped in an image.
    """
    command, macros = _native_command(*compiler()) if native else ([*compiler(), *_FLAGS], [])
    # The predefined macros name the instruction sets, so unlike CPUs can share the cache.
    key = hashlib.sha256(repr((source, command, macros)).encode()).hexdigest()
    library = cache_folder() / "kernels" / f"{key[:32]}.so"
    if not library.exists():
        require_compiler(headers=False)
        with compiling(library.parent):
            if not library.exists():
                unfinished = library.with_suffix(".part")
                _compile([*command, "-o", str(unfinished), "-x", "c", "-", "-lm"], source)
                unfinished.replace(library)
    try:
        return ctypes.CDLL(str(library))
    except OSError as error:
        raise SolveError(
            f"Cannot load compiled code ({error}). Delete that file, or set CPBFEM_CACHE to a "
            "folder from which programs may run."
        ) from None


@cache
def _native_command(*cc: str) -> tuple[list[str], list[str]]:
    require_compiler(headers=False)
    for target in _TARGETS:
        probe = _run([*cc, *target, "-dM", "-E", "-x", "c", "-"], "")
        if probe.returncode == 0:
            break
    return [*cc, *target, *_FLAGS], sorted(probe.stdout.splitlines())


def _compile(command: list[str], source: str) -> None:
    if (result := _run(command, source)).returncode:
        raise SolveError(
            f"'{command[0]}' could not compile the model. Set CC to a working GCC or Clang.\n"
            + result.stderr[-2000:]
        )


def _run(command: list[str], source: str) -> subprocess.CompletedProcess[str]:
    text: dict[str, Any] = {"encoding": "utf-8", "errors": "replace"}
    return subprocess.run(command, input=source, capture_output=True, **text)
