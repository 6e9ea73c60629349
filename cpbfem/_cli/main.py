"""Running a command: what is printed where, and the exit status."""

import ctypes
import json
import os
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

from .._errors import InputError, ResultWarning, SolveError
from .._parallel import THREADS
from .flags import parse
from .terminal import first_rank, show_log


def main(words: list[str] | None = None) -> int:
    os.environ.setdefault(THREADS, "1")  # the ranks have the cores
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    arguments = Namespace()
    try:
        arguments = parse(sys.argv[1:] if words is None else words)
        # These load NumPy, which reads the number of its threads just once.
        from .._settings import ignored_codes
        from .commands import convert, run
        from .flag_values import listed

        arguments.ignored = ignored_codes(listed(arguments.ignore))
        if arguments.command == "convert":
            with _kept_warnings() as kept:
                _print_file(convert(arguments))
            _warn(kept, arguments)
            return 0
        if getattr(arguments, "verbose", False):
            show_log()
        with _kept_warnings() as arguments.warnings, _chatter_to_stderr():
            result = run(arguments)
        if result is not None:
            _show(result, arguments)
    except InputError as error:
        _say(f"error: {error}")
        return 2
    except SolveError as error:
        return _failed(error, str(error), arguments)
    except KeyboardInterrupt as error:
        return _failed(error, "Interrupted.", arguments)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception as error:
        return _crashed(error)
    return 0


def _say(text: str) -> None:
    if first_rank():
        print(f"cpbfem: {text}", file=sys.stderr, flush=True)


def _print_file(text: str) -> None:
    """In UTF-8 whatever the terminal's encoding, as it will be redirected."""
    if first_rank():
        sys.stdout.buffer.write(text.encode())
        sys.stdout.flush()


def _warn(coded: list[tuple[str, str]], arguments: Namespace) -> None:
    for code, text in dict.fromkeys(coded):
        if code not in arguments.ignored:
            _say(f"warning: {text} [{code}]")


def _show(result: Any, arguments: Namespace) -> None:
    """Print the result. With --each it is a list, with None for a run that reached nothing."""
    results = [one for one in result if one is not None] if isinstance(result, list) else [result]
    if first_rank() and arguments.json:
        documents = [one.to_dict() for one in results]
        print(json.dumps({"results": documents} if isinstance(result, list) else documents[0]))
    elif first_rank():
        texts = [one.text() if hasattr(one, "text") else one for one in results]
        print(*texts, *filter(None, [getattr(arguments, "explanation", "")]), sep="\n\n")
    sys.stdout.flush()
    pairs = [pair for one in results for pair in zip(one.warning_codes, one.warnings, strict=True)]
    _warn(pairs, arguments)
    if written := getattr(arguments, "written", None):
        _say(f"wrote {', '.join(map(str, written))}")
    elif arguments.out and all(getattr(one, "complete", True) for one in results):
        _say(f"results are in {arguments.out}")


def _failed(error: BaseException, message: str, arguments: Namespace) -> int:
    if (partial := getattr(error, "partial", None)) is not None:
        message += _saving(error, partial, arguments)
        with suppress(BrokenPipeError):
            _show(partial, arguments)
    elif isinstance(error, SolveError):
        _warn(getattr(arguments, "warnings", []), arguments)
    _say(f"error: {message}")
    return 1


def _saving(error: BaseException, partial: Any, arguments: Namespace) -> str:
    """Collective. Says where what was reached is, once it is saved if the run could not do so."""
    from .commands import rescue, where_saved

    if arguments.out and arguments.each:  # whose runs have saved themselves, and said so
        text, folder = "", arguments.out
    else:
        saved = getattr(error, "saved", None)
        rescued = None if saved else rescue(partial, arguments)
        text = f" {where_saved(saved or rescued, partial)}"
        folder = arguments.out if saved else None if arguments.each else rescued
    if folder is None or isinstance(error, SolveError):
        return text
    instead = " in the place of --overwrite" if arguments.overwrite else ""
    return f"{text} To go on, repeat the command with --out {folder} --resume{instead}."


def _crashed(error: Exception) -> int:
    """Report an unexpected error. It may have struck one rank alone, so all are aborted."""
    if os.environ.get("CPBFEM_DEBUG"):
        sys.excepthook(type(error), error, error.__traceback__)
    mpi = sys.modules.get("mpi4py.MPI")
    if isinstance(error, MemoryError):
        message = "Out of memory. Lower --resolution, or use more nodes."
    else:
        message = (
            f"Unexpected {type(error).__name__}: {' '.join(str(error).split())[:400]}. Set "
            "CPBFEM_DEBUG=1 to see where, and report it with the command."
        )
    if mpi and mpi.COMM_WORLD.size > 1:
        time.sleep(min(0.5 * mpi.COMM_WORLD.rank, 5))  # if several fail, the first speaks for all
    print(f"cpbfem: error: {message}", file=sys.stderr, flush=True)
    if mpi and mpi.COMM_WORLD.size > 1:
        mpi.COMM_WORLD.Abort(1)
    return 1


@contextmanager
def _kept_warnings() -> Iterator[list[tuple[str, str]]]:
    """A run's own warnings, which are printed with its result or its failure."""
    kept, show = list[tuple[str, str]](), warnings.showwarning

    def keep(message: Any, category: type[Warning], *where: Any) -> None:
        if category is ResultWarning:
            kept.append((message.code, str(message)))
        else:
            show(message, category, *where)

    with warnings.catch_warnings(action="always", category=ResultWarning):
        warnings.showwarning = keep  # type: ignore[assignment]
        yield kept


@contextmanager
def _chatter_to_stderr() -> Iterator[None]:
    """Keep standard output for the result: PETSc's monitors print to it from C."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
