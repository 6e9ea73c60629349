"""Letting a run stop between any two solves, however deep in a study they are."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_LISTENER = ContextVar[Callable[[], None] | None]("listener", default=None)


@contextmanager
def listening(listener: Callable[[], None]) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def may_stop() -> None:
    """Collective over the run's ranks. Raises Interrupted on all of them if one was asked to."""
    if listener := _LISTENER.get():
        listener()
