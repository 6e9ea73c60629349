"""The log in which a run explains itself: its steps, its meshes and the failures it survives."""

import logging
from types import TracebackType

from ._errors import SolveError

log = logging.getLogger("cpbfem")


def survived(error: BaseException, consequence: str) -> None:
    """Note an error that does not end the run."""
    log.info("%s, since %s", consequence, error)


class tolerated:  # named like `suppress`, whose place it takes
    """A block whose SolveError is logged with its `consequence`, and goes no further."""

    def __init__(self, consequence: str, *others: type[Exception]) -> None:
        self._consequence = consequence
        self._kinds: tuple[type[Exception], ...] = (SolveError, *others)

    def __enter__(self) -> None:
        pass

    def __exit__(self, _: object, error: BaseException | None, __: TracebackType | None) -> bool:
        if not isinstance(error, self._kinds):
            return False
        survived(error, self._consequence)
        return True
