"""Keeping ranks in step when only some of them meet an error, or are asked to stop."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any

from ._errors import InputError, SolveError

THREADS = "OMP_NUM_THREADS"  # the one variable that every build of BLAS obeys
_LISTENERS = ContextVar[tuple[Callable[[], object], ...]]("listeners", default=())


def on_root[T](comm: Any, task: Callable[[], T]) -> T:
    """Collective. Run a task on rank 0; every rank gets its result or its error."""
    if comm.size == 1:
        return task()
    return comm.bcast(together(comm, task if comm.rank == 0 else lambda: None))


def from_root[T](comm: Any, items: Iterator[T]) -> Iterator[T]:
    """Collective. The items as rank 0 computes them. The run can be stopped between any two."""
    while (item := on_root(comm, lambda: next(items, None))) is not None:
        may_stop()
        yield item


def together[T](comm: Any, task: Callable[[], T]) -> T:
    """Collective. Run a task that does not communicate. If it fails anywhere, all ranks raise."""
    if comm.size == 1:
        return task()
    failure = None
    try:
        result = task()
    except (InputError, SolveError) as error:
        failure = type(error)(str(error))
    if not comm.allreduce(failure is not None):
        return result
    raise next(error for error in comm.allgather(failure) if error is not None)


def listening(listener: Callable[[], object]) -> AbstractContextManager[None]:
    """Let `may_stop` call the listener too, however deep in a study a solve is."""
    return _heard_by((*_LISTENERS.get(), listener))


def deaf() -> AbstractContextManager[None]:
    """For work on only some of the run's ranks, during which it cannot be stopped."""
    return _heard_by(())


@contextmanager
def _heard_by(listeners: tuple[Callable[[], object], ...]) -> Iterator[None]:
    token = _LISTENERS.set(listeners)
    try:
        yield
    finally:
        _LISTENERS.reset(token)


def may_stop() -> None:
    """Collective over the run's ranks. Raises Interrupted on all of them if one was asked to."""
    for listener in _LISTENERS.get():
        listener()
