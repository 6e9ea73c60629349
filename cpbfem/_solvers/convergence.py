"""The loop by which every study refines its answer."""

from collections.abc import Callable, Iterable

from .._errors import SolveError
from .._log import survived


def converge[T](answers: Iterable[T], stands: Callable[[T, T | None], bool]) -> tuple[T, T | None]:
    """The first of ever finer answers that `stands` beside the one before it; and that one.

    If the answers end or fail, the finest so far is returned, and its error tells how good it is.
    """
    remaining = iter(answers)
    best, coarser = next(remaining), None
    try:
        while not stands(best, coarser) and (finer := next(remaining, None)) is not None:
            best, coarser = finer, best
    except SolveError as error:
        survived(error, "the answer is not refined further")
    return best, coarser
